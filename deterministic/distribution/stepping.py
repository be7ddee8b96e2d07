"""Backward differentiation formulas of orders 1 to 5, which keep the relative accuracy of every density."""

import math

import numpy as np
from scipy.integrate import RK45

from deterministic.compiled.programs import Array
from deterministic.distribution.equations import Equations
from deterministic.distribution.solving import Solver
from deterministic.errors import Undecided

HIGHEST_ORDER = 5
# Higher orders feed a weakly damped oscillation, and so keep it going for ever at a few times the tolerance.
DAMPING_ORDER = 2
CALM = 40  # tolerances, by which a population may shift over the last few steps while it seems to be at rest
DAMPED, UNDAMPED = 150, 100  # steps, which then take turns, since a tail may still be on its way
SAFETY, MOST_GROWTH, LEAST_CUT = 0.8, 2.0, 0.2  # factors on the length of a step
EMPTY = 1e-290  # a density; floating point ends soon after
LOOSEST = 0.03  # the relative error of a density that is still far below what it is about to gain
# Where a density leaves zero, no step is relatively accurate. So an instant, in generations, is crossed by Euler's.
INSTANT, EULER_STEPS = 1e-7, 10
BREAK = 1e-13  # of the time: the most that lies between the two sides of a jump in a rate
OPENINGS, OPENING_ORDER = 3, 4  # tries of an explicit step after a jump, and the order that it leaves a history for
MOST_INSTANTS = 200  # in a row with few proper steps between them


class Stepper:
    """`span` is the length of the whole path, which stands in for a generation where nothing happens."""

    def __init__(self, equations: Equations, time: float, state: Array, tolerance: float, span: float) -> None:
        self.solver, self.tolerance, self.span = Solver(equations), tolerance, span
        self.times, self.states = [time], state[None]  # the latest first
        self.settles = False  # whether oscillations that are hardly above the tolerance may be damped away
        self._order, self._length, self._instants, self._calm = 1, 0.0, 0.0, 0
        self.solver.slopes(time, state)
        self._note_pace()
        self._has_jumped, self._opening = False, span

    @property
    def equations(self) -> Equations:
        return self.solver.equations

    def state_at(self, time: float) -> Array:
        """Within the last step."""
        if self._has_jumped:
            return np.asarray(self.states[0])
        return np.maximum(self._through(min(self._order + 1, len(self.times)), time), 0)

    def jump(self, time: float, state: Array) -> None:
        """Go on from there, where the earlier steps say nothing of the slopes."""
        # Twice, so that there is always a last step to look back on.
        self.times, self.states = [time, np.nextafter(time, -1)], np.array([state, state])
        self._order, self._length, self._has_jumped = 1, 0.0, True

    def step(self, stop: float) -> None:
        """Take one, to `stop` at most."""
        if stop - self.times[0] <= BREAK * max(stop, 1e-6 * self.span):
            self.jump(stop, self.states[0])
            return
        has_opened, self._has_jumped = self._has_jumped and self._open(stop), False
        while not has_opened:
            now, instant = self.times[0], max(INSTANT * self._generation, 1e-13 * self.times[0])
            if min(self._length, stop - now) < instant:
                self._cross(min(now + EULER_STEPS * instant, stop), stop)
                break
            # Two even steps, rather than a long one and a sliver.
            if self._attempt(stop if now + self._length >= stop else min(now + self._length, (now + stop) / 2)):
                self._instants = max(self._instants - 0.01, 0)
                break
        self.equations.check_rates()
        self._note_pace()

    def _note_pace(self) -> None:
        """Of the latest evaluation."""
        self._generation = 1 / max(self.equations.pace(), 1 / self.span)

    def _through(self, count: int, time: float) -> Array:
        """The polynomial through the latest states."""
        times = self.times[:count]
        weights = [math.prod((time - b) / (a - b) for b in times if b != a) for a in times]
        return np.asarray(np.dot(weights, self.states[:count]))

    def _open(self, stop: float) -> bool:
        """A step by Dormand and Prince's method, which needs no history. Weather may jump many times a generation."""
        start, state = self.times[0], self.states[0]
        slopes = np.tile(self.solver.slopes(start, state), (len(RK45.E), 1))
        self._note_pace()
        self._opening = min(self._opening, self._generation)
        for _ in range(OPENINGS):
            length = (end := min(start + self._opening, stop)) - start
            for k, (share, weights) in enumerate(zip((*RK45.C[1:], 1), (*RK45.A[1:], RK45.B), strict=True), 1):
                reached = state + length * weights[:k] @ slopes[:k]
                slopes[k] = self.solver.slopes(min(start + share * length, end), reached)
            error = np.abs(length * RK45.E @ slopes / self._allowed(reached, slopes[-1], length)).max()
            gain = SAFETY * max(error, 1e-12) ** -0.2 if math.isfinite(error) else 0
            if not error <= 1 or end < stop:
                self._opening = max(length * min(max(gain, LEAST_CUT), 1 / LEAST_CUT), INSTANT * self._generation)
            if error <= 1 and end > start:
                shares = np.linspace(1, 0, OPENING_ORDER + 1)
                powers = shares[:, None] ** np.arange(1, 1 + RK45.P.shape[1])
                states = state + length * powers @ RK45.P.T @ slopes
                self.times = [end, *(start + shares[1:] * length).tolist()]
                self.states = np.where(states > EMPTY, states, 0)
                self._order, self._length, self._instants = OPENING_ORDER, length / OPENING_ORDER, 0.0
                return True
        return False

    def _cross(self, end: float, stop: float) -> None:
        self._instants += end < stop
        if self._instants > MOST_INSTANTS:
            raise Undecided("a rate switches to and fro, or a population explodes or is emptied in a finite time")
        start, state = self.times[0], self.states[0]
        length = (end - start) / EULER_STEPS
        for k in range(EULER_STEPS):
            slopes = self.solver.slopes(start + (k + 0.5) * length, state)
            state = np.maximum(state + self.solver.clones(length)(length * slopes), 0)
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
        highest = max(order - 1, DAMPING_ORDER) if self.settles and self._is_to_damp(state) else order + 1
        highest = min(highest, order + passed)
        self._order = max((k for k in gains if k <= highest), key=lambda k: gains[k] * (1 + 0.1 * (k == order)))
        self._length = length * min(max(SAFETY * gains[self._order], LEAST_CUT), MOST_GROWTH if passed else SAFETY)
        if passed:
            self.times = [end, *self.times[:HIGHEST_ORDER]]
            self.states = np.vstack([np.where(state > EMPTY, state, 0), self.states[:HIGHEST_ORDER]])
        return passed

    def _is_to_damp(self, state: Array) -> bool:
        shifts, totals = np.add.reduceat(
            [np.abs(self.states - state).max(axis=0), state], self.equations.starts, axis=1
        )
        self._calm = self._calm + 1 if (shifts <= CALM * self.tolerance * totals).all() else 0
        return self._calm % (UNDAMPED + DAMPED) >= UNDAMPED

    def _solve(self, time: float, lag: float, known: Array, state: Array) -> tuple[Array, Array] | None:
        """The state that equals known + lag * slopes, from a guess. Also the error that each density is allowed."""
        state = np.maximum(state, 0)
        slopes = self.solver.slopes(time, state)
        allowed = self._allowed(state, slopes, lag)
        solved = self.solver.solve(time, lag, known, state, slopes, allowed, self.tolerance)
        return None if solved is None else (solved, allowed)

    def _allowed(self, state: Array, slopes: Array, lag: float) -> Array:
        """Relative to the density, and to what it is about to gain; or else the depth of its population's tails."""
        equations = self.equations
        sizes, gains = np.maximum(state, self.states[0]), np.maximum(slopes, 0)
        sizes = np.minimum(sizes + self._generation * gains, LOOSEST / self.tolerance * (sizes + lag * gains))
        depths = [equations.grids[own.species].depth for own in equations.model.populations]
        floors = np.maximum(depths * np.add.reduceat(sizes, equations.starts), EMPTY)
        return np.asarray(self.tolerance * sizes + np.repeat(floors, equations.sizes))
