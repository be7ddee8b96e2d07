"""Stepping the canonical equation of adaptive dynamics. Distances are in units of each trait's scale."""

from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import RK45, Radau
from scipy.optimize import brentq

from deterministic.compiled.programs import Array
from deterministic.ecology.limit_sets import Regime
from deterministic.ecology.points import Point
from deterministic.errors import Undecided
from deterministic.evolution.branching import branches, merges
from deterministic.evolution.canonical_equation import NEAR, RUNAWAY, Blocked
from deterministic.evolution.course import Course
from deterministic.evolution.outcomes import Prediction
from deterministic.evolution.resting_points import conclude_at, resting_point
from deterministic.evolution.steps_in_fitness import ends_at_a_step
from deterministic.evolution.tube import Tube
from ibm.progress import tick

MOST_STEPS = 3000
CONFIRMED_EVERY = 8  # steps
STIFF_AFTER, SHORT = 40, 0.1  # steps without a turn, that are shorter than this share of the longest stride
LONGEST_STRIDE, SHORTEST_STRIDE = 0.05, 1e-12
LONGEST_WAIT = 1e250  # beyond which the clock would soon overflow
RELATIVE_ERROR, ABSOLUTE_ERROR = 1e-6, 1e-7  # of one step
NEAR_ON_A_CURVE = 1e-5  # `NEAR` for several traits, whose path bends away from a straight stride
STEADY = 0.9  # the share of their speed that the traits must keep over such a stride
FADED = 1e-4  # of its greatest effective density, below which a type may be on its way out
NUDGE = 1e-6  # for the derivatives of the velocity
ROWS_WITHIN = (0.25, 0.5, 0.75)  # of a step, to keep the recorded path smooth


def follow_canonical(prediction: Prediction, regime: Regime, traits: Array, invade: bool, morphs: int = 1) -> None:
    """Fill in the prediction, from this attractor. With `invade`, an absent group enters as soon as it can."""
    course = Course(prediction, regime, traits, morphs)
    stepper = _Stepper(course, Tube(course, invade))
    course.record()
    stepper.tube.check_invaders()
    for count in range(most_steps := MOST_STEPS * course.field.morphs):
        if course.is_over or ends_at_a_step(course):
            return
        if (rest := resting_point(course, stepper.step)) is not None:
            if not branches(course, rest):
                conclude_at(course, rest)
            stepper = _Stepper(course, stepper.tube)
            continue
        if merges(course):
            stepper = _Stepper(course, stepper.tube)
            continue
        if count % CONFIRMED_EVERY == 0:
            course.confirm()
        tick(f"t = {course.time:.3g}")
        stepper.advance()
        if np.abs((course.x - traits) / course.equation.scale).max() > RUNAWAY:
            prediction.conclude("runaway", "the traits keep moving, far beyond their starting scale")
    if not course.is_over:
        raise Undecided(f"the traits neither settle nor repeat within {most_steps} steps")


class _Stepper:
    def __init__(self, course: Course, tube: Tube) -> None:
        self.course, self.tube, self.equation = course, tube, course.equation
        self.step, self.short_steps = np.inf, 0
        self.fastest = self.equation.speeds(course.regime)

    def advance(self) -> None:
        """One step of the equation, or a shorter trial for next time, or the event that is just ahead."""
        course, equation = self.course, self.equation
        velocity = equation.velocity(course.regime, course.x) / equation.scale
        speed = float(np.linalg.norm(velocity))
        self.step = min(self.step, self._longest_stride() / speed)
        if self.step * speed < SHORTEST_STRIDE or self.step > LONGEST_WAIT:
            raise Undecided("the traits stall where selection fades or turns abruptly, at no singular strategy")
        if self._fades_out(velocity / speed * equation.scale):
            return
        solver = self._trial()
        heading = velocity * self.step if solver is None else solver.y
        direction = heading / np.linalg.norm(heading) * equation.scale
        with np.errstate(divide="ignore", invalid="ignore"):
            bounds = np.where(direction > 0, equation.high, equation.low)
            room = np.where(direction != 0, (bounds - course.x) / direction, np.inf)
        end, openings = self.tube.follow(direction, min(float(np.linalg.norm(heading)), room.min()))
        at_bound = end.kind == "limit" and end.p >= room.min()

        if end.kind == "limit" and solver is not None:
            self._accept(solver, end, openings, direction, velocity)
        elif end.kind == "limit" and not at_bound:
            self._after_a_blocked_trial(end, openings, direction)
        elif end.p > (NEAR if np.count_nonzero(velocity) == 1 else NEAR_ON_A_CURVE):
            self.step = min(0.9 * end.p / speed, 0.6 * self.step)
        else:
            course.time += end.p / speed
            origin, self.step = course.x, np.inf
            self.tube.arrive(end, openings, direction)
            if at_bound:
                k = int(np.argmin(room))
                course.x[k] = bounds[k]
                course.record()
                course.note_bound(k)
            elif end.kind not in ("threshold", "border_collision") or self._may_go_on(direction):
                self.tube.leave(end, origin, direction)

    def _after_a_blocked_trial(self, end: Point, openings: list[Point], direction: Array) -> None:
        """Near a bifurcation Newton's method may block every trial, so a stride that is short enough goes straight."""
        course, equation = self.course, self.equation
        if end.p <= NEAR_ON_A_CURVE:
            after = equation.velocity(end.regime, course.x + end.p * direction)
            if after @ (direction / equation.scale**2) * self.step > STEADY * end.p:
                course.time, self.step = course.time + self.step, 3 * self.step
                self.tube.arrive(end, openings, direction)
                return
        self.step /= 3

    def _longest_stride(self) -> float:
        return LONGEST_STRIDE * max(1.0, float(np.abs((self.course.x - self.course.start) / self.equation.scale).max()))

    def _fades_out(self, direction: Array) -> bool:
        """A type that evolves towards its own gradual extinction slows down for want of mutants, and never arrives."""
        course, speeds = self.course, self.equation.speeds(self.course.regime)
        self.fastest = np.maximum(self.fastest, speeds)
        if not ((speeds < FADED * self.fastest) & (direction != 0)).any():
            return False
        end, openings = self.tube.follow(direction, NEAR)
        origin, x = course.x, course.x + end.p * direction
        if end.kind != "vanishes" or ((x < self.equation.low) | (x > self.equation.high)).any():
            return False
        if self.equation.velocity(end.regime, x) @ (direction / self.equation.scale**2) <= 0:
            return False
        course.time, self.step = course.time + self.step, np.inf
        self.tube.arrive(end, openings, direction)
        self.tube.leave(end, origin, direction)
        return True

    def _may_go_on(self, direction: Array) -> bool:
        """Where a rate changes abruptly with a trait, the mutants beyond may lose."""
        velocity = self.equation.velocity(self.course.regime, self.course.x)
        return bool((velocity * direction)[direction != 0].min() > 0)

    def _trial(self) -> Any:
        """The solver after one step, with the time in units of `step`; None if the way is blocked."""
        course, equation = self.course, self.equation

        def slope(_: float, shift: Array) -> Array:
            x = course.x + shift * equation.scale
            return equation.velocity(equation.attractor_at(course.regime, x), x) / equation.scale * self.step

        def jacobian(time: float, shift: Array) -> Array:
            """scipy's own differences are far too small for a velocity that comes from Newton's method."""
            here, columns = slope(time, shift), np.zeros((len(shift), len(shift)))
            for k in np.flatnonzero(equation.speeds(course.regime)):
                inwards = 1 if course.x[k] - equation.low[k] < equation.high[k] - course.x[k] else -1
                nudge = inwards * NUDGE * np.eye(len(shift))[k]
                columns[k] = (slope(time, shift + nudge) - here) / nudge[k]
            return columns.T

        try:
            method = RK45 if self.short_steps < STIFF_AFTER else partial(Radau, jac=jacobian)
            solver = method(slope, 0, 0 * course.x, 1, first_step=1, rtol=RELATIVE_ERROR, atol=ABSOLUTE_ERROR)
            solver.step()
        except Blocked:
            return None
        return None if solver.status == "failed" else solver

    def _accept(self, solver: Any, end: Point, openings: list[Point], direction: Array, velocity: Array) -> None:
        course, equation = self.course, self.equation
        path, begin, origin, before = solver.dense_output(), course.time, course.x, course.regime
        rows: list[tuple[float, Point | None]] = [(solver.t * share, None) for share in ROWS_WITHIN]
        unit = direction / equation.scale
        rows += [(brentq(lambda s, p=point.p: path(s) @ unit - p, 0, solver.t), point) for point in openings]
        after = equation.velocity(end.regime, origin + end.p * direction)
        leading, turn = int(np.argmax(equation.supply * equation.speeds(before) > 0)), None
        if velocity[leading] < 0 < after[leading]:
            grid = np.linspace(0, solver.t, 2001)
            turn = float(grid[np.argmin(path(grid)[leading])])
            rows.append((turn, None))
        for s, point in sorted(rows, key=lambda row: row[0]):
            course.time = begin + s * self.step
            course.x = origin + (point.p * direction if point else path(s) * equation.scale)
            course.record_between(*((point.regime, point.regime, 0.0) if point else (before, end.regime, s / solver.t)))
            if point:
                self.tube.note_opening(point)
            elif s == turn and course.repeats("turn"):
                return
        course.time, course.x = begin + solver.t * self.step, origin
        self.tube.arrive(end, [], direction)
        self.step *= min(solver.h_abs, 3 * solver.t)
        self.short_steps = self.short_steps + (end.p < SHORT * self._longest_stride()) if turn is None else 0
