"""Slopes in a graph, run as compiled programs: their values, Jacobian, paths and zeros."""

from functools import cached_property

import numpy as np

from deterministic.compiled.integrators import between_steps, explicit, implicit
from deterministic.compiled.newton import equilibrium, shots
from deterministic.compiled.programs import Array, Program, evaluate
from deterministic.equations.graph import Graph

_NOWHERE = np.empty(0)


class VectorField:
    """The graph's variables are the time, one for each slope, and then the inputs."""

    def __init__(self, graph: Graph, slopes: list[int], input_count: int, has_jumps: bool = False) -> None:
        self.graph, self.slopes, self.input_count, self.has_jumps = graph, slopes, input_count, has_jumps
        self.dimension = len(slopes)

    @cached_property
    def _field(self) -> Program:
        return self.graph.program(self.slopes)

    @cached_property
    def _jacobian(self) -> Program:
        rows = self.graph.derivatives(self.slopes, range(1, 1 + self.dimension + self.input_count))
        return self.graph.program([*self.slopes, *(entry for row in rows for entry in row)])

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
