"""Selection gradients: how invasion fitness changes with a mutant's traits."""

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.ecology.limit_sets import Regime
from deterministic.ecology.linear_growth import profile
from deterministic.ecology.mutant_growth import Mutant, along, mutant_matrices, resolved
from deterministic.equations.groups import Group
from deterministic.fitness.roughness import one_sided_slopes, shapes
from deterministic.fitness.trait_scales import trait_scales

CURVATURE_STEP = 1e-4  # in a trait's scale
ON_A_SWITCH = 1e-9  # the relative gap between the two sides of a comparison
OWN_SWITCH = (
    "a trait moves a switch that the attractor meets, or a choice that is 0 for all residents, "
    "where invasion fitness cannot be computed"
)


def meets_own_switch(regime: Regime, group: Group, traits: Array) -> bool:
    """A choice that is 0 for all residents is one too: the first mutant that it is not 0 for turns the event on."""
    model = regime.system.model
    if model.lives.are_used and not along(regime, Mutant.of(regime.system, group).choices, traits[None]).all():
        return True
    if not model.compares_densities:
        return False
    sides = along(regime, Mutant.of(regime.system, group).own_switches, traits[None])[0]
    gaps, margin = sides[:, ::2] - sides[:, 1::2], ON_A_SWITCH * (np.abs(sides[:, ::2]) + np.abs(sides[:, 1::2]))
    return not ((gaps > margin).all(axis=0) | (gaps < -margin).all(axis=0)).all()


def gradient(regime: Regime, group: Group, traits: Array) -> Array:
    """The derivative of invasion fitness by the rare type's traits; at a kink, the mean of both sides'.

    It is NaN at a step, and where a switch of its own is met.
    """
    if meets_own_switch(regime, group, traits):
        return np.full(len(traits), np.nan)
    slopes = _derivative(regime, group, traits)
    return np.where([shape.kind == "step" for shape in shapes(regime, group, traits)], np.nan, slopes)


def _derivative(regime: Regime, group: Group, traits: Array) -> Array:
    if regime.system.ages:
        return np.asarray(one_sided_slopes(regime, group, traits).mean(axis=0))
    slopes = np.empty(len(traits))
    for line in Mutant.of(regime.system, group).lines:
        own = list(line.block.traits if line.block else range(len(traits)))
        slopes[own] = _along_a_line(regime, line, traits)[own]
    return slopes


def _along_a_line(regime: Regime, mutant: Mutant, traits: Array) -> Array:
    group, trait = mutant.group, mutant.block.traits[0] if mutant.block else None
    if mutant.strays or mutant.sets_a_date or (mutant.states > 1 and regime.period is not None):
        return np.asarray(one_sided_slopes(regime, group, traits).mean(axis=0))
    regime = resolved(regime, group, traits[None])
    slopes = along(regime, mutant.selection, traits[None])[0]
    if not np.isfinite(matrices := mutant_matrices(regime, group, traits[None], trait)[0]).all():
        return np.full(len(traits), np.nan)
    if mutant.states == 1:
        return np.asarray(regime.orbit.weights @ slopes)
    shares, values = (profile(regime, matrices, backwards)[0][0] for backwards in (False, True))
    by_entry = slopes.reshape(mutant.states, mutant.states, -1)
    return np.asarray(np.einsum("a,abk,b", values, by_entry, shares) / (values @ shares))


def curvature(regime: Regime, group: Group, traits: Array) -> Array:
    """The second derivatives of invasion fitness by the rare type's traits, where it is smooth."""
    steps = CURVATURE_STEP * trait_scales(regime, group, traits)
    rows = [_derivative(regime, group, traits + d) - _derivative(regime, group, traits - d) for d in np.diag(steps)]
    hessian = np.array(rows) / (2 * steps[:, None])
    for block in regime.system.mean_field.blocks[group.species]:  # no mutant stays together across blocks
        hessian[np.ix_(np.array(block.traits), np.setdiff1d(range(len(traits)), block.traits))] = 0
    return np.asarray((hessian + hessian.T) / 2)


def selection(regime: Regime) -> Array:
    """The selection gradient on each of the system's inputs; 0 for parameters."""
    system, result = regime.system, np.zeros(len(regime.inputs))
    for group, own in zip(system.groups, system.trait_inputs, strict=True):
        if own.stop > own.start:
            result[own] = gradient(regime, group, regime.inputs[own])
    return result


def gradients(regime: Regime) -> dict[str, float]:
    """By trait; NaN for a species that is absent, or falls into groups that each have their own.

    A discrete trait has none either.
    """
    system = regime.system
    result = dict.fromkeys((trait.label for trait in system.model.traits), np.nan)
    for group, own in zip(system.groups, system.trait_inputs, strict=True):
        traits = system.model.species[group.species].traits
        if traits and sum(other.species == group.species for other in system.groups) == 1:
            result |= zip((t.label for t in traits), gradient(regime, group, regime.inputs[own]).tolist(), strict=True)
    return result | {trait.label: np.nan for trait in system.model.traits if trait.values}


def why_no_gradient(regime: Regime) -> dict[str, str]:
    """By trait, for those of the species present whose `gradients` are NaN."""
    system, reasons = regime.system, dict[str, str]()
    for label in (label for label, slope in gradients(regime).items() if np.isnan(slope)):
        owners = [(k, j) for k, own in enumerate(system.traits) for j, trait in enumerate(own) if trait.label == label]
        for k, j in owners[:1]:
            group, traits = system.groups[k], regime.inputs[system.trait_inputs[k]]
            if system.traits[k][j].values:
                reasons[label] = "it is discrete"
            elif len(owners) > 1:
                reasons[label] = "its species falls into groups that never mix, each with its own"
            elif meets_own_switch(regime, group, traits):
                reasons[label] = OWN_SWITCH
            elif (shape := shapes(regime, group, traits)[j]).kind == "step":
                reasons[label] = f"fitness has a step at the resident; {shape.in_words()}"
            else:
                reasons[label] = "a rate, or its derivative, is not a number"
    return reasons
