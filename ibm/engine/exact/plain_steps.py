"""What a plain event does to the pedigree, where that is no more than deaths and one clonal birth."""

import functools
from typing import Any

import numpy as np

from ibm.engine.plan import CLONE, DEATH, FOCAL, ONLY_COUNTS, PARTNER, Plan
from ibm.engine.structs import record_type

STEP = record_type("population born next")  # `next` is the row of the event's next step, or -1
NOBODY, NOT_PLAIN = -1, -2  # in place of a population


@functools.lru_cache(maxsize=16)
def plain_steps(plan: Plan) -> Any:
    """Each channel's first step, and then the further ones."""
    rows = [(NOT_PLAIN, 0, -1)] * len(plan.channels)
    for row, channel in enumerate(plan.channels):
        steps = _steps(plan, channel)
        if len(steps) > 1:
            rows.append((*steps[1], -1))
        rows[row] = *steps[0], len(rows) - 1 if len(steps) > 1 else -1
    return np.array(rows, STEP)


def _steps(plan: Plan, channel: Any) -> list[tuple[int, int]]:
    """One or two: a population, and whether somebody is born in it rather than dies."""
    if channel["work"] in (DEATH, CLONE):
        return [(channel["focal"], int(channel["work"] == CLONE))]
    if channel["work"] == ONLY_COUNTS and plan.most_traits:  # so those without are not followed
        return [(NOBODY, 0)]
    fates = {
        role: (channel[name], channel[f"{name}_becomes"]) for role, name in ((FOCAL, "focal"), (PARTNER, "partner"))
    }
    if channel["work"] != ONLY_COUNTS or any(after not in (before, -1) for before, after in fates.values()):
        return [(NOT_PLAIN, 0)]
    deaths = [(before, 0) for before, after in fates.values() if before != after]
    births = plan.births[channel["births_start"] : channel["births_stop"]]
    if not len(births):
        return deaths or [(NOBODY, 0)]
    population, parent, whole, _ = births[0].tolist()
    if len(births) == whole == 1 and fates.get(parent) == (population, population):
        return [*deaths, (population, 1)]  # all are alike, so the parent may as well be drawn after the other has died
    return [(NOT_PLAIN, 0)]
