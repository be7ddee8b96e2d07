"""From a table of rates to the flow of each channel and the expected change of each type."""

from ibm.engine.compiling import inlined, kernel
from ibm.engine.leap.blocks import At, copy, dot, fill, for_each_type, index_of, summed_over_types
from ibm.engine.leap.lanes import Lanes, where
from ibm.engine.leap.rates import is_one_row, litter_of, pairs, partners_of, running_reactions, types_in, types_recur
from ibm.engine.leap.state import LeapState
from ibm.engine.plan import FOCAL, PARTNER
from ibm.engine.structs import Floats, Ints


@kernel
def share_out(s: LeapState, is_exact: Ints) -> None:
    """Let those reactions leap that are not marked."""
    s.is_hybrid = False
    for r in range(len(s.reactions)):
        s.shares[r] = 0.0 if is_exact[r] else s.reactions[r].share
        s.is_hybrid |= is_exact[r] > 0
    total_shares(s, len(s.reactions))


@kernel
def total_shares(s: LeapState, reactions: int) -> None:
    """Make `measure_flows` follow what leaps among the first so many reactions."""
    for channel in range(len(s.leaped)):
        s.leaped[channel] = 0.0
    for k in range(len(s.litters)):
        s.litters[k] = 0.0
    for r in range(reactions):
        channel = s.reactions[r].channel
        s.leaped[channel] += s.shares[r]
        for k in range(s.plan.channels[channel].births_start, s.plan.channels[channel].births_stop):
            s.litters[k] += s.shares[r] * litter_of(s, r, k)


@kernel
def exact_flow(s: LeapState, flows: Floats) -> float:
    """The total rate of the reactions that do not leap."""
    total = 0.0
    for r in range(running_reactions(s)):
        total += (s.reactions[r].share - s.shares[r]) * flows[s.reactions[r].channel]
    return total


@kernel
def flow_of(s: LeapState, table: Floats, channel: int) -> float:
    """At the present weights."""
    entry, rates, total = s.plan.channels[channel], table[s.offsets[channel] :], 0.0
    if is_one_row(s, channel):
        return dot(types_in(s, entry.focal), rates, s.weights[entry.focal]) * partners_of(s, s.weights, channel)
    for i in range(types_in(s, entry.focal)):
        for j in range(types_in(s, entry.partner)):
            total += rates[i * s.strides[channel] + j] * pairs(s, s.weights, channel, i, j)
    return total


@inlined
def flow_change(s: LeapState, channel: int, absolute: bool) -> float:
    """By how much the late rates would change a channel's flow among those who were there at the start."""
    if s.effects[channel].fixed_register >= 0:
        return 0.0
    entry, total = s.plan.channels[channel], 0.0
    early, late = s.early_rates[s.offsets[channel] :], s.late_rates[s.offsets[channel] :]
    if is_one_row(s, channel):
        n, weights = types_in(s, entry.focal), s.early_weights[entry.focal]
        total = _absolute_change(n, early, late, weights) if absolute else _change(n, early, late, weights)
        return total * partners_of(s, s.early_weights, channel)
    for i in range(types_in(s, entry.focal)):
        for j in range(types_in(s, entry.partner)):
            change = late[i * s.strides[channel] + j] - early[i * s.strides[channel] + j]
            total += (abs(change) if absolute else change) * pairs(s, s.early_weights, channel, i, j)
    return total


@summed_over_types
def _change(at: At, early: Floats, late: Floats, weights: Floats) -> Lanes:
    return (late[at] - early[at]) * weights[at]


@summed_over_types
def _absolute_change(at: At, early: Floats, late: Floats, weights: Floats) -> Lanes:
    return abs(late[at] - early[at]) * weights[at]


@kernel
def measure_flows(s: LeapState, table: Floats, keeps_hazards: bool) -> float:
    """Fill in `flows`, `turnover`, `growth`, and the `drift` by what leaps. Returns the rate of what leaps."""
    for population in range(len(s.plan.populations)):
        _clear(types_in(s, population), s.drift[population], s.growth[population])
        fill(types_in(s, population) if _needs_turnover(s, population) else 0, s.turnover[population], 0.0)
    total = 0.0
    for channel in range(len(s.plan.channels)):
        entry, rates = s.plan.channels[channel], table[s.offsets[channel] :]
        if entry.partner >= 0:
            _split_pairs(s, channel, rates, s.per_type[0], s.per_type[1])
        s.flows[channel] = _spread(s, channel, FOCAL, rates if entry.partner < 0 else s.per_type[0], keeps_hazards)
        if entry.partner >= 0:
            _spread(s, channel, PARTNER, s.per_type[1], keeps_hazards)
        for k in range(entry.births_start, entry.births_stop):
            birth = s.plan.births[k]
            if birth.parent < 0:
                s.drift[birth.population, 0] += s.litters[k] * s.flows[channel]
        total += s.leaped[channel] * s.flows[channel]
    return total


@kernel
def measure_hazards(s: LeapState, table: Floats) -> None:
    """Fill in `flows` and the workspace's `hazards`, and nothing else."""
    for channel in range(len(s.plan.channels)):
        entry, rates, hazards = s.plan.channels[channel], table[s.offsets[channel] :], s.work.hazards[channel]
        n = types_in(s, entry.focal)
        if entry.partner >= 0:
            _split_pairs(s, channel, rates, hazards[FOCAL], hazards[PARTNER])
        else:
            copy(n, rates, hazards[FOCAL])
        s.flows[channel] = dot(n, hazards[FOCAL], s.weights[entry.focal]) if entry.focal >= 0 else rates[0]


@for_each_type
def _clear(at: At, drifts: Floats, growths: Floats) -> None:
    drifts[at] = growths[at] = 0.0


@inlined
def _needs_turnover(s: LeapState, population: int) -> bool:
    """Elsewhere only mutation adds to it, and no limit on the step reads it."""
    return bool(s.is_coupled[population]) or types_recur(s, s.stores[population])


@kernel
def _split_pairs(s: LeapState, channel: int, rates: Floats, of_focal: Floats, of_partner: Floats) -> None:
    """From the rates of pairs to the per-capita rates on either side."""
    entry = s.plan.channels[channel]
    focals, partners = types_in(s, entry.focal), types_in(s, entry.partner)
    if is_one_row(s, channel):
        of_partner[0] = _meet_one(focals, rates, s.weights[entry.focal], partners_of(s, s.weights, channel), of_focal)
        return
    fill(partners, of_partner, 0.0)
    for i in range(focals):
        row, own = rates[i * s.strides[channel] :], i if entry.partner == entry.focal else -1
        of_focal[i] = _meet(partners, row, s.weights[entry.focal, i], s.weights[entry.partner], own, of_partner)


@summed_over_types
def _meet_one(at: At, rates: Floats, focals: Floats, partners: float, of_focal: Floats) -> Lanes:
    """Fill in the focal types' rates, and return that of the only type of partner."""
    of_focal[at] = rates[at] * partners
    living: Lanes = focals[at]
    return rates[at] * max(living, 0.0)


@summed_over_types
def _meet(at: At, row: Floats, focals: float, partners: Floats, own: int, of_partner: Floats) -> Lanes:
    """Add one focal type's part to the partners' rates, and return its own. Nobody is their own partner."""
    itself = where(index_of(at) == own, 1.0, 0.0)
    of_partner[at] += row[at] * max(focals - itself, 0.0)
    return row[at] * max(partners[at] - itself, 0.0)


@inlined
def _spread(s: LeapState, channel: int, role: int, hazards: Floats, keeps_hazards: bool) -> float:
    """Account for one side of a channel, from its per-capita rates. Returns the channel's flow."""
    entry, effect = s.plan.channels[channel], s.effects[channel]
    own, becomes = (entry.focal, entry.focal_becomes) if role == FOCAL else (entry.partner, entry.partner_becomes)
    if own < 0:
        return hazards[0]
    n, leaped, weights = types_in(s, own), s.leaped[channel], s.weights[own]
    if keeps_hazards:
        copy(n, hazards, s.work.hazards[channel, role])
    gain = -leaped if becomes != own else 0.0
    if 0 <= becomes != own:
        _enter(n, hazards, weights, leaped, s.drift[becomes])
    for k in range(entry.births_start, entry.births_stop):
        if s.plan.births[k].parent == role and s.plan.births[k].population == own:
            gain += s.litters[k]
        elif s.plan.births[k].parent == role:
            _enter(n, hazards, weights, s.litters[k], s.drift[s.plan.births[k].population])
    turnover = (effect.focal_turnover if role == FOCAL else effect.partner_turnover) * _needs_turnover(s, own)
    return _account(n, s, own, hazards, gain, effect.growth if role == FOCAL else 0.0, turnover)


@summed_over_types
def _account(at: At, s: LeapState, own: int, hazards: Floats, gain: float, growth: float, turnover: float) -> Lanes:
    """For what events do to the individuals' own population. Returns their flow."""
    hazard, n = hazards[at], s.weights[own][at]
    s.drift[own][at] += gain * hazard * n
    if growth != 0:
        s.growth[own][at] += growth * hazard
    if turnover > 0:
        s.turnover[own][at] += turnover * hazard
    return hazard * n


@for_each_type
def _enter(at: At, hazards: Floats, weights: Floats, each: float, drifts: Floats) -> None:
    drifts[at] += each * hazards[at] * weights[at]


@kernel
def net_changes(s: LeapState, flows: Floats, out: Floats, absolute: bool) -> None:
    """What `flows` do to each population, relative to its count."""
    for population in range(len(out)):
        out[population] = 0.0
    for channel in range(len(flows)):
        flow = flows[channel]
        if flow != 0:
            for k in range(s.plan.channels[channel].changes_start, s.plan.channels[channel].changes_stop):
                change = s.plan.changes[k]
                out[change.population] += (abs(change.amount) if absolute else change.amount) * flow
    for population in range(len(out)):
        out[population] /= s.early_counts[population] + 1
