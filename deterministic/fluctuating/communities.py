"""A community that fluctuates for ever in the same way: who is in it, its mean densities, and who could enter."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from deterministic.compiled.programs import Array, Program, evaluate
from deterministic.ecology.motion import Motion
from deterministic.equations.groups import Group
from deterministic.equations.system import System
from deterministic.errors import Undecided
from deterministic.fluctuating.averages import BLOCKS, LONGER, Average, average, controlled, lengthened
from deterministic.fluctuating.convoys import RESOLUTION, Convoy, Log
from deterministic.fluctuating.rare_growth import carry_invader, carry_mutant
from deterministic.fluctuating.worlds import SECOND, World
from ibm.language.features import LIVES, require

LOST = -70.0  # a log density over a typical one, which a population that is lost has not reached for half a run
LEAST_DENSITY = 1e-300  # in place of none, in a logarithm
LEAST_WORK, MOST_WORK = 0.01 * SECOND, 15 * SECOND  # of the run that shows a community to be steady
INVADER_WORK = 30  # times that of the residents alone
MORE_WORK = 30  # times that of a community nearby
MOST_VARIABLES = 70  # of mutants in one convoy, since an implicit step costs their cube
SAMPLES = 40  # of the moments at which a community was seen, for trying rates
SURE_DENSITY, SURE_RATE = 0.01, 0.05  # the relative margins that will do for a mean density and an invasion rate
NUDGE = 1e-6  # of the log densities at the start, by which the seed chooses a path through chaos
RESTLESS = (
    "the densities drift, or change too slowly for their long-run averages to be found; "
    "a population may be on the edge of dying out"
)


@dataclass(frozen=True, eq=False)
class Community:
    """`state` is one that it passes through, and `values` are the named inputs, for the traits of absent species."""

    world: World
    system: System
    state: Array
    inputs: Array
    values: Array
    block: float  # a time over which it forgets its past
    log: Log  # of the run that showed this
    slot_series: Array  # of the densities
    origins: tuple[int, ...]  # of each type, among those that it was started with

    @classmethod
    def reached(cls, world: World, motion: Motion, values: Array | None = None) -> Community:
        """From where the motion is now, which under periodic forcing is at the end of a period."""
        if motion.system.ages:
            require("attractors", world.model, LIVES, error=Undecided)
        nudges = NUDGE * np.random.default_rng(world.seed).standard_normal(motion.system.count)
        motion.restart(motion.logs + nudges * (not world.is_random))
        return _steady(world, motion, world.field.start if values is None else values, world.shortest_block)

    def moved(self, inputs: Array, may_quicken: bool = False) -> Community:
        """What becomes of it at other traits."""
        block = max(self.block / LONGER, self.world.shortest_block) if may_quicken else self.block
        budget = float(np.clip(MORE_WORK * self.log.work, MOST_WORK / 5, MOST_WORK))
        return _steady(self.world, Motion.of(self.system, self.state, inputs, self.values), self.values, block, budget)

    def resumed(self, state: Array) -> Community:
        """What becomes of it from another state."""
        return _steady(self.world, Motion.of(self.system, state, self.inputs, self.values), self.values, self.block)

    def convoy(self) -> Convoy:
        return Convoy(self.world, self.system, self.state, self.inputs)

    @property
    def resolution(self) -> float:
        return RESOLUTION * self.world.field.pace

    @cached_property
    def slot_means(self) -> Array:
        return np.asarray(self.slot_series.mean(axis=0))

    @cached_property
    def densities(self) -> Array:
        """The least, mean and greatest density of each population, of which the extremes are only those seen."""
        extremes = self.system.densities(self.log.extremes)
        return np.array([extremes[:, 0].min(axis=0), self.mean_densities.mean, extremes[:, 1].max(axis=0)])

    @cached_property
    def mean_densities(self) -> Average:
        series = self.slot_series @ np.eye(len(self.system.model.populations))[self.system.populations]
        return average(series, RESOLUTION * series.mean(axis=0))

    @property
    def absent(self) -> list[Group]:
        return self.world.field.absent(self.system.groups, self.world.field.all_groups)

    def traits(self, k: int) -> Array:
        return self.inputs[self.system.trait_inputs[k]]

    def sample(self, count: int) -> Array:
        """Of the densities that it was seen to have."""
        return self.system.densities(self.log.ends[-count:, : self.system.dimension])

    def sampled(self, program: Program, traits: Array) -> Array:
        """A program of the system at some of its moments, for each row of the inputs that follow the world's."""
        states = np.ascontiguousarray(self.log.ends[:: BLOCKS // SAMPLES])
        times = max([0.0, *self.world.periods]) * np.random.default_rng(0).uniform(0, SAMPLES, len(states))
        return evaluate(*program, states, traits, times)

    def is_restocked(self, group: Group) -> bool:
        """Whether interventions are seen to add to it, as one that sets a density may."""
        added = [jump.added[p] for jump in self.system.jumps for p in group.populations if p in jump.added]
        traits = self.inputs[None, len(self.world.field.free) :]
        return bool((self.sampled(self.system.graph.program(added), traits) > 0).any())

    def mutant_series(self, k: int, mutants: Array, block: float) -> tuple[Array, float]:
        """The growth rates of rare mutants of type `k`, by row of their traits; and the work."""
        system, parts, work = self.system, [np.empty((BLOCKS, 0))], 0.0
        states = len(system.groups[k].populations)
        at_once = max(MOST_VARIABLES // states, 4) if states > 1 else len(mutants) or 1
        for first in range(0, len(mutants), at_once):
            convoy, rows = self.convoy(), [self.traits(k), *mutants[first : first + at_once]]
            for traits in rows:
                carry_mutant(convoy, k, traits, self.slot_means)
            log = convoy.run(block)
            own, others = log.tallies[:, 0], log.tallies[:, 1:]
            # Unless newcomers keep it up, the resident itself neither grows nor declines in the long run.
            is_fed = not self.world.field.arrivals(map(int, system.populations)).isdisjoint(
                system.groups[k].populations
            )
            parts.append(others if is_fed else controlled(others, own))
            work += log.work
        return np.hstack(parts), work

    def invasion_rates(self, budget: float) -> dict[Group, Average]:
        return {group: self.invasion_rate(group, budget) for group in self.absent}

    def invasion_rate(self, group: Group, budget: float, values: Array | None = None) -> Average:
        """Of the few arrivals that do best; NaN if they cannot be followed, as where a rate is infinite for a trace."""
        convoy = self.convoy()
        columns = carry_invader(convoy, group, self.inputs, self.values if values is None else values)

        def measure(block: float) -> tuple[Average, float]:
            # A trace whose shares chatter on a step would otherwise take all the work that any run may.
            allowed = INVADER_WORK * max(self.log.work, LEAST_WORK) * block / self.block
            log = convoy.run(block, most_work=min(allowed, MOST_WORK))
            rates = average(log.tallies[:, columns], self.resolution)
            return rates.at(np.argmax(rates.mean)), log.work

        try:
            return lengthened(measure, self.block, lambda x: x.is_within(SURE_RATE), budget)[0]
        except Undecided:
            return Average(np.nan, np.nan, True)

    def surveyed(self, block: float) -> Community:
        """The same, with its densities from a run of other blocks."""
        log, series, _ = _survey(self.convoy(), block, self.slot_means)
        state = log.ends[-1, : self.system.dimension]
        return Community(
            self.world, self.system, state, self.inputs, self.values, self.block, log, series, self.origins
        )

    def surveyed_longer(self, budget: float) -> Community:
        def measure(block: float) -> tuple[Community, float]:
            return (found := self if block == self.block else self.surveyed(block)), found.log.work

        return lengthened(measure, self.block, lambda x: x.mean_densities.is_within(SURE_DENSITY), budget)[0]


def _survey(convoy: Convoy, block: float, scales: Array) -> tuple[Log, Array, bool]:
    """With the series of the slots' densities, and whether these are steady."""
    g, system, pace = convoy.graph, convoy.system, convoy.world.field.pace
    for density, scale in zip(convoy.densities, scales, strict=True):
        convoy.tally(g("mul", density, g.number(pace / scale)))
    for place in system.places:  # a slow decline shows in the logarithm long after the density itself is nil
        is_log = place.stop == place.start + 1 and place.start not in system.linear
        total = g("max", g.total(convoy.densities[place]), g.number(LEAST_DENSITY))
        depth = g(
            "sub", convoy.state[place.start] if is_log else g("log", total), g.number(np.log(scales[place].sum()))
        )
        convoy.tally(g("mul", depth, g.number(pace)))
    log = convoy.run(block)
    series = log.tallies / pace
    resolutions = RESOLUTION * np.append(series[:, : system.count].mean(axis=0), np.ones(len(system.places)))
    return log, series[:, : system.count] * scales, bool(average(series, resolutions).is_sound.all())


def _steady(world: World, motion: Motion, values: Array, block: float, budget: float = MOST_WORK) -> Community:
    """Runs grow longer, each from the end of the last, until one shows no drift. Those that are lost are left out."""
    origins, values, scales = list(motion.origins), values.copy(), motion.system.typical
    fallen: list[tuple[Group, Array]] = []
    while True:
        system, inputs, was_there = motion.system, motion.inputs, motion.logs > -np.inf
        log, series, is_steady = _survey(Convoy(world, system, motion.state, inputs), block, scales)
        motion.state = log.ends[-1, : system.dimension]
        depths = system.to_logs(log.extremes[BLOCKS // 2 :, 1]).max(axis=0) - np.log(system.typical)
        if len(kept := np.flatnonzero(depths > LOST).tolist()) < system.count:
            for k, (group, place) in enumerate(zip(system.groups, system.places, strict=True)):
                if (is_lost := depths[place] <= LOST).any():
                    values[world.field.trait_columns(group.species)] = traits = inputs[system.trait_inputs[k]]
                    if was_there[place][is_lost].any():
                        lost = tuple(map(int, system.populations[place][is_lost]))
                        fallen.append((group._replace(populations=lost), traits))
            part = system.restricted(kept)
            motion = Motion(world.field, part.system.groups, motion.logs[kept], inputs[part.inputs], False)
            origins, scales = [origins[k] for k in part.types], scales[kept]
        elif is_steady and (log.work >= LEAST_WORK or _is_at_rest(system, log)):
            break
        elif log.work * LONGER > budget or block * world.field.pace > 1e30:
            raise Undecided(RESTLESS)
        else:
            block, scales = block * LONGER, np.maximum(series.mean(axis=0), np.exp(LOST) * system.typical)
    community = Community(world, system, motion.state, inputs, values, block, log, series, tuple(origins))
    for group, traits in fallen:
        _check_stays_away(community, group, traits)
    return community


def _is_at_rest(system: System, log: Log) -> bool:
    """Nothing in the world touches it, so a longer run would show no more, and might take no more work."""
    least, greatest = system.to_logs(np.array([log.extremes[:, 0].min(axis=0), log.extremes[:, 1].max(axis=0)]))
    return bool((greatest - least <= RESOLUTION).all())


def _check_stays_away(community: Community, group: Group, traits: Array) -> None:
    kin = [k for k, own in enumerate(community.system.groups) if not set(own.populations).isdisjoint(group.populations)]
    if kin:
        rate = average(community.mutant_series(kin[0], traits[None], community.block)[0][:, 0], community.resolution)
    else:
        rate = community.invasion_rate(group, 0)
    if rate.sure_sign > 0:
        label = group.label(community.system.model)
        raise Undecided(
            f"{label} can grow when it is rare, but falls for so long at times that its long run cannot be found"
        )
