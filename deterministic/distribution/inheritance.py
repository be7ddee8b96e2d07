"""From the distribution of parents to that of their offspring.

Every sum here is of positive terms, and none is a Fourier transform, whose rounding would swamp the tails.
"""

import itertools
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from deterministic.compiled.programs import Array
from deterministic.distribution.grids import Axis, Grid
from deterministic.distribution.pairs import FOCAL, PARTNER, Pairs
from ibm.language.parts import Trait

LONGEST_MUTATION = 12  # standard deviations; two shorter ones are by then far likelier
DENSE = 5  # times as many entries as a sparse matrix has, which a dense one multiplies as fast
NEIGHBOURS = 4  # cells, which make room for an atom's slivers
MOST_MOVED = 0.75  # of the mutants in any of them, which may be few where the law of mutation falls steeply


class Inheritance:
    """Of one species. `traits` are those of the present stage, whose mutation may differ from the first's."""

    def __init__(self, grid: Grid, traits: Sequence[Trait]) -> None:
        self._grid = grid
        self._mutations: dict[int, tuple[int, float, Any]] = {}  # by trait: the axis, the chance, and where mutants go
        self._blends: list[tuple[int, Array, Any]] = []  # the axis, its values' cells, and where offspring go
        self._clonal = [k for k, trait in enumerate(traits) if trait.inheritance == "clonal"]
        for k, trait in enumerate(traits):
            if (place := grid.place_of(k)) is None:
                continue
            axis = grid.axes[place]
            if k not in self._clonal:
                self._blends.append((place, _as_cells(axis), _quick(_segregation(axis, trait, grid.reach))))
            if trait.switches:
                others = (1 - np.eye(len(trait.values))) / (len(trait.values) - 1)
                self._mutations[k] = place, trait.mutation_probability, others
            elif trait.mutates:
                mutants = _into_slivers(axis, axis.normal(axis.values, trait.mutation_sd, LONGEST_MUTATION))
                self._mutations[k] = place, trait.mutation_probability, _quick(mutants)
        self.is_sexual = bool(self._blends)
        nodes, steps = grid.shape[0] * grid.shape[1], [x for k, x in self._mutations.items() if k in self._clonal]
        self.work = sum(matrix.size * nodes // grid.shape[k] for k, _, matrix in (*steps, *self._blends))
        self.work += self.is_sexual * nodes * int(np.prod([grid.shape[k] for k, _, _ in self._blends]))

    def mutated(self, table: Array, traits: Collection[int] | None = None) -> Array:
        """By default in the clonal traits, as for offspring."""
        for k, (place, chance, mutants) in self._mutations.items():
            if k in (self._clonal if traits is None else traits):
                table = (1 - chance) * table + chance * _along(place, mutants, table)
        return table

    def of_both(self, pairs: Pairs) -> Array:
        """One offspring from each pair. It has each clonal trait from either parent, and blends the others."""
        if self.is_sexual and pairs.are_independent:
            first, second = (np.squeeze(pairs.by(own), other) for own, other in ((FOCAL, PARTNER), (PARTNER, FOCAL)))
            if len(self._blends) == len(self._grid.axes):
                return self.blended(first, second)
            return (self.blended(first, second) + self.blended(second, first)) / 2
        places = range(len(self._grid.axes))
        sources = [[own] if own[0] in self._means else [own[:1], own[1:]] for own in ((k, PARTNER[k]) for k in places)]
        tables = [_side_by_side(pairs.by(sum(kept, ()))) for kept in itertools.product(*sources)]
        offspring: Array = np.mean(tables, axis=0)
        for place, _, segregation in self._blends:
            offspring = _along(place, segregation, _along(place, self._means[place], offspring))
        return offspring

    @cached_property
    def _means(self) -> dict[int, Any]:
        """By sexual axis, a matrix from each pair of its values to the mean of their cells."""
        found = {}
        for place, cells, _ in self._blends:
            sums = np.add.outer(*[np.arange(len(cells))] * 2).ravel()
            adding = sparse.csr_array((np.ones(len(sums)), (sums, np.arange(len(sums)))))
            found[place] = adding @ sparse.kron(*[sparse.csr_array(cells)] * 2, format="csr")
        return found

    def blended(self, parents: Array, mates: Array) -> Array:
        """A clonal trait is the first parent's. The mutation of a sexual one is included."""
        if not (total := mates.sum()) > 0:
            return 0 * parents
        sexual = [place for place, _, _ in self._blends]
        mates = mates.sum(axis=tuple({0, 1} - set(sexual)), keepdims=True) / total
        for place, cells, _ in self._blends:
            parents, mates = _along(place, cells, parents), _along(place, cells, mates)
        offspring = _convolved(parents.T, mates.T).T if sexual == [0] else _convolved(parents, mates)
        for place, _, segregation in self._blends:
            offspring = _along(place, segregation, offspring)
        return offspring


def _along(place: int, matrix: Any, table: Array) -> Array:
    return np.asarray((matrix @ table.T).T if place else matrix @ table)


def _quick(matrix: Any) -> Any:
    return matrix.toarray() if matrix.shape[0] * matrix.shape[1] < DENSE * matrix.nnz else matrix


def _into_slivers(axis: Axis, mutants: Any) -> Any:
    """Slivers get their mutants from the cells around them, such that the law keeps its sum, mean and variance."""
    for atom in sorted({own.atom for own in axis.slivers}):
        slivers = len(axis.atoms) + np.flatnonzero([own.atom == atom for own in axis.slivers])
        cells = axis.first_cell + np.abs(axis.centres - atom).argsort()[:NEIGHBOURS]
        cell_powers, sliver_powers = (
            np.vander((axis.values[own] - atom) / axis.spacing, len(cells)) for own in (cells, slivers)
        )
        interpolation, landed = sliver_powers @ np.linalg.inv(cell_powers), mutants[cells].toarray()
        gains = np.maximum(interpolation @ landed, 0) * axis.widths[slivers, None] / axis.spacing
        losses = interpolation.T @ gains
        room = np.divide(MOST_MOVED * landed, np.abs(losses), out=np.ones(losses.shape), where=losses != 0)
        changes = np.vstack([gains, -losses]) * np.minimum(room.min(axis=0), 1)
        places = sparse.csr_array(sparse.identity(len(axis.values)))[:, np.concatenate([slivers, cells])]
        mutants = mutants + places @ sparse.csr_array(changes)
    return mutants


def _as_cells(axis: Axis) -> Array:
    """As a parent, an atom counts for the cells on either side."""
    return np.hstack([axis.in_cells(np.array(axis.atoms)), np.eye(len(axis.cells))])


def _side_by_side(pairs: Array) -> Array:
    """With one axis for each trait, along which the two parents' values vary."""
    return pairs.swapaxes(1, 2).reshape(pairs.shape[0] * pairs.shape[2], -1)


def _segregation(axis: Axis, trait: Trait, reach: float) -> Any:
    """From each mean of two cells. Reflecting once after both steps is the same as reflecting after each."""
    means = np.linspace(axis.centres[0], axis.centres[-1], 2 * len(axis.cells) - 1)
    plain, chance = axis.normal(means, (trait.variance / 2) ** 0.5, reach), trait.mutation_probability
    if not trait.mutates:
        return plain
    return (1 - chance) * plain + chance * axis.normal(means, (trait.variance / 2 + trait.mutation_sd**2) ** 0.5, reach)


def _convolved(first: Array, second: Array) -> Array:
    """As products of matrices, which is many times faster than scipy's direct method."""
    if len(first) == len(second) == 1:
        return np.convolve(first[0], second[0])[None]
    width = first.shape[1]
    shifted = sliding_window_view(np.pad(second, ((0, 0), (width - 1, width - 1))), width, axis=1)[..., ::-1]
    found = np.zeros((len(first) + len(second) - 1, shifted.shape[1]))
    for k, rows in enumerate(shifted):
        found[k : k + len(first)] += first @ np.ascontiguousarray(rows).T
    return found
