"""How often mutants establish: a branching process in the residents' environment."""

from typing import NamedTuple

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.ecology.limit_sets import Regime
from deterministic.ecology.linear_growth import profile
from deterministic.ecology.mutant_growth import Mutant, along, mutant_matrices
from deterministic.equations.groups import Group


class Life(NamedTuple):
    """Rates for one individual, by state of the orbit and population, in terms of reproductive values."""

    births: Array  # the value of its offspring
    pairs: Array  # the product of the values, over all pairs of individuals that an event leaves


def life(regime: Regime, group: Group, traits: Array, values: Array) -> Life:
    rare = Mutant.of(regime.system, group)
    place = {population: k for k, population in enumerate(rare.populations)}
    columns = iter(along(regime, rare.life, traits[None])[0].T)
    rates = Life(np.zeros(values.shape), np.zeros(values.shape))
    for event in rare.experiences:
        hazard, own = next(columns), place[event.origin]
        litters = [(next(columns), values[:, place[population]]) for population, _ in event.offspring]
        born = sum(mean * value for mean, value in litters)
        # Rounding a litter at random adds variance; an individual is no pair with itself.
        among = born**2 + sum((mean % 1 * (1 - mean % 1) - mean) * value**2 for mean, value in litters)
        rates.births[:, own] += hazard * born
        rates.pairs[:, own] += hazard * (
            among / 2 + (0 if event.becomes is None else born * values[:, place[event.becomes]])
        )
    return rates


def resident_densities(regime: Regime, k: int) -> Array:
    """Of type `k`, by state of the orbit and population of its mutants."""
    system = regime.system
    own = system.slot_densities(regime.orbit.states)[:, system.places[k]]
    return np.pad(own, ((0, 0), (0, Mutant.of(system, system.groups[k]).states - own.shape[1])))


def _reproductive_values(regime: Regime, group: Group, traits: Array, densities: Array) -> Array:
    """Scaled so that the whole population's is 1."""
    values = np.ones(densities.shape)
    if densities.shape[1] > 1:
        values = profile(regime, mutant_matrices(regime, group, traits[None])[0], backwards=True)[0]
    return np.asarray(values / (values * densities).sum(axis=1, keepdims=True))


def effective_density(regime: Regime, k: int) -> float:
    """Mutants of type `k` with a small advantage s establish at s * this * size * mutation probability.

    For single births it is the density itself at an equilibrium, and mean(birth) / mean(death / n) on a cycle.
    """
    system, densities = regime.system, resident_densities(regime, k)
    group, traits = system.groups[k], regime.inputs[system.trait_inputs[k]]
    values = _reproductive_values(regime, group, traits, densities)
    with np.errstate(over="ignore", invalid="ignore"):  # in troughs that no mutant outlives
        births, pairs = (regime.orbit.weights @ (x * densities).sum(1) for x in life(regime, group, traits, values))
    return float(births / pairs) if births > 0 and pairs > 0 else 0.0


def establishment_flow(regime: Regime, k: int, mutant: Array, advantage: float) -> float:
    """The density of type `k`'s births per time that would establish, were they all this mutant.

    The chance of establishing is taken as proportional to the reproductive value. That is exact for
    single births in one state (Kendall 1948), and otherwise right to first order in the advantage.
    """
    system, (times, _, weights) = regime.system, regime.orbit
    group, resident = system.groups[k], regime.inputs[system.trait_inputs[k]]
    shares, logs = profile(regime, mutant_matrices(regime, group, mutant[None])[0])
    densities = shares * np.exp(logs - logs.max())[:, None]
    values = _reproductive_values(regime, group, mutant, densities)
    risk = (life(regime, group, mutant, values).pairs * densities).sum(axis=1)
    if regime.period is None:
        ahead = risk / advantage
    else:  # the risk still to come, discounted by the mutant's growth
        lags = (times - times[:, None]) % regime.period
        discount = np.exp(-advantage * lags)
        np.fill_diagonal(discount, (1 + np.exp(-advantage * regime.period)) / 2)
        ahead = discount @ (risk * weights) * regime.period / -np.expm1(-advantage * regime.period)
    chances = np.minimum(values / ahead[:, None], 1)
    return float(weights @ (life(regime, group, resident, chances).births * resident_densities(regime, k)).sum(axis=1))
