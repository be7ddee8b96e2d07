"""Backward differentiation formulas of orders 1 to 5, which keep the relative accuracy of every density.

Their equations are solved without a Jacobian, in units of each density's own size. A factorisation would mix the
rounding of the bulk into tails that are a hundred powers of ten smaller, and that may be the future bulk.
"""

import math
from collections.abc import Callable

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.distribution.equations import Equations
from deterministic.errors import Undecided

HIGHEST_ORDER = 5
SAFETY, MOST_GROWTH, LEAST_CUT = 0.8, 2.0, 0.2  # factors on the length of a step
EMPTY = 1e-290  # a density; floating point ends soon after
LOOSEST = 0.03  # the relative error of a density that is still far below what it is about to gain
SOLVED = 0.05  # of the tolerance: the error that may be left in a step's equation
NEWTON_STEPS, MOST_DIRECTIONS = 4, 30
NUDGE = 1e-7  # relative, for a derivative by differences
# Where a density leaves zero, no step is relatively accurate. So an instant, in generations, is crossed by Euler's.
INSTANT, EULER_STEPS = 1e-7, 10
MOST_INSTANTS = 200  # in a row with few proper steps between them

Linear = Callable[[Array], Array]


class Stepper:
    """`span` is the length of the whole path, which stands in for a generation where nothing happens."""

    def __init__(self, equations: Equations, time: float, state: Array, tolerance: float, span: float) -> None:
        self.equations, self.tolerance, self.span = equations, tolerance, span
        self.times, self.states = [time], state[None]  # the latest first
        self.work = 0
        self._order, self._length, self._instants = 1, 0.0, 0.0
        self._slopes(time, state)
        self._generation = 1 / max(equations.pace(), 1 / span)

    def state_at(self, time: float) -> Array:
        """Within the last step."""
        return np.maximum(self._through(min(self._order + 1, len(self.times)), time), 0)

    def step(self, stop: float) -> None:
        """Take one, to `stop` at most."""
        while True:
            now, instant = self.times[0], max(INSTANT * self._generation, 1e-13 * self.times[0])
            if min(self._length, stop - now) < instant:
                self._cross(min(now + EULER_STEPS * instant, stop), stop)
                break
            # Two even steps, rather than a long one and a sliver.
            if self._attempt(stop if now + self._length >= stop else min(now + self._length, (now + stop) / 2)):
                self._instants = max(self._instants - 0.01, 0)
                break
        self.equations.check_rates()
        self._generation = 1 / max(self.equations.pace(), 1 / self.span)

    def _slopes(self, time: float, state: Array) -> Array:
        self.work += self.equations.work
        return self.equations.slopes(time, state)

    def _through(self, count: int, time: float) -> Array:
        """The polynomial through the latest states."""
        times = self.times[:count]
        weights = [math.prod((time - b) / (a - b) for b in times if b != a) for a in times]
        return np.asarray(np.dot(weights, self.states[:count]))

    def _cross(self, end: float, stop: float) -> None:
        self._instants += end < stop
        if self._instants > MOST_INSTANTS:
            raise Undecided("a rate switches to and fro, or a population explodes or is emptied in a finite time")
        start, state = self.times[0], self.states[0]
        length = (end - start) / EULER_STEPS
        for k in range(EULER_STEPS):
            slopes = self._slopes(start + (k + 0.5) * length, state)
            state = np.maximum(state + self._clones(length)(length * slopes), 0)
        self.times, self.states = [end, start], np.array([state, self.states[0]])
        self._order, self._length = 1, EULER_STEPS * max(INSTANT * self._generation, 1e-13 * end)

    def _attempt(self, end: float) -> bool:
        order, length = self._order, end - self.times[0]
        past = self.times[:order]
        # The polynomial through the new state and the past ones must have the right slope at the end.
        lag = 1 / sum(1 / (end - a) for a in past)
        weights = [lag / (end - a) * math.prod((end - b) / (a - b) for b in past if b != a) for a in past]
        solved = self._solve(end, lag, np.dot(weights, self.states[:order]), self._through(order + 1, end))
        if solved is None:
            self._order, self._length = max(order - 1, 1), LEAST_CUT * length
            return False
        state, allowed = solved
        gains = {}  # by order, how much longer the step could have been
        for k in range(max(order - 1, 1), min(order + 1, HIGHEST_ORDER, len(self.times) - 1) + 1):
            error = np.abs((state - self._through(k + 1, end)) / allowed).max() * length / (end - self.times[k])
            gains[k] = max(error, 1e-12) ** (-1 / (k + 1))
        passed = bool(gains[order] >= 1)
        self._order = max((k for k in gains if passed or k <= order), key=lambda k: gains[k] * (1 + 0.1 * (k == order)))
        self._length = length * min(max(SAFETY * gains[self._order], LEAST_CUT), MOST_GROWTH if passed else SAFETY)
        if passed:
            self.times = [end, *self.times[:HIGHEST_ORDER]]
            self.states = np.vstack([np.where(state > EMPTY, state, 0), self.states[:HIGHEST_ORDER]])
        return passed

    def _solve(self, time: float, lag: float, known: Array, state: Array) -> tuple[Array, Array] | None:
        """Newton's method for state = known + lag * slopes. Also gives the error that each density is allowed."""
        state = np.maximum(state, 0)
        slopes = self._slopes(time, state)
        clones, allowed = self._clones(lag), self._allowed(state, slopes, lag)
        for turn in range(NEWTON_STEPS):
            residual = clones(known + lag * slopes - state) / allowed
            if not math.isfinite(size := np.abs(residual).max()):
                return None
            if turn and size < 4 * SOLVED:
                return state, allowed

            def response(direction: Array, state: Array = state, slopes: Array = slopes) -> Array:
                nudge, change = NUDGE / self.tolerance / np.abs(direction).max(), direction * allowed
                return clones(change - lag / nudge * (self._slopes(time, state + nudge * change) - slopes)) / allowed

            state = state + allowed * _least_residual(response, residual)
            slopes = self._slopes(time, state)
        return None

    def _allowed(self, state: Array, slopes: Array, lag: float) -> Array:
        """Relative to the density, and to what it is about to gain; or else the depth of its population's tails."""
        equations = self.equations
        sizes, gains = np.maximum(state, self.states[0]), np.maximum(slopes, 0)
        sizes = np.minimum(sizes + self._generation * gains, LOOSEST / self.tolerance * (sizes + lag * gains))
        depths = [equations.grids[own.species].depth for own in equations.model.populations]
        floors = np.maximum(depths * np.add.reduceat(sizes, equations.starts), EMPTY)
        return np.asarray(self.tolerance * sizes + np.repeat(floors, equations.sizes))

    def _clones(self, lag: float) -> Linear:
        """Solves the step's equation as if each clone were alone. Growth is left out, lest it divide by zero."""
        inverses = []
        for matrices in self.equations.lineages():
            if (count := matrices.shape[1]) == 1:
                inverses.append(1 / (1 - lag * np.minimum(matrices, 0)))
            else:
                growth = np.maximum(matrices.sum(axis=1), 0)[:, None]
                inverses.append(np.linalg.inv(np.eye(count) * (1 + lag * growth) - lag * matrices))
        if all(own.shape[1] == 1 for own in inverses):
            return np.concatenate([own.ravel() for own in inverses]).__mul__
        ends = np.cumsum([own.shape[0] * own.shape[1] for own in inverses])[:-1]

        def solve(changes: Array) -> Array:
            parts = zip(inverses, np.split(changes, ends), strict=True)
            return np.concatenate([np.einsum("nij,jn->in", x, y.reshape(-1, len(x))).ravel() for x, y in parts])

        return solve


def _least_residual(response: Linear, residual: Array) -> Array:
    """Solve response(x) = residual by generalised conjugate residuals."""
    found, tried = np.zeros(len(residual)), list[tuple[Array, Array]]()
    while len(tried) < MOST_DIRECTIONS and np.abs(residual).max() > (SOLVED if tried else 0):
        direction, effect = residual, response(residual)
        for earlier, its_effect in tried:
            overlap = its_effect @ effect
            direction, effect = direction - overlap * earlier, effect - overlap * its_effect
        if not 0 < (norm := math.sqrt(effect @ effect)) < math.inf:
            break
        tried.append((direction := direction / norm, effect := effect / norm))
        share = effect @ residual
        found, residual = found + share * direction, residual - share * effect
    return found
