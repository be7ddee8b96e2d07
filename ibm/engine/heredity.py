"""The traits of founders and mutants."""

import math
from typing import Any

import numpy as np

from ibm.engine.compiling import kernel
from ibm.engine.state import State
from ibm.engine.structs import Floats
from ibm.engine.variates import exponential, normal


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
def founder_traits(s: State, population: int, row: Floats) -> None:
    kind = s.plan.species[s.plan.populations[population].species]
    for k in range(kind.traits_stop - kind.traits_start):
        trait = s.plan.traits[kind.traits_start + k]
        deviation = trait.founder_sd * normal(s) if trait.founder_sd > 0 else 0.0
        row[k] = reflect(trait, s.plan.founder_traits[population, k] + deviation)


@kernel
def mutate(s: State, species: int, row: Floats, grace: float) -> float:
    """Spend `grace`, a unit exponential, on each trait's hazard, and mutate where it runs out.

    Returns what is left, which is again a unit exponential. So faithful births need no random number.
    """
    kind = s.plan.species[species]
    for k in range(kind.traits_start, kind.traits_stop):
        trait = s.plan.traits[k]
        if grace < trait.mutation_hazard:
            column = k - kind.traits_start
            row[column] = reflect(trait, row[column] + trait.mutation_sd * normal(s))
            grace = exponential(s)
        else:
            grace -= trait.mutation_hazard
    return grace
