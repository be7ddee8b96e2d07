"""The changing world of a pilot: one weather that is the same for every seed, and the interventions that recur."""

import math
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from ibm.errors import InputError
from ibm.language.drivers import Draws, Driver, Markov, Table
from ibm.language.interventions import Intervention
from ibm.language.model import Model
from ibm.language.monomorphic import MonomorphicRates
from ibm.replicate.weather import Weather

Array = NDArray[np.float64]
MOMENTS = 2**16  # of the run, at which the drivers are read


def changes_per_time(model: Model) -> float:
    """Roughly how often an engine has to stop for the world."""
    recurring = sum(1 / x.every if x.every else x.rate or 0.0 for x in model.recurring)
    return recurring + sum(map(_pace, model.drivers))


def _pace(driver: Driver) -> float:
    if isinstance(driver, Table):
        return (len(driver.rows[0]) - 1) / (float(np.ptp(driver.rows[0])) or math.inf)
    if isinstance(driver, Markov):
        leaving = driver.rates.sum(axis=1)
        return float(1 / np.mean(1 / leaving)) if leaving.all() else 0.0
    return 1 / (driver.every if isinstance(driver, Draws) else driver.step)


class PilotWorld:
    def __init__(self, model: Model) -> None:
        self.stage, self.has_stopped, self._until = model, False, model.settings.until or 0.0
        self._random = np.random.default_rng(0)
        moments = np.linspace(0, self._until, MOMENTS + 1)
        self._drivers = Weather(model, 0).at(moments) if model.drivers else np.empty((len(moments), 0))
        self._due = {x.name: x.time if x.every else self._wait(x) for x in model.recurring}
        self._watching = [x for x in model.recurring if x.when]
        self._holds = np.zeros(len(self._watching), bool)
        self._tests: MonomorphicRates | None = None

    def drivers(self, time: float) -> Array:
        return np.asarray(self._drivers[min(int(MOMENTS * time / (self._until or 1)), MOMENTS)])

    @property
    def next_occasion(self) -> float:
        return min(self._due.values(), default=math.inf)

    def carry_out(self, intervention: Intervention, counts: Array, time: float) -> Array:
        size, constants = self.stage.size, self.stage.constants
        with suppress(InputError):  # the crude path may make an amount negative
            counts = size * intervention.mean_effect(constants, counts / size, self.drivers(time), self._random)[0]
        self.has_stopped |= intervention.stops
        return counts

    def enter(self, stage: Model) -> None:
        if stage is not self.stage:
            self.stage, self._tests = stage, None

    def recur(self, counts: Array, time: float) -> Array:
        """The counts after those that are due."""
        turned = self._turned_true(counts, time)
        for intervention in self.stage.recurring:
            if intervention.name in turned or self._due[intervention.name] <= time:
                self._due[intervention.name] = time + self._wait(intervention)
                counts = self.carry_out(intervention.at(time), counts, time)
                self._turned_true(counts, time, only_resets=True)
                with suppress(InputError):
                    self.enter(self.stage.after(intervention))
        return counts

    def _turned_true(self, counts: Array, time: float, only_resets: bool = False) -> set[str]:
        if not self._watching:
            return set()
        self._tests = self._tests or MonomorphicRates(self.stage, [x.when for x in self._watching if x.when])
        before, holds = self._holds, self._tests(counts, time, self.drivers(time)) != 0
        self._holds = holds & before if only_resets else holds
        return {self._watching[k].name for k in np.flatnonzero(holds & ~before)}

    def _wait(self, intervention: Intervention) -> float:
        return intervention.every or (self._random.exponential() / intervention.rate if intervention.rate else math.inf)
