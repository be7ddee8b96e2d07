"""The fate of a rare type among residents: invasion fitness, selection gradient, and establishment."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from deterministic.compiled.floquet import propagate
from deterministic.compiled.programs import Array, Program, evaluate
from deterministic.ecology.limit_sets import Regime
from deterministic.equations.flows import Resident
from deterministic.equations.groups import Group
from deterministic.equations.system import System

TRACE = 1e-100  # the density of an absent species, since a rate per partner needs one


class Invader:
    """The programs for a rare type of one group. Their last inputs are its traits."""

    def __init__(self, system: System, group: Group) -> None:
        g = self.graph = system.graph
        self.group, self.states, self._dimension = group, len(group.populations), system.dimension
        self.traits = tuple(range(system.spare, system.spare + len(system.model.species[group.species].traits)))
        rare = Resident(g.number(TRACE), dict.fromkeys(group.populations, g.number(1 / self.states)), self.traits)
        flows = system.flows if group in system.groups else system.flows_with(rare)
        self.experiences = list(flows.experiences(rare))
        matrix = flows.matrix(rare)
        self.entries = [matrix[row, column] for row in group.populations for column in group.populations]
        self.matrix = g.program(self.entries)

    @cached_property
    def own_switches(self) -> Program:
        """The two sides of each comparison that reads both densities and this type's traits."""
        g, sides = self.graph, list[int]()
        for op, args in (g.nodes[node] for node in g.needed(self.entries)):
            reads = g.needed(args) if op in ("lt", "le") else []
            if set(self.traits) & set(reads) and any(0 < node <= self._dimension for node in reads):
                sides += args
        return g.program(sides)

    @cached_property
    def selection(self) -> Program:
        return self.graph.program([entry for row in self.graph.derivatives(self.entries, self.traits) for entry in row])

    @cached_property
    def life(self) -> Program:
        """Each experience's hazard, followed by its litters."""
        return self.graph.program([x for e in self.experiences for x in (e.hazard, *(n for _, n in e.offspring))])


def invader(system: System, group: Group) -> Invader:
    if group not in system.invaders:
        system.invaders[group] = Invader(system, group)
    found: Invader = system.invaders[group]
    return found


def along(regime: Regime, program: Program, traits: Array) -> Array:
    """A program's outputs by row of `traits` and state of the orbit."""
    inputs = np.hstack([np.broadcast_to(regime.inputs, (len(traits), len(regime.inputs))), traits])
    return evaluate(*program, regime.orbit.states, np.ascontiguousarray(inputs))


def _matrices(regime: Regime, group: Group, traits: Array) -> Array:
    rare = invader(regime.system, group)
    return along(regime, rare.matrix, traits).reshape(len(traits), -1, rare.states, rare.states)


def _lengths(regime: Regime) -> Array:
    return np.ascontiguousarray(regime.orbit.weights[::2] * (2 * (regime.period or 1)))


def _monodromy(matrices: Array, lengths: Array) -> tuple[Array, float]:
    """The matrix, and the log of a factor that was taken out of it."""
    ends = [propagate(matrices, lengths, start) for start in np.eye(matrices.shape[1])]
    logs = np.array([growth[-1] for _, growth in ends])
    return np.array([directions[-1] for directions, _ in ends]).T * np.exp(logs - logs.max()), logs.max()


def invasion_spectrum(regime: Regime, group: Group, traits: Array) -> Any:
    """The eigenvalues, or on a cycle the Floquet multipliers, that a rare type adds."""
    matrices = _matrices(regime, group, traits[None])[0]
    if regime.period is None:
        return np.linalg.eigvals(np.nan_to_num(matrices[0]))
    if matrices.shape[1] == 1:
        return np.exp(np.minimum(regime.period * fitness(regime, group, traits[None]), 700))
    monodromy, log = _monodromy(matrices, _lengths(regime))
    return np.linalg.eigvals(monodromy) * np.exp(min(log, 700))


def fitness(regime: Regime, group: Group, traits: Array) -> Array:
    """The long-term growth rate of a rare type, for each row of traits; NaN where a rate is not a number."""
    matrices = _matrices(regime, group, traits)
    if matrices.shape[2] == 1:
        return np.asarray(matrices[:, :, 0, 0] @ regime.orbit.weights)
    rates, valid = np.full(len(traits), np.nan), np.isfinite(matrices).all(axis=(1, 2, 3))
    if regime.period is None:
        rates[valid] = np.linalg.eigvals(matrices[valid, 0]).real.max(axis=1)
        return rates
    for k in np.flatnonzero(valid):
        monodromy, log = _monodromy(matrices[k], _lengths(regime))
        rates[k] = (np.log(np.abs(np.linalg.eigvals(monodromy)).max()) + log) / regime.period
    return rates


def _leading(matrix: Array) -> Array:
    values, vectors = np.linalg.eig(matrix)
    vector = np.abs(vectors[:, np.argmax(values.real)].real)
    return np.asarray(vector / vector.sum())


def profile(regime: Regime, group: Group, traits: Array, backwards: bool = False) -> tuple[Array, Array]:
    """A rare type's shares along the orbit, and the log of its density less its steady growth.

    `backwards` gives the same for its reproductive values.
    """
    matrices, times = _matrices(regime, group, traits[None])[0], regime.orbit.times
    if backwards:
        matrices = np.ascontiguousarray(matrices[::-1].transpose(0, 2, 1))
    if regime.period is None:
        return _leading(matrices[0])[None], np.zeros(1)
    lengths = np.ascontiguousarray(_lengths(regime)[:: -1 if backwards else 1])
    start = _leading(_monodromy(matrices, lengths)[0])
    directions, growth = propagate(matrices, lengths, start)
    ends, times = np.append(0, np.cumsum(lengths)), regime.period - times if backwards else times
    shares = np.array([np.interp(times, ends, column) for column in np.vstack([start, directions]).T]).T
    return shares, np.interp(times, ends, np.append(0, growth) - growth[-1] * ends / ends[-1])


def invasion_rates(regime: Regime, values: Array, among: Sequence[Group] | None = None) -> dict[Group, float]:
    """The growth rate of each absent group, with the traits that `values` gives its species."""
    field = regime.system.mean_field
    absent = field.absent(regime.system.groups, field.all_groups if among is None else among)
    return {
        group: float(fitness(regime, group, values[None, field.trait_columns(group.species)])[0]) for group in absent
    }
