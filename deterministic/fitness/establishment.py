"""How often mutants establish: a branching process in the residents' environment."""

from typing import NamedTuple

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.ecology.limit_sets import Regime
from deterministic.ecology.linear_growth import profile
from deterministic.ecology.mutant_growth import Mutant, aged_mutant, along, mutant_matrices, resolved
from deterministic.equations.groups import Group
from deterministic.errors import Undecided


class Life(NamedTuple):
    """Rates for one individual, by state of the orbit and population, in terms of reproductive values."""

    births: Array  # the value of its offspring
    pairs: Array  # the product of the values, over all pairs of individuals that an event leaves


def life(regime: Regime, group: Group, traits: Array, values: Array, trait: int | None = None) -> Life:
    rare = Mutant.of(regime.system, group, trait)
    place = {population: k for k, population in enumerate(rare.populations)}
    columns = iter(along(regime, rare.life, traits[None])[0].T)
    rates = Life(np.zeros(values.shape), np.zeros(values.shape))
    for event in rare.experiences:
        hazard, own = next(columns), place[event.origin]
        litters = [(next(columns), values[:, place[population]]) for population, _ in event.offspring]
        born = sum(mean * value for mean, value in litters)
        # Rounding a litter at random adds variance; an individual is no pair with itself.
        whole = ((mean / share, value * share) for (mean, value), share in zip(litters, event.shares, strict=True))
        among = born**2 + sum((mean % 1 * (1 - mean % 1) - mean) * value**2 for mean, value in whole)
        rates.births[:, own] += hazard * born
        rates.pairs[:, own] += hazard * (
            among / 2 + (0 if event.becomes is None else born * values[:, place[event.becomes]])
        )
    return rates


def resident_densities(regime: Regime, k: int, trait: int | None = None) -> Array:
    """Of type `k`, by state of the orbit and population of its mutants."""
    system = regime.system
    own = system.slot_densities(regime.orbit.states)[:, system.places[k]]
    return np.pad(own, ((0, 0), (0, Mutant.of(system, system.groups[k], trait).states - own.shape[1])))


def _reproductive_values(
    regime: Regime, group: Group, traits: Array, densities: Array, trait: int | None = None
) -> Array:
    """Scaled so that the whole population's is 1."""
    values = np.ones(densities.shape)
    if densities.shape[1] > 1:
        values = profile(regime, mutant_matrices(regime, group, traits[None], trait)[0], backwards=True)[0]
    return np.asarray(values / (values * densities).sum(axis=1, keepdims=True))


def _check_descent(regime: Regime, k: int) -> None:
    """An intervention that sets a density may turn out to add to it, though the description does not say so."""
    if regime.newcomers_enter((group := regime.system.groups[k]).populations):
        raise Undecided(
            f"an intervention keeps adding newcomers with the initial traits to {group.label(regime.system.model)}, "
            "so no mutant takes over; simulate individuals"
        )


def effective_density(regime: Regime, k: int, trait: int | None = None) -> float:
    """Mutants of type `k` with a small advantage s establish at s * this * size * mutation probability.

    For single births it is the density itself at an equilibrium, and mean(birth) / mean(death / n) on a cycle.
    Where traits are handed on apart, each `trait` has its own: for a caught one, an infection is a birth.
    """
    _check_descent(regime, k)
    if regime.system.ages:
        return aged_mutant(regime, regime.system.groups[k]).effective_density()
    system, densities = regime.system, resident_densities(regime, k, trait)
    group, traits = system.groups[k], regime.inputs[system.trait_inputs[k]]
    if len(Mutant.of(system, group, trait).dormant) == densities.shape[1]:
        return 0.0
    values = _reproductive_values(regime, group, traits, densities, trait)
    with np.errstate(over="ignore", invalid="ignore"):  # in troughs that no mutant outlives
        births, pairs = (
            regime.orbit.weights @ (x * densities).sum(1) for x in life(regime, group, traits, values, trait)
        )
    return float(births / pairs) if births > 0 and pairs > 0 else 0.0


def establishment_flow(regime: Regime, k: int, mutant: Array, advantage: float) -> float:
    """The density of type `k`'s births per time that would establish, were they all this mutant.

    The chance of establishing is taken as proportional to the reproductive value. That is exact for
    single births in one state (Kendall 1948), and otherwise right to first order in the advantage.
    """
    _check_descent(regime, k)
    system, regime = regime.system, resolved(regime, regime.system.groups[k], mutant[None])
    group, resident = system.groups[k], regime.inputs[system.trait_inputs[k]]
    shares, logs = profile(regime, mutant_matrices(regime, group, mutant[None])[0])
    densities = shares * np.exp(logs - logs.max())[:, None]
    values = _reproductive_values(regime, group, mutant, densities)
    risk = (life(regime, group, mutant, values).pairs * densities).sum(axis=1)
    ahead = risk / advantage if regime.period is None else _still_to_come(regime, risk, advantage)
    chances = np.minimum(values / ahead[:, None], 1)
    births = life(regime, group, resident, chances).births * resident_densities(regime, k)
    return float(regime.orbit.weights @ births.sum(axis=1))


def _still_to_come(cycle: Regime, risk: Array, advantage: float) -> Array:
    """From each state of the orbit on and for ever, discounted by the mutant's growth."""
    (times, _, weights, _), period = cycle.orbit, cycle.period or 0
    with np.errstate(divide="ignore"):
        logs = np.log(np.maximum(risk, 0) * weights * period) - advantage * times
    earlier = np.append(-np.inf, np.logaddexp.accumulate(logs)[:-1]) - advantage * period  # so they come a lap later
    later = np.append(np.logaddexp.accumulate(logs[::-1])[-2::-1], -np.inf)
    own = logs + np.log((1 + np.exp(-advantage * period)) / 2)
    return np.asarray(
        np.exp(np.array([earlier, later, own]) + advantage * times).sum(axis=0) / -np.expm1(-advantage * period)
    )
