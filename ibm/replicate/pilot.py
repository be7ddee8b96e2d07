"""A crude mean path without evolution, since the start may say little of the numbers that follow."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibm.errors import InputError
from ibm.language.model import Model
from ibm.language.monomorphic import MonomorphicRates
from ibm.replicate.pilot_world import PilotWorld, changes_per_time

LOOKS = 100  # at the rates, at least, over the run
MOST_STEPS = 300  # between interventions; the later half of them then stand for the time that is left
MOST_COUPLED = 30  # populations for which a Jacobian is worth its cost
MOST_COUNT = 1e18  # beyond any engine's limit
Counts = NDArray[np.float64]


@dataclass
class Pilot:
    events: float
    turnovers: float  # the time, in units of the fastest population's time between events per head
    counts: Counts  # averaged over time
    changes: float  # of the world


def run_pilot(model: Model) -> Pilot:
    until = model.settings.until or 0.0
    counts = np.array(model.starting_counts(), float)
    totals, time = np.zeros(2 + len(counts)), 0.0
    due = [intervention for intervention in model.interventions if intervention.time <= until]
    world = PilotWorld(model)
    flows = _Flows(model, world.drivers)
    for intervention in [*due, None]:
        end = intervention.time if intervention else until
        flows, counts, time, added = _follow(flows, world, counts, time, end, until / LOOKS)
        totals += added
        if world.has_stopped:
            break
        if intervention:
            counts = world.carry_out(intervention, counts, time)
            with suppress(InputError):  # those that recur may have left other parameters than were checked
                world.enter(world.stage.after(intervention))
    return Pilot(totals[0], totals[1], totals[2:] / (time or 1), time * changes_per_time(model))


def growth_in_weather(model: Model, populations: list[int], counts: Counts) -> Callable[[Counts], float]:
    """Their growth per head at these counts, as a function of the drivers."""
    flows = _Flows(model, lambda _: ())

    def growth(drivers: Counts) -> float:
        flows.drivers = lambda _: drivers
        _, gains, losses = flows(counts, 0.0)
        return float((gains - losses)[populations].sum() / counts[populations].sum())

    return growth


def _follow(
    flows: "_Flows", world: PilotWorld, counts: Counts, time: float, end: float, longest: float
) -> tuple["_Flows", Counts, float, Counts]:
    """The flows, counts and time at the end, and the integrals of the rate of events, the turnover and the counts."""
    steps: list[float] = []
    rates = []
    while time < end and len(steps) < MOST_STEPS:
        counts = world.recur(counts, time)
        if world.has_stopped:
            end = time
            break
        flows = flows if flows.model is world.stage else _Flows(world.stage, world.drivers)
        now, stop = time + 1e-3 * longest, min(end, world.next_occasion)
        step, counts = flows.advance(counts, now, min(stop - time, longest))
        counts = np.where(counts < 1e-6, 0, np.minimum(counts, MOST_COUNT))
        events, gains, losses = flows(counts, now)  # at the end, since the start may be a brief transient
        steps.append(step)
        rates.append([events, _turnover(counts, gains, losses), *counts])
        time = stop if step >= stop - time else time + step
    weights = np.array(steps)
    if time < end:
        later = weights[MOST_STEPS // 2 :]
        later *= 1 + (end - time) / later.sum()
    return flows, counts, end, weights @ np.reshape(rates, (len(steps), 2 + len(counts)))


def _turnover(counts: Counts, gains: Counts, losses: Counts) -> float:
    return float(np.max(np.maximum(gains, losses) / (counts + 1)))


class _Flows:
    def __init__(self, model: Model, drivers: Callable[[float], Any]) -> None:
        self.model, self.drivers = model, drivers
        self.size, self.rates, channels = model.size, MonomorphicRates(model), model.channels
        changes = [(k, *change) for k, channel in enumerate(channels) for change in model.changes(channel).items()]
        self.channels, self.populations = np.reshape(changes, (-1, 3))[:, :2].T.astype(int)
        self.amounts = np.reshape(changes, (-1, 3))[:, 2]
        roles = [(c.focal, c.partner, c.pool.start, c.pool.stop) for c in channels]
        self.roles = np.array([[-1 if x is None else x for x in row] for row in roles], int).reshape(-1, 4).T
        self.is_timed = bool(model.timed_event)
        self._linearised: tuple[Counts, Any, float] | None = None  # where, the Jacobian, and its fastest growth

    def __call__(self, counts: Counts, time: float) -> tuple[float, Any, Any]:
        """Per time: the events, and the gains and losses of each population."""
        (focal, partner, start, stop), totals = self.roles, np.append(0, np.cumsum(counts))
        share = np.where(partner < 0, 1, counts[partner] / np.maximum(totals[stop] - totals[start], 1))
        with np.errstate(all="ignore"):
            flows = np.where(focal < 0, self.size, counts[focal]) * share * self.rates(counts, time, self.drivers(time))
        flows[~((flows > 0) & (flows < 1e100))] = 0
        changes = flows[self.channels] * self.amounts
        gains, losses = (np.bincount(self.populations, np.maximum(x, 0), len(counts)) for x in (changes, -changes))
        return float(flows.sum()), gains, losses

    def advance(self, counts: Counts, time: float, step: float) -> tuple[float, Counts]:
        """An implicit step, and its length. Only growth and steep falls shorten it, however fast the turnover is."""
        _, gains, losses = self(counts, time)
        if len(counts) > MOST_COUPLED:
            turnover = _turnover(counts, gains, losses)
            step = min(step, 1 / turnover if turnover > 0 else math.inf)
            return step, (counts + step * gains) / (1 + step * losses / np.maximum(counts, 1e-9))
        jacobian, growth = self._jacobian(counts, gains - losses, time)
        step = min(step, 0.5 / growth if growth > 0 else math.inf)
        for _ in range(40):
            later = counts + np.linalg.solve(np.eye(len(counts)) - step * jacobian, step * (gains - losses))
            if (later > counts / 10 - 1).all():
                break
            step /= 2
        return step, later

    def _jacobian(self, counts: Counts, net: Counts, time: float) -> tuple[Any, float]:
        if self._linearised is None or self.is_timed or (abs(counts - self._linearised[0]) > counts / 5).any():
            jacobian = np.zeros((len(counts), len(counts)))
            for q, nudge in enumerate(1e-6 * counts + 1e-3):
                _, gains, losses = self(counts + nudge * (np.arange(len(counts)) == q), time)
                jacobian[:, q] = (gains - losses - net) / nudge
            jacobian[:, (counts == 0) & (net == 0)] = 0  # what is absent does not grow
            growth = np.linalg.eigvals(jacobian).real.max()
            self._linearised = counts, jacobian, float(growth)
        return self._linearised[1:]
