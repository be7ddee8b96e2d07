"""The theory's answers, as arrays to draw and words to show."""

from __future__ import annotations

import pickle
from typing import Any, NamedTuple

import numpy as np

import traitleap as tl
from traitleap.explorer.jobs.outlines import by_population, without_type
from traitleap.explorer.jobs.paths import Path
from traitleap.explorer.jobs.setups import Entry, Morph, Setup, placing, with_entries

PIP_GRID = 160
Range = tuple[str, float, float]


class Answer(NamedTuple):
    words: str
    drawing: Any
    dataset: bytes  # pickled, for its figure; the page itself does without xarray


class Attractor(NamedTuple):
    title: str
    kind: str
    stable: bool | None
    density: Any  # by phase and population
    traits: Any
    changes: dict[str, float]  # these and the entries start a run on it
    entries: list[Entry]


def _answer(result: Any, data: Any, drawing: Any) -> Answer:
    return Answer(str(result), drawing, pickle.dumps(data))


def _names(model: tl.Model) -> list[str]:
    return [population.label for population in model.populations]


def attractors(setup: Setup, traits: dict[str, float]) -> Answer:
    model = setup.for_theory(traits)
    found = tl.attractors(model)
    data, names, listed = found.to_dataset(), _names(model), []
    for k, (entry, orbit) in enumerate(zip(found, by_population(names, data.density), strict=True)):
        verdict = {True: "stable", False: "unstable", None: "undecided"}[entry["stable"]]
        means = ", ".join(f"{x:.3g}" for x in entry["mean"].values())
        where = f"period {entry['period']:.4g}" if entry["period"] else f"({means})"
        start: list[Entry] = [{"time": 0.0, "set": dict(zip(names, orbit[0].tolist(), strict=True))}]
        if found.types:
            start = placing(model, _types_on(found.types, data.density[k, 0]))
        values = np.tile([np.nan if model.starts_apart(x) else x.initial for x in model.traits], (len(orbit), 1))
        title = f"{verdict} {entry['kind']}, {where}"
        listed.append(Attractor(title, entry["kind"], entry["stable"], orbit, values, traits, start))
    return _answer(found, data, listed)


def _types_on(types: dict[str, dict[str, float]], densities: Any) -> list[Morph]:
    morphs = []
    for name, density in zip(densities.population.values.tolist(), densities.values.tolist(), strict=True):
        traits = {without_type(label): x for label, x in types.get(name.partition(".")[0], {}).items()}
        morphs += [{"traits": traits, "densities": {without_type(name): density}}] * (density > 0)
    return morphs


def prediction(setup: Setup) -> Answer:
    from ibm.replicate import is_random

    course = tl.predict(model := setup.for_theory({}))
    data = course.to_dataset()
    if course.dynamics in ("lande", "distribution") and is_random(model):  # one path of weather, and not the run's
        return _answer(course, data, None)
    return _answer(course, data, Path(data.time.values, data.density.values, data.traits.values))


def bifurcations(setup: Setup, traits: dict[str, float], over: Range) -> Answer:
    model = setup.for_theory(traits)
    found = tl.bifurcate(model, over={over[0]: over[1:]})
    data = found.to_dataset()
    drawing = {name: data[name].values for name in ("at", "branch", "stable")} | _points(data)
    drawing |= {name: by_population(_names(model), data[name]) for name in ("min", "max", "point_density")}
    return _answer(found, data, drawing | {"is_cycle": data.period.notnull().values})


def invasibility(setup: Setup, traits: dict[str, float], over: Range) -> Answer:
    found = tl.pip(setup.for_theory(traits), over={over[0]: over[1:]}, grid=PIP_GRID)
    data = found.to_dataset()
    low, high = (data.get(name, data.fitness).values for name in ("low", "high"))
    shades = np.select([np.isnan(low), data.mutually_invasible.values, low > 0, high > 0], [0, 3, 2, 4], 1)
    drawing = {"values": data.resident.values, "shades": shades.astype(np.uint8), "is_discrete": found.is_discrete}
    drawing |= {"kinds": data.attractor_kind.values.tolist(), "point_attractor": data.point_attractor.values}
    return _answer(found, data, drawing | _points(data))


def landscape(setup: Setup, morphs: list[Morph], over: Range) -> Answer:
    model, alive = setup.for_theory({}), {morph["species"] for morph in morphs}
    if gone := {x.name: 0 for x in model.species if x.name not in alive}:
        model = with_entries(model, [{"time": max([0.0, *(x.time for x in model.interventions)]), "set": gone}])
    found = tl.fitness(model, residents=[x for x in morphs if x["traits"]] or None, over={over[0]: over[1:]})
    data = found.to_dataset()
    return _answer(found, data, {"values": data[over[0]].values, "fitness": data.fitness.values})


def _points(data: Any) -> dict[str, Any]:
    names = zip(data.point_type.values.tolist(), data.point_kind.values.tolist(), strict=True)
    return {
        "point_at": data.point_at.values,
        "point_name": np.array([own or kind.replace("_", " ") for own, kind in names], str),
        "point_on_attractor": data.point_on_attractor.values,
    }
