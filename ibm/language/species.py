"""The `[species]` tables: states, starting densities and traits."""

import math
from collections.abc import Mapping
from typing import Any

from ibm.errors import InputError, place, unknown
from ibm.language.constants import Constants
from ibm.language.parts import Population, Species, Trait
from ibm.language.settings import MAX_COUNT
from ibm.language.tables import declarations, table

TRAIT_KEYS = ("initial", "min", "max", "mutation_probability", "mutation_sd", "variance", "inheritance")
INHERITANCE = ("clonal", "infinitesimal")


def read_species(entries: Any, constants: Constants) -> tuple[tuple[Species, ...], tuple[Population, ...]]:
    with place("species"):
        entries = declarations(entries)
        if not entries:
            raise InputError("a model needs at least one species, such as [species.prey]")
    species: list[Species] = []
    populations: list[Population] = []
    for name, entry in entries.items():
        with place(f"species.{name}"):
            entry = table(entry, ("initial", "traits"), required=("initial",))
        with place(f"species.{name}.initial"):
            states = _states(name, entry["initial"], constants)
        with place(f"species.{name}.traits"):
            trait_entries = declarations(entry.get("traits", {}))
            for trait in trait_entries:
                if f"{name}.{trait}" in states:
                    raise InputError(f"'{trait}' is both a state and a trait; rename one")
        traits = tuple(_trait(name, trait, keys, constants) for trait, keys in trait_entries.items())
        first = len(populations)
        populations += [Population(label, len(species), density) for label, density in states.items()]
        species.append(Species(name, range(first, len(populations)), traits))
    return tuple(species), tuple(populations)


def _states(species: str, initial: Any, constants: Constants) -> dict[str, float]:
    most = MAX_COUNT / constants.size
    if not isinstance(initial, Mapping):
        return {species: constants.read(initial, 0, most)}
    if not initial:
        raise InputError("give a density, or at least one state with its density")
    states = {}
    for state, density in declarations(initial).items():
        with place(state):
            states[f"{species}.{state}"] = constants.read(density, 0, most)
    return states


def _trait(species: str, name: str, entry: Any, constants: Constants) -> Trait:
    path = f"species.{species}.traits.{name}"
    with place(path):
        entry = table(entry, TRAIT_KEYS, required=("initial",))
        inheritance = entry.get("inheritance", "clonal")
        if inheritance not in INHERITANCE:
            raise unknown("inheritance", inheritance, INHERITANCE)

    def read(key: str, default: float, least: float = -math.inf, most: float = math.inf) -> float:
        with place(f"{path}.{key}"):
            return constants.read(entry.get(key, default), least, most, finite=key not in ("min", "max"))

    low, high = read("min", -math.inf), read("max", math.inf)
    if low >= high:
        raise InputError(f"{path}: min ({low:g}) must be below max ({high:g})")
    probability = read("mutation_probability", 0, 0, 1)
    if probability > 0 and "mutation_sd" not in entry:
        raise InputError(f"{path}: mutation_probability needs a mutation_sd, the size of a mutation")
    initial, sd, variance = read("initial", 0, low, high), read("mutation_sd", 0, 0), read("variance", 0, 0)
    return Trait(name, f"{species}.{name}", initial, low, high, probability, sd, variance, inheritance)
