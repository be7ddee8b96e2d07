"""The `[species]` tables: states, starting densities and traits."""

import math
from collections.abc import Mapping
from typing import Any

from ibm.errors import InputError, place, unknown
from ibm.language.constants import Constants
from ibm.language.landscape import Landscape, Patch
from ibm.language.parts import Population, Species, Trait
from ibm.language.settings import MAX_COUNT
from ibm.language.tables import declarations, table

TRAIT_KEYS = ("initial", "min", "max", "mutation_probability", "mutation_sd", "variance", "inheritance")
MAX_POPULATIONS, MAX_TRAITS = 10_000, 200
INHERITANCE = ("clonal", "infinitesimal")


def read_species(
    entries: Any, constants: Constants, landscape: Landscape
) -> tuple[tuple[Species, ...], tuple[Population, ...]]:
    with place("species"):
        entries = declarations(entries)
        if not entries:
            raise InputError("a model needs at least one species, such as [species.prey]")
    species: list[Species] = []
    populations: list[Population] = []
    starts: list[str] = []
    for name, entry in entries.items():
        with place(f"species.{name}"):
            entry = table(entry, ("initial", "traits"), required=("initial",))
        with place(f"species.{name}.initial"):
            states = _states(entry["initial"])
        with place(f"species.{name}.traits"):
            described = declarations(entry.get("traits", {}))
            if both := [trait for trait in described if trait in states]:
                raise InputError(f"'{both[0]}' is both a state and a trait; rename one")
        places = max(len(landscape.patches) + len(landscape.corridors), 1)
        if len(populations) + places * len(states) > MAX_POPULATIONS or len(described) > MAX_TRAITS:
            raise InputError(
                f"species.{name}: a model has at most {MAX_POPULATIONS:,} populations, counting each state in each "
                f"place, and a species at most {MAX_TRAITS} traits"
            )
        if both := [state for state in states if state in landscape.patches or state in landscape.corridors if state]:
            raise InputError(f"'{both[0]}' is both a state of {name} and a place; rename one")
        traits = tuple(_trait(name, trait, keys, constants, None) for trait, keys in described.items())
        starts += [*(_label(name, state) for state in states), *(trait.label for trait in traits)]
        first, founders = len(populations), tuple(trait.initial for trait in traits)
        patches: list[Patch | None] = [*landscape.patches.values()] or [None]
        for patch in patches:
            where = patch.name if patch else None
            own = tuple(_founder_trait(name, x, described[x.name], constants, patch) for x in traits)
            for state, usual in states.items():
                label, path = _label(name, state), _label(f"species.{name}.initial", state)
                if patch and label in patch.initial:
                    usual, path = patch.initial[label], f"patches.{where}.initial.{label}"
                with place(path):
                    density = constants.read(usual, 0, MAX_COUNT / constants.size, patch=where)
                populations.append(Population(_label(label, where), len(species), density, state, where, own))
        for corridor in landscape.corridors.values():
            for state in (state for state in states if corridor.rates(name, state)):
                label = _label(name, state, corridor.name)
                populations.append(Population(label, len(species), 0.0, state, corridor.name, founders))
        species.append(Species(name, range(first, len(populations)), traits))
    for patch in landscape.patches.values():
        if stray := [label for label in patch.initial if label not in starts]:
            with place(f"patches.{patch.name}.initial"):
                raise unknown("population or trait", stray[0], starts)
    return tuple(species), tuple(populations)


def _label(*parts: str | None) -> str:
    return ".".join(part for part in parts if part is not None)


def _states(initial: Any) -> dict[str | None, Any]:
    """Each state's starting density, as it was written."""
    if not isinstance(initial, Mapping):
        return {None: initial}
    if not initial:
        raise InputError("give a density, or at least one state with its density")
    return dict(declarations(initial).items())


def _founder_trait(species: str, trait: Trait, entry: Any, constants: Constants, patch: Patch | None) -> float:
    if patch is None or not (patch.parameters or trait.label in patch.initial):
        return trait.initial
    with place(f"patches.{patch.name}"):
        entry = {**entry, "initial": patch.initial.get(trait.label, entry["initial"])}
        local = _trait(species, trait.name, entry, constants, patch.name)
        if differing := [key for key in TRAIT_KEYS[1:] if getattr(local, key) != getattr(trait, key)]:
            raise InputError(f"its parameters change {trait.label}.{differing[0]}, which is one for all patches")
    return local.initial


def _trait(species: str, name: str, entry: Any, constants: Constants, patch: str | None) -> Trait:
    path = f"species.{species}.traits.{name}"
    with place(path):
        entry = table(entry, TRAIT_KEYS, required=("initial",))
        inheritance = entry.get("inheritance", "clonal")
        if inheritance not in INHERITANCE:
            raise unknown("inheritance", inheritance, INHERITANCE)

    def read(key: str, default: float, least: float = -math.inf, most: float = math.inf) -> float:
        with place(f"{path}.{key}"):
            return constants.read(entry.get(key, default), least, most, key not in ("min", "max"), patch)

    low, high = read("min", -math.inf), read("max", math.inf)
    if low >= high:
        raise InputError(f"{path}: min ({low:g}) must be below max ({high:g})")
    probability = read("mutation_probability", 0, 0, 1)
    if probability > 0 and "mutation_sd" not in entry:
        raise InputError(f"{path}: mutation_probability needs a mutation_sd, the size of a mutation")
    initial, sd, variance = read("initial", 0, low, high), read("mutation_sd", 0, 0), read("variance", 0, 0)
    return Trait(name, f"{species}.{name}", initial, low, high, probability, sd, variance, inheritance)
