"""Singular strategies in a fluctuating community: their place with its interval, and their type.

Distances are in the traits' scales, and traits go by the system's inputs.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eig

from deterministic.compiled.programs import Array
from deterministic.errors import Undecided
from deterministic.fluctuating import real_invaders
from deterministic.fluctuating.averages import BLOCKS, LONGER, Average, average, lengthened
from deterministic.fluctuating.communities import Community
from deterministic.fluctuating.selection import ROUGH_STEP, Selection, bounds_of, owner, selection, trait_of
from ibm.progress import tick

ASIDE = 0.05  # the residents whose gradients show how selection changes
PRECISE = 0.01  # the margin of a place, at which the runs are long enough
VAGUE = 0.5  # the margin beyond which there is no place to speak of
REACH = 0.3  # within which one is sought
SURE = 0.1  # the relative margin of the change of selection that will do
MOST_ROUNDS = 25  # of Newton's method, and of lengthening the runs
FLAT = 3  # resolutions, within which a curvature is nil


class Singular(NamedTuple):
    """Where several types have a trait, each end of its interval is a list."""

    community: Community
    facts: dict[str, Any]  # as `fitness.singular_type` has them, with `low` and `high` for the curvature and each trait


class Neighbours:
    """Residents beside a community's, along each trait. With `sides` they lie to one side only."""

    def __init__(self, community: Community, traits: Sequence[int], scales: Array, sides: Array | None = None) -> None:
        self.community, self.traits, self.scales = community, list(traits), scales
        self.pairs = []
        for i, index in enumerate(traits):
            first = self._beside(index, side := 1 if sides is None or sides[i] > 0 else -1)
            second = self._beside(index, -side) if sides is None or first is community else community
            if first is second:
                raise Undecided(
                    f"the community is not the same on either side of this {trait_of(community.system, index).label}"
                )
            self.pairs.append((first, second))

    def _beside(self, index: int, side: int) -> Community:
        """The community itself, where there is no room or another community."""
        own, inputs = self.community, self.community.inputs.copy()
        trait = trait_of(own.system, index)
        inputs[index] = np.clip(inputs[index] + side * ASIDE * self.scales[index], trait.min, trait.max)
        with suppress(Undecided):
            if abs(inputs[index] - own.inputs[index]) > ASIDE / 10 * self.scales[index]:
                other = own.moved(inputs)
                return other if other.system.groups == own.system.groups else own
        return own

    def jacobians(self, block: float, known: Selection | None = None) -> tuple[Array, float]:
        """The series of the gradient's change with the residents, and the work. `known` is the community's own."""
        series, work = np.empty((BLOCKS, len(self.traits), len(self.traits))), 0.0
        slopes = {self.community: known.slopes} if known else {}
        for i, (index, pair) in enumerate(zip(self.traits, self.pairs, strict=True)):
            for own in (own for own in pair if own not in slopes):
                found, spent = selection(own, self.traits, self.scales, max(block, own.block))
                slopes[own], work = found.slopes, work + spent
            distance = (pair[0].inputs[index] - pair[1].inputs[index]) / self.scales[index]
            series[:, :, i] = (slopes[pair[0]] - slopes[pair[1]]) / distance
        return series, work


def locate(
    community: Community, traits: list[int], scales: Array, speeds: Array, budget: float, reach: float = 0.0
) -> Singular | None:
    """The one nearby, if it is within reach and within the bounds. `budget` is for each of its longest runs."""
    bounds = bounds_of(community.system, traits)
    origin, block, gain, before = community.inputs[traits], community.block, 1.0, np.zeros(len(traits))
    neighbours, is_rough = None, False
    for _ in range(MOST_ROUNDS):
        x = community.inputs[traits]
        if neighbours is None or np.abs((x - neighbours.community.inputs[traits]) / scales[traits]).max() > ASIDE / 2:
            neighbours = Neighbours(community, traits, scales)
            jacobians, _ = lengthened(neighbours.jacobians, community.block, lambda j: _doubt(j, 0) < SURE, budget)
        found, work = selection(community, traits, scales, block := max(block, community.block))
        if (doubt := _doubt(jacobians, community.resolution / ASIDE)) >= 1:
            raise Undecided(_too_weak(community, traits, scales, found))
        inverse = np.linalg.inv(jacobians.mean(axis=0))
        step = average(-found.slopes @ inverse.T, np.abs(inverse).sum(axis=1) * community.resolution)
        is_rough = is_rough or set(found.shapes) != {"smooth"}
        # At a kink the gradient turns more sharply than between the neighbours.
        gain /= 2 if is_rough and step.mean @ before < 0 else 1
        margins = step.margin / (1 - doubt**2) + doubt * gain * np.abs(step.mean) + ROUGH_STEP * is_rough
        is_there, before = (gain * np.abs(step.mean) <= step.margin + ROUGH_STEP / 4 * is_rough).all(), step.mean
        is_last = (step.margin.max() <= PRECISE and step.is_sound.all()) or LONGER * work > budget
        tick(f"a singular strategy, to within {margins.max():.1%} of its scale")
        if margins.max() > VAGUE and is_last:
            raise Undecided(_too_weak(community, traits, scales, found))
        if margins.max() <= VAGUE:
            target = x + gain * step.mean * scales[traits]
            inside = np.clip(target, *bounds)
            if (
                np.abs([target - inside, target - origin]) / scales[traits] - margins > [[0], [max(reach, REACH)]]
            ).any():
                return None
            inputs, groups = community.inputs.copy(), community.system.groups
            inputs[traits] = inside
            if (community := community.moved(inputs)).system.groups != groups:
                return None
        if is_there and is_last:
            labels = [trait_of(community.system, i).label for i in traits]
            ends = np.clip(community.inputs[traits] + np.outer((-1, 1), margins * scales[traits]), *bounds)
            facts = _type(neighbours, community, jacobians, speeds, budget)
            for key, own in zip(("low", "high"), ends.tolist(), strict=True):
                by_label = {
                    label: [x for other, x in zip(labels, own, strict=True) if other == label] for label in labels
                }
                facts[key] = {label: x if x[1:] else x[0] for label, x in by_label.items()} | facts[key]
            return Singular(community, facts)
        block *= 1 if is_last else LONGER
    raise Undecided("selection turns here, but no singular strategy could be located")


def _doubt(jacobians: Array, resolution: float) -> float:
    """The margin of their mean, relative to itself."""
    if not np.isfinite(mean := jacobians.mean(axis=0)).all() or np.linalg.matrix_rank(mean) < len(mean):
        return np.inf
    inverse = np.linalg.inv(mean)
    return float(np.linalg.norm(average(inverse @ jacobians).margin, 2) + resolution * np.linalg.norm(inverse, 2))


def _too_weak(community: Community, traits: list[int], scales: Array, found: Selection) -> str:
    gradient = found.gradient.times(1 / scales[traits])
    listed = ", ".join(
        f"{trait_of(community.system, k).label} {gradient.at(i).in_words()}" for i, k in enumerate(traits)
    )
    return (
        f"selection here is nil, or too weak beside the fluctuations to show where it leads; its gradient is {listed}"
    )


def _type(
    neighbours: Neighbours, community: Community, jacobians: Array, speeds: Array, budget: float
) -> dict[str, Any]:
    traits, scales, resolution = neighbours.traits, neighbours.scales, community.resolution

    def measure(block: float) -> tuple[Selection, float]:
        return selection(community, traits, scales, block, mixed=True)

    found, block = lengthened(
        measure, community.block * LONGER, lambda x: _is_settled(_peak(x.curvatures, resolution)[0], resolution), budget
    )
    curvature, direction = _peak(found.curvatures, resolution)
    rates = (speeds / scales[traits] ** 2)[:, None] * jacobians
    values, left, right = eig(rates.mean(axis=0), left=True)
    left, right = (own[:, np.argmax(values.real)] for own in (left.conj(), right))
    approach = average((left @ rates @ right / (left @ right)).real, 1e-6 * np.abs(values).max())
    # Two types on either side must also be able to invade one another. Along a single trait they always can.
    mixed = average(direction @ (jacobians - found.curvatures) @ direction).sign if len(traits) > 1 else -1
    shape = next(kind for kind in ("step", "kink", "smooth") if kind in found.shapes)
    reported = _peak(
        found.curvatures / np.outer(scales[traits], scales[traits]), resolution / scales[traits].min() ** 2
    )[0]
    facts: dict[str, Any] = {
        "type": "undecided",
        "convergence_stable": bool(approach.sign < 0) if approach.sign else None,
        "evolutionarily_stable": bool(curvature.sign < 0) if curvature.sign else None,
        "curvature": float(reported.mean) if shape == "smooth" else None,
        "shape": shape,
        "low": {"curvature": float(reported.low)} if shape == "smooth" else {},
        "high": {"curvature": float(reported.high)} if shape == "smooth" else {},
    }
    if not approach.sign:
        return facts | {"reason": "the intervals do not settle whether the traits approach the singular strategy"}
    if approach.sign < 0 and not _is_settled(curvature, resolution):
        unsettled = f"the curvature of fitness is {reported.in_words()}"
        return facts | {
            "reason": f"{unsettled}, which does not settle whether mutants can invade the singular strategy"
        }
    if approach.sign < 0 < curvature.sign and not mixed:
        return facts | {"reason": "mutants can invade, but the intervals do not settle whether two types coexist"}
    if objection := _objection(neighbours, community, facts, direction, block):
        return facts | {"reason": objection}
    attracting = {-1: "CSS", 0: "degenerate", 1: "branching point" if mixed < 0 else "invadable"}[int(curvature.sign)]
    return facts | {"type": attracting if approach.sign < 0 else "repellor"}


def _is_settled(curvature: Average, resolution: float) -> bool:
    return bool((curvature.sign and curvature.is_sound) or curvature.margin < FLAT * resolution)


def _peak(curvatures: Array, resolution: float) -> tuple[Average, Array]:
    """The greatest curvature, and its direction."""
    direction = np.linalg.eigh(curvatures.mean(axis=0))[1][:, -1]
    return average(direction @ curvatures @ direction, resolution), direction


def _objection(
    neighbours: Neighbours, community: Community, facts: dict[str, Any], direction: Array, block: float
) -> str | None:
    traits, scales, system = neighbours.traits, neighbours.scales, community.system
    objections = []
    if facts["evolutionarily_stable"] is not None:
        heading, own = np.zeros(len(scales)), system.trait_inputs[owner(system, traits[np.argmax(np.abs(direction))])]
        heading[traits] = direction * scales[traits]
        heading[: own.start] = heading[own.stop :] = 0
        objections.append(
            real_invaders.objection_to_invadability(community, heading, not facts["evolutionarily_stable"], block)
        )
    for other in neighbours.pairs[0] if len(traits) == 1 else ():
        away = (other.inputs[index := traits[0]] - community.inputs[index]) / scales[index]
        if abs(away) > ASIDE / 3:
            sign = -away if facts["convergence_stable"] else away
            objections.append(real_invaders.objection_to_direction(other, index, scales[index], sign, other.block))
    return next(filter(None, objections), None)
