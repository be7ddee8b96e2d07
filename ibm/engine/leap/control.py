"""Choosing the step. It depends on the present state alone, for a step that was rejected
because of how it came out would bias the result."""

import math

from ibm.engine.compiling import kernel
from ibm.engine.leap.forcing import limit_by_forcing
from ibm.engine.leap.rates import pairs, tabulate, types_in
from ibm.engine.leap.state import LeapState
from ibm.engine.plan import FOCAL, PARTNER, TIME
from ibm.engine.state import headcount
from ibm.engine.structs import Floats, Floats2

SINGLE_EVENTS = 3.0  # a leap over fewer events than this saves nothing
NUDGE = 0.01


@kernel
def choose_step(s: LeapState, remaining: float) -> float:
    """The length of the next leap, or 0 for a single event."""
    total = _measure_flows(s)
    step = min(s.proposal, s.tolerance / _fastest_change(s))
    if not s.plan.timed and total * min(step, remaining) < SINGLE_EVENTS:
        s.proposal = min(2 * s.proposal, 1e300)
        return 0.0
    _probe_if_due(s)
    step = min(step, 2 * s.tolerance / s.feedback)
    cut_short = remaining < step
    step = min(step, remaining)
    if s.plan.timed:
        step = limit_by_forcing(s, step)
    while True:
        excess = math.sqrt(_rate_change(s, step)) / s.tolerance
        if excess <= 1:
            break
        step *= max(0.85 / excess, 0.1)
    copy_weights(s, s.early_weights, s.weights)
    if not (cut_short and step == remaining):
        s.proposal = step * min(0.85 / excess, 2.0)
    return step if s.plan.timed or total * step >= SINGLE_EVENTS else 0.0


@kernel
def copy_weights(s: LeapState, source: Floats2, target: Floats2) -> None:
    for population in range(len(s.plan.populations)):
        for i in range(types_in(s, population)):
            target[population, i] = source[population, i]


@kernel
def _measure_flows(s: LeapState) -> float:
    """Fill in `flows`, `drift`, `turnover` and `growth`, and return the total rate of events."""
    for population in range(len(s.plan.populations)):
        for i in range(types_in(s, population)):
            s.drift[population, i] = s.turnover[population, i] = s.growth[population, i] = 0.0
    total = 0.0
    for channel in range(len(s.plan.channels)):
        entry, rates = s.plan.channels[channel], s.early_rates[s.offsets[channel] :]
        if entry.partner < 0:
            s.flows[channel] = _spread(s, channel, FOCAL, rates)
        else:
            of_focal, of_partner = s.per_type[0], s.per_type[1]
            for j in range(types_in(s, entry.partner)):
                of_partner[j] = 0.0
            for i in range(types_in(s, entry.focal)):
                of_focal[i] = 0.0
                for j in range(types_in(s, entry.partner)):
                    rate, same = rates[i * s.strides[channel] + j], entry.partner == entry.focal and i == j
                    of_focal[i] += rate * max(s.weights[entry.partner, j] - same, 0.0)
                    of_partner[j] += rate * max(s.weights[entry.focal, i] - same, 0.0)
            s.flows[channel] = _spread(s, channel, FOCAL, of_focal)
            _spread(s, channel, PARTNER, of_partner)
        for k in range(entry.births_start, entry.births_stop):
            birth = s.plan.births[k]
            if birth.parent < 0:
                s.drift[birth.population, 0] += (birth.whole + birth.fraction) * s.flows[channel]
        total += s.flows[channel]
    return total


@kernel
def _spread(s: LeapState, channel: int, role: int, hazards: Floats) -> float:
    """Account for one side of a channel, from its per-capita rates. Returns the channel's flow."""
    entry, effect = s.plan.channels[channel], s.effects[channel]
    own, becomes = (entry.focal, entry.focal_becomes) if role == FOCAL else (entry.partner, entry.partner_becomes)
    if own < 0:
        return hazards[0]
    n, flow = types_in(s, own), 0.0
    turnover = effect.focal_turnover if role == FOCAL else effect.partner_turnover
    growth, leaves = effect.growth if role == FOCAL else 0.0, 1.0 if becomes != own else 0.0
    for i in range(n):
        flow += hazards[i] * s.weights[own, i]
        s.drift[own, i] -= leaves * hazards[i] * s.weights[own, i]
        s.turnover[own, i] += turnover * hazards[i]
        s.growth[own, i] += growth * hazards[i]
    for i in range(n if 0 <= becomes != own else 0):
        s.drift[becomes, i] += hazards[i] * s.weights[own, i]
    for k in range(entry.births_start, entry.births_stop):
        birth = s.plan.births[k]
        for i in range(n if birth.parent == role else 0):
            s.drift[birth.population, i] += (birth.whole + birth.fraction) * hazards[i] * s.weights[own, i]
    return flow


@kernel
def _fastest_change(s: LeapState) -> float:
    """The fastest rate that a step must resolve. The factors are how many tolerances each may span."""
    net, gross = s.per_population[0], s.per_population[1]
    _net_changes(s, s.flows, net, False)
    _net_changes(s, s.flows, gross, True)
    fastest = 0.0
    for population in range(len(net)):
        fastest = max(fastest, max(abs(net[population]) / 3, gross[population] / 15))
        for i in range(types_in(s, population)):
            n, growth, turnover = s.weights[population, i], s.growth[population, i], s.turnover[population, i]
            if n > 0 or s.drift[population, i] > 0:
                # The order of the parts of a step matters only for types that coupled events touch.
                fastest = max(fastest, max(turnover, abs(growth)) if s.is_coupled[population] else growth / 5)
    for channel in range(len(s.flows)):
        effect = s.effects[channel]
        if effect.mutants > 0:
            # A mutant has no mutant offspring within the half step of its birth, so that must be very rare.
            kind = s.plan.species[effect.mutating_species]
            n = headcount(s, kind.populations_start, kind.populations_stop)
            fastest = max(fastest, effect.mutants * s.flows[channel] / (n + 1) / (2 * s.tolerance))
    return fastest


@kernel
def _net_changes(s: LeapState, flows: Floats, out: Floats, absolute: bool) -> None:
    """What `flows` do to each population, relative to its count."""
    for population in range(len(out)):
        out[population] = 0.0
    for channel in range(len(flows)):
        for k in range(s.plan.channels[channel].changes_start, s.plan.channels[channel].changes_stop):
            change = s.plan.changes[k]
            out[change.population] += (abs(change.amount) if absolute else change.amount) * flows[channel]
    for population in range(len(out)):
        out[population] /= s.early_counts[population] + 1


@kernel
def _compare_rates(s: LeapState, absolute: bool) -> None:
    """By how much the rates at the current weights would change the flows, into `flow_changes`."""
    tabulate(s, s.late_rates, False)
    for channel in range(len(s.flows)):
        entry, total = s.plan.channels[channel], 0.0
        for i in range(types_in(s, entry.focal)):
            row = s.offsets[channel] + i * s.strides[channel]
            for j in range(types_in(s, entry.partner)):
                change = s.late_rates[row + j] - s.early_rates[row + j]
                total += (abs(change) if absolute else change) * pairs(s, s.early_weights, channel, i, j)
        s.flow_changes[channel] = total


@kernel
def _rate_change(s: LeapState, step: float) -> float:
    """Look one step ahead on the mean path: the largest change in per-capita rates, times the step."""
    for population in range(len(s.plan.populations)):
        for i in range(types_in(s, population)):
            n, change = s.early_weights[population, i], step * s.drift[population, i]
            s.weights[population, i] = n + change if change >= 0 else n * n / (n - change)
    s.values[TIME] = s.time + step
    _compare_rates(s, True)
    s.values[TIME] = s.time
    changes, largest = s.per_population[0], 0.0
    _net_changes(s, s.flow_changes, changes, True)
    for population in range(len(changes)):
        largest = max(largest, changes[population] * step)
    return largest


@kernel
def _probe_if_due(s: LeapState) -> None:
    """At an equilibrium nothing seems to change, yet a step beyond the return time inflates the noise."""
    populations = len(s.plan.populations)
    s.steps_since_probe += 1
    due = s.steps_since_probe > max(64, 4 * populations)
    for p in range(populations):
        due = due or not 0.5 < (s.early_counts[p] + 10) / (s.probed_counts[p] + 10) < 2
    if not due:
        return
    s.steps_since_probe = 0
    for q in range(populations):
        s.probed_counts[q] = s.early_counts[q]
        for i in range(types_in(s, q)):
            s.weights[q, i] *= 1 + NUDGE
        _compare_rates(s, False)
        _net_changes(s, s.flow_changes, s.jacobian[q], False)
        for i in range(types_in(s, q)):
            s.weights[q, i] = s.early_weights[q, i]
    s.feedback = _spectral_bound(s) / NUDGE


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
                image[p] += abs(s.jacobian[p, q]) * vector[q]
            norm = max(norm, image[p])
        if norm == 0:
            return 0.0
        for p in range(len(vector)):
            vector[p] = image[p] / norm
        if power >= 2:
            bound *= norm ** (1 / 6)
    return bound
