"""Whose extinction counts: a species, or any of its states and patches, or several of those together."""

import re
from typing import NamedTuple

from ibm import InputError, Model
from ibm.errors import unknown

from ..species import chosen_species


class Watched(NamedTuple):
    name: str  # an expression for their density, such as "human.I + mosquito.I"
    populations: list[int]
    species: int | None  # if they are just one whole species, which the engines watch by themselves


def watched_in(model: Model, text: str | None) -> Watched:
    """`text` has names as a rate reads them, joined by "+" or ","."""
    if not isinstance(text, str | None):
        raise InputError(f'species: expected text, such as "host.I + vector.I", but found {text!r}')
    labels = [x.strip() for x in re.split("[+,]", chosen_species(model, None) if text is None else text)]
    owners: dict[int, str] = {}
    for label in labels:
        for population in _populations(model, label):
            if population in owners:
                twice = model.populations[population].label
                raise InputError(f"{owners[population]} and {label} both hold {twice}; name each population once")
            owners[population] = label
    populations = sorted(owners)
    whole = (k for k, kind in enumerate(model.species) if list(kind.populations) == populations)
    return Watched(" + ".join(labels), populations, next(whole, None))


def _populations(model: Model, label: str) -> list[int]:
    if label in model.scope.groups:
        return model.scope.groups[label]
    if there := [x for x in model.scope.placed if x.partition(".")[2] == label]:
        raise InputError(f"say whose extinction counts in '{label}', as in {there[0]}")
    raise unknown("species, state or patch", label, model.scope.groups)


def with_stop(model: Model, watched: Watched, count: int) -> Model:
    """With a condition that halts an engine at the very event that leaves `count` of them, or fewer."""
    sections, name = model.to_dict(), "extinction"
    interventions = sections.setdefault("interventions", {})
    while name in interventions:
        name += "_"
    interventions[name] = {"when": f"{watched.name} < {(count + 0.5) / model.size!r}", "stop": True}
    return Model(**sections)
