"""How the densities of a predicted course swing round their means with the seasons."""

from typing import NamedTuple

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.ecology.limit_sets import Regime

AFTER = 1e-8  # of the period: a time at which there is a jump stands for just after it


class Swing(NamedTuple):
    """On one forced cycle."""

    period: float
    laps: int
    times: Array
    ratios: Array  # of each population's density to its mean, by time

    @classmethod
    def of(cls, cycle: Regime) -> "Swing":
        assert cycle.period is not None
        densities, means = cycle.system.densities(cycle.orbit.states), cycle.densities[1]
        times, ratios = cycle.orbit.times, densities / np.where(means > 0, means, 1)
        closed = np.concatenate([times[-1:] - cycle.period, times, times[:1] + cycle.period])
        return cls(cycle.period, cycle.laps, closed, np.vstack([ratios[-1], ratios, ratios[0]]))

    def at(self, times: Array, any_lap: bool) -> Array:
        """By time and population. Chance decides in which lap a subharmonic is; `any_lap` gives the mean over them."""
        shifts = np.arange(self.laps if any_lap else 1)[:, None] / self.laps
        phases = (times / self.period + shifts + AFTER) % 1 * self.period
        return np.transpose([np.interp(phases, self.times, own).mean(axis=0) for own in self.ratios.T])


def swings_at(swings: list[tuple[float, Swing]], stages: Array, times: Array, any_lap: bool) -> Array:
    """The ratios at `times`, by the swing that holds at the time `stages` of the course."""
    which = np.maximum(np.searchsorted([since for since, _ in swings], stages, "right") - 1, 0)
    ratios = np.empty((len(times), swings[0][1].ratios.shape[1]))
    for k in np.unique(which):
        ratios[which == k] = swings[k][1].at(times[which == k], any_lap)
    return ratios
