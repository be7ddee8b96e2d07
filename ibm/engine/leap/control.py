"""Choosing the step. It depends on the present state alone, for a step that was rejected
because of how it came out would bias the result."""

import math

from ibm.engine.compiling import kernel
from ibm.engine.leap.blocks import At, for_each_type, largest_over_types
from ibm.engine.leap.conditions import CLEARANCE, limit_by_conditions
from ibm.engine.leap.flows import exact_flow, flow_change, flow_of, measure_flows, net_changes
from ibm.engine.leap.forcing import limit_by_forcing
from ibm.engine.leap.lanes import Lanes, where
from ibm.engine.leap.probing import SINGLE_EVENTS, let_all_leap, probe, probe_is_due
from ibm.engine.leap.quiet import strictness
from ibm.engine.leap.rates import copy_weights, tabulate, types_in, types_recur
from ibm.engine.leap.state import LeapState
from ibm.engine.plan import TIME
from ibm.engine.state import headcount
from ibm.engine.structs import Floats

PACE_KEPT = 0.8  # from one step to the next


@kernel
def choose_step(s: LeapState, remaining: float) -> float:
    """The length of the next leap, or 0 for a single event."""
    total = measure_flows(s, s.early_rates, False)
    if s.plan.switches or s.plan.lives.are_used:
        _update_switch_pace(s)
    step = min(s.proposal, s.tolerance / _fastest_change(s))
    is_single = not s.plan.timed and total * min(step, remaining) < SINGLE_EVENTS
    if probe_is_due(s, is_single):
        was_hybrid = s.is_hybrid
        if was_hybrid:
            let_all_leap(s)
            measure_flows(s, s.early_rates, False)
            step = min(s.proposal, s.tolerance / _fastest_change(s))
        probe(s, min(step, s.sample_times[s.sampled] - s.sample_times[s.sampled - 1]))
        if was_hybrid or s.is_hybrid:
            total = measure_flows(s, s.early_rates, False)
            s.has_been_hybrid |= exact_flow(s, s.flows) > 0
            step = min(s.proposal, s.tolerance / _fastest_change(s))
    if is_single:
        s.proposal, s.explicit_step = min(2 * s.proposal, 1e300), math.inf
        return 0.0
    step = s.explicit_step = min(step, 2 * s.tolerance / s.feedback)
    longest = limit_by_threshold(s, remaining)
    if len(s.plan.conditions):
        longest = limit_by_conditions(s, min(step, longest))
    cut_short = longest < step
    step = min(step, longest)
    if s.plan.timed:
        step = limit_by_forcing(s, step, False)
    while True:
        excess = math.sqrt(_rate_change(s, step)) / s.tolerance
        if excess <= 1:
            break
        step *= max(0.85 / excess, 0.1)
    s.exact_slope = (_exact_flow_ahead(s) - exact_flow(s, s.flows)) / step if s.is_hybrid else 0.0
    copy_weights(s, s.early_weights, s.weights)
    if not (cut_short and step == longest):
        s.proposal = step * min(0.85 / excess, 2.0)
    return step if s.plan.timed or total * step >= SINGLE_EVENTS else 0.0


@kernel
def limit_by_threshold(s: LeapState, step: float) -> float:
    """Shorten `step` until the watched species cannot dip to its threshold unseen within it."""
    if s.watched < 0 or s.has_passed:
        return step
    kind = s.plan.species[s.watched]
    distance, fall, variance = -s.threshold, 0.0, 0.0
    for population in range(kind.populations_start, kind.populations_stop):
        distance += s.early_counts[population]
    for r in range(len(s.reactions)):
        reaction, change = s.reactions[r], 0.0
        for k in range(reaction.changes_start, reaction.changes_stop):
            change += s.reaction_changes[k].amount if s.stores[s.reaction_changes[k].population] == s.watched else 0.0
        fall -= s.shares[r] * s.flows[reaction.channel] * change
        variance += s.shares[r] * s.flows[reaction.channel] * change * change
    return min(step, (distance / CLEARANCE) ** 2 / variance, distance / (2 * fall) if fall > 0 else step)


@kernel
def _fastest_change(s: LeapState) -> float:
    """The fastest rate that a step must resolve. The factors are how many tolerances each may span."""
    net, gross = s.per_population[0], s.per_population[1]
    for channel in range(len(s.flows)):
        s.flow_changes[channel] = s.leaped[channel] * s.flows[channel]
    net_changes(s, s.flow_changes, net, False)
    net_changes(s, s.flow_changes, gross, True)
    fastest = 0.0
    for population in range(len(net)):
        fastest = max(fastest, max(abs(net[population]) / 3, gross[population] / 15))
        n = 0 if s.is_followed[population] else types_in(s, population)
        fastest = max(fastest, _fastest_type(n, s, population, math.sqrt(strictness(s, population))))
    return max(fastest, mutation_pace(s))


@largest_over_types
def _fastest_type(at: At, s: LeapState, population: int, care: float) -> Lanes:
    growth, turnover = s.growth[population][at], s.turnover[population][at]
    # The order of the parts of a step matters only for types that coupled events touch.
    pace = max(care * turnover, abs(growth)) if s.is_coupled[population] else growth / 5
    return where((s.weights[population][at] > 0) | (s.drift[population][at] > 0), pace, 0.0)


@kernel
def mutation_pace(s: LeapState) -> float:
    """What `_fastest_change` asks for the sake of mutants."""
    fastest = max(s.switch_pace, 0.0)
    for channel in range(len(s.flows)):
        effect = s.effects[channel]
        if effect.mutants > 0:
            # A mutant has no mutant offspring within the half step of its birth, so that must be very rare.
            kind = s.plan.species[effect.mutating_species]
            n = headcount(s, kind.populations_start, kind.populations_stop)
            fastest = max(fastest, effect.mutants * s.flows[channel] / (n + 1) / (2 * s.tolerance))
    return fastest


@kernel
def _update_switch_pace(s: LeapState) -> None:
    """Discrete mutants and recombinants come in numbers, at one moment of a step, which must resolve their decline.

    Their rates are not known before they first arise. So the first step has hardly any, and steps lengthen gradually.
    """
    fastest = PACE_KEPT * s.switch_pace
    for channel in range(len(s.flows) if s.switch_pace < 0 else 0):
        effect = s.effects[channel]
        fastest = max(fastest, (1.0 if effect.catches or effect.recombines else effect.mutants) * s.flows[channel])
    for population in range(len(s.plan.populations)):
        if types_recur(s, s.stores[population]) and s.early_counts[population] > 0:
            for i in range(types_in(s, population)):
                fastest = max(fastest, abs(s.growth[population, i]) / 2, s.turnover[population, i] / 2)
    s.switch_pace = max(fastest, 0.0)


@kernel
def _rate_change(s: LeapState, step: float) -> float:
    """Look one step ahead on the mean path: the largest change in per-capita rates, times the step."""
    for population in range(len(s.plan.populations)):
        _foresee(types_in(s, population), s.early_weights[population], s.drift[population], step, s.weights[population])
    s.values[TIME] = s.time + step
    tabulate(s, s.late_rates, False)
    s.values[TIME] = s.time
    for channel in range(len(s.flows)):
        s.flow_changes[channel] = flow_change(s, channel, True)
    changes, largest = s.per_population[0], 0.0
    net_changes(s, s.flow_changes, changes, True)
    for population in range(len(changes)):
        largest = max(largest, changes[population] * step * strictness(s, population))
    return largest


@for_each_type
def _foresee(at: At, weights: Floats, drifts: Floats, step: float, ahead: Floats) -> None:
    n, change = weights[at], step * drifts[at]
    ahead[at] = where(change >= 0, n + change, n * n / (n - change))


@kernel
def _exact_flow_ahead(s: LeapState) -> float:
    """The rate of the critical reactions in the state that `_rate_change` has just foreseen."""
    for channel in range(len(s.flows)):
        s.flow_changes[channel] = flow_of(s, s.late_rates, channel) if s.leaped[channel] < 1 else 0.0
    return exact_flow(s, s.flow_changes)
