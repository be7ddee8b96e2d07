"""The differential equations of a set of resident types.

Each type has the log of its total density as a variable, and its shares in all its populations but
the first. So troughs of any depth are resolved, and a population may still be empty.
"""

from __future__ import annotations

import copy
import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from deterministic.compiled.integrators import between_steps, explicit, implicit
from deterministic.compiled.newton import equilibrium, shots
from deterministic.compiled.programs import Array, Program, evaluate
from deterministic.conservation import Conserved
from deterministic.filippov import Switches
from deterministic.flows import Flows, Resident
from deterministic.graph import TESTS, Graph
from deterministic.lande_equations import lande_slopes
from ibm import Model
from ibm.language.formula import ROLES

if TYPE_CHECKING:
    from deterministic.mean_field import MeanField

_NOWHERE = np.empty(0)

LEAST_LOG = -700.0  # rates see no smaller log density, which would underflow and make 0 / 0


class Group(NamedTuple):
    """Populations of one species between which individuals or their offspring move."""

    species: int
    populations: tuple[int, ...]

    def label(self, model: Model) -> str:
        if len(self.populations) == len(model.species[self.species].populations):
            return model.species[self.species].name
        labels = [model.populations[k].label for k in self.populations]
        return "+".join(labels if len(labels) < 6 else [*labels[:3], "..."])


class System:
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
        # The last variables are for a mutant's traits, or for an unfolding.
        self.spare = 1 + self.dimension + self.input_count
        self.graph = Graph(self.spare + max(1, *(len(species.traits) for species in self.model.species)))
        self.residents = [self._resident(k) for k in range(len(groups))]
        self.switches = Switches(self.graph, range(1, 1 + sum(sizes)), [1 + x for x in self.means.values()])
        if self.model.compares_densities:
            self.switches.resolve(self._flows().density_slopes())
        self.flows = self._flows()
        self.slopes = self._slopes()
        self.invaders: dict[Group, Any] = {}  # kept here by `invasion`

    def _flows(self, *more: Resident) -> Flows:
        free = {name: 1 + self.dimension + k for k, name in enumerate(self.mean_field.free)}
        switches = self.switches if self.model.compares_densities else None
        return Flows(self.graph, self.model, [*self.residents, *more], free, switches)

    def flows_with(self, rare: Resident) -> Flows:
        flows = self._flows(rare)
        flows.residents_only = self.flows
        return flows

    def _resident(self, k: int) -> Resident:
        g, group, first = self.graph, self.groups[k], 1 + int(self.logs[k])
        others = list(range(first + 1, first + len(group.populations)))
        shares = dict(zip(group.populations, [g("sub", g.one, g.total(others)), *others], strict=True))
        inputs = range(self.input_count)[self.trait_inputs[k]]
        traits = tuple(1 + self.means.get((k, j), self.dimension + place) for j, place in enumerate(inputs))
        return Resident(g("exp", g("max", first, g.number(LEAST_LOG))), shares, traits)

    def _slopes(self) -> list[int]:
        g, arrivals, slopes, growths = self.graph, self.flows.arrivals(), [], []
        for resident in self.residents:
            gains = g.times(self.flows.matrix(resident), resident.shares)
            for population in resident.shares:  # newcomers join the first type that lives there
                gains[population] = g(
                    "add", gains[population], g("div", arrivals.pop(population, g.zero), resident.total)
                )
            growths.append(g.total(gains.values()))
            changes = [g("sub", gains[p], g("mul", share, growths[-1])) for p, share in resident.shares.items()]
            slopes += [growths[-1], *changes[1:]]
        for total in self.mean_field.conserved:
            for first, group in zip(self.logs, self.groups, strict=True):
                if not total.weights.keys().isdisjoint(group.populations):
                    slopes[first] = g("sub", slopes[first], self._pull(total))
        for (k, j), variable in self.means.items():
            traits = self.model.species[self.groups[k].species].traits
            slopes += lande_slopes(self.flows, self.residents[k], traits[j], 1 + variable, growths[k], self.spare)
        return slopes

    def _pull(self, total: Conserved) -> int:
        g, field = self.graph, self.mean_field
        now = g.total(g("mul", g.number(w), self.flows.density(k)) for k, w in total.weights.items())
        moves = (g("sub", self.flows.free[name], g.number(self.model.parameters[name])) for name in field.free)
        rises = (g("mul", g.number(slope), move) for slope, move in zip(total.slopes, moves, strict=True))
        return g("mul", g.number(field.pull), g("log", g("div", now, g.total([g.number(total.total), *rises]))))

    def _with_slopes(self, slopes: list[int]) -> System:
        system = copy.copy(self)
        for cached in ("_field", "_jacobian"):
            vars(system).pop(cached, None)
        system.slopes = slopes
        return system

    def unfolded(self, centre: Array) -> System:
        """With one more input, which is added to every eigenvalue of the equilibrium at `centre`."""
        g = self.graph
        shifts = (g("mul", self.spare, g("sub", 1 + k, g.number(x))) for k, x in enumerate(centre))
        system = self._with_slopes([g("add", slope, shift) for slope, shift in zip(self.slopes, shifts, strict=True)])
        system.input_count += 1
        return system

    @cached_property
    def held_on_switches(self) -> list[System]:
        """For each switch, the system that slides along it everywhere. Newton's method would step over it."""
        held = map(self.switches.holding, self.switches.modes)
        return [self._with_slopes([self.graph.substitute(slope, own) for slope in self.slopes]) for own in held]

    @cached_property
    def _modes(self) -> Program:
        return self.graph.program(list(self.switches.modes.values()))

    def modes(self, states: Array, inputs: Array) -> Array:
        """By row of `states` and switch: 1 where it is true, 0 where it is false, and between where it slides."""
        return evaluate(*self._modes, np.ascontiguousarray(states), inputs[None])[0]

    @cached_property
    def _field(self) -> Program:
        return self.graph.program(self.slopes)

    @cached_property
    def _jacobian(self) -> Program:
        rows = self.graph.derivatives(self.slopes, range(1, 1 + self.dimension + self.input_count))
        return self.graph.program([*self.slopes, *(entry for row in rows for entry in row)])

    @cached_property
    def has_jumps(self) -> bool:
        """Whether a comparison of Lande's mean traits makes the field discontinuous."""
        tests = (node for channel in self.model.channels for node in channel.rate.walk() if node.op in TESTS)
        return bool(self.means) and any(node.op in ROLES for test in tests for node in test.walk())

    def field(self, states: Array, inputs: Array) -> Array:
        """The slopes at one state, or at each row."""
        return evaluate(*self._field, np.ascontiguousarray(np.atleast_2d(states)), inputs[None])[0].reshape(
            np.shape(states)
        )

    def linearise(self, state: Array, inputs: Array) -> tuple[Array, Array, Array]:
        """The slopes, and their derivatives by the state and by the inputs."""
        n = self.dimension
        values = evaluate(*self._jacobian, np.ascontiguousarray(state[None]), inputs[None])[0, 0]
        rows = values[n:].reshape(n, n + self.input_count)
        return values[:n], rows[:, :n], rows[:, n:]

    def integrate(
        self,
        state: Array,
        inputs: Array,
        span: tuple[float, float],
        tolerance: float = 1e-10,
        most_steps: int = 20_000,
        longest: float = np.inf,
        stiff: bool = False,
    ) -> Array:
        """Rows of time and state at each step, which may end short of the span."""
        state, span = np.ascontiguousarray(state), (float(span[0]), float(span[1]))
        if stiff:
            return implicit(*self._jacobian, state, inputs, span, max(tolerance, 1e-6), most_steps)
        return explicit(*self._field, self.dimension, state, inputs, _NOWHERE, span, tolerance, longest, most_steps)

    def states_at(self, path: Array, inputs: Array, times: Array) -> Array:
        """Fill in an explicit path, as accurately as its steps."""
        return between_steps(*self._field, np.ascontiguousarray(path), inputs, np.ascontiguousarray(times))

    def equilibrium_near(self, state: Array, inputs: Array, iterations: int) -> tuple[Array, Array] | None:
        """With its Jacobian."""
        state, jacobian = np.array(state, float), np.empty((self.dimension, self.dimension))
        found = not self.dimension or equilibrium(*self._jacobian, state, inputs, iterations, jacobian)
        return (state, jacobian) if found else None

    def shoot(self, nodes: Array, inputs: Array, duration: float, direction: Array) -> tuple[Array, Array] | None:
        """By node: the end state, and its derivatives by the start and, in a last column, along `direction`."""
        n = self.dimension
        if self.has_jumps:
            return self._shoot_by_differences(nodes, inputs, duration, direction)
        ends = shots(*self._jacobian, np.ascontiguousarray(nodes), inputs, direction, float(duration))
        return (ends[:, :n], ends[:, n:].reshape(-1, n, n + 1)) if len(ends) else None

    def _shoot_by_differences(
        self, nodes: Array, inputs: Array, duration: float, direction: Array
    ) -> tuple[Array, Array] | None:
        """The Jacobian misses what a jump does to nearby paths."""
        n, step = self.dimension, 1e-5
        nudges = np.vstack([np.zeros(n + 1), step * np.eye(n + 1), -step * np.eye(n + 1)])
        ends = np.array(
            [
                [
                    self.integrate(node + d[:n], inputs + d[n] * direction, (0, duration), 1e-13, 3000)[-1]
                    for d in nudges
                ]
                for node in nodes
            ]
        )
        if (ends[..., 0] != duration).any():
            return None
        return ends[:, 0, 1:], (ends[:, 1 : n + 2, 1:] - ends[:, n + 2 :, 1:]).transpose(0, 2, 1) / (2 * step)

    def state(self, densities: Sequence[Array], inputs: Array) -> Array:
        """From each group's densities. An empty group gets a trace, for its newcomers to add to."""
        state = np.zeros(self.dimension)
        for first, group, own in zip(self.logs, self.groups, densities, strict=True):
            own = own if np.sum(own) > 0 else np.full(len(own), 1e-14 * self.mean_field.typical_density(group))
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

    def restricted(self, keep: Sequence[int]) -> tuple[System, list[int], list[int]]:
        """The system of some of the groups, and which variables and inputs it keeps."""
        variables = [int(self.logs[k]) + i for k in keep for i in range(len(self.groups[k].populations))]
        for (k, _), first in self.means.items():
            variables += range(first, first + len(self.groups[k].populations) * (k in keep))
        inputs = [
            *range(len(self.mean_field.free)),
            *(i for k in keep for i in range(self.input_count)[self.trait_inputs[k]]),
        ]
        return self.mean_field.system((self.groups[k] for k in keep), bool(self.means)), variables, inputs
