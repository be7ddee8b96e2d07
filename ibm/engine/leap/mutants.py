"""Mutant offspring in a leap. Those of a discrete trait join a type that may exist already, and may come in numbers."""

import math

import numpy as np

from ibm.engine.compiling import inlined, kernel
from ibm.engine.heredity import mutate_trait
from ibm.engine.leap.rates import litter_of
from ibm.engine.leap.recombination import AT_RANDOM, after_catching, differences, draft, enter, recombinant
from ibm.engine.leap.state import LeapState
from ibm.engine.plan import FOCAL, PARTNER
from ibm.engine.state import PAUSED, log_birth
from ibm.engine.variates import binomial, exponential_below

# A catch is like a birth at which only the caught traits can mutate. `occasion` is its channel, or else this.
AT_BIRTH = -1
FEW_MUTANTS = 100  # so few may as well be made singly
WAITING_ENTRY = 3  # numbers: a type, how many of it mutate again, and from which column on


@kernel
def _trait_hazard(s: LeapState, trait: int, occasion: int) -> float:
    can_mutate = occasion == AT_BIRTH
    if not can_mutate:
        for k in range(s.plan.lives.keys[occasion].catches_start, s.plan.lives.keys[occasion].catches_stop):
            can_mutate |= s.plan.lives.catches[k].trait == trait
    return s.plan.traits[trait].mutation_hazard if can_mutate else 0.0


@inlined
def _whole_hazard(s: LeapState, species: int, occasion: int) -> float:
    return s.plan.species[species].mutation_hazard if occasion == AT_BIRTH else s.effects[occasion].catch_hazard


@kernel
def bear(s: LeapState, population: int, parent: int, grace: float, occasion: int) -> float:
    """One offspring. `grace` is spent on its traits' hazards, as in `mutate`, and what is left is returned."""
    species = s.stores[population]
    kind, hazard = s.plan.species[species], _whole_hazard(s, species, occasion)
    if grace >= hazard:
        s.weights[population, parent] += 1
        return grace - hazard
    if not draft(s, species, parent):
        return np.inf
    row = s.rows[species, s.types[species]]
    for k in range(kind.traits_start, kind.traits_stop):
        if _trait_hazard(s, k, occasion) > 0:
            grace = mutate_trait(s, s.plan.traits[k], row[k - kind.traits_start :], grace)
    log_birth(s, species, s.rows[species, parent], row)
    s.weights[population, enter(s, species, kind.switches > 0)] += 1
    return grace


@inlined
def second_parent(s: LeapState, channel: int, birth: int, parent: int, j: int) -> int:
    """The first stands in for it where there is none."""
    return j if s.effects[channel].recombines and s.plan.lives.litters[birth].two_parents else parent


@kernel
def bear_many(s: LeapState, population: int, i: int, j: int, young: float, are_mutants: bool) -> None:
    """Share the young of two types among all combinations of the traits in which these differ, each as likely."""
    species = s.stores[population]
    combinations = 2.0 ** differences(s, species, i, j)
    is_singly = young < combinations
    for k in range(int(min(young, combinations))):
        n = 1.0 if is_singly else _some(s, young, 1 / (combinations - k))
        if n > 0:
            young, own = young - n, i if i == j else recombinant(s, species, i, j, AT_RANDOM if is_singly else k)
            if are_mutants:
                _bear_mutants(s, population, own, n, AT_BIRTH)
            else:
                s.weights[population, own] += n


@kernel
def bear_litters(s: LeapState, index: int, i: int, j: int, firings: float) -> None:
    """The offspring, and those who catch a trait, in many firings of which each has at least one mutant."""
    channel, ahead = s.reactions[index].channel, s.reactions[index].mutation_hazard
    entry = s.plan.channels[channel]
    faithful = firings  # so far
    for k in range(entry.births_start, entry.births_stop):
        birth = s.plan.births[k]
        parent = i if birth.parent == FOCAL else j if birth.parent == PARTNER else 0
        other = second_parent(s, channel, k, parent, j)
        hazard = s.plan.species[s.stores[birth.population]].mutation_hazard if birth.parent >= 0 else 0.0
        for _ in range(litter_of(s, index, k)):
            first = _first_to_mutate(s, faithful, hazard, ahead)
            mutants = first + _some(s, firings - faithful, -math.expm1(-hazard))
            faithful, ahead = faithful - first, ahead - hazard
            bear_many(s, birth.population, parent, other, firings - mutants, False)
            bear_many(s, birth.population, parent, other, mutants, True)
    if s.effects[channel].catches:
        hazard, own = s.effects[channel].catch_hazard, after_catching(s, channel, i, j)
        mutants = _first_to_mutate(s, faithful, hazard, ahead) + _some(s, firings - faithful, -math.expm1(-hazard))
        s.weights[entry.focal_becomes, own] += firings - mutants
        _bear_mutants(s, entry.focal_becomes, own, mutants, channel)


@kernel
def _bear_mutants(s: LeapState, population: int, parent: int, mutants: float, occasion: int) -> None:
    """By the first trait that mutates. Those that mutate again in a later one wait their turn in `scratch`."""
    waiting = _by_first_mutation(s, population, parent, mutants, 0, occasion, 0)
    while waiting > 0:
        waiting -= WAITING_ENTRY
        own, n, column = int(s.scratch[waiting]), s.scratch[waiting + 1], int(s.scratch[waiting + 2])
        waiting = _by_first_mutation(s, population, own, n, column, occasion, waiting)


@kernel
def _by_first_mutation(
    s: LeapState, population: int, parent: int, mutants: float, first: int, occasion: int, waiting: int
) -> int:
    """Each mutates in some trait from column `first` on; singly if it is continuous. Returns the new `waiting`."""
    species = s.stores[population]
    kind, whole, before = s.plan.species[species], _whole_hazard(s, species, occasion), 0.0
    for k in range(kind.traits_start, kind.traits_stop):
        trait, column, hazard = s.plan.traits[k], k - kind.traits_start, _trait_hazard(s, k, occasion)
        own = _first_to_mutate(s, mutants, hazard, whole - before) if column >= first else 0.0
        mutants, others = mutants - own, trait.values_stop - trait.values_start - 1
        for _ in range(int(own) if others < 0 else 0):
            bear(s, population, parent, before + exponential_below(s, hazard), occasion)
            if s.status != PAUSED:  # there may be billions
                return 0
        before += hazard
        for v in range(trait.values_start, trait.values_stop):
            if own == 0 or s.plan.trait_values[v] == s.rows[species, parent, column]:
                continue
            n = _some(s, own, 1 / others)
            own, others = own - n, others - 1
            if n > 0 and draft(s, species, parent):
                s.rows[species, s.types[species], column] = s.plan.trait_values[v]
                mutant, further = enter(s, species, True), _some(s, n, -math.expm1(before - whole))
                s.weights[population, mutant] += n - further
                if further > FEW_MUTANTS and waiting + WAITING_ENTRY <= len(s.scratch):
                    s.scratch[waiting], s.scratch[waiting + 1], s.scratch[waiting + 2] = mutant, further, column + 1
                    waiting += WAITING_ENTRY
                    continue
                for _ in range(int(further)):
                    bear(s, population, mutant, before + exponential_below(s, whole - before), occasion)
    s.weights[population, parent] += mutants  # none, but for rounding
    return waiting


@kernel
def _first_to_mutate(s: LeapState, n: float, hazard: float, ahead: float) -> float:
    """Of n that each mutate somewhere within the hazard `ahead`, those that do within its first part."""
    return _some(s, n, math.expm1(-hazard) / math.expm1(-max(ahead, hazard))) if hazard > 0 else 0.0


@kernel
def _some(s: LeapState, n: float, chance: float) -> float:
    return 0.0 if n == 0 or chance <= 0 else n if chance >= 1 else binomial(s, n, chance)
