"""Where a community starts whose species may have founders of several types."""

from collections import defaultdict

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.ecology.limit_sets import Regime
from deterministic.ecology.long_run import settle
from deterministic.equations.discrete import Traits
from deterministic.equations.mean_field import MeanField
from deterministic.equations.system import System
from deterministic.equations.variables import trait_unit
from ibm import Model
from ibm.language.parts import Species


def founder_means(model: Model, species: Species) -> dict[int, Array]:
    """Of the traits, in each of its populations that has founders."""
    means = {}
    for k in (k for k in species.populations if model.populations[k].initial > 0):
        densities, traits = map(np.array, zip(*model.populations[k].founders, strict=True))
        means[k] = traits[0] + densities @ (traits - traits[0]) / densities.sum()  # exact where they are all alike
    return means


def mean_start(field: MeanField, lande: bool) -> tuple[System, Array, Array]:
    """The system, state and inputs with one type of each species, which has the founders' mean traits."""
    model, values, means = field.model, field.start.copy(), dict[int, Array]()
    for k, species in enumerate(model.species):
        if species.lists_founders and (own := founder_means(model, species)):
            rows, weights = np.array([*own.values()]), [model.populations[p].initial for p in own]
            values[field.trait_columns(k)] = rows[0] + np.average(rows - rows[0], axis=0, weights=weights)
            means |= own
    system, state, inputs = System.at_start(field, values, lande)
    for (slot, j), variable in system.means.items():
        k, population = system.slots[slot]
        if population in means:
            state[variable] = (means[population][j] - inputs[system.trait_inputs[k]][j]) / trait_unit(
                system.traits[k][j]
            )
    return system, state, inputs


def settled_founders(field: MeanField) -> Regime:
    """The attractor that the founders reach with their own traits. Each type that lasts is a group of its own."""
    model = field.model
    if not any(species.lists_founders for species in model.species):
        return settle(*System.at_start(field)).regime
    occupied = [k for k, population in enumerate(model.populations) if population.initial > 0]
    groups, densities, inputs = [], [], list(field.start[: len(field.free)])
    for group in field.groups_of(occupied):
        species = model.species[group.species]
        initial, types = tuple(trait.initial for trait in species.traits), model.founder_types(species)
        gets_newcomers = not field.arrivals(occupied).isdisjoint(field.whole(group).populations)
        for traits, own in ({initial: dict[int, float]()} | types).items():  # newcomers join the first type
            if not own.keys().isdisjoint(group.populations) or (gets_newcomers and traits == initial):
                groups.append(group)
                densities += [own.get(k, 0.0) for k in group.populations]
                inputs += traits
    system = System.of(field, groups)
    return settle(system, system.state(np.array(densities)), np.array(inputs, float)).regime


def types_of(regime: Regime) -> list[tuple[int, Traits]]:
    """The species and traits of each group."""
    groups = zip(regime.system.groups, regime.system.trait_inputs, strict=True)
    return [(group.species, tuple(regime.inputs[own].tolist())) for group, own in groups]


def lost_founders(regime: Regime) -> list[dict[str, float]]:
    """The traits of the listed types that are not on this attractor."""
    model, living = regime.system.model, set(types_of(regime))
    listed = ((k, kind) for k, kind in enumerate(model.species) if kind.lists_founders and kind.traits)
    lost = ((kind, own) for k, kind in listed for own in model.founder_types(kind) if (k, own) not in living)
    return [{trait.label: x for trait, x in zip(kind.traits, own, strict=True)} for kind, own in lost]


def most_types(regime: Regime) -> int:
    """Of any one species."""
    species = [k for k, _ in set(types_of(regime))]
    return max(map(species.count, species), default=1)


def as_morphs(regime: Regime, field: MeanField) -> tuple[Regime, Array]:
    """The same attractor in a field that has a morph for each type, and that field's named inputs."""
    morphs, groups, values = defaultdict[int, dict[Traits, int]](dict), [], field.start.copy()
    for group, (species, traits) in zip(regime.system.groups, types_of(regime), strict=True):
        morph = morphs[species].setdefault(traits, len(morphs[species]))
        groups.append(group._replace(morph=morph))
        values[field.trait_columns(species, morph)] = traits
    return Regime(System.of(field, groups), regime.inputs, regime.nodes, regime.period, regime.spectrum), values
