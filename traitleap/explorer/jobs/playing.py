"""The live replicate, which stays in its worker from one job to the next."""

from __future__ import annotations

import math
import time
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

import traitleap as tl
from traitleap.explorer.jobs.outlines import knob_values
from traitleap.explorer.jobs.setups import Census, Entry, Setup

FRAME_SECONDS = 0.05  # of computing, after which a frame shows what there is
CENSUS_SHARE = 0.1  # of the time, at most, while it plays
TRACE = 0.1  # an absent population gets this part of a perturbation of its usual density
SHOWN = ("density", "trait_mean", "trait_min", "trait_max", "trait_distribution", "driver")
STOPS = {
    "population_limit": "The population has exploded: it passed the most that the method can hold, at t = {:.6g}.",
    "condition": "An intervention of the model stopped the run at t = {:.6g}.",
}


@dataclass(frozen=True)
class Frame:
    samples: dict[str, Any]  # the new ones, with their `time`
    time: float
    parameters: dict[str, float]
    census: Census | None
    extinctions: str
    is_empty: bool
    stop: str


@dataclass
class _Present:
    live: tl.LiveRun
    model: tl.Model  # at the start
    random: np.random.Generator
    next_census: float = 0.0


_present: _Present


def live_run() -> tl.LiveRun:
    return _present.live


def begin(setup: Setup, spacing: float, method: str) -> tuple[dict[str, float], str]:
    """Returns the values of the sliders, and the method that was chosen."""
    global _present
    model = setup.model()
    live = tl.LiveRun(model, spacing=spacing, method=method, seed=setup.seed)
    for entry in setup.entries:
        live.intervene(**{key: x for key, x in entry.items() if key != "time"})
    _present = _Present(live, model, np.random.default_rng(setup.seed))
    return knob_values(model), live.model.settings.method


def advance(samples: int, needs_census: bool) -> Frame:
    live, model = _present.live, _present.model
    new = live.advance(samples, FRAME_SECONDS)
    ends = new.extinction_time.values if new.sizes["time"] else np.full(len(model.species), np.nan)
    extinctions = [
        f"{model.labels.label(species.name)} died out at t = {end:.6g}"
        for species, end in zip(model.species, ends, strict=True)
        if end > 0 and not new["count"].values[-1, species.populations].any()
    ]
    return Frame(
        samples={name: new[name].values for name in ("time", *SHOWN) if name in new.variables},
        time=live.time,
        parameters=dict(live.parameters),
        census=_census() if new.sizes["time"] and (needs_census or time.monotonic() > _present.next_census) else None,
        extinctions=f"Extinction: {'; '.join(extinctions)}." if extinctions else "",
        is_empty=len(extinctions) > 0 and not new["count"].values[-1].any(),
        stop=STOPS.get(new.attrs["stop_reason"], "").format(live.time),
    )


def _census() -> Census:
    live, start = _present.live, time.monotonic()
    census = Census(live.time, live.morphs())
    _present.next_census = start + (time.monotonic() - start) / CENSUS_SHARE
    return census


def intervene(entry: Entry) -> Entry:
    """Returns it with its time."""
    return {"time": _present.live.intervene(**entry)} | entry


def add(population: str, density: float, traits: dict[str, float]) -> Entry:
    """The traits that are not given are those of the species' largest morph."""
    species = next(x for x in _present.model.species if x.name == population.partition(".")[0])
    return intervene({"add": {population: density}, "traits": _usual_traits(species.traits) | traits})


def perturb(strength: float) -> Entry:
    """Each density goes up or down by about this share, and those who are absent get a trace."""
    model, alive = _present.model, defaultdict[str, float](float)
    for morph in _census().morphs:
        for name, density in morph["densities"].items():
            alive[name] += density
    usual, densities = np.mean([*alive.values()] or [1.0]), dict[str, float | str]()
    for population in model.populations:
        if population.label in alive:
            factor = math.exp(strength * _present.random.choice([-1, 1]) * _present.random.uniform(0.5, 1.5))
            densities[population.label] = f"{factor:.6g} * {population.label}"
        else:
            trace = TRACE * strength * (population.initial or usual)
            densities[population.label] = float(f"{max(trace, 1 / model.size):.6g}")
    return intervene({"set": densities, "traits": _usual_traits(model.traits)})


def _usual_traits(traits: Any) -> dict[str, float]:
    return _census().traits(trait.label for trait in traits if trait.inheritance != "none")
