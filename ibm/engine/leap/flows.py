"""From a table of rates to the flow of each channel and the expected change of each type."""

from ibm.engine.compiling import inlined, kernel
from ibm.engine.leap.rates import litter_of, running_reactions, types_in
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
def measure_flows(s: LeapState, table: Floats, keeps_hazards: bool) -> float:
    """Fill in `flows`, `turnover`, `growth`, and the `drift` by what leaps. Returns the rate of what leaps."""
    for population in range(len(s.plan.populations)):
        for i in range(types_in(s, population)):
            s.drift[population, i] = s.turnover[population, i] = s.growth[population, i] = 0.0
    total = 0.0
    for channel in range(len(s.plan.channels)):
        entry, rates = s.plan.channels[channel], table[s.offsets[channel] :]
        if entry.partner < 0:
            s.flows[channel] = _spread(s, channel, FOCAL, rates, keeps_hazards)
        else:
            of_focal, of_partner = s.per_type[0], s.per_type[1]
            for j in range(types_in(s, entry.partner)):
                of_partner[j] = 0.0
            for i in range(types_in(s, entry.focal)):
                row, partners, n = rates[i * s.strides[channel] :], s.weights[entry.partner], s.weights[entry.focal, i]
                own, hazard = i if entry.partner == entry.focal else -1, 0.0
                for j in range(types_in(s, entry.partner)):
                    hazard += row[j] * max(partners[j] - (j == own), 0.0)
                    of_partner[j] += row[j] * max(n - (j == own), 0.0)
                of_focal[i] = hazard
            s.flows[channel] = _spread(s, channel, FOCAL, of_focal, keeps_hazards)
            _spread(s, channel, PARTNER, of_partner, keeps_hazards)
        for k in range(entry.births_start, entry.births_stop):
            birth = s.plan.births[k]
            if birth.parent < 0:
                s.drift[birth.population, 0] += s.litters[k] * s.flows[channel]
        total += s.leaped[channel] * s.flows[channel]
    return total


@inlined
def _spread(s: LeapState, channel: int, role: int, hazards: Floats, keeps_hazards: bool) -> float:
    """Account for one side of a channel, from its per-capita rates. Returns the channel's flow."""
    entry, effect = s.plan.channels[channel], s.effects[channel]
    own, becomes = (entry.focal, entry.focal_becomes) if role == FOCAL else (entry.partner, entry.partner_becomes)
    if own < 0:
        return hazards[0]
    n, flow, leaped = types_in(s, own), 0.0, s.leaped[channel]
    for i in range(n if keeps_hazards else 0):
        s.work.hazards[channel, role, i] = hazards[i]
    turnover = effect.focal_turnover if role == FOCAL else effect.partner_turnover
    growth, leaves = effect.growth if role == FOCAL else 0.0, leaped if becomes != own else 0.0
    weights, drifts, turnovers, growths = s.weights[own], s.drift[own], s.turnover[own], s.growth[own]
    for i in range(n):
        flow += hazards[i] * weights[i]
        drifts[i] -= leaves * hazards[i] * weights[i]
        growths[i] += growth * hazards[i]
    for i in range(n if turnover > 0 else 0):
        turnovers[i] += turnover * hazards[i]
    for i in range(n if 0 <= becomes != own else 0):
        s.drift[becomes, i] += leaped * hazards[i] * s.weights[own, i]
    for k in range(entry.births_start, entry.births_stop):
        birth = s.plan.births[k]
        litter, young = s.litters[k], s.drift[birth.population]
        for i in range(n if birth.parent == role else 0):
            young[i] += litter * hazards[i] * weights[i]
    return flow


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
