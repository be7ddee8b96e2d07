"""A model's mean field, for any set of resident types."""

from collections.abc import Collection, Iterable, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from deterministic.compiled.programs import Array
from deterministic.equations.conservation import conserved_totals
from deterministic.equations.flows import Flows, Resident
from deterministic.equations.graph import Graph
from deterministic.equations.groups import Group
from ibm import Model


class MeanField:
    """`free` names the parameters that may be varied; the others are folded into the equations.

    The inputs of a system are the free parameters, then the traits of each of its groups. `loose` populations
    may start at other densities than the model's, so no total that includes them is held.
    """

    def __init__(self, model: Model, free: Sequence[str] = (), loose: Collection[int] = ()) -> None:
        self.model, self.free = model, tuple(free)
        self.built: dict[object, Any] = {}  # what the layers above make from it, and keep for later
        self._cached_links = cache(self._links)
        # The inputs by name, with one value for each trait.
        self.names = [*self.free, *(trait.label for trait in model.traits)]
        self.start = np.array([*(model.parameters[name] for name in self.free), *(t.initial for t in model.traits)])
        totals = conserved_totals(model, self.free, loose)
        # A pull acts on a whole group, so two totals cannot share one.
        touched = [
            {g for g in self.all_groups if not total.weights.keys().isdisjoint(g.populations)} for total in totals
        ]
        self.conserved = [x for x, own in zip(totals, touched, strict=True) if sum(bool(own & y) for y in touched) == 1]
        self.notes = [total.in_words(model) for total in self.conserved]  # for every result

    def can_hold_totals(self, groups: Iterable[Group]) -> bool:
        occupied = {k for group in groups for k in group.populations}
        return not any(occupied.isdisjoint(total.weights) for total in self.conserved)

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
        links, count = self._links_of_all, len(self.model.populations)
        corridors = self.model.landscape.corridors
        habitable = self.downstream(k for k, own in enumerate(self.model.populations) if own.place not in corridors)
        used = np.zeros((count, count), bool)
        for origin in habitable:
            used[origin, list(links[origin])] = True
        labels = connected_components(used, directed=False)[1]
        members: dict[int, list[int]] = {}
        for k in sorted(habitable):
            members.setdefault(labels[k], []).append(k)
        return tuple(Group(self.model.populations[own[0]].species, tuple(own)) for own in members.values())

    @cached_property
    def _links_of_all(self) -> list[set[int]]:
        targets: list[set[int]] = [set() for _ in self.model.populations]
        for origin, target in self._links(range(len(targets)))[0]:
            targets[origin].add(target)
        return targets

    def downstream(self, populations: Iterable[int]) -> set[int]:
        """Where the individuals in these populations, or their descendants, can ever be."""
        found, pending = set(), list(populations)
        while pending:
            if (k := pending.pop()) not in found:
                found.add(k)
                pending += self._links_of_all[k]
        return found

    def groups_from(self, populations: Iterable[int]) -> tuple[Group, ...]:
        """Without the populations upstream, which must stay exactly empty."""
        open_to = self.downstream(populations)
        groups = (Group(g.species, tuple(k for k in g.populations if k in open_to)) for g in self.all_groups)
        return tuple(group for group in groups if group.populations)

    def absent(self, present: Iterable[Group], among: Iterable[Group]) -> list[Group]:
        occupied = {k for group in present for k in group.populations}
        groups = (Group(g.species, tuple(k for k in g.populations if k not in occupied)) for g in among)
        return [group for group in groups if group.populations]

    def arrivals(self, populations: Iterable[int]) -> set[int]:
        """The populations that get newcomers, sooner or later."""
        return self._cached_links(frozenset(self.reached(populations)))[1]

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
        return self.groups_from(self.reached(population for group in groups for population in group.populations))

    def typical_density(self, group: Group) -> float:
        return self._typical_densities[group.species]

    @cached_property
    def _typical_densities(self) -> list[float]:
        starts = [population.initial for population in self.model.populations]
        return [sum(starts[k] for k in species.populations) or max(starts) or 1.0 for species in self.model.species]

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
