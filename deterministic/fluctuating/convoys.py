"""A community followed for a long time, together with whatever is measured on it.

All of it is one set of differential equations, so the integrator's control of errors covers the measurements too.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from deterministic.compiled import marching
from deterministic.compiled.programs import Array, Program, evaluate
from deterministic.compiled.steps import ABSOLUTE
from deterministic.ecology.motion import SUNK
from deterministic.equations.assembly import LEAST_LOG
from deterministic.equations.graph import Graph
from deterministic.equations.jumped_states import state_after
from deterministic.equations.pulses import Pulses
from deterministic.equations.system import System
from deterministic.errors import Undecided
from deterministic.fluctuating.averages import BLOCKS, BLOCKS_IN_A_BATCH
from deterministic.fluctuating.worlds import FIRST_ROUTE, LATER, SECOND, World
from ibm.progress import tick

TOLERANCE = 1e-7
RESOLUTION = 1e-6  # of the model's pace: what that leaves open in a growth rate
BOUNDLESS = 1e30  # of the pace: a rate that no step can follow
OVERGROWN = 1e12  # of a typical density: the tally of one that goes on growing soon has such a rate that steps fail
BURN_IN = BLOCKS_IN_A_BATCH  # blocks that do not count
MOST_WORK = 60 * SECOND  # in one run
BLIND_STEPS = 32  # in a period, where a pulse depends on densities or weather and so cannot be found beforehand
SCALINGS = ("add", "sub", "neg", "mul")  # these differ from mutant to mutant, and make no pulse
MOST_IMPLICIT = 200  # variables, beyond which an implicit step costs more than it can save


class Log(NamedTuple):
    """By block."""

    tallies: Array  # each per time, as series
    ends: Array  # the residents' state, and then the world's inputs
    extremes: Array  # the least and the greatest of each variable of that state
    work: float


class Transplant:
    """Copies nodes of one graph into another, where `places` has those that stand for the variables."""

    def __init__(self, source: Graph, target: Graph, places: Mapping[int, int]) -> None:
        self.source, self.target, self.places = source, target, dict(places)

    def __call__(self, nodes: Sequence[int]) -> list[int]:
        source, target, places = self.source, self.target, self.places
        for node in (node for node in source.needed(nodes) if node not in places):
            op, args = source.nodes[node]
            if args:
                places[node] = target(op, *(places[arg] for arg in args))
            else:
                places[node] = (
                    target.table(source.tables[node]) if op == "table" else target.number(source.numbers[node])
                )
        return [places[node] for node in nodes]


class Convoy:
    """Add variables and tallies to its `graph`, and then `run` it. Traits are numbers there, not inputs."""

    def __init__(self, world: World, system: System, state: Array, inputs: Array) -> None:
        self.world, self.system, free = world, system, len(world.field.free)
        g = self.graph = Graph(1 + system.dimension + free)
        self.state, self.weather = list(range(1, 1 + system.dimension)), list(range(1 + system.dimension, g.variables))
        self._places = dict(enumerate([*range(g.variables), *map(g.number, inputs[free:])]))
        self.of_residents = self.of_mutant(())
        self.densities = self.of_residents(system.density_nodes)
        self.slopes = self.of_residents(system.equations.slopes)
        self.jumps = [
            self.of_residents(state_after(system, system.graph, system.density_nodes, x)) for x in system.jumps
        ]
        self._variables, self._start, self._references = list(self.state), list(state), list(system.references)
        self._equations = {x: (self.slopes[k], [own[k] for own in self.jumps]) for k, x in enumerate(self.state)}
        self._tallies: list[int] = []

    def of_mutant(self, traits: Sequence[float] | Array) -> Transplant:
        """From the system's graph, whose spare variables are these traits."""
        own = {self.system.spare + j: self.graph.number(x) for j, x in enumerate(traits)}
        return Transplant(self.system.graph, self.graph, self._places | own)

    def variable(self, start: float, reference: int | None = ABSOLUTE) -> int:
        """Its error is relative to the variable with this index, or with None to itself. It needs an `equation`."""
        self._references.append(len(self._variables) if reference is None else reference)
        self._variables.append(self.graph.placeholder())
        self._start.append(start)
        return self._variables[-1]

    def equation(self, variable: int, slope: int, after_jumps: Sequence[int]) -> None:
        self._equations[variable] = slope, list(after_jumps)

    def tally(self, rate: int, at_jumps: Sequence[int] = ()) -> int:
        """Add up a rate, and what each kind of jump adds. Returns its column in the log."""
        total, g = self.variable(0.0), self.graph
        self.equation(total, rate, [g("add", total, gain) for gain in at_jumps or [g.zero] * len(self.jumps)])
        self._tallies.append(len(self._variables) - 1)
        return len(self._tallies) - 1

    def run(
        self,
        block: float,
        route: int = FIRST_ROUTE,
        between: Callable[[Array], None] | None = None,
        most_work: float = MOST_WORK,
    ) -> Log:
        """`between` may change the state after each block."""
        n, equations, world = len(self.state), self._compiled, self.world
        state, inputs = np.array(self._start, float), world.field.start[: len(self.weather)].copy()
        slopes = evaluate(*equations.field, state[None], inputs[None])[0, 0, self._tallies]
        if (np.abs(slopes) > BOUNDLESS * world.field.pace).any():
            raise Undecided("a growth rate is all but infinite, as where a rate divides by a density that is nil")
        edges = block * np.arange(BURN_IN + BLOCKS + 1) * (1 + 3 * LATER)
        timetable, longest = self._timetable(edges, route)
        rows = np.append(0, np.searchsorted(timetable[:, 0], edges[1:], "right"))
        ends, work = np.empty((len(edges) - 1, len(state) + len(inputs))), 0.0
        extremes = np.tile([[np.inf], [-np.inf]], (len(ends), 1, n))
        for k in range(len(ends)):
            state[self._tallies] = 0
            legs = [extremes[k], edges[k], timetable[rows[k] : rows[k + 1]], TOLERANCE, longest]
            ending, spent = equations.march(state, inputs, legs, most_work - work)
            ends[k, : len(state)], ends[k, len(state) :], work = state, inputs, work + spent
            world.work += spent
            if ending != marching.ARRIVED:
                raise Undecided(self._failure(ending, extremes[k, 1]))
            if between:
                between(state)
            tick()
        self._check_returns(extremes)
        ends, kept = ends[BURN_IN:], [*range(n), *range(len(state), len(state) + len(inputs))]
        return Log(ends[:, self._tallies] / block, ends[:, kept], extremes[BURN_IN:], work)

    @cached_property
    def _compiled(self) -> "_Equations":
        g, order = Graph(1 + len(self._variables) + len(self.weather)), [0, *self._variables, *self.weather]
        copied = Transplant(self.graph, g, {node: k for k, node in enumerate(order)})
        afters = []
        for k, jump in enumerate(self.world.field.jumps):
            anew = {name: self.of_residents([self.system.flows.value(x)])[0] for name, x in jump.parameters.items()}
            afters += [self._equations[x][1][k] for x in self._variables]
            afters += [anew.get(name, x) for name, x in zip(self.world.field.free, self.weather, strict=True)]
        slopes = copied([self._equations[x][0] for x in self._variables])
        return _Equations(g, slopes, copied(afters), self._references)

    def _timetable(self, edges: Array, route: int) -> tuple[Array, float]:
        """The world's, with pauses at the `edges` and round each pulse; and the longest step."""
        world, end, longest, pauses = self.world, edges[-1], np.inf, edges[1:]
        if world.periods or world.period:
            g, slopes = self._compiled.graph, self._compiled.slopes
            mixed = set(g.reading(slopes, range(1, g.variables)))
            timed = [x for x in g.reading(slopes, [0]) if x not in mixed and g.nodes[x][0] not in SCALINGS]
            stops, are_all = world.stops(frozenset(Transplant(g, world.clock, {0: 0})(timed)), end)
            pauses = np.union1d(pauses, stops)
            if Pulses(g, slopes, g.variables - 1).is_blind or not are_all:
                longest = min([*world.periods, world.period or np.inf]) / BLIND_STEPS
        changes = world.timetable(end, route)
        changes = changes[: np.searchsorted(changes[:, 0], end, "right")]
        rows = np.zeros((len(pauses), 4))
        rows[:, 0], rows[:, 1] = pauses, marching.PAUSE
        return np.insert(changes, np.searchsorted(changes[:, 0], pauses, "right"), rows, axis=0), longest

    def _check_returns(self, extremes: Array) -> None:
        """Rates see no log density below `LEAST_LOG`. The false ratios that result may bring a population back."""
        system = self.system
        least, greatest = (system.to_logs(extremes[:, side])[:, : system.count] for side in range(2))
        has_company = ((least < SUNK) & (least > -np.inf)).sum(axis=1, keepdims=True) > 1
        was_floored = np.logical_or.accumulate((least < LEAST_LOG) & (least > -np.inf) & has_company)
        if len(returned := np.flatnonzero((was_floored[:-1] & (greatest[1:] > SUNK)).any(axis=0))):
            label = system.model.populations[system.populations[returned[0]]].label
            raise Undecided(
                f"{label} and another population fall below the smallest density that can be computed, so that what "
                "follows cannot be trusted; individuals would have died out"
            )

    def _failure(self, ending: int, greatest: Array) -> str:
        if (self.system.to_logs(greatest) - np.log(self.system.typical) > np.log(OVERGROWN)).any():
            return "a population grows without limit"
        if ending == marching.OUT_OF_STEPS:
            return "the densities change too fast to be followed for as long as their long-run averages need"
        return "a rate blows up or is not a number at some time, or events empty a population without slowing down"


class _Equations:
    def __init__(self, graph: Graph, slopes: list[int], afters: list[int], references: list[int]) -> None:
        self.graph, self.slopes, self.references = graph, slopes, np.array(references, np.int64)
        self.field, self.jumps = graph.program(slopes), graph.program(afters)
        self.jacobian: Program = Graph(0).program([])  # until stiffness calls for it
        self.cost = len(self.field.code) + 8 * (n := len(slopes)) + 30  # of a step
        self.dearer = 2 + (n * n + n**3 / 20) / self.cost if n <= MOST_IMPLICIT else np.inf  # an implicit one

    def march(self, state: Array, inputs: Array, legs: list[Any], most_work: float) -> tuple[int, float]:
        """Returns how it ended, and the work."""
        before, n = (state.copy(), inputs.copy()), len(state)
        arguments: list[Any] = [*self.field, *self.jacobian, *self.jumps, self.references, state, inputs, *legs]
        arguments += most_work / self.cost, self.dearer
        ending, steps = marching.march(*arguments)
        if ending != marching.NEEDS_JACOBIAN:
            return ending, steps * self.cost
        rows = self.graph.derivatives(self.slopes, range(1, 1 + n))
        self.jacobian = self.graph.program([*self.slopes, *(entry for row in rows for entry in row)])
        state[:], inputs[:] = before
        return self.march(state, inputs, legs, most_work)
