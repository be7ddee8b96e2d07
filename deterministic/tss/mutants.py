"""Drawing the next mutant that establishes."""

import math
from typing import NamedTuple

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.ecology.limit_sets import Regime
from deterministic.ecology.mutant_growth import fitness
from deterministic.fitness.discrete_mutants import candidates
from deterministic.fitness.establishment import establishment_flow
from deterministic.fitness.gradients import gradient
from ibm import SimulationError

BATCH = 16
_RADII = 5 * 0.5 ** np.arange(16)  # in standard deviations; the small ones are for when an optimum is near


class Arrival(NamedTuple):
    wait: float
    parent: int
    traits: Array
    is_discrete: bool = False


class MutantSource:
    """The mutants of one resident type. Candidates come at a bound on the rate of establishment, and are thinned."""

    def __init__(self, regime: Regime, k: int) -> None:
        self.regime, self.k, self.group = regime, k, regime.system.groups[k]
        traits = regime.system.model.species[self.group.species].traits
        self.resident = regime.inputs[regime.system.trait_inputs[k]]
        self.chances = np.array([trait.mutation_probability * (trait.mutation_sd > 0) for trait in traits])
        self.sd = np.array([trait.mutation_sd * trait.mutates for trait in traits])
        self.low, self.high = np.array([trait.min for trait in traits]), np.array([trait.max for trait in traits])
        # The chance that each trait is the first to mutate.
        self.firsts = self.chances * np.cumprod(np.append(1, 1 - self.chances))[:-1]
        self.supply = regime.system.model.size * self.firsts.sum()
        self.neutral = 0.01 * regime.system.mean_field.neutral  # rounding cancels against the resident's own fitness
        self.bound = self._pilot() if self.supply else 0.0

    def _reflected(self, x: Array) -> Array:
        while ((x < self.low) | (x > self.high)).any():
            x = np.where(x < self.low, 2 * self.low - x, np.where(x > self.high, 2 * self.high - x, x))
        return x

    def _advantages(self, mutants: Array) -> Array:
        advantages = fitness(self.regime, self.group, np.vstack([mutants, self.resident]))
        return np.asarray(advantages[:-1] - advantages[-1])  # the resident's is 0 but for rounding

    def _pilot(self) -> float:
        directions = [row for row in np.eye(len(self.sd)) if row @ self.sd]
        uphill = np.nan_to_num(gradient(self.regime, self.group, self.resident)) * self.sd
        if len(directions) > 1 and uphill.any():
            directions.append(uphill / np.linalg.norm(uphill))
        steps = np.concatenate([np.outer(sign * _RADII, d * self.sd) for d in directions for sign in (1, -1)])
        mutants = self._reflected(self.resident + steps)
        advantages = np.nan_to_num(self._advantages(mutants))
        best = int(np.argmax(advantages))
        if advantages[best] <= self.neutral:
            return 0.0
        return 1.5 * establishment_flow(self.regime, self.k, mutants[best], advantages[best])

    def next_arrival(self, random: np.random.Generator, horizon: float) -> Arrival | None:
        """None if no mutant establishes within `horizon`."""
        wait = 0.0
        while self.bound > 0:
            first = random.choice(len(self.firsts), BATCH, p=self.firsts / self.firsts.sum())[:, None]
            order, shape = np.arange(len(self.sd)), (BATCH, len(self.sd))
            mutated = (order == first) | ((order > first) & (random.random(shape) < self.chances))
            mutants = self._reflected(self.resident + mutated * self.sd * random.standard_normal(shape))
            for mutant, advantage in zip(mutants, self._advantages(mutants), strict=True):
                wait += random.exponential(1 / (self.supply * self.bound))
                if wait > horizon:
                    return None
                if math.isnan(advantage):
                    raise SimulationError(f"a rate is not a number for a mutant with the traits {mutant.tolist()}")
                flow = establishment_flow(self.regime, self.k, mutant, advantage) if advantage > self.neutral else 0.0
                if flow > self.bound:  # the pilot missed a peak, so start again
                    self.bound, wait = 2 * flow, 0.0
                    break
                if random.random() * self.bound < flow:
                    return Arrival(wait, self.k, mutant)
        return None


def next_arrival(regime: Regime, random: np.random.Generator, horizon: float) -> Arrival | None:
    """The first among the mutants of all the residents."""
    earliest = None
    for k, group in enumerate(regime.system.groups):
        if any(trait.mutates and not trait.values for trait in regime.system.model.species[group.species].traits):
            own = np.random.default_rng(random.integers(2**63, size=2))  # so that a longer run begins alike
            earliest = MutantSource(regime, k).next_arrival(own, earliest.wait if earliest else horizon) or earliest
    if able := [mutant for mutant in candidates(regime) if mutant.rate > 0]:
        rates = np.array([mutant.rate for mutant in able])
        wait, first = random.exponential(1 / rates.sum()), able[random.choice(len(able), p=rates / rates.sum())]
        if wait <= (earliest.wait if earliest else horizon):
            return Arrival(wait, first.parent, np.array(first.traits), True)
    return earliest
