"""The canonical equation in a community that never repeats itself. Distances are in the traits' scales."""

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.ecology.limit_sets import Regime
from deterministic.ecology.motion import Motion
from deterministic.ecology.mutant_growth import Mutant
from deterministic.errors import Undecided
from deterministic.evolution.canonical_equation import RUNAWAY
from deterministic.evolution.fluctuating_record import Record
from deterministic.evolution.fluctuating_strides import STRIDE, Line, Stand
from deterministic.evolution.outcomes import Prediction
from deterministic.fluctuating.communities import Community
from deterministic.fluctuating.exponents import lasting
from deterministic.fluctuating.real_invaders import objection_to_direction
from deterministic.fluctuating.singular_points import locate
from deterministic.fluctuating.worlds import SECOND, World
from ibm.progress import tick

TRIALS = (1, 1 / 2, 1 / 4, 1 / 8, 2)  # of a stride; the last may get across where a species is about to be lost
FAR = 3.0  # from the start; beyond it, strides grow with the distance
AT_REST, IN_ALL = 6 * SECOND, 180 * SECOND  # budgets for a run at a singular strategy, and for the whole course
ON_THE_WAY = 0.1 * SECOND  # and for the mean densities after each stride
MOST_STRIDES, CONFIRMED_EVERY = 400, 4


def follow_fluctuating(prediction: Prediction, motion: Motion, invade: bool, morphs: int) -> None:
    """Fill in the prediction, or the rest of it, from a motion that comes to no equilibrium or cycle."""
    world, values = World(motion.field), motion.field.start.copy()
    values[len(motion.field.free) :][: len(prediction.final_traits)] = [*prediction.final_traits.values()]
    community = Community.reached(world, motion, values)
    if world.repeats:  # the averages would hang on the start if it were no attractor, as in a neutral family
        found = lasting(community)
        if isinstance(found, Regime):
            community = Community.reached(world, Motion.of(found.system, found.nodes[0], found.inputs, values), values)
        else:
            community = found.community
    record = Record(prediction, community := community.surveyed_longer(ON_THE_WAY), invade, morphs)
    if not record.is_over:
        community = record.let_in(community)
    if not record.is_over:
        _follow(record, community)


def _follow(record: Record, community: Community) -> None:
    start = stand = Stand.at(community)
    for count in range(MOST_STRIDES):
        record.selection(stand)
        if count % CONFIRMED_EVERY == 0 or stand.is_held.any():
            _confirm(stand)
        if stand.is_held.all():
            record.arrive(community := stand.community.surveyed_longer(SECOND))
            record.rest(community, None, True)
            return
        line = Line(stand)
        if (line.rests or not stand.selection.gradient.sign[line.free].any()) and _comes_to_rest(record, line):
            return
        distance = np.linalg.norm((stand.x - start.x) / stand.scales[stand.traits])
        community, reached = _stride(record, line, STRIDE * max(1.0, float(distance) / FAR))
        entered = community if record.is_over else record.let_in(community)
        if record.is_over:
            return
        stand = reached if reached and entered is community else Stand.at(entered)
        start = start if stand is reached else stand
        tick(f"t = {record.time:.3g}")
        if np.abs((stand.x - start.x) / start.scales[start.traits]).max() > RUNAWAY:
            record.prediction.conclude("runaway", "the traits keep moving, far beyond their starting scale")
            return
        if community.world.work > IN_ALL:
            break
    raise Undecided(f"the traits do not come to rest within {count + 1} strides; they may cycle")


def _confirm(stand: Stand) -> None:
    for index, sign in zip(stand.traits, stand.selection.gradient.sure_sign, strict=True):
        if sign and (
            objection := objection_to_direction(stand.community, index, stand.scales[index], sign, stand.block)
        ):
            raise Undecided(objection)


def _comes_to_rest(record: Record, line: Line) -> bool:
    stand = line.stand
    if (singular := locate(stand.community, line.traits, stand.scales, stand.speeds[line.free], AT_REST)) is None:
        return False
    community, is_held = singular.community, stand.is_held
    if is_held.any() and not Stand.at(community).is_held[is_held].all():
        return False
    if singular.facts["convergence_stable"] is False and stand.selection.gradient.sure_sign[line.free].any():
        return False
    if record.invade and any(community.invasion_rate(group, 0).sure_sign > 0 for group in community.absent):
        return False
    community = community.surveyed_longer(SECOND)
    record.move(stand.community, line.rows_to_rest(community.inputs[line.traits]), community)
    record.let_in(community)
    record.rest(community, singular.facts, bool(is_held.any()))
    return True


def _stride(record: Record, line: Line, stride: float) -> tuple[Community, Stand | None]:
    """The longest over which the community stays the same and the line holds, or else the shortest that there is.

    There is no stand where somebody is lost.
    """
    before, best = line.stand.community, None
    failure = Undecided("selection turns here, or is too weak to show where it leads")
    for share in TRIALS:
        if (share > 1 and best) or (time := line.time_for(share * stride)) is None:
            continue
        _refuse_a_threshold(before, inputs := line.at(time))
        try:
            after = before.moved(inputs, may_quicken=True).surveyed_longer(ON_THE_WAY)
            reached = Stand.at(after) if after.system.groups == before.system.groups else None
        except Undecided as reason:
            failure = reason
            continue
        best = time, after, reached
        if reached and line.foresaw(time, reached):
            break
    if best is None:
        raise failure
    time, after, reached = best
    record.move(before, line.rows(time, reached), after)
    return after, reached


def _refuse_a_threshold(community: Community, inputs: Array) -> None:
    """A stride must not pass over a trait value at which a rate jumps, whatever the weather."""
    system, free = community.system, len(community.world.field.free)
    for group, own in zip(system.groups, system.trait_inputs, strict=True):
        ends = np.array([np.append(x[free:], x[own]) for x in (community.inputs, inputs)])
        before, after = community.sampled(Mutant.of(system, group).thresholds, ends)
        if ((before * after < 0) & (before == before[0])).all(axis=0).any():
            raise Undecided("the traits come to a value at which a rate jumps; simulate individuals")
