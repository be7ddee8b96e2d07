"""Whether a course has come to rest: at a singular strategy, or against the traits' bounds."""

import numpy as np

from deterministic.ecology.limit_sets import Regime
from deterministic.errors import Undecided
from deterministic.evolution.canonical_equation import NEAR, Blocked
from deterministic.evolution.course import Course
from deterministic.fitness.gradients import selection
from deterministic.fitness.singular_strategies import at_fitness_minimum, selection_jacobian, singular_type

SLOW = 10 * NEAR  # scales in a step; no singular strategy is sought while the traits move faster
ITERATIONS, CONVERGED = 12, 1e-7  # of Newton's method; the latter in scales
UNEXPLAINED = 1e-5  # a gradient that is left, relative to its change over a scale, if Newton's method had no hold on it


def comes_to_rest(course: Course, step: float) -> bool:
    """If so, the course is concluded. `step` is the time that the next step would take."""
    equation, regime, x = course.equation, course.regime, course.x
    velocity, speeds, columns = equation.velocity(regime, x), equation.speeds(regime), equation.columns(regime)
    pinned = (speeds > 0) & (velocity == 0) & ((x <= equation.low) | (x >= equation.high))
    if pinned.any():
        pinned[[columns[k] for k in at_fitness_minimum(regime)]] = False
    free = [k for k, column in enumerate(columns) if speeds[column] > 0 and not pinned[column]]
    if not free:
        if not pinned.any():
            raise Undecided("no mutant can establish here, for want of births or since the troughs are too deep")
        course.prediction.conclude("boundary", "selection holds the traits at their bounds")
        return True
    own, moves = [columns[k] for k in free], velocity.any()
    if moves and np.linalg.norm(velocity / equation.scale) * step > SLOW:
        return False
    if (resting := _nearby_singular(course, free, own) if moves else regime) is None:
        return False
    found = singular_type(resting, free, speeds[own])
    if moves and not found["convergence_stable"]:
        return False
    course.time += step if moves else 0
    course.regime, course.x[own] = resting, resting.inputs[free]
    course.record()
    course.prediction.note("singular", **found)
    outcome = "branching" if found["type"] == "branching point" else "boundary" if pinned.any() else "singular"
    course.prediction.conclude(outcome, f"the traits come to a singular strategy: {found['type']}", singular=found)
    return True


def _nearby_singular(course: Course, free: list[int], own: list[int]) -> Regime | None:
    """`free` are inputs of the system, and `own` the traits that they are."""
    if (jacobian := selection_jacobian(course.regime, free)) is None:
        return None
    regime, x, scale = course.regime, course.x.copy(), course.equation.scale
    for _ in range(ITERATIONS):
        step = -np.linalg.lstsq(jacobian, selection(regime)[free])[0]
        x[own] += step
        if np.abs((x - course.x) / scale).max() > NEAR:
            return None
        try:
            regime = course.equation.attractor_at(course.regime, x)
        except Blocked:
            return None
        if np.abs(step / scale[own]).max() < CONVERGED:
            left = np.abs(selection(regime)[free]).max()
            return None if left > UNEXPLAINED * np.abs(jacobian * scale[own]).max() else regime
    return None
