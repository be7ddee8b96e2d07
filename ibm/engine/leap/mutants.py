"""Mutant offspring in a leap. Those of a discrete trait join a type that may exist already, and may come in numbers."""

import math

import numpy as np

from ibm.engine.compiling import inlined, kernel
from ibm.engine.heredity import mutate
from ibm.engine.leap.rates import litter_of
from ibm.engine.leap.state import LeapState
from ibm.engine.plan import FOCAL, PARTNER
from ibm.engine.state import NEEDS_ROOM, PAUSED, copy_row, log_birth
from ibm.engine.variates import binomial, exponential_below


@kernel
def bear(s: LeapState, population: int, parent: int, grace: float) -> float:
    """One offspring, which mutates as `mutate` says."""
    species = s.stores[population]
    hazard = s.plan.species[species].mutation_hazard
    if grace >= hazard:
        s.weights[population, parent] += 1
        return grace - hazard
    if not _draft(s, species, parent):
        return np.inf
    grace = mutate(s, species, s.rows[species, s.types[species]], grace)
    log_birth(s, species, s.rows[species, parent], s.rows[species, s.types[species]])
    s.weights[population, _enter(s, species)] += 1
    return grace


@kernel
def bear_litters(s: LeapState, index: int, i: int, j: int, firings: float) -> None:
    """The offspring of many firings of a reaction, each of which has at least one mutant."""
    entry, ahead = s.plan.channels[s.reactions[index].channel], s.reactions[index].mutation_hazard
    faithful = firings  # so far
    for k in range(entry.births_start, entry.births_stop):
        birth = s.plan.births[k]
        parent = i if birth.parent == FOCAL else j if birth.parent == PARTNER else 0
        hazard = s.plan.species[s.stores[birth.population]].mutation_hazard if birth.parent >= 0 else 0.0
        for _ in range(litter_of(s, index, k)):
            first = _first_to_mutate(s, faithful, hazard, ahead)
            mutants = first + _some(s, firings - faithful, -math.expm1(-hazard))
            faithful, ahead = faithful - first, ahead - hazard
            s.weights[birth.population, parent] += firings - mutants
            _bear_mutants(s, birth.population, parent, mutants)


@kernel
def _bear_mutants(s: LeapState, population: int, parent: int, mutants: float) -> None:
    """By the first trait that mutates. Only those that differ in a continuous trait or in two are made singly."""
    species = s.stores[population]
    kind, before = s.plan.species[species], 0.0
    for k in range(kind.traits_start, kind.traits_stop):
        trait, column = s.plan.traits[k], k - kind.traits_start
        own = _first_to_mutate(s, mutants, trait.mutation_hazard, kind.mutation_hazard - before)
        mutants, others = mutants - own, trait.values_stop - trait.values_start - 1
        for _ in range(int(own) if others < 0 else 0):
            bear(s, population, parent, before + exponential_below(s, trait.mutation_hazard))
        before += trait.mutation_hazard
        for v in range(trait.values_start, trait.values_stop):
            if own == 0 or s.plan.trait_values[v] == s.rows[species, parent, column]:
                continue
            n = _some(s, own, 1 / others)
            own, others = own - n, others - 1
            if n > 0 and _draft(s, species, parent):
                s.rows[species, s.types[species], column] = s.plan.trait_values[v]
                mutant, further = _enter(s, species), _some(s, n, -math.expm1(before - kind.mutation_hazard))
                s.weights[population, mutant] += n - further
                for _ in range(int(further)):
                    bear(s, population, mutant, before + exponential_below(s, kind.mutation_hazard - before))
    s.weights[population, parent] += mutants  # none, but for rounding


@kernel
def _first_to_mutate(s: LeapState, n: float, hazard: float, ahead: float) -> float:
    """Of n that each mutate somewhere within the hazard `ahead`, those that do within its first part."""
    return _some(s, n, math.expm1(-hazard) / math.expm1(-max(ahead, hazard))) if hazard > 0 else 0.0


@kernel
def _some(s: LeapState, n: float, chance: float) -> float:
    return 0.0 if n == 0 or chance <= 0 else n if chance >= 1 else binomial(s, n, chance)


@inlined
def _draft(s: LeapState, species: int, parent: int) -> bool:
    """Copy the parent's traits to the first free row, if there is one."""
    if s.types[species] == s.rows.shape[1]:
        s.status = NEEDS_ROOM
    else:
        copy_row(s.rows[species, parent], s.rows[species, s.types[species]])
    return s.status == PAUSED


@kernel
def _enter(s: LeapState, species: int) -> int:
    """The type that has the drafted traits."""
    kind, draft = s.plan.species[species], s.types[species]
    traits = kind.traits_stop - kind.traits_start
    for i in range(draft if kind.switches else 0):
        k = 0
        while k < traits and s.rows[species, i, k] == s.rows[species, draft, k]:
            k += 1
        if k == traits:
            return i
    s.types[species] += 1
    return draft
