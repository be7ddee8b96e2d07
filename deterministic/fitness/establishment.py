"""How often mutants establish: a branching process in the residents' environment."""

from typing import NamedTuple

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.ecology.invasion import along, invader, profile
from deterministic.ecology.limit_sets import Regime
from deterministic.equations.groups import Group


class Life(NamedTuple):
    """Rates for one individual, by state of the orbit and population, in terms of reproductive values."""

    births: Array  # the value of its offspring
    pairs: Array  # the product of the values, over all pairs of individuals that an event leaves


def life(regime: Regime, group: Group, traits: Array, values: Array) -> Life:
    rare, place = invader(regime.system, group), {population: k for k, population in enumerate(group.populations)}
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
    """Of type `k`, by state of the orbit and population."""
    system, states = regime.system, regime.orbit.states
    return np.asarray(np.exp(states[:, system.logs[k], None]) * system.shares(states, k))


def effective_density(regime: Regime, k: int) -> float:
    """Mutants of type `k` with a small advantage s establish at s * this * size * mutation probability.

    For single births it is the density itself at an equilibrium, and mean(birth) / mean(death / n) on a cycle.
    """
    system, densities = regime.system, resident_densities(regime, k)
    group, traits = system.groups[k], regime.inputs[system.trait_inputs[k]]
    values = profile(regime, group, traits, True)[0] if len(group.populations) > 1 else np.ones(densities.shape)
    values /= (values * densities).sum(axis=1, keepdims=True)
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
    shares, logs = profile(regime, group, mutant)
    densities = shares * np.exp(logs - logs.max())[:, None]
    values = profile(regime, group, mutant, True)[0] if len(group.populations) > 1 else np.ones(densities.shape)
    values /= (values * densities).sum(axis=1, keepdims=True)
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
