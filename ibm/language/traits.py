"""The `[species.NAME.traits]` tables."""

import math
from typing import Any

from ibm.errors import InputError, place, unknown
from ibm.language.constants import Constants
from ibm.language.formula import typical
from ibm.language.labels import LABEL_KEYS
from ibm.language.parts import Trait
from ibm.language.tables import table

TRAIT_KEYS = ("initial", "min", "max", "mutation_probability", "mutation_sd", "variance", "inheritance")
INHERITANCE = ("clonal", "infinitesimal", "none")
MAX_VALUES = 1000
SAME_VALUE = 1e-12  # of the largest, so that "3 * 0.1" is the 0.3 among the values
_NOT_DISCRETE = {
    "min": "its values are its range",
    "max": "its values are its range",
    "mutation_sd": "a mutation goes to any of the other values",
    "variance": "list `founders` to start with several values",
}


def read_trait(
    species: str, name: str, entry: Any, constants: Constants, patch: str | None = None, default: float | None = None
) -> Trait:
    """`default` stands in where `initial` is left out."""
    path = f"species.{species}.traits.{name}"
    with place(path):
        entry = table(entry, (*TRAIT_KEYS, "values", *LABEL_KEYS), required=("initial",) if default is None else ())
        inheritance = entry.get("inheritance", "clonal")
        if inheritance not in INHERITANCE:
            raise unknown("inheritance", inheritance, INHERITANCE)
        if inheritance == "none":
            table(entry, required=("initial",))
            for key in entry.keys() & {"mutation_probability", "mutation_sd", "variance"}:
                raise InputError(
                    f"a trait that is not inherited has no {key}; for individuals to differ, give a random "
                    'initial, such as "normal(1, 0.1)"'
                )

    def read(key: str, default: float, least: float = -math.inf, most: float = math.inf) -> float:
        with place(f"{path}.{key}"):
            return constants.read(entry.get(key, default), least, most, key not in ("min", "max"), patch)

    values = _values(path, entry, constants, patch) if "values" in entry else ()
    low, high = (min(values), max(values)) if values else (read("min", -math.inf), read("max", math.inf))
    if low >= high:
        raise InputError(f"{path}: min ({low:g}) must be below max ({high:g})")
    probability = read("mutation_probability", 0, 0, 1)
    if probability > 0 and "mutation_sd" not in entry and not values:
        raise InputError(f"{path}: mutation_probability needs a mutation_sd, the size of a mutation")
    is_random = False
    if inheritance == "none":
        with place(f"{path}.initial"):
            drawn = constants.bound(entry["initial"], patch, random=True)
            is_random = "random" in drawn.reads
    if default is not None and "initial" not in entry:
        initial = default
    elif is_random:
        with place(f"{path}.initial"):
            if not math.isfinite(median := typical(drawn, constants.value)):
                raise InputError(f'"{entry["initial"]}" gives {median:g}; check the arguments of its functions')
            initial = _among(values, median) if values else min(max(median, low), high)
    elif values:
        initial = read("initial", 0)
        with place(f"{path}.initial"):
            initial = _among(values, initial)
    else:
        initial = read("initial", 0, low, high)
    sd, variance = read("mutation_sd", 0, 0), read("variance", 0, 0)
    label = f"{species}.{name}"
    return Trait(name, label, initial, low, high, probability, sd, variance, inheritance, values, is_random=is_random)


def allowed_value(trait: Trait, x: float) -> float:
    """`x`, if the trait can have it."""
    if trait.values:
        return _among(trait.values, x)
    if not math.isfinite(x):
        raise InputError(f"must be a finite number, but is {x:g}")
    if not trait.min <= x <= trait.max:
        limit = f"least {trait.min:g}" if x < trait.min else f"most {trait.max:g}"
        raise InputError(f"must be at {limit}, but is {x:g}")
    return x


def _among(values: tuple[float, ...], x: float) -> float:
    nearest = min(values, key=lambda value: abs(value - x))
    if not abs(nearest - x) <= SAME_VALUE * max(map(abs, values)):
        raise InputError(f"must be one of the values {', '.join(f'{v:.15g}' for v in values[:30])}, but is {x:.15g}")
    return nearest


def _values(path: str, entry: dict[str, Any], constants: Constants, patch: str | None) -> tuple[float, ...]:
    for key, reason in _NOT_DISCRETE.items():
        if key in entry:
            raise InputError(f"{path}: a trait with `values` has no {key}; {reason}")
    if entry.get("inheritance") == "infinitesimal":
        raise InputError(f"{path}: a trait with `values` is inherited clonally, since a blend would lie between them")
    with place(f"{path}.values"):
        if not isinstance(entry["values"], list | tuple) or not 2 <= len(entry["values"]) <= MAX_VALUES:
            raise InputError(f"expected a list of 2 to {MAX_VALUES:,} numbers, such as [0, 1, 2]")
        values = tuple(constants.read(value, patch=patch) + 0.0 for value in entry["values"])
        if len(set(values)) < len(values):
            raise InputError(f"{max(values, key=values.count):g} occurs twice")
    return values
