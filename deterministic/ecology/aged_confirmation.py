"""The second route to a verdict with ages: cohorts, which share neither collocation nor derivatives with the first.

Each function returns what it saw, or None if that is too slow to be told from the error of the steps.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from deterministic.ages.cohorts import Community
from deterministic.ages.starts import at_rest
from deterministic.compiled.programs import Array
from deterministic.ecology.aged_invasion import AgedInvasion
from deterministic.ecology.limit_sets import Regime

SLOWEST = 0.02  # of the model's pace
NUDGE = 1e-3  # of the log densities
E_FOLDS = 6
CHANGED = 3.0  # the factor by which a disturbance must shrink or grow
GONE = 0.5  # log densities from the equilibrium
MOST_STEPS, MOST_FOR_AN_INVADER = 2500, 200  # an invader starts with its lasting ages, so it needs few
FINER = (2, 6)  # steps in a first one; the second is tried if the first disagrees


def returns_with_ages(regime: Regime) -> bool | None:
    """Whether the equilibrium is stable among those who are present."""
    state, rate, seen = regime.stationary, regime.exponents[0], None
    if abs(rate) < SLOWEST * regime.system.mean_field.pace:
        return None
    for finer in FINER:
        home = at_rest(state.types, state.lives, state.densities, finer)
        pushes = (1 + NUDGE * np.cos(1 + 2.4 * (k + np.arange(len(x.populations)))) for k, x in enumerate(home.kinds))
        nudged = replace(
            home, cohorts=[x._replace(masses=x.masses * push) for x, push in zip(home.cohorts, pushes, strict=True)]
        )
        if (steps := max(3 * home.generation, E_FOLDS / abs(rate)) / home.step) > MOST_STEPS:
            return None
        paths = [_logs(own, round(steps), np.flatnonzero(home.densities).tolist()) for own in (home, nudged)]
        # A conserved total keeps its part of the nudge, so it is the changes that must die away.
        early, _, late = (np.ptp(x, axis=0).max() for x in np.array_split(paths[1] - paths[0], 3))
        has_left = not np.abs(paths[0] - paths[0][0]).max() < GONE or late > CHANGED * max(early, NUDGE)
        if (seen := False if has_left else True if late < early / CHANGED else None) in (None, rate < 0):
            break
    return seen


def growth_with_ages(invasion: AgedInvasion, counted: Collection[int]) -> float | None:
    """The growth rate of these of the rare populations."""
    equations = invasion.equations
    if not SLOWEST * equations.rules.pace < abs(invasion.rate) < np.inf:
        return None
    community = at_rest(invasion.types, equations.lives, equations.by_type(equations.densities), FINER[0])
    steps = int(
        np.clip(min(2 * community.generation, E_FOLDS / abs(invasion.rate)) / community.step, 4, MOST_FOR_AN_INVADER)
    )
    slots = [slot for slot, p in enumerate(community.populations) if p in counted]
    logs = np.logaddexp.reduce(_logs(community, steps, slots), axis=1)
    growth = (logs[-1] - logs[steps // 2]) / (community.step * (steps - steps // 2))
    return float(growth) if np.isfinite(growth) else None


def _logs(community: Community, steps: int, slots: Sequence[int]) -> Array:
    with np.errstate(all="ignore"):
        return np.log([community.densities, *(own.densities for own in community.steps(steps))])[:, slots]
