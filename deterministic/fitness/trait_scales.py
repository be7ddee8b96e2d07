"""The distance over which a trait matters. Steps and thresholds are relative to it, so units and origins are not."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.ecology.limit_sets import Regime
from deterministic.ecology.mutant_growth import Mutant, aged_mutant, along
from deterministic.equations.groups import Group
from ibm.language.parts import Trait

MUTATIONS_IN_A_SCALE = 20
MATERIAL = 0.25  # a change in the rate of an event, relative to that rate
MINOR = 0.01  # of a typical rate: added to each, so that one near zero does not count for too much
DISTANCES = 2.0 ** np.arange(-20, 31)  # that are tried, in nominal scales
NARROWEST, WIDEST = 1 / 25, 4  # a scale, over the distance at which a rate changes materially


def nominal_scale(trait: Trait, value: float) -> float:
    """What the trait's own numbers suggest."""
    spread = max(trait.mutation_sd * trait.mutates, np.sqrt(trait.variance))
    return min(trait.max - trait.min, max(abs(value), MUTATIONS_IN_A_SCALE * spread) or 1.0) or 1.0


def trait_scales(regime: Regime, group: Group, traits: Array) -> Array:
    """The nominal ones, brought within reach of the distances over which the rates change."""
    return _scales(regime, group, tuple(traits))


@functools.lru_cache(maxsize=16)
def _scales(regime: Regime, group: Group, values: tuple[float, ...]) -> Array:
    system = regime.system
    hazards: Callable[[Array], Array] = functools.partial(
        along, regime, Mutant.of(system, group).hazards, at_nodes=True
    )
    if system.ages:
        hazards = aged_mutant(regime, group).rates_along_life
    return scales_from_hazards(
        system.model.species[group.species].traits, np.array(values), hazards, system.mean_field.pace
    )


def scales_from_hazards(
    traits: Sequence[Trait], values: Array, hazards: Callable[[Array], Array], pace: float
) -> Array:
    """`hazards` gives those of mutants, by row of their traits, state and kind of event."""
    scales = []
    for j, trait in enumerate(traits):
        nominal, mutants = nominal_scale(trait, values[j]), np.tile(values, (1 + 2 * len(DISTANCES), 1))
        mutants[1:, j] = np.clip(values[j] + nominal * np.outer(DISTANCES, (1, -1)).ravel(), trait.min, trait.max)
        rates = hazards(mutants)
        with np.errstate(invalid="ignore", over="ignore"):
            # From the nearest mutants rather than the resident, so that a step at the resident does not count.
            changes = np.abs(rates[1:].reshape(len(DISTANCES), 2, *rates.shape[1:]) - rates[1:3])
            material = ~(changes <= MATERIAL * (np.abs(rates[0]) + MINOR * pace))
        if (reached := material.any(axis=(1, 2, 3))).any():
            distance = nominal * DISTANCES[np.argmax(reached)]
            least = max(NARROWEST * distance, trait.mutation_sd * trait.mutates, 1e-4 * nominal * (not trait.mutates))
            nominal = max(min(nominal, WIDEST * distance), least)
        scales.append(min(nominal, trait.max - trait.min) or 1.0)
    return np.array(scales)


def input_scales(regime: Regime) -> Array:
    """For each of the system's inputs; NaN for parameters."""
    scales = np.full(len(regime.inputs), np.nan)
    for group, own in zip(regime.system.groups, regime.system.trait_inputs, strict=True):
        scales[own] = trait_scales(regime, group, regime.inputs[own])
    return scales
