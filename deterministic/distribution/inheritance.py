"""From the distribution of parents to that of their offspring.

Every sum here is of positive terms, and none is a Fourier transform, whose rounding would swamp the tails.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from deterministic.compiled.programs import Array
from deterministic.distribution.grids import Axis, Grid
from ibm.language.parts import Trait

LONGEST_MUTATION = 12  # standard deviations; two shorter ones are by then far likelier
DENSE = 5  # times as many entries as a sparse matrix has, which a dense one multiplies as fast


class Inheritance:
    """Of one species. `traits` are those of the present stage, whose mutation may differ from the first's."""

    def __init__(self, grid: Grid, traits: Sequence[Trait]) -> None:
        self._mutations: list[tuple[int, float, Any]] = []  # the axis, the chance, and where mutants go
        self._blends: list[tuple[int, Array, Any]] = []  # the axis, its atoms' cells, and where offspring go
        for k, trait in enumerate(traits):
            if (place := grid.place_of(k)) is None:
                continue
            axis = grid.axes[place]
            if trait.inheritance != "clonal":
                self._blends.append((place, _nearest_cells(axis), _quick(_segregation(axis, trait, grid.reach))))
            elif trait.switches:
                others = (1 - np.eye(len(trait.values))) / (len(trait.values) - 1)
                self._mutations.append((place, trait.mutation_probability, others))
            elif trait.mutates:
                mutants = axis.normal(axis.values, trait.mutation_sd, LONGEST_MUTATION)
                self._mutations.append((place, trait.mutation_probability, _quick(mutants)))
        self.is_sexual = bool(self._blends)
        nodes = grid.shape[0] * grid.shape[1]
        self.work = sum(matrix.size * nodes // grid.shape[k] for k, _, matrix in (*self._mutations, *self._blends))
        self.work += self.is_sexual * nodes * int(np.prod([grid.shape[k] for k, _, _ in self._blends]))

    def mutated(self, offspring: Array) -> Array:
        for place, chance, mutants in self._mutations:
            offspring = (1 - chance) * offspring + chance * _along(place, mutants, offspring)
        return offspring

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


def _nearest_cells(axis: Axis) -> Array:
    """As a parent, an atom is shared between the cells on either side, which keeps its mean."""
    atoms = np.maximum(1 - np.abs(axis.centres[:, None] - axis.atoms) / axis.spacing, 0)
    return np.hstack([atoms / atoms.sum(axis=0), np.eye(len(axis.cells))])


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
