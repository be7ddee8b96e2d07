"""The mutants of discrete traits, which are few enough to try one by one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from deterministic.ecology.founders import types_of
from deterministic.ecology.limit_sets import Regime
from deterministic.ecology.long_run import Landing, settle
from deterministic.equations.discrete import Traits, neighbours
from deterministic.equations.system import System
from deterministic.errors import Undecided
from deterministic.fitness.distant_mutants import LEAST_GAIN, possible_fitness
from deterministic.fitness.establishment import establishment_flow
from deterministic.fitness.gradients import OWN_SWITCH, meets_own_switch
from ibm.results import named

FIRST_SHARE = 1e-6  # of its parent's density, at which a mutant is let in


class Candidate(NamedTuple):
    parent: int
    traits: Traits
    fitness: float  # 0 if it is neutral
    rate: float  # at which such mutants arise and establish


def candidates(regime: Regime) -> Iterator[Candidate]:
    """Each resident's mutants that are not resident themselves."""
    system, types = regime.system, types_of(regime)
    for k, (group, (species, own)) in enumerate(zip(system.groups, types, strict=True)):
        whole = system.mean_field.whole(group)
        kin = {x for other, (_, x) in zip(system.groups, types, strict=True) if system.mean_field.whole(other) == whole}
        if not (chances := {x: chance for x, chance in neighbours(own, system.traits[k]) if x not in kin}):
            continue
        if meets_own_switch(regime, group, np.array(own)):
            raise Undecided(OWN_SWITCH)
        neutral = LEAST_GAIN * system.mean_field.pace if regime.period else system.mean_field.neutral
        *rates, residents = possible_fitness(regime, k, np.array([*chances, own])).tolist()
        for (traits, chance), rate in zip(chances.items(), rates, strict=True):
            if np.isnan(rate):
                mutant = named(labelled(regime, species, traits))
                raise Undecided(f"a rate is negative or no number for the mutant {mutant}")
            gain = rate - residents if abs(rate - residents) > neutral else 0.0  # the residents' is 0 but for rounding
            flow = establishment_flow(regime, k, np.array(traits), gain) if gain > 0 else 0.0
            yield Candidate(k, traits, gain, system.model.size * chance * flow)


def after_sweep(regime: Regime, parent: int, mutant: Traits) -> Landing:
    """The mutant may be far from its parent, so its spread is integrated. It is the type after the residents."""
    system, state = regime.system, regime.nodes[0]
    both = System.of(system.mean_field, (*system.groups, system.groups[parent]))
    start = np.append(state, state[system.places[parent]] + np.log(FIRST_SHARE))
    return settle(both, start, np.append(regime.inputs, mutant))


def labelled(regime: Regime, species: int, traits: Traits) -> dict[str, float]:
    return {trait.label: x for trait, x in zip(regime.system.model.species[species].traits, traits, strict=True)}
