"""A model's mean field, for any set of resident types."""

from collections.abc import Iterable, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from deterministic.compiled.programs import Array
from deterministic.errors import Undecided
from deterministic.flows import Flows, Resident
from deterministic.graph import Graph
from deterministic.system import Group, System
from ibm import InputError, Model
from ibm.errors import unknown


class Axis(NamedTuple):
    """A trait or parameter that is varied, and its range."""

    name: str
    start: float
    stop: float


class MeanField:
    """`free` names the parameters that may be varied; the others are folded into the equations.

    The inputs of a system are the free parameters, then the traits of each of its groups.
    """

    def __init__(self, model: Model, free: Sequence[str] = ()) -> None:
        self.model, self.free = model, tuple(free)
        self._systems: dict[tuple[object, ...], System] = {}
        self._cached_links = cache(self._links)
        # The inputs by name, with one value for each trait.
        self.names = [*self.free, *(trait.label for trait in model.traits)]
        self.start = np.array([*(model.parameters[name] for name in self.free), *(t.initial for t in model.traits)])

    @classmethod
    def along(cls, model: Model, *axes: Axis) -> "MeanField":
        traits = {trait.label: trait for trait in model.traits}
        for name, start, stop in axes:
            if name not in traits and name not in model.parameters:
                raise unknown("trait or parameter", name, [*traits, *model.parameters])
            if not -np.inf < start < stop < np.inf:
                raise InputError(f"the range of {name}, from {start:g} to {stop:g}, is empty, reversed or endless")
            if name in traits and not (traits[name].min <= start and stop <= traits[name].max):
                raise InputError(
                    f"the range of {name} leaves its bounds, {traits[name].min:g} and {traits[name].max:g}"
                )
            if name not in traits:
                moved = model.with_changes({name: (start + np.pi * stop) / (1 + np.pi)})
                if [trait.initial for trait in moved.traits] != [trait.initial for trait in model.traits]:
                    raise InputError(f"{name} sets the initial value of a trait; vary the trait itself")
        return cls(model, [axis.name for axis in axes if axis.name not in traits])

    def require_constant_rates(self) -> None:
        for channel in self.model.channels:
            if "time" in channel.rate.reads:
                raise Undecided(
                    f"the rate of {channel.event} depends on time, so the mean field has no fixed attractors"
                )

    def system(self, groups: Iterable[Group], lande: bool = False) -> System:
        key = (tuple(groups), lande)
        if key not in self._systems:
            self._systems[key] = System(self, key[0], lande)
        return self._systems[key]

    def trait_columns(self, species: int) -> list[int]:
        """Where a species' traits are among `names`."""
        return [self.names.index(trait.label) for trait in self.model.species[species].traits]

    def inputs(self, groups: Iterable[Group], values: Array) -> Array:
        """The inputs of a system whose groups have the traits that `values` gives their species."""
        columns = [column for group in groups for column in self.trait_columns(group.species)]
        return np.asarray(values, float)[[*range(len(self.free)), *columns]]

    @cached_property
    def all_groups(self) -> tuple[Group, ...]:
        """The populations of each species, split where no individual or offspring ever crosses."""
        everywhere = range(len(self.model.populations))
        links = np.zeros((len(everywhere), len(everywhere)))
        for origin, target in self._links(everywhere)[0]:
            links[origin, target] = 1
        count, labels = connected_components(links, directed=False)
        members = [tuple(map(int, np.flatnonzero(labels == k))) for k in range(count)]
        return tuple(Group(self.model.populations[populations[0]].species, populations) for populations in members)

    def reached(self, populations: Iterable[int]) -> set[int]:
        """The populations that come to be occupied, starting from these."""
        occupied = set(populations)
        while True:
            links, arrivals = self._cached_links(frozenset(occupied))
            if not (more := ({target for _, target in links} | arrivals) - occupied):
                return occupied
            occupied |= more

    def closure(self, groups: Iterable[Group]) -> tuple[Group, ...]:
        """These groups, and those that newcomers would found."""
        occupied = self.reached(population for group in groups for population in group.populations)
        return tuple(group for group in self.all_groups if occupied.intersection(group.populations))

    def founding_state(
        self, values: Array | None = None, lande: bool = False, densities: Array | None = None
    ) -> tuple[System, Array, Array]:
        """The system, state and inputs at the model's start, or at other values and densities."""
        if densities is None:
            densities = np.array([population.initial for population in self.model.populations])
        occupied = self.reached(map(int, np.flatnonzero(densities)))
        system = self.system((g for g in self.all_groups if occupied.intersection(g.populations)), lande)
        inputs = self.inputs(system.groups, self.start if values is None else values)
        return system, system.state([densities[list(g.populations)] for g in system.groups], inputs), inputs

    def typical_density(self, group: Group) -> float:
        starts = [population.initial for population in self.model.populations]
        return sum(starts[k] for k in self.model.species[group.species].populations) or max(starts) or 1.0

    def _links(self, occupied: Iterable[int]) -> tuple[set[tuple[int, int]], set[int]]:
        """The moves and births from one population to another, and the arrivals, that are not always zero."""
        occupied = set(occupied)
        graph = Graph(1 + len(self.names) + len(self.model.populations))
        residents = [
            Resident(
                graph.one,
                {k: 1 + len(self.names) + k for k in species.populations if k in occupied},
                tuple(1 + column for column in self.trait_columns(index)),
            )
            for index, species in enumerate(self.model.species)
        ]
        flows = Flows(graph, self.model, residents, {name: 1 + k for k, name in enumerate(self.free)})
        links = {(origin, target) for resident in residents for target, origin in flows.matrix(resident)}
        return links, set(flows.arrivals())
