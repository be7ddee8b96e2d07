"""Where a set of resident types lies in the vectors of state and inputs.

Each type has the log of its total density as a variable, and its shares in all its populations but
the first. So troughs of any depth are resolved, and a population may still be empty.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.equations.groups import Group
from deterministic.equations.mean_field import MeanField

SEED = 1e-14  # of its typical density: what an empty group starts with, for its newcomers to add to


class Variables:
    """A group that is listed twice has two types. With `lande`, mean traits are variables too."""

    def __init__(self, mean_field: MeanField, groups: tuple[Group, ...], lande: bool) -> None:
        self.mean_field, self.model, self.groups = mean_field, mean_field.model, groups
        sizes = [len(group.populations) for group in groups]
        traits = [self.model.species[group.species].traits for group in groups]
        self.logs = np.cumsum([0, *sizes], dtype=int)[:-1]  # where each group's variables begin
        self.dimension = sum(sizes)
        self.means: dict[tuple[int, int], int] = {}  # the variable of Lande's mean, by group and trait
        for k, own in enumerate(traits if lande else ()):
            for j in (j for j, trait in enumerate(own) if trait.variance > 0):
                self.means[k, j] = self.dimension
                self.dimension += sizes[k]
        ends = np.cumsum([len(mean_field.free), *map(len, traits)])
        self.trait_inputs = [slice(int(a), int(b)) for a, b in itertools.pairwise(ends)]
        self.input_count = int(ends[-1])

    def state(self, densities: Sequence[Array], inputs: Array) -> Array:
        """From each group's densities. An empty group gets a trace, for its newcomers to add to."""
        state = np.zeros(self.dimension)
        for first, group, own in zip(self.logs, self.groups, densities, strict=True):
            own = own if np.sum(own) > 0 else np.full(len(own), SEED * self.mean_field.typical_density(group))
            state[first : first + len(own)] = np.log(own.sum()), *(own[1:] / own.sum())
        for (k, j), variable in self.means.items():
            state[variable] = inputs[self.trait_inputs[k]][j]
        return state

    def shares(self, states: Array, k: int) -> Array:
        others = states[..., self.logs[k] + 1 : self.logs[k] + len(self.groups[k].populations)]
        return np.concatenate([1 - others.sum(axis=-1, keepdims=True), others], axis=-1)

    def densities(self, states: Array) -> Array:
        """Of each of the model's populations, along the last axis."""
        densities = np.zeros((*np.shape(states)[:-1], len(self.model.populations)))
        for k, group in enumerate(self.groups):
            densities[..., group.populations] += np.exp(states[..., self.logs[k], None]) * self.shares(states, k)
        return densities
