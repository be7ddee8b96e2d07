"""Selection gradients: how invasion fitness changes with a mutant's traits."""

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.ecology.invasion import along, fitness, invader, profile
from deterministic.ecology.limit_sets import Regime
from deterministic.equations.groups import Group

OWN_SWITCH = "a trait moves a switch that the attractor meets, where invasion fitness cannot be computed"


def meets_own_switch(regime: Regime, group: Group, traits: Array) -> bool:
    if not regime.system.model.compares_densities:
        return False
    sides = along(regime, invader(regime.system, group).own_switches, traits[None])[0]
    gaps, margin = sides[:, ::2] - sides[:, 1::2], 1e-9 * (np.abs(sides[:, ::2]) + np.abs(sides[:, 1::2]))
    return not ((gaps > margin).all(axis=0) | (gaps < -margin).all(axis=0)).all()


def gradient(regime: Regime, group: Group, traits: Array) -> Array:
    """The derivative of invasion fitness by the rare type's traits; NaN where a switch of its own is met."""
    if meets_own_switch(regime, group, traits):
        return np.full(len(traits), np.nan)
    rare = invader(regime.system, group)
    if rare.states > 1 and regime.period is not None:
        steps = np.diag(1e-5 * np.maximum(np.abs(traits), 1e-2))
        up, down = fitness(regime, group, traits + steps), fitness(regime, group, traits - steps)
        return np.asarray((up - down) / (2 * np.diag(steps)))
    slopes = along(regime, rare.selection, traits[None])[0]
    if rare.states == 1:
        return np.asarray(regime.orbit.weights @ slopes)
    shares, values = (profile(regime, group, traits, backwards)[0][0] for backwards in (False, True))
    return np.asarray(
        np.einsum("a,abk,b", values, slopes.reshape(rare.states, rare.states, -1), shares) / (values @ shares)
    )


def curvature(regime: Regime, group: Group, traits: Array) -> Array:
    """The second derivatives of invasion fitness by the rare type's traits."""
    steps = 1e-4 * np.maximum(np.abs(traits), 0.1)
    rows = np.array([gradient(regime, group, traits + d) - gradient(regime, group, traits - d) for d in np.diag(steps)])
    rows /= 2 * steps[:, None]
    return np.asarray((rows + rows.T) / 2)


def selection(regime: Regime) -> Array:
    """The selection gradient on each of the system's inputs; 0 for parameters."""
    system, result = regime.system, np.zeros(len(regime.inputs))
    for group, own in zip(system.groups, system.trait_inputs, strict=True):
        if own.stop > own.start:
            result[own] = gradient(regime, group, regime.inputs[own])
    return result


def gradients(regime: Regime) -> dict[str, float]:
    """By trait; NaN for a species that is absent, or falls into groups that each have their own."""
    system = regime.system
    result = dict.fromkeys((trait.label for trait in system.model.traits), np.nan)
    for group, own in zip(system.groups, system.trait_inputs, strict=True):
        traits = system.model.species[group.species].traits
        if traits and sum(other.species == group.species for other in system.groups) == 1:
            result |= zip((t.label for t in traits), gradient(regime, group, regime.inputs[own]).tolist(), strict=True)
    return result
