"""Strides of the canonical equation where each gradient takes a long run. Distances are in the traits' scales.

An ordinary solver would mistake a gradient's error for its own. So the equation is made linear round each point, and
that is followed exactly.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm
from scipy.optimize import brentq

from deterministic.compiled.programs import Array
from deterministic.errors import Undecided
from deterministic.evolution.canonical_equation import NEAR
from deterministic.fluctuating.averages import average, lengthened
from deterministic.fluctuating.communities import Community
from deterministic.fluctuating.effective_densities import effective_density
from deterministic.fluctuating.selection import Selection, bounds_of, input_scales, owner, selection, trait_of
from deterministic.fluctuating.singular_points import Neighbours
from deterministic.fluctuating.worlds import SECOND

STRIDE = 0.1
SURE = 0.1  # the margin of the gradient, relative to its length, that will do for a stride
SURPRISE = 0.5  # the share of the gradient by which it may differ from what the line foresaw
BUDGET = 1 * SECOND  # of a run
ROWS = 4  # that are recorded in a stride, and for each factor of e by which a point of rest comes nearer
BEYOND_A_CLOCK = 1e12  # times as long as a stride would take at the first speed


@dataclass(frozen=True)
class Stand:
    """Selection at one point. Vectors are by the `traits`, which are the system's inputs that evolve."""

    community: Community
    traits: list[int]
    scales: Array  # by input
    selection: Selection
    block: float  # of the run that it took

    @classmethod
    def at(cls, community: Community) -> "Stand":
        system, scales = community.system, input_scales(community)
        traits = [i for i in np.flatnonzero(np.isfinite(scales)).tolist() if trait_of(system, i).mutates]
        for index in traits:
            group = system.groups[owner(system, index)]
            if community.is_restocked(group):
                label = group.label(system.model)
                raise Undecided(
                    f"an intervention keeps adding newcomers to {label}, so no mutant takes over; simulate individuals"
                )
            kin = (own for own in system.groups if own.species == group.species)
            if any(system.mean_field.whole(own) != system.mean_field.whole(group) for own in kin):
                raise Undecided(
                    f"{trait_of(system, index).label} belongs to groups that never mix, and so evolve apart"
                )

        def measure(block: float) -> tuple[Stand, float]:
            found, work = selection(community, traits, scales, block)
            return cls(community, traits, scales, found, block), work

        stand = lengthened(measure, community.block, lambda own: own.is_sure, BUDGET)[0]
        if "step" in (shapes := stand.selection.shapes):
            label = trait_of(system, traits[shapes.index("step")]).label
            raise Undecided(f"fitness has a step at the resident's {label}, and so no gradient; simulate individuals")
        return stand

    @property
    def x(self) -> Array:
        return self.community.inputs[self.traits]

    @property
    def bounds(self) -> Array:
        return bounds_of(self.community.system, self.traits)

    @property
    def is_held(self) -> NDArray[np.bool_]:
        """By a bound, against which selection is seen to press."""
        sign, (low, high) = self.selection.gradient.sign, self.bounds
        return np.asarray(((self.x <= low) & (sign < 0)) | ((self.x >= high) & (sign > 0)))

    @property
    def is_sure(self) -> bool:
        gradient = self.selection.gradient.at(~self.is_held)
        least = max(SURE * np.linalg.norm(gradient.mean), 2 * self.selection.resolution * len(self.traits))
        return bool(gradient.is_sound.all() and np.linalg.norm(gradient.margin) <= least)

    @cached_property
    def effective_densities(self) -> Array:
        owners = [owner(self.community.system, index) for index in self.traits]
        densities = {k: effective_density(self.community, k) for k in sorted(set(owners))}
        if not all(densities.values()):
            raise Undecided("no mutant can establish here, for want of births")
        return np.array([densities[k] for k in owners])

    @property
    def speeds(self) -> Array:
        """What multiplies each trait's gradient."""
        system = self.community.system
        supply = [t.mutation_probability * t.mutation_sd**2 for t in (trait_of(system, i) for i in self.traits)]
        return np.asarray(self.effective_densities * supply * system.model.size / 2)


class Line:
    """The linear equation round a stand, for the shift of the `free` traits, which no bound holds."""

    def __init__(self, stand: Stand) -> None:
        free = self.free = np.flatnonzero(~stand.is_held)
        self.stand, self.traits = stand, [stand.traits[i] for i in free]
        self.scales, self.gradient = stand.scales[self.traits], stand.selection.gradient.mean[free]
        known = stand.selection._replace(slopes=stand.selection.slopes[:, free])
        series = Neighbours(stand.community, self.traits, stand.scales, self.gradient).jacobians(stand.block, known)[0]
        changes = average(series, stand.community.resolution)
        self.jacobian, rates = changes.mean * np.abs(changes.sign), stand.speeds[free] / self.scales**2
        self._affine = np.pad(rates[:, None] * np.column_stack([self.jacobian, self.gradient]), ((0, 1), (0, 0)))
        self._room = (stand.bounds[:, free] - stand.x[free]) / self.scales
        self.rests = self.time_for(STRIDE) is None

    def shift(self, time: float) -> Array:
        return np.asarray(expm(time * self._affine)[:-1, -1])

    def at(self, time: float) -> Array:
        """The inputs."""
        inputs, bounds = self.stand.community.inputs.copy(), self.stand.bounds[:, self.free]
        x = np.clip(inputs[self.traits] + self.shift(time) * self.scales, *bounds)
        for bound in bounds:  # one that is nearly reached is reached
            x = np.where(np.abs(x - bound) < NEAR * np.abs(x - inputs[self.traits]), bound, x)
        inputs[self.traits] = x
        return inputs

    def time_for(self, stride: float) -> float | None:
        """To go so far, or to reach a bound; None if the traits rest before that."""

        def excess(time: float) -> float:
            shift, (below, above) = self.shift(time), self._room
            beyond = np.append((shift - above)[above > 0], (below - shift)[below < 0])
            return float(max(np.linalg.norm(shift) - stride, beyond.max(initial=-np.inf)))

        return self._first(excess, stride)

    def foresaw(self, time: float, reached: Stand) -> bool:
        stand = self.stand
        found = reached.selection.gradient.times((stand.scales / reached.scales)[stand.traits]).at(self.free)
        error = np.linalg.norm(found.mean - self.gradient - self.jacobian @ self.shift(time))
        noise = np.linalg.norm(found.margin + stand.selection.gradient.margin[self.free])
        return bool(error <= SURPRISE * np.linalg.norm(self.gradient) + noise)

    def rows(self, time: float, reached: Stand | None) -> list[tuple[float, Array]]:
        """Times and inputs up to this time of the line, with the times set right for the change of speed on the way."""
        change = 1.0
        if reached is not None:
            change = np.average((reached.speeds / self.stand.speeds)[self.free], weights=self.shift(time) ** 2)
        shares = np.arange(1, ROWS + 1) / ROWS
        return [(share * time / change ** (share / 2), self.at(share * time)) for share in shares]

    def rows_to_rest(self, end: Array) -> list[tuple[float, Array]]:
        """Times and inputs on the way, until the traits are `NEAR` their rest, which is at `end`."""
        if not self.rests or not (distance := np.linalg.norm(rest := self.shift(self._longest(STRIDE)))) > NEAR:
            return []
        rows, correction = [], end - self.stand.x[self.free] - rest * self.scales

        def within(left: float, time: float) -> float:
            return left - float(np.linalg.norm(self.shift(time) - rest))

        for left in distance * np.exp(-np.arange(1, ROWS * np.log(distance / NEAR) + 1) / ROWS):
            if time := self._first(partial(within, left), STRIDE):
                rows.append((time, self.at(time)))
                rows[-1][1][self.traits] += (1 - left / distance) * correction
        return rows

    def _longest(self, stride: float) -> float:
        decays = -np.linalg.eigvals(self._affine[:-1, :-1]).real
        return float(30 / decays.min() if decays.min() > 0 else BEYOND_A_CLOCK * stride / self._speed)

    @property
    def _speed(self) -> float:
        return float(np.linalg.norm(self._affine[:, -1])) or 1.0

    def _first(self, excess: Callable[[float], float], stride: float) -> float | None:
        """The first time at which this turns positive."""
        early, late, longest = 0.0, min(stride / self._speed, self._longest(stride)) / 4, self._longest(stride)
        while excess(late) < 0:
            if late > longest:
                return None
            early, late = late, 1.3 * late
        return float(brentq(excess, early, late, xtol=1e-9 * late))
