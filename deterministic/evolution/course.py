"""A course of evolution under way: where the community is, and what has happened to it."""

from typing import Any

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.ecology.limit_sets import Regime
from deterministic.errors import Undecided
from deterministic.evolution.canonical_equation import CanonicalEquation
from deterministic.evolution.outcomes import Prediction
from deterministic.fitness.gradients import selection
from deterministic.fitness.real_mutants import objection_to_direction

SMALLEST_CYCLE = 1e-3  # scales; a smaller one may be a spiral into a singular strategy
RETURN = 1e-4  # of a cycle's extent: how closely the traits must come back
RETURN_NOISE = 2e-6  # scales, which the steps' own errors add to that


class Course:
    """Moves from the attractor `regime` at the traits `x`, and writes what happens into `prediction`."""

    def __init__(self, prediction: Prediction, regime: Regime, x: Array) -> None:
        self.prediction, self.regime, self.x, self.time = prediction, regime, x.copy(), 0.0
        self.start, self.field = x.copy(), regime.system.mean_field
        self.equation = CanonicalEquation(regime, x)
        self._landmarks: list[tuple[Any, float, Array]] = []  # what, when and where

    @property
    def is_over(self) -> bool:
        return bool(self.prediction.reason)

    def record(self) -> None:
        regime, equation = self.regime, self.equation
        self.prediction.record(self.time, self.x, self.field.reported(regime.densities), regime.period)
        gradient = np.full(len(self.x), np.nan)
        gradient[equation.columns(regime)] = selection(regime)
        supply = np.where(equation.supply, equation.supply, np.nan)
        self.prediction.record_selection(gradient, equation.speeds(regime) / supply)

    def confirm(self) -> None:
        """Hold the direction in which each trait moves against the plain equations."""
        regime, columns = self.regime, self.equation.columns(self.regime)
        velocity = self.equation.velocity(regime, self.x)
        for index, column in enumerate(columns):
            if velocity[column] and (objection := objection_to_direction(regime, index, velocity[column])):
                raise Undecided(objection)

    def repeats(self, landmark: Any) -> bool:
        """Pass a landmark, and end in a cycle if the traits were here when it was last passed."""
        prediction, scale = self.prediction, self.equation.scale
        for earlier, time, x in self._landmarks[::-1]:
            if earlier == landmark:
                ranges = prediction.trait_range(time)
                extent = np.max((np.array([*ranges["max"].values()]) - [*ranges["min"].values()]) / scale)
                if extent > SMALLEST_CYCLE and np.abs((x - self.x) / scale).max() < RETURN * extent + RETURN_NOISE:
                    switches = any(e["kind"] == "attractor_switch" and e["time"] >= time for e in prediction.events)
                    driver = ", driven by attractor switches" if switches else ""
                    cycle = {"period": float(self.time - time), **ranges}
                    prediction.conclude("cycle", f"the traits cycle{driver}", cycle=cycle)
                    return True
        self._landmarks.append((landmark, self.time, self.x.copy()))
        return False
