"""The resident types that a user names."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from deterministic.ecology.types_apart import has_own_founders, lasting_types
from deterministic.evolution.outcomes import Prediction
from ibm import InputError, Model
from ibm.errors import place, unknown
from ibm.language.settings import real
from ibm.language.traits import allowed_value

Residents = Mapping[str, Any] | Sequence[Mapping[str, Any]] | Prediction
MOST_RESIDENTS = 200


def read_residents(model: Model, given: Residents | None) -> dict[int, list[tuple[dict[str, float], float | None]]]:
    """By species: each type's traits, by label and in the model's order, and its density if that is given.

    A species that is left out has its founders.
    """
    owners = {trait.label: k for k, species in enumerate(model.species) for trait in species.traits}
    types: dict[int, list[tuple[dict[str, float], float | None]]] = {}
    with place("residents"):
        for entry in _entries(given):
            if not isinstance(entry, Mapping) or not entry:
                raise InputError(f"expected a type's traits, such as {{'prey.c': 2}}, but found {entry!r}")
            traits, density = (entry["traits"], entry.get("density")) if "traits" in entry else (entry, None)
            if strays := [name for name in traits if name not in owners]:
                raise unknown("trait", strays[0], owners)
            for species in sorted({owners[name] for name in traits}):
                own = {}
                for trait in model.species[species].traits:
                    with place(trait.label):
                        own[trait.label] = x = real(traits.get(trait.label, trait.initial))
                        if trait.values:
                            own[trait.label] = allowed_value(trait, x)
                        elif not trait.min <= x <= trait.max:
                            raise InputError(f"{x:g} lies outside its bounds, {trait.min:g} and {trait.max:g}")
                if all(own != known for known, _ in types.setdefault(species, [])):
                    types[species].append((own, density and real(density)))
        for k, kind in enumerate(model.species):
            if k not in types and has_own_founders(model, kind):
                names, founders = [trait.label for trait in kind.traits], lasting_types(model, kind)
                types[k] = [(dict(zip(names, x, strict=True)), sum(at.values())) for x, at in founders.items()]
        if sum(map(len, types.values())) > MOST_RESIDENTS:
            raise InputError(f"there can be at most {MOST_RESIDENTS}")
    return types


def _entries(given: Residents | None) -> Sequence[Any]:
    if given is None or isinstance(given, Prediction):
        return given.morphs if given else []
    if isinstance(given, str) or not isinstance(given, Mapping | Sequence):
        raise InputError(f"expected values by trait, such as {{'prey.c': [1, 2]}}, but found {given!r}")
    if isinstance(given, Sequence):
        return given
    entries = []
    for species in dict.fromkeys(name.partition(".")[0] for name in given):
        columns = {name: np.atleast_1d(x).tolist() for name, x in given.items() if name.partition(".")[0] == species}
        if len({len(x) for x in columns.values()} - {1}) > 1:
            raise InputError(f"the traits of {species} have different numbers of values")
        count = max(map(len, columns.values()))
        entries += [{name: x[k % len(x)] for name, x in columns.items()} for k in range(count)]
    return entries
