"""Selection in a fluctuating community. Distances are in the traits' scales, and traits go by the system's inputs."""

import itertools
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.ecology.mutant_growth import Mutant
from deterministic.equations.system import System
from deterministic.errors import Undecided
from deterministic.fitness.gradients import OWN_SWITCH
from deterministic.fitness.trait_scales import scales_from_hazards
from deterministic.fluctuating.averages import BLOCKS, Average, average, lengthened
from deterministic.fluctuating.communities import Community
from ibm.language.parts import Trait

STEP, ROUGH_STEP = 1e-3, 1e-2  # to the mutants whose differences give derivatives; the latter if rates have pieces
SURE = 0.02  # the relative margin of fitness that will do
CLOSER = 4  # times as near lie further mutants, which show whether those differences are derivatives


class Selection(NamedTuple):
    """Series, along the traits that were asked for."""

    slopes: Array
    curvatures: Array  # a matrix for each block; unless they were asked for, the mixed ones are zero
    shapes: list[str]  # "smooth", "kink" or "step"
    resolution: float

    @property
    def gradient(self) -> Average:
        return average(self.slopes, self.resolution)


def owner(system: System, index: int) -> int:
    """The type that has this input as a trait."""
    return next(k for k, own in enumerate(system.trait_inputs) if own.start <= index < own.stop)


def trait_of(system: System, index: int) -> Trait:
    return system.traits[k := owner(system, index)][index - system.trait_inputs[k].start]


def bounds_of(system: System, traits: Sequence[int]) -> Array:
    """A row of the least values, and one of the greatest."""
    return np.array([(trait_of(system, i).min, trait_of(system, i).max) for i in traits]).T


def hazards(community: Community, k: int, mutants: Array) -> Array:
    """Of mutants of type `k`, by row of their traits, moment and kind of event."""
    residents = np.tile(community.inputs[len(community.world.field.free) :], (len(mutants), 1))
    program = Mutant.of(community.system, community.system.groups[k]).hazards
    return community.sampled(program, np.hstack([residents, mutants]))


def negative_rates(community: Community) -> list[str]:
    """A note for each species that was seen to have one."""
    system = community.system
    seen = (k for k in range(len(system.groups)) if (hazards(community, k, community.traits(k)[None]) < 0).any())
    names = dict.fromkeys(system.model.species[system.groups[k].species].name for k in seen)
    return [f"a rate of {name} is negative at times, which would stop a simulation" for name in names]


def input_scales(community: Community) -> Array:
    """As `fitness.trait_scales` has them; NaN for the world's inputs."""
    system, scales = community.system, np.full(len(community.inputs), np.nan)
    for k, own in enumerate(system.trait_inputs):
        rates = partial(hazards, community, k)
        scales[own] = scales_from_hazards(system.traits[k], community.traits(k), rates, system.mean_field.pace)
    return scales


def fitness(community: Community, k: int, mutants: Array, budget: float) -> Average:
    """Of mutants of type `k`, from as long a run as the budget allows.

    It is NaN for one that would stop a simulation, with a rate that is negative or no number.
    """
    _refuse_own_switch(community, k)
    rates = hazards(community, k, np.vstack([community.traits(k), mutants]))
    possible = (np.isfinite(rates) & ((rates >= 0) | (rates[0] < 0)))[1:].all(axis=(1, 2))

    def measure(block: float) -> tuple[Average, float]:
        series = np.full((BLOCKS, len(mutants)), np.nan)
        series[:, possible], work = community.mutant_series(k, mutants[possible], block)
        return average(series, community.resolution), work

    def will_do(rates: Average) -> bool:
        return bool(
            rates.is_sound.all() and not (rates.margin > SURE * np.abs(rates.mean) + 2 * community.resolution).any()
        )

    return lengthened(measure, community.block, will_do, budget)[0]


def selection(
    community: Community, traits: Sequence[int], scales: Array, block: float, mixed: bool = False
) -> tuple[Selection, float]:
    """With the work that it took."""
    system, count, work = community.system, len(traits), 0.0
    slopes, curvatures, shapes = np.zeros((BLOCKS, count)), np.zeros((BLOCKS, count, count)), ["smooth"] * count
    for k in sorted({owner(system, index) for index in traits}):
        _refuse_own_switch(community, k)
        own = [i for i, index in enumerate(traits) if owner(system, index) == k]
        stencil = _Stencil(community, k, [traits[i] for i in own], scales, mixed)
        series, spent = community.mutant_series(k, stencil.mutants, block)
        slopes[:, own], curvatures[np.ix_(range(BLOCKS), own, own)] = stencil.derivatives(series, 1)
        for i, shape in zip(own, stencil.shapes(series), strict=True):
            shapes[i] = shape
        work += spent
    return Selection(slopes, curvatures, shapes, community.resolution), work


def _refuse_own_switch(community: Community, k: int) -> None:
    if len(Mutant.of(community.system, community.system.groups[k]).own_switches.outputs):
        raise Undecided(OWN_SWITCH)


class _Stencil:
    """Mutants round a resident. Beside a bound, they lie to one side of it."""

    def __init__(self, community: Community, k: int, traits: list[int], scales: Array, mixed: bool) -> None:
        system, x = community.system, community.inputs[traits]
        self.is_rough, self.resolution = Mutant.of(system, system.groups[k]).is_rough, community.resolution
        self.step, self.axes = ROUGH_STEP if self.is_rough else STEP, np.eye(len(traits))
        low, high = bounds_of(system, traits)
        reach = self.step * scales[traits]
        self.shift = (x - reach < low).astype(float) - (x + reach > high)
        self.pairs = list(itertools.combinations(range(len(traits)), 2)) if mixed else []
        headings = [*self.axes, *(self.axes[i] + self.axes[j] for i, j in self.pairs)]
        offsets = [own for heading in headings for own in self._three(heading, 1)]
        offsets += [own for heading in self.axes for own in self._three(heading, 1 / CLOSER)] * self.is_rough
        self.columns = {offset: column for column, offset in enumerate(dict.fromkeys(offsets))}
        self.mutants = np.tile(community.traits(k), (len(self.columns), 1))
        self.mutants[:, np.subtract(traits, system.trait_inputs[k].start)] += reach * np.array(list(self.columns))

    def _three(self, heading: Array, size: float) -> list[tuple[float, ...]]:
        return [tuple(size * heading * (self.shift + side) + 0.0) for side in (-1, 0, 1)]

    def _differences(self, series: Array, heading: Array, size: float) -> tuple[Array, Array]:
        below, middle, above = (series[:, self.columns[offset]] for offset in self._three(heading, size))
        return (above - below) / (2 * size * self.step), (above - 2 * middle + below) / (size * self.step) ** 2

    def derivatives(self, series: Array, size: float) -> tuple[Array, Array]:
        firsts, seconds = (
            np.array(x).T for x in zip(*(self._differences(series, x, size) for x in self.axes), strict=True)
        )
        matrices = seconds[:, :, None] * self.axes
        for i, j in self.pairs if size == 1 else ():
            both = self._differences(series, self.axes[i] + self.axes[j], size)[1]
            matrices[:, i, j] = matrices[:, j, i] = (both - seconds[:, i] - seconds[:, j]) / 2
        return firsts - size * self.step * self.shift * seconds, matrices

    def shapes(self, series: Array) -> list[str]:
        """Across a step the first differences grow as the mutants close in, and across a kink the second."""
        if not self.is_rough:
            return ["smooth"] * len(self.axes)
        far, near = (
            [x[0], np.diagonal(x[1], axis1=1, axis2=2)]
            for x in (self.derivatives(series, size) for size in (1, 1 / CLOSER))
        )
        grow = [
            average(
                np.sign(b.mean(axis=0)) * b - CLOSER / 2 * np.sign(a.mean(axis=0)) * a, self.resolution / self.step
            ).sure_sign
            > 0
            for a, b in zip(far, near, strict=True)
        ]
        return ["step" if first else "kink" if second else "smooth" for first, second in zip(*grow, strict=True)]
