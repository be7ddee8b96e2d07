"""Which engine can run a model, and which is the better choice."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibm.errors import InputError
from ibm.language.features import ENGINES, obstacle, require
from ibm.language.model import Model
from ibm.language.monomorphic import MonomorphicRates

AFFORDABLE_EVENTS = 2e7  # about a second of the exact engine


def choose_method(model: Model) -> tuple[str, str]:
    """The method for the model's settings, and why. The choice ignores seed, replicates and machine."""
    asked = model.settings.method
    if asked == "tss":
        raise InputError("the tss method needs the mean field; call traitleap.simulate, with the same arguments")
    obstacles = {method: obstacle(method, model) for method in ENGINES}
    possible = [method for method, reason in obstacles.items() if reason is None]
    if not possible:
        raise InputError(f"no method can run this: {'; '.join(map(str, obstacles.values()))}. Use a smaller size")
    if asked != "auto":
        require(asked, model)
        return asked, "as requested"
    if len(possible) == 1:
        return possible[0], next(reason for reason in obstacles.values() if reason)
    pilot = _pilot(model)
    expected = f"about {pilot.events:.0e} events are expected in a replicate".replace("e+0", "e").replace("e+", "e")
    if pilot.events <= AFFORDABLE_EVENTS:
        return "exact", expected
    if pilot.events > 3 * _leap_cost(model, pilot):
        return "leap", expected
    return "exact", "leaps would save little at this population size and number of phenotypes"


def typical_counts(model: Model) -> NDArray[np.float64]:
    """A rough mean of each population's count over the run."""
    return _pilot(model).counts


@dataclass
class _Pilot:
    events: float
    turnovers: float  # the time, in units of the fastest population's time between events per head
    counts: NDArray[np.float64]  # averaged over time


def _pilot(model: Model, steps: int = 100) -> _Pilot:
    """A crude mean path without evolution, since the start may say little of the numbers that follow."""
    until = model.settings.until or 0.0
    counts = np.array(model.starting_counts(), float)
    pilot, time = _Pilot(0.0, 0.0, np.zeros(len(counts))), 0.0
    due = [intervention for intervention in model.interventions if intervention.time <= until]
    flows: dict[int, _Flows] = {}
    for stage, intervention in zip(model.stages, [*due, None], strict=False):
        end = intervention.time if intervention else until
        if id(stage) not in flows:
            flows[id(stage)] = _Flows(stage)
        for left in range(math.ceil(steps * (end - time) / until) if until else 0, 0, -1):
            events, gains, losses = flows[id(stage)](counts, time + 1e-3 * until / steps)
            turnover = float(np.max(np.maximum(gains, losses) / (counts + 1)))
            step = min((end - time) / left, 1 / turnover if turnover > 0 and left > 1 else math.inf)
            pilot.events += step * events
            pilot.turnovers += step * turnover
            pilot.counts += counts * step / until
            counts = (counts + step * gains) / (1 + step * losses / np.maximum(counts, 1e-9))
            counts[counts < 1e-6] = 0
            time += step
        time = end
        if intervention:
            with suppress(InputError):  # the crude path may make an amount negative
                counts = model.size * intervention.mean_effect(stage.constants, counts / model.size)[0]
    return pilot


class _Flows:
    def __init__(self, model: Model) -> None:
        self.size, self.rates, channels = model.size, MonomorphicRates(model), model.channels
        changes = [(k, *change) for k, channel in enumerate(channels) for change in model.changes(channel).items()]
        self.channels, self.populations = np.reshape(changes, (-1, 3))[:, :2].T.astype(int)
        self.amounts = np.reshape(changes, (-1, 3))[:, 2]
        roles = [(c.focal, c.partner, c.pool.start, c.pool.stop) for c in channels]
        self.roles = np.array([[-1 if x is None else x for x in row] for row in roles], int).reshape(-1, 4).T

    def __call__(self, counts: NDArray[np.float64], time: float) -> tuple[float, Any, Any]:
        """Per time: the events, and the gains and losses of each population."""
        (focal, partner, start, stop), totals = self.roles, np.append(0, np.cumsum(counts))
        share = np.where(partner < 0, 1, counts[partner] / np.maximum(totals[stop] - totals[start], 1))
        with np.errstate(all="ignore"):
            flows = np.where(focal < 0, self.size, counts[focal]) * share * self.rates(counts, time)
        flows[~((flows > 0) & (flows < 1e100))] = 0
        changes = flows[self.channels] * self.amounts
        gains, losses = (np.bincount(self.populations, np.maximum(x, 0), len(counts)) for x in (changes, -changes))
        return float(flows.sum()), gains, losses


def _leap_cost(model: Model, pilot: _Pilot) -> float:
    """In exact events."""
    starts, types = model.starting_counts(), []
    for population in model.populations:
        species = model.species[population.species]
        n = float(pilot.counts[species.populations].sum())
        # Ewens' formula for the number of neutral types; founders coalesce as 2 n / generations.
        supply = n * sum(trait.mutation_probability for trait in species.traits if trait.mutates)
        mutants = supply * math.log1p(n / supply) if supply else 0.0
        founders = sum(starts[i] for i in species.populations) * any(t.variance for t in species.traits)
        turnovers = pilot.turnovers + 1e-9
        types.append(1 + mutants + founders * math.log1p(turnovers) / turnovers)
    per_step = 15.0
    for channel in model.channels:
        focal = 1.0 if channel.focal is None else types[channel.focal]
        pairwise = [types[n.value] for n in channel.rate.walk() if n.op == "sum" and "focal" in n.reads]
        per_step += focal * (2 + sum(pairwise)) * (1.0 if channel.partner is None else types[channel.partner])
    return per_step * pilot.turnovers / (2 * model.settings.tolerance)
