"""The traits of founders and mutants."""

import math
from typing import Any

import numpy as np

from ibm.engine.compiling import inlined, kernel
from ibm.engine.state import State
from ibm.engine.structs import Floats
from ibm.engine.variates import below, exponential, normal


@kernel
def reflect(trait: Any, x: float) -> float:
    if trait.min <= x <= trait.max:
        return x
    span = trait.max - trait.min
    if math.isinf(span):
        return 2 * (trait.min if x < trait.min else trait.max) - x
    turns = (x - trait.min) / (2 * span)
    folded = trait.min + span * (1 - abs(2 * (turns - np.floor(turns)) - 1))
    return min(max(folded, trait.min), trait.max)


@kernel
def initial_traits(s: State, species: int, row: Floats) -> None:
    kind = s.plan.species[species]
    for k in range(kind.traits_start, kind.traits_stop):
        row[k - kind.traits_start] = s.plan.traits[k].initial


@kernel
def founder_traits(s: State, species: int, founder: int, row: Floats) -> None:
    kind = s.plan.species[species]
    for k in range(kind.traits_stop - kind.traits_start):
        trait = s.plan.traits[kind.traits_start + k]
        deviation = trait.founder_sd * normal(s) if trait.founder_sd > 0 else 0.0
        row[k] = reflect(trait, s.plan.founder_traits[founder, k] + deviation)


@kernel
def _another_value(s: State, trait: Any, x: float) -> float:
    """Any but the last is drawn, and the last stands in for the present one."""
    drawn = s.plan.trait_values[trait.values_start + below(s, trait.values_stop - trait.values_start - 1)]
    return s.plan.trait_values[trait.values_stop - 1] if drawn == x else drawn


@kernel
def mutate(s: State, species: int, row: Floats, grace: float) -> float:
    """Spend `grace`, a unit exponential, on each trait's hazard, and mutate where it runs out.

    Returns what is left, which is again a unit exponential. So faithful births need no random number.
    """
    kind = s.plan.species[species]
    for k in range(kind.traits_start, kind.traits_stop):
        grace = mutate_trait(s, s.plan.traits[k], row[k - kind.traits_start :], grace)
    return grace


@inlined
def mutate_trait(s: State, trait: Any, value: Floats, grace: float) -> float:
    """The same for one trait, which `value` starts with."""
    if grace >= trait.mutation_hazard:
        return grace - trait.mutation_hazard
    if trait.values_stop > trait.values_start:
        value[0] = _another_value(s, trait, value[0])
    else:
        value[0] = reflect(trait, value[0] + trait.mutation_sd * normal(s))
    return exponential(s)
