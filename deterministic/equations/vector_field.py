"""Slopes in a graph, run as compiled programs: their values, Jacobian, paths and zeros."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from deterministic.compiled.enclosures import tape_of, zeros_within
from deterministic.compiled.integrators import between_steps, integrate
from deterministic.compiled.newton import MOST_SHOT_STEPS, SHOT_TOLERANCE, equilibrium, shots
from deterministic.compiled.programs import Array, Program, evaluate
from deterministic.compiled.steps import ABSOLUTE
from deterministic.equations.graph import Graph

TOLERANCE = 1e-10
_NOWHERE = np.empty(0)
_NO_PROGRAM = Program(np.empty((0, 5), np.uint32), np.empty(0), np.empty(0, np.uint32))


class VectorField:
    """The graph's variables are the time, one for each slope, and then the inputs.

    `references` is for variables whose error is relative, as `compiled.steps` explains.
    """

    def __init__(
        self, graph: Graph, slopes: list[int], input_count: int, references: Sequence[int] | None = None
    ) -> None:
        self.graph, self.slopes, self.input_count, self.dimension = graph, slopes, input_count, len(slopes)
        self.references = np.array([ABSOLUTE] * len(slopes) if references is None else references, np.int64)
        self.work = 0  # of shooting so far, in operations for each stage of a step
        self._was_stiff = False  # until then, paths need no Jacobian

    @cached_property
    def _field(self) -> Program:
        return self.graph.program(self.slopes)

    @cached_property
    def _jacobian(self) -> Program:
        rows = self.graph.derivatives(self.slopes, range(1, 1 + self.dimension + self.input_count))
        return self.graph.program([*self.slopes, *(entry for row in rows for entry in row)])

    def field(self, states: Array, inputs: Array, times: Array | None = None) -> Array:
        """The slopes at one state, or at each row."""
        rows = np.ascontiguousarray(np.atleast_2d(states))
        return evaluate(*self._field, rows, inputs[None], times)[0].reshape(np.shape(states))

    def linearise(self, state: Array, inputs: Array, times: Array | None = None) -> tuple[Array, Array, Array]:
        """The slopes, and their derivatives by the state and by the inputs."""
        n = self.dimension
        values = evaluate(*self._jacobian, np.ascontiguousarray(state[None]), inputs[None], times)[0, 0]
        rows = values[n:].reshape(n, n + self.input_count)
        return values[:n], rows[:, :n], rows[:, n:]

    def integrate(
        self,
        state: Array,
        inputs: Array,
        stops: Sequence[float] | Array,
        tolerance: float = TOLERANCE,
        most_steps: int = 20_000,
        longest: float = np.inf,
        may_be_stiff: bool = True,
    ) -> Array:
        """Rows of time and state at each step, from the first of `stops` to the last. They may end short of it."""
        state, stops = np.ascontiguousarray(state), np.array(stops, float)
        arguments: list[Any] = [self.references, state, inputs, _NOWHERE, stops]
        arguments += tolerance, longest, most_steps, may_be_stiff
        path, stiff, _ = integrate(*self._programs, *arguments)
        if stiff and not self._was_stiff:
            # Starting again, rather than going on, makes the path the same whatever was integrated before.
            self._was_stiff = True
            path = integrate(*self._programs, *arguments)[0]
        return path

    @property
    def _programs(self) -> list[Any]:
        return [*self._field, *(self._jacobian if self._was_stiff else _NO_PROGRAM)]

    def states_at(self, path: Array, inputs: Array, times: Array, tolerance: float = TOLERANCE) -> Array:
        """Fill in a path at rising times, as accurately as its steps."""
        path, times = np.ascontiguousarray(path), np.ascontiguousarray(times)
        arguments: list[Any] = [self.references, path, inputs, times, tolerance]
        return between_steps(*self._programs, *arguments)

    def equilibrium_near(
        self, state: Array, inputs: Array, iterations: int, time: float = 0.0
    ) -> tuple[Array, Array] | None:
        """With its Jacobian, if the rates stayed as they are at this time."""
        state, jacobian = np.array(state, float), np.empty((self.dimension, self.dimension))
        program = self._jacobian
        if time:
            program = program._replace(registers=np.append(time, program.registers[1:]))
        found = not self.dimension or equilibrium(*program, state, inputs, iterations, jacobian)
        return (state, jacobian) if found else None

    def zeros_within(self, box: Array, inputs: Array, budget: float) -> tuple[Array, bool]:
        """Points close to the equilibria in a box, and whether these are all. `budget` is in operations."""
        program = self._jacobian
        most_boxes = int(budget / (len(program.code) + self.dimension**3 + 20))
        return zeros_within(tape_of(program), *program, inputs, box, most_boxes)

    def carry(
        self, state: Array, changes: Array, inputs: Array, direction: Array, stops: Array, longest: float
    ) -> tuple[Array, Array] | None:
        """The end state, and what becomes of the columns of `changes`. The last also follows `direction`."""
        arguments: list[Any] = [*self._jacobian, *self._jacobian, self.references, np.append(state, changes), inputs]
        arguments += direction, stops, SHOT_TOLERANCE, longest, MOST_SHOT_STEPS + 10 * len(stops), True
        last, n = integrate(*arguments)[0][0], self.dimension
        return (last[1 : 1 + n], last[1 + n :].reshape(changes.shape)) if last[0] == stops[-1] else None

    def shoot(self, nodes: Array, inputs: Array, duration: float, direction: Array) -> tuple[Array, Array] | None:
        """By node: the end state, and its derivatives by the start and, in a last column, along `direction`."""
        n = self.dimension
        ends, steps = shots(*self._jacobian, np.ascontiguousarray(nodes), inputs, direction, float(duration))
        self.work += steps * (len(self._jacobian.code) + n**3)
        return (ends[:, :n], ends[:, n:].reshape(-1, n, n + 1)) if len(ends) else None
