"""How each count acts on the others, found now and then by nudging it.

At an equilibrium nothing seems to change, yet a step beyond the return time inflates the noise. And where single
events move the rates, a step must either be short enough to follow that noise, or end at each of them.
"""

import math

from ibm.engine.compiling import inlined, kernel
from ibm.engine.leap.flows import flow_change, flow_of, net_changes, share_out
from ibm.engine.leap.quiet import update_noises
from ibm.engine.leap.rates import tabulate, types_in
from ibm.engine.leap.state import LeapState

SINGLE_EVENTS = 3.0  # a leap over fewer events than this saves nothing
SPARE_EVENTS = 0.1  # exact events per step that cost next to nothing
NUDGE = 0.01
FEW = 30  # so few may all be lost before the next probe, and a rate may read only whether any are left
PERIOD = 64  # steps between probes, when no count has halved or doubled


@kernel
def probe_is_due(s: LeapState, is_single: bool) -> bool:
    """A probe costs a table of rates for each population, so it is rarer where they are many."""
    populations = len(s.plan.populations)
    s.steps_since_probe += 1
    if is_single:  # single events need none, unless a critical reaction is what keeps the steps so short
        return s.steps_since_probe > 16 * max(PERIOD, 4 * populations)
    due, slack = s.steps_since_probe > max(PERIOD, 4 * populations), min(populations, 10)
    for p in range(populations):
        due = due or not 0.5 < (s.early_counts[p] + slack) / (s.probed_counts[p] + slack) < 2
    is_forced = s.plan.timed or len(s.plan.drivers) > 0
    for channel in range(len(s.flows) if is_forced and 4 * s.steps_since_probe >= populations else 0):
        if s.plan.channels[channel].timed or s.plan.channels[channel].driven:
            due = due or s.flows[channel] > 2 * s.probed_flows[channel]
    return due


@kernel
def let_all_leap(s: LeapState) -> None:
    for r in range(len(s.reactions)):
        s.is_critical[r] = False
    for p in range(len(s.is_followed)):
        s.is_followed[p] = False
    share_out(s, s.is_critical)


@kernel
def probe(s: LeapState, step: float) -> None:
    """Set `feedback` and the critical reactions, from the step that could be taken with all reactions leaping."""
    s.steps_since_probe, jolt = 0, 0.0
    for channel in range(len(s.flows)):
        s.probed_flows[channel] = s.flows[channel]
    for q in range(len(s.plan.populations)):
        n = s.probed_counts[q] = s.early_counts[q]
        for p in range(len(s.plan.populations)):
            s.work.influence[q, p] = 0.0
        if types_in(s, q) > 1 and n > 0 and _traits_act_on_others(s, q):
            _shake(s, q)
            jolt = max(jolt, _influence_of(s, q) * math.sqrt(n))
        if 0 < n < FEW:
            _nudge(s, q, -n)
        _nudge(s, q, max(NUDGE * n, 1.0))
    update_noises(s)
    feedback = _spectral_bound(s)
    step = min(step, 2 * s.tolerance / feedback)
    noise = _noise(s)
    if _choose_critical(s, step, min(step, 2 * s.tolerance / noise)):
        share_out(s, s.is_critical)
        noise = _noise(s)
    # A lone type's events are not followed, so its effect may outlast it by half a step. That is of first order.
    s.feedback = max(max(feedback, noise), jolt / (1.5 * s.tolerance))


@kernel
def _traits_act_on_others(s: LeapState, q: int) -> bool:
    acts = False
    for k in range(len(s.plan.sums)):
        acts |= s.plan.sums[k].population == q
    for channel in range(len(s.flows)):
        entry = s.plan.channels[channel]
        acts |= s.effects[channel].is_paired > 0 and q in (entry.focal, entry.partner)
    for r in range(s.plain_reactions, s.faithful_reactions):
        entry = s.plan.channels[s.reactions[r].channel]
        acts |= (entry.focal == q and entry.focal_traits > 0) or (entry.partner == q and entry.partner_traits > 0)
    return acts


@kernel
def _shake(s: LeapState, q: int) -> None:
    """Move each type by its own noise, up and down in turn, lest a few of outsized effect hide in a large total."""
    for i in range(types_in(s, q)):
        s.weights[q, i] += (2 * (i & 1) - 1) * math.sqrt(s.weights[q, i])
    _respond(s, q, math.sqrt(s.early_counts[q]))


@kernel
def _nudge(s: LeapState, q: int, added: float) -> None:
    n = s.early_counts[q]
    for i in range(types_in(s, q)):
        s.weights[q, i] += added * (s.weights[q, i] / n if n > 0 else 1 / types_in(s, q))
    _respond(s, q, added)


@kernel
def _respond(s: LeapState, q: int, added: float) -> None:
    """Fill in a population's row of `jacobian`, and of `influence` where this shows more. Then undo the nudge."""
    n, work = s.early_counts[q], s.work
    tabulate(s, s.late_rates, False)
    for channel in range(len(s.flows)):
        entry = s.plan.channels[channel]
        s.flow_changes[channel] = work.flow_slopes[channel] = flow_change(s, channel, False) / added
        if q in (entry.focal, entry.partner):
            work.flow_slopes[channel] = (flow_of(s, s.late_rates, channel) - s.flows[channel]) / added
    for i in range(types_in(s, q)):
        s.weights[q, i] = s.early_weights[q, i]
    slopes = s.per_population[0]
    net_changes(s, s.flow_changes, work.jacobian[q], False)
    net_changes(s, work.flow_slopes, slopes, False)
    slopes[q] = work.jacobian[q, q]  # a leap has the exact law of a population's own growth at fixed rates
    for p in range(len(slopes)):
        work.jacobian[q, p] *= n
        if abs(slopes[p]) > abs(work.influence[q, p]):
            work.influence[q, p] = slopes[p]


@kernel
def _noise(s: LeapState) -> float:
    """The inverse of the time in which leaping noise, by acting on the rates, moves some count by its own size.

    That variance grows as the cube of time.
    """
    variances, effects, largest = s.per_population[0], s.per_population[1], 0.0
    for p in range(len(variances)):
        variances[p] = 0.0
    for r in range(len(s.reactions)):
        reaction = s.reactions[r]
        flow = s.shares[r] * s.flows[reaction.channel]
        if flow > 0:
            for p in range(len(effects)):
                effects[p] = 0.0
            for k in range(reaction.changes_start, reaction.changes_stop):
                change = s.reaction_changes[k]
                for p in range(len(effects)):
                    effects[p] += change.amount * s.work.influence[change.population, p]
            for p in range(len(effects)):
                variances[p] += flow * effects[p] ** 2
    for p in range(len(variances)):
        largest = max(largest, variances[p])
    return math.pow(largest, 1 / 3)


@kernel
def _choose_critical(s: LeapState, step: float, noisy_step: float) -> bool:
    """Follow all the populations that matter if that costs few more steps than leaping them, or else the quietest.

    Bursts of births are critical too. Returns whether any reaction is.
    """
    events = s.per_population[0]  # in a step that is short enough for their noise
    for p in range(len(events)):
        events[p] = 0.0
    for r in range(len(s.reactions)):
        reaction = s.reactions[r]
        for k in range(reaction.changes_start, reaction.changes_stop):
            events[s.reaction_changes[k].population] += noisy_step * reaction.share * s.flows[reaction.channel]
    total, count, is_hybrid = 0.0, 0, False
    for p in range(len(events)):
        is_slowing = events[p] < 0.5 and _sets_the_pace(s, p, step)
        s.is_followed[p] = is_slowing or (events[p] < SINGLE_EVENTS and _influence_of(s, p) * step > s.tolerance**2)
        if s.is_followed[p]:
            total, count = total + events[p], count + 1
    for p in range(len(events) if total >= SINGLE_EVENTS else 0):
        s.is_followed[p] &= events[p] < SPARE_EVENTS / count
    for r in range(len(s.reactions)):
        reaction = s.reactions[r]
        is_rare = noisy_step * reaction.share * s.flows[reaction.channel] < SINGLE_EVENTS
        for k in range(reaction.changes_start, reaction.changes_stop):
            p, amount = s.reaction_changes[k].population, s.reaction_changes[k].amount
            is_burst = amount > 1 / s.tolerance and (
                amount > 5 * s.tolerance * s.early_counts[p] or amount * _influence_of(s, p) * step > s.tolerance**2
            )
            s.is_critical[r] |= s.is_followed[p] or (is_burst and is_rare)
        is_hybrid |= s.is_critical[r] > 0
    return is_hybrid


@kernel
def _influence_of(s: LeapState, q: int) -> float:
    """The most by which one individual changes a relative growth rate."""
    largest = 0.0
    for p in range(len(s.plan.populations)):
        largest = max(largest, abs(s.work.influence[q, p]))
    return largest


@inlined
def _sets_the_pace(s: LeapState, p: int, step: float) -> bool:
    """Whether its per-capita rates are what keeps the step so short."""
    fastest = 0.0
    for i in range(types_in(s, p) if s.is_coupled[p] else 0):
        fastest = max(fastest, max(s.turnover[p, i], abs(s.growth[p, i])))
    return fastest * step > s.tolerance / 2


@kernel
def _spectral_bound(s: LeapState) -> float:
    """The growth of |J|^k between k = 2 and 8, which tends to a bound on the eigenvalues of J."""
    vector, image = s.per_population[0], s.per_population[1]
    for p in range(len(vector)):
        vector[p] = 1.0
    bound = 1.0
    for power in range(8):
        norm = 0.0
        for p in range(len(vector)):
            image[p] = 0.0
            for q in range(len(vector)):
                image[p] += abs(s.work.jacobian[p, q]) * vector[q]
            norm = max(norm, image[p])
        if norm == 0:
            return 0.0
        for p in range(len(vector)):
            vector[p] = image[p] / norm
        if power >= 2:
            bound *= norm ** (1 / 6)
    return bound
