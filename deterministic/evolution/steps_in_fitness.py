"""Fitness that jumps at every resident, as when the larger of two wins however small the difference.

A mutant's advantage then does not shrink with its mutation, so there is no gradient and no canonical equation.
"""

from typing import Any

import numpy as np

from deterministic.ecology.limit_sets import Regime
from deterministic.evolution.canonical_equation import RUNAWAY, Blocked
from deterministic.evolution.course import Course
from deterministic.fitness.roughness import Shape, shapes

# In a trait's scale:
ASIDE = 1e-3  # a resident at which a step is still there, if it goes with the resident
LONGEST, SHORTEST = 0.02, 1e-7  # strides in following the mutants that invade
MOST_STRIDES = 1000


def ends_at_a_step(course: Course) -> bool:
    """If mutants invade by such a step, the course is concluded with which ones do, and where they lead."""
    equation = course.equation
    equation.velocity(course.regime, course.x)  # which refuses a trait that moves a switch, whose step is no true one
    for index, shape in enumerate(_shapes(course.regime)):
        column = equation.columns(course.regime)[index]
        if not (equation.supply[column] and (shape.smaller > 0 or shape.larger > 0)):
            continue
        sign, label = 1 if shape.larger > 0 else -1, course.field.names[column]
        aside = _moved(course, course.regime, column, course.x[column] + sign * ASIDE * equation.scale[column])
        if aside is not None and _shapes(aside)[index].kind != "step":
            continue  # it lies at one value of the trait, and is passed
        invaders = [side for side, jump in (("smaller", shape.smaller), ("larger", shape.larger)) if jump > 0]
        step: dict[str, Any] = {"trait": label, "invaders": invaders, "smaller": shape.smaller, "larger": shape.larger}
        reason = f"fitness has a step at the resident's {label}, so there is no gradient: {shape.in_words()}"
        if len(invaders) == 1:
            step["leads_to"], ending = _follow(course, index, column, sign)
            reason += (
                f". That goes on as {label} {'rises' if sign > 0 else 'falls'} to {step['leads_to']:.4g}, {ending}"
            )
        advice = "For the course in time, use --dynamics distribution, or run the model with tss, exact or leap"
        course.prediction.conclude("undecided", f"{reason}. {advice}", step=step)
        return True
    return False


def _shapes(regime: Regime) -> list[Shape]:
    types = zip(regime.system.groups, regime.system.trait_inputs, strict=True)
    return [shape for group, own in types for shape in shapes(regime, group, regime.inputs[own])]


def _moved(course: Course, near: Regime, column: int, value: float) -> Regime | None:
    x = course.x.copy()
    x[column] = np.clip(value, course.equation.low[column], course.equation.high[column])
    try:
        return course.equation.attractor_at(near, x)
    except Blocked:
        return None


def _follow(course: Course, index: int, column: int, sign: int) -> tuple[float, str]:
    """How far the same mutants keep invading, with the other traits as they are, and what stops them."""
    equation, regime, stride, ending = course.equation, course.regime, LONGEST, "and beyond"
    scale, bound = equation.scale[column], (equation.high if sign > 0 else equation.low)[column]
    for _ in range(MOST_STRIDES):
        x = float(regime.inputs[index])
        distance = abs(x - course.x[column]) / scale
        if stride < SHORTEST or x == bound or distance > RUNAWAY:
            return x, "its bound" if x == bound else ending if stride < SHORTEST else "and beyond"
        there = _moved(course, regime, column, x + sign * stride * scale * max(1, distance))
        shape = there and _shapes(there)[index]
        if there is not None and shape and not (shape.larger if sign > 0 else shape.smaller) <= 0:
            regime = there
            continue
        k = next(k for k, own in enumerate(regime.system.trait_inputs) if index < own.stop)
        before, now = (
            own.densities[1, list(own.system.groups[k].populations)].sum() for own in (course.regime, regime)
        )
        fades = now < ASIDE * before
        ending = (
            "where the species dies out" if fades else "where they cease to" if there else "where the attractor ends"
        )
        stride /= 2
    return float(regime.inputs[index]), "and beyond"
