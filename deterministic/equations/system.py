"""The differential equations of a set of resident types."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from deterministic.compiled.programs import Array, Program, evaluate
from deterministic.equations.conservation import Conserved
from deterministic.equations.filippov import Switches
from deterministic.equations.flows import Flows, Resident
from deterministic.equations.graph import TESTS, Graph
from deterministic.equations.groups import Group
from deterministic.equations.lande import lande_slopes
from deterministic.equations.mean_field import MeanField
from deterministic.equations.variables import Variables
from deterministic.equations.vector_field import VectorField
from ibm.language.formula import ROLES

LEAST_LOG = -700.0  # rates see no smaller log density, which would underflow and make 0 / 0


class System(Variables):
    """`equations` is the field in these variables, and `flows` what it is made of."""

    def __init__(self, mean_field: MeanField, groups: tuple[Group, ...], lande: bool) -> None:
        super().__init__(mean_field, groups, lande)
        # The last variables are for a mutant's traits, or for an unfolding.
        self.spare = 1 + self.dimension + self.input_count
        self.graph = Graph(self.spare + max(1, *(len(species.traits) for species in self.model.species)))
        self.residents = [self._resident(k) for k in range(len(groups))]
        sizes = [len(group.populations) for group in groups]
        self.switches = Switches(self.graph, range(1, 1 + sum(sizes)), [1 + x for x in self.means.values()])
        if self.model.compares_densities:
            self.switches.resolve(self._flows().density_slopes())
        self.flows = self._flows()
        self.equations = VectorField(self.graph, self._slopes(), self.input_count, self._has_jumps())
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
        return g("mul", g.number(pull_rate(field)), g("log", g("div", now, g.total([g.number(total.total), *rises]))))

    @classmethod
    def of(cls, field: MeanField, groups: Iterable[Group], lande: bool = False) -> System:
        """Each is built once for a mean field."""
        key = (tuple(groups), lande)
        if (cls, key) not in field.built:
            field.built[cls, key] = cls(field, *key)
        system: System = field.built[cls, key]
        return system

    @classmethod
    def at_start(
        cls, field: MeanField, values: Array | None = None, lande: bool = False, densities: Array | None = None
    ) -> tuple[System, Array, Array]:
        """The system, state and inputs at the model's start, or at other values and densities."""
        if densities is None:
            densities = np.array([population.initial for population in field.model.populations])
        system = cls.of(field, field.groups_from(field.reached(map(int, np.flatnonzero(densities)))), lande)
        inputs = field.inputs(system.groups, field.start if values is None else values)
        return system, system.state([densities[list(g.populations)] for g in system.groups], inputs), inputs

    def _with_slopes(self, slopes: list[int], more_inputs: int = 0) -> System:
        system = copy.copy(self)
        system.input_count += more_inputs
        system.equations = VectorField(self.graph, slopes, system.input_count, self.equations.has_jumps)
        return system

    def unfolded(self, centre: Array) -> System:
        """With one more input, which is added to every eigenvalue of the equilibrium at `centre`."""
        g = self.graph
        shifts = (g("mul", self.spare, g("sub", 1 + k, g.number(x))) for k, x in enumerate(centre))
        return self._with_slopes(
            [g("add", x, shift) for x, shift in zip(self.equations.slopes, shifts, strict=True)], 1
        )

    @cached_property
    def held_on_switches(self) -> list[System]:
        """For each switch, the system that slides along it everywhere. Newton's method would step over it."""
        held = map(self.switches.holding, self.switches.modes)
        return [
            self._with_slopes([self.graph.substitute(slope, own) for slope in self.equations.slopes]) for own in held
        ]

    @cached_property
    def _modes(self) -> Program:
        return self.graph.program(list(self.switches.modes.values()))

    def modes(self, states: Array, inputs: Array) -> Array:
        """By row of `states` and switch: 1 where it is true, 0 where it is false, and between where it slides."""
        return evaluate(*self._modes, np.ascontiguousarray(states), inputs[None])[0]

    def _has_jumps(self) -> bool:
        """Whether a comparison of Lande's mean traits makes the field discontinuous."""
        tests = (node for channel in self.model.channels for node in channel.rate.walk() if node.op in TESTS)
        return bool(self.means) and any(node.op in ROLES for test in tests for node in test.walk())

    def restricted(self, keep: Sequence[int]) -> tuple[System, list[int], list[int]]:
        """The system of some of the groups, and which variables and inputs it keeps."""
        variables = [int(self.logs[k]) + i for k in keep for i in range(len(self.groups[k].populations))]
        for (k, _), first in self.means.items():
            variables += range(first, first + len(self.groups[k].populations) * (k in keep))
        inputs = [
            *range(len(self.mean_field.free)),
            *(i for k in keep for i in range(self.input_count)[self.trait_inputs[k]]),
        ]
        return System.of(self.mean_field, (self.groups[k] for k in keep), bool(self.means)), variables, inputs


def pull_rate(field: MeanField) -> float:
    """The rate at which a conserved total would be restored, which is on the model's own time scale."""
    if pull_rate not in field.built:
        system, state, inputs = System.at_start(MeanField(field.model, field.free, range(len(field.model.populations))))
        jacobian = np.nan_to_num(system.equations.linearise(state, inputs)[1], posinf=0, neginf=0)
        field.built[pull_rate] = float(np.round(np.abs(np.linalg.eigvals(jacobian)).max(initial=0), 12)) / 3 or 1.0
    return float(field.built[pull_rate])
