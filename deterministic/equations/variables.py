"""Where a set of resident types lies in the vectors of state and inputs.

Each type has a *slot* for each of its populations, and the first variables are the slots' log densities. So a trough
of any depth is resolved, whether the model writes a stage as a state or as a species. The `linear` slots hold the
density over a typical one instead, so that they can be empty.

With `lande`, more variables follow: each slot's mean of each trait that has a variance, as its distance from the
type's input in units of `trait_unit`. For a linear slot, that is multiplied by the slot's own variable.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import null_space

from deterministic.compiled.programs import Array
from deterministic.compiled.steps import ABSOLUTE
from deterministic.equations.groups import Group
from deterministic.equations.mean_field import MeanField
from ibm.language.parts import Trait

DEVIATIONS_IN_A_UNIT = 10


def trait_unit(trait: Trait) -> float:
    return min(DEVIATIONS_IN_A_UNIT * math.sqrt(trait.variance), trait.max - trait.min) or 1.0


class Variables:
    """A group that is listed twice has two types."""

    def __init__(self, mean_field: MeanField, groups: tuple[Group, ...], lande: bool, linear: frozenset[int]) -> None:
        self.mean_field, self.model, self.groups, self.lande = mean_field, mean_field.model, groups, lande
        self.slots = [(k, population) for k, group in enumerate(groups) for population in group.populations]
        self.count, self.linear = len(self.slots), linear
        self.populations = np.array([population for _, population in self.slots], int)
        self.typical = mean_field.typical_densities[self.populations]
        ends = np.cumsum([0, *(len(group.populations) for group in groups)])
        self.places = [slice(int(a), int(b)) for a, b in itertools.pairwise(ends)]  # each type's slots
        self.traits = [self.model.species[group.species].traits for group in groups]
        varying = (
            (s, j) for s, (k, _) in enumerate(self.slots) for j, x in enumerate(self.traits[k]) if x.variance > 0
        )
        self.means = {key: self.count + i for i, key in enumerate(varying if lande else ())}  # by slot and trait
        self.dimension = self.count + len(self.means)
        ends = np.cumsum([len(mean_field.free), *map(len, self.traits)])
        self.trait_inputs = [slice(int(a), int(b)) for a, b in itertools.pairwise(ends)]
        self.input_count = int(ends[-1])
        owners = [*range(self.count), *(slot for slot, _ in self.means)]
        self.references = [slot if slot in linear else ABSOLUTE for slot in owners]

    def to_logs(self, states: Array) -> Array:
        """The same states in the variables without linear slots, with minus infinity for an empty slot."""
        if not self.linear:
            return states
        logs = np.array(states)
        with np.errstate(divide="ignore", invalid="ignore"):
            for variable, slot in enumerate(self.references):
                if slot == variable:
                    logs[..., slot] = np.log(states[..., slot] * self.typical[slot])
                elif slot != ABSOLUTE:
                    logs[..., variable] = np.where(states[..., slot] > 0, states[..., variable] / states[..., slot], 0)
        return logs

    def from_logs(self, logs: Array) -> Array:
        states = np.array(logs)
        for variable, slot in enumerate(self.references):
            if slot != ABSOLUTE:
                own = np.exp(logs[..., slot]) / self.typical[slot]
                states[..., variable] = own if slot == variable else own * logs[..., variable]
        return states

    def state(self, densities: Array) -> Array:
        """From the density in each slot. Mean traits are those of the inputs."""
        with np.errstate(divide="ignore"):
            return self.from_logs(np.append(np.log(densities), np.zeros(len(self.means))))

    def slot_densities(self, states: Array) -> Array:
        densities, linear = np.array(states[..., : self.count]), [slot in self.linear for slot in range(self.count)]
        with np.errstate(over="ignore"):
            return np.where(linear, densities * self.typical, np.exp(densities))

    def densities(self, states: Array) -> Array:
        """Of each of the model's populations, along the last axis."""
        densities, own = np.zeros((*np.shape(states)[:-1], len(self.model.populations))), self.slot_densities(states)
        for group, place in zip(self.groups, self.places, strict=True):
            densities[..., group.populations] += own[..., place]
        return densities

    def slot_traits(self, states: Array, inputs: Array, k: int) -> Array:
        """The mean traits in each slot of type `k`, with the slots and traits on the last two axes."""
        place, logs, given = self.places[k], self.to_logs(states), inputs[self.trait_inputs[k]]
        traits = np.tile(given, (*np.shape(states)[:-1], place.stop - place.start, 1))
        for (slot, j), variable in self.means.items():
            if self.slots[slot][0] == k:
                traits[..., slot - place.start, j] += trait_unit(self.traits[k][j]) * logs[..., variable]
        return traits

    def mean_traits(self, states: Array, inputs: Array) -> Array:
        """Of each of the model's traits, over its species; NaN where that is absent."""
        logs = self.to_logs(states)[..., : self.count]
        means = np.full((*np.shape(states)[:-1], len(self.model.traits)), np.nan)
        for species in {group.species for k, group in enumerate(self.groups) if self.traits[k]}:
            own = [k for k, group in enumerate(self.groups) if group.species == species]
            depths = np.concatenate([logs[..., self.places[k]] for k in own], axis=-1)
            traits = np.concatenate([self.slot_traits(states, inputs, k) for k in own], axis=-2)
            with np.errstate(invalid="ignore"):
                weights = np.exp(depths - depths.max(axis=-1, keepdims=True))[..., None]
            columns = np.subtract(self.mean_field.trait_columns(species), len(self.mean_field.free))
            first = traits[..., :1, :]  # so that a trait that is the same everywhere comes out exactly
            means[..., columns] = first[..., 0, :] + (weights * (traits - first)).sum(axis=-2) / weights.sum(axis=-2)
        return means

    def tangent_space(self, state: Array) -> Array:
        """A column for each direction in which the state can move without changing a conserved total."""
        if not self.mean_field.conserved:
            return np.eye(self.dimension)
        rows = np.zeros((len(self.mean_field.conserved), self.dimension))
        for row, total in zip(rows, self.mean_field.conserved, strict=True):
            row[: self.count] = total.weights[self.populations]
        free = null_space(rows).shape[1]
        rows[:, : self.count] *= self.slot_densities(state)
        rows /= np.maximum(np.abs(rows).max(axis=1, keepdims=True, initial=0), 1e-300)
        return np.asarray(np.linalg.svd(rows)[2][self.dimension - free :].T) if self.dimension else np.eye(0)

    def variables_of(self, slots: Sequence[int]) -> list[int]:
        """Their densities, then their mean traits."""
        chosen = set(slots)
        return [*slots, *(variable for (slot, _), variable in self.means.items() if slot in chosen)]

    def inputs_of(self, types: Sequence[int]) -> list[int]:
        """The free parameters, then the traits of these types."""
        own = (i for k in types for i in range(self.trait_inputs[k].start, self.trait_inputs[k].stop))
        return [*range(len(self.mean_field.free)), *own]
