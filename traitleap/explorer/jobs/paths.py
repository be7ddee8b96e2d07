"""The mean field, ahead of the population and behind it."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import traitleap as tl
from traitleap.explorer.jobs.setups import Census, Setup, placing, with_entries

SAMPLES, PAST_SAMPLES = 1000, 4000
MOST_SAMPLES = 200_000  # of a path that has to start at t = 0


class Path(NamedTuple):
    time: Any
    density: Any
    traits: Any


def ahead(setup: Setup, census: Census | None, since: float, until: float, tried: dict[str, float]) -> Path:
    """From the census if nothing in the model has a clock, or else from t = 0. `tried` holds from `since` on."""
    if census and not _has_a_clock(setup.model()):
        path = _path(_from_census(setup, census, tried), until - census.time, SAMPLES)
        return path._replace(time=path.time + census.time)
    drivers: Any = setup.model().drivers
    tables = (x for x in drivers if x.kind == "table" and x.period is None)
    until = min([until, *(x.times[-1] for x in tables if x.times[-1] > since)])
    entries = [*setup.entries, *([{"time": since, "set": tried}] if tried else [])]
    samples = min(math.ceil(SAMPLES * until / (until - since)), MOST_SAMPLES)
    path = _path(with_entries(setup.model(), entries), until, samples, seed=setup.seed)
    return Path(*(values[path.time >= since] for values in path))


def behind(setup: Setup, census: Census, duration: float) -> Path:
    return _path(_from_census(setup, census, {}), duration, PAST_SAMPLES, backwards=True)


def _has_a_clock(model: tl.Model) -> bool:
    """Or individuals with a history, which a census leaves out."""
    return bool(model.timed_event or model.all_interventions or model.lives.are_used)


def _from_census(setup: Setup, census: Census, tried: dict[str, float]) -> tl.Model:
    model = setup.model(setup.moves | tried)
    return with_entries(model, placing(model, census.morphs))


def _path(model: tl.Model, until: float, samples: int, **more: Any) -> Path:
    found = tl.trajectory(model, until=until, samples=samples + 1, **more)
    return Path(found.time.values, found.density.values, found.traits.values)
