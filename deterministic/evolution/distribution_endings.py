"""Where the whole distribution goes in the long run: to rest, round a cycle, or to extinction.

Time is followed in stretches, each as long as all before it.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from deterministic.compiled.programs import Array
from deterministic.distribution.community import Census, Community
from deterministic.distribution.equations import Equations, Holder
from deterministic.distribution.paths import Path
from deterministic.equations.mean_field import MeanField
from deterministic.errors import Undecided
from deterministic.evolution.lande import COLLAPSED, FADED, GONE
from ibm import Model
from ibm.language.descent import blocks

FIRST_STRETCH, MOST_STRETCHES = 8.0, 50  # the first is in the model's own unit of time
SAMPLES, TURN_SAMPLES = 32, 512  # of each stretch, and of one turn of a cycle
STILL = 2e-3  # the share of a species that may shift while it is at rest, and by which any part of a tail may grow
# It must stay at rest for so many times as long as it took to get there, since weak selection is slow. Where steps
# stay short, the lesser wait will do once it has cost as much as getting there.
WAIT, LEAST_WAIT = 1000, 4
CHEAP = 2e9  # work, of under a second
RARE = 1e-6  # of its start: a species that is only watched for growth
NUDGE, UPSET = 0.01, 0.2  # a disturbance of the densities at rest, and the shift that shows them to be unstable
RETURN, TAIL_RETURN = 0.01, 0.5  # of a cycle's swing, how closely it must come back; and by how much a tail may grow
FEWEST_TURNS = 4


class Ending(NamedTuple):
    kind: str  # "rest", "cycle" or "loss"
    time: float
    census: Census  # at rest, at the collapse, or the mean over a cycle
    species: int = -1  # that is lost
    period: float = np.nan
    turn: Census | None = None  # evenly spaced over a cycle


class Snapshot(NamedTuple):
    time: float
    equations: Equations
    state: Array


def dormant(model: Model) -> set[Holder]:
    """They are left out of the long run, since mutants would spread for ever in a trait that nothing reads."""
    found = (block for species in range(len(model.species)) for block in blocks(model, species))
    return {(population, k) for block in found for population in block.dormant for k in block.traits}


class LongRun:
    """One level's course. It ends when one of the `watched` species is lost. `field` gives the scales."""

    def __init__(self, model: Model, field: MeanField, watched: Collection[int], samples: int = SAMPLES) -> None:
        self.model, self.field, self.watched, self.samples = model, field, watched, samples
        self.path = Path()
        self._peaks = dict.fromkeys(watched, 0.0)
        self._collapses: dict[int, Ending] = {}
        self._section: tuple[int, float, float] | None = None  # a population, its middle density and its swing
        self._crossings: list[Snapshot] = []

    def follow(self, level: int, budget: float) -> Path:
        """With an `ending`, or else a `failure`."""
        path, community = self.path, None
        try:
            community = Community(self.model, level, 1 / self.field.pace, budget, dormant=dormant(self.model))
            self.community = community
            community.stepper.settles = True
            path.ending = self._ending()
        except Undecided as reason:
            return path.close(community, reason)
        return path.close(community)

    def _ending(self) -> Ending:
        community, path = self.community, self.path
        path.note(community, 0.0)
        still, work, first = Snapshot(0.0, community.equations, community.state), 0, FIRST_STRETCH / self.field.pace
        for end in (first * 2.0 ** np.arange(MOST_STRETCHES)).tolist():
            times = np.linspace(community.time, end, self.samples + 1)[1:]
            for _ in path.sampling(community, times, end):
                if lost := self._loss():
                    return lost
                self._note_crossing()
            if not self._is_like(still, community.state, STILL, STILL):
                still, work = Snapshot(end, community.equations, community.state), community.work
            elif end >= (LEAST_WAIT if still.time and self._is_dear(work) else WAIT) * max(still.time, first):
                return Ending("rest", max(still.time, first), path.rows[-1])
            if cycle := self._cycle():
                return cycle
        raise Undecided("it neither comes to rest nor repeats")

    def _is_dear(self, earlier: int) -> bool:
        """Whether waiting has cost more than the `earlier` work."""
        return self.community.work > earlier + max(earlier, CHEAP)

    def _loss(self) -> Ending | None:
        community, stepper = self.community, self.community.stepper
        now, before = np.add.reduceat(stepper.states[:2], community.equations.starts, axis=1)
        for k in self.watched:
            own = self.model.species[k].populations
            total, earlier = now[own].sum(), before[own].sum()
            self._peaks[k] = peak = max(self._peaks[k], total, earlier)
            if total <= COLLAPSED * peak < earlier:
                time = self._when(own, COLLAPSED * peak)
                self._collapses[k] = Ending("loss", time, community.census(stepper.state_at(time)), k)
            floor = (1 / FADED if community.time * self.field.pace > FADED else GONE) * self.field.typical_densities
            if total < min(earlier, floor[own[0]]) and k in self._collapses:
                return self._collapses[k]
        return None

    def _when(self, populations: Collection[int], density: float) -> float:
        """Within the last step, over which they passed that density."""
        stepper = self.community.stepper

        def excess(time: float) -> float:
            return float(
                np.add.reduceat(stepper.state_at(time), stepper.equations.starts)[[*populations]].sum() - density
            )

        end, start = stepper.times[:2]
        return float(brentq(excess, start, end, xtol=1e-6 * (end - start))) if excess(start) * excess(end) < 0 else end

    def _is_like(self, earlier: Snapshot, state: Array, shift: float, growth: float | None = None) -> bool:
        equations = self.community.equations
        olds, news = map(equations.tables, (self.community.on_present_grids(earlier.equations, earlier.state), state))
        for k, (species, grid) in enumerate(zip(self.model.species, equations.grids, strict=True)):
            for p in set(species.populations) - self.field.counters:
                total = sum(news[own].sum() for own in species.populations)
                least = 0 if k in self.watched else RARE * self.field.typical_densities[p]
                # Near its depth a tail is no longer accurate.
                grown = growth and (news[p] > (1 + growth) * olds[p] + grid.depth**0.8 * news[p].sum()).any()
                if grown or np.abs(news[p] - olds[p]).sum() > shift * max(total, least):
                    return False
        return True

    def confirm_rest(self) -> None:
        """Symmetry can hold a distribution on a ridge, from which any real population would fall."""
        community = self.community
        rest = Snapshot(community.time, community.equations, community.state)
        duration, work = self.path.ending.time, community.work
        community.budget += 2 * work + CHEAP
        community.nudge(NUDGE)
        for _ in community.steps(rest.time + WAIT * duration):
            if community.work > work + CHEAP:  # by now an oscillation that grows is too large to be damped
                community.hurry()
            if self._is_dear(work) and community.time > rest.time + duration:
                break
            if not self._is_like(rest, community.state, UPSET):
                raise Undecided("it rests where the least disturbance would move it on; start somewhere else")

    def _note_crossing(self) -> None:
        if self._section:
            (population, middle, _), stepper = self._section, self.community.stepper
            now, before = np.add.reduceat(stepper.states[:2], stepper.equations.starts, axis=1)[:, population]
            if before < middle <= now:
                time = self._when([population], middle)
                self._crossings.append(Snapshot(time, stepper.equations, stepper.state_at(time)))

    def _cycle(self) -> Ending | None:
        """If the stretch has ended as it began. Otherwise it gives the section for the next."""
        community, crossings = self.community, self._crossings
        if self._section and len(crossings) > FEWEST_TURNS:
            last, near = community.on_present_grids(*crossings[-1][1:]), RETURN * self._section[2]
            returns = [own.time for own in crossings if self._is_like(own, last, near, TAIL_RETURN)]
            if len(returns) > FEWEST_TURNS and returns[0] - crossings[0].time < (period := returns[-1] - returns[-2]):
                turn, start = Path(), community.time
                turn.sample(community, np.linspace(start, start + period, TURN_SAMPLES, endpoint=False), start + period)
                mean = Census(*(x.mean(axis=0) for x in turn.census()))
                return Ending("cycle", start, mean, period=period, turn=turn.census())
        densities = np.array([row.density for row in self.path.rows[-self.samples :]])
        swings = np.ptp(densities, axis=0) / np.maximum(densities.max(axis=0), RARE * self.field.typical_densities)
        swings[list(self.field.counters)] = 0
        k, self._crossings = int(swings.argmax()), []
        self._section = (k, float(densities[:, k].mean()), float(swings[k])) if swings[k] > STILL else None
        return None
