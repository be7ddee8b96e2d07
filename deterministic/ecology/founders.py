"""Where a community starts whose species may have founders of several types."""

from collections import defaultdict
from collections.abc import Callable
from typing import Protocol

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.ecology.limit_sets import Regime
from deterministic.ecology.long_run import settle
from deterministic.ecology.types_apart import has_own_founders
from deterministic.equations.discrete import Traits
from deterministic.equations.groups import Group
from deterministic.equations.mean_field import MeanField
from deterministic.equations.system import System
from deterministic.equations.variables import trait_unit
from ibm.language.parts import Founder, Trait


class Inhabited(Protocol):
    """An attractor of any kind."""

    @property
    def system(self) -> System: ...

    @property
    def inputs(self) -> Array: ...


def start_by_type(field: MeanField, lande: bool) -> tuple[System, Array, Array]:
    """The system, state and inputs with a group for each clone of founders. Traits that blend start at their mean."""
    return _start(field, lande, lambda trait: trait.inheritance == "clonal")


def mean_start(field: MeanField, lande: bool) -> tuple[System, Array, Array]:
    """The same with one type of each species, which has the founders' mean traits."""
    return _start(field, lande, lambda _: False)


def _start(field: MeanField, lande: bool, is_kept: Callable[[Trait], bool]) -> tuple[System, Array, Array]:
    """Founders are of one type if they agree in the traits that are kept."""
    model = field.model
    if not model.trait_that_starts_apart():
        return System.at_start(field, lande=lande)
    occupied = [k for k, population in enumerate(model.populations) if population.initial > 0]
    types: list[tuple[Group, dict[int, list[Founder]], Array]] = []
    for group in field.groups_of(occupied):
        traits = model.species[group.species].traits
        initial, kept = np.array([trait.initial for trait in traits]), np.array(list(map(is_kept, traits)), bool)
        members: dict[Traits, dict[int, list[Founder]]] = {}
        if not field.arrivals(occupied).isdisjoint(field.whole(group).populations):
            members[tuple(initial[kept])] = {}  # newcomers join the first type
        for k in group.populations:
            for founder in (x for x in model.populations[k].founders if x.density > 0):
                members.setdefault(tuple(np.array(founder.traits)[kept]), {}).setdefault(k, []).append(founder)
        for own in members.values():
            types.append((group, own, _mean([x for founders in own.values() for x in founders]) if own else initial))
    system = System.of(field, [group for group, _, _ in types], lande)
    founders = [types[k][1].get(population, []) for k, population in system.slots]
    state = system.state(np.array([sum(x.density for x in own) for own in founders], float))
    for (slot, j), variable in system.means.items():
        if founders[slot]:
            k = system.slots[slot][0]
            state[variable] = (_mean(founders[slot]) - types[k][2])[j] / trait_unit(system.traits[k][j])
    return system, state, np.concatenate([field.start[: len(field.free)], *(means for _, _, means in types)])


def _mean(founders: list[Founder]) -> Array:
    """Of their traits; exact where they are all alike."""
    densities, traits = map(np.array, zip(*founders, strict=True))
    return np.asarray(traits[0] + densities @ (traits - traits[0]) / densities.sum())


def settled_founders(field: MeanField) -> Regime:
    """The attractor that the founders reach with their own traits. Each type that lasts is a group of its own."""
    return settle(*start_by_type(field, lande=False), is_start=True).regime


def types_of(regime: Inhabited) -> list[tuple[int, Traits]]:
    """The species and traits of each group."""
    groups = zip(regime.system.groups, regime.system.trait_inputs, strict=True)
    return [(group.species, tuple(regime.inputs[own].tolist())) for group, own in groups]


def lost_founders(regime: Inhabited) -> list[dict[str, float]]:
    """The traits of the founders' types that are not on this attractor."""
    model, living = regime.system.model, set(types_of(regime))
    listed = ((k, kind) for k, kind in enumerate(model.species) if has_own_founders(model, kind))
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
