"""Keeping a leap from stepping over a pulse or season in a rate that depends on time."""

from ibm.engine.compiling import inlined, kernel
from ibm.engine.intervals import DOUBT, HIGH, LE, LOW, LT, product, put
from ibm.engine.leap.rates import pairs, types_in
from ibm.engine.leap.state import LeapState
from ibm.engine.plan import COUNTS, FOCAL, OTHER, PARTNER, SIZE, TIME
from ibm.engine.state import bound, bound_traits

NEGLIGIBLE_EVENTS = 0.01


@kernel
def limit_by_forcing(s: LeapState, step: float, is_stiff: bool) -> float:
    """Shorten `step` until, at any time within it, each rate stays near its value at the start."""
    for population in range(len(s.plan.populations)):
        put(s.bounds, COUNTS + population, s.early_counts[population], s.early_counts[population])
    for k in range(len(s.plan.sums)):
        if s.plan.sums[k].column >= 0:
            put(s.bounds, s.plan.sums[k].register, s.early_sums[k], s.early_sums[k])
    shortest = 1e-10 * (s.sample_times[s.sampled] - s.sample_times[s.sampled - 1]) + 1e-15 * s.time
    for channel in range(len(s.plan.channels)):
        while s.plan.channels[channel].timed and step > shortest and not _is_steady(s, channel, step, is_stiff):
            step /= 2
    return step


@kernel
def _is_steady(s: LeapState, channel: int, step: float, is_stiff: bool) -> bool:
    entry = s.plan.channels[channel]
    put(s.bounds, TIME, s.time, s.time + step)
    spread, least, switches = _spread(s, channel)
    s.peak_rates[channel] = max(s.peak_rates[channel], least)
    unsure_flow = spread * (s.values[SIZE] if entry.focal < 0 else s.early_counts[entry.focal] + 1)
    if unsure_flow * (s.time + step) < NEGLIGIBLE_EVENTS * s.tolerance**2:
        return True
    if switches:
        return False
    at_stake = 0.0  # as a share of a population
    for k in range(entry.changes_start, entry.changes_stop):
        change = s.plan.changes[k]
        at_stake = max(at_stake, unsure_flow * step * abs(change.amount) / (s.early_counts[change.population] + 1))
    if entry.focal >= 0:  # of one type, which may replace another and leave the count as it is
        at_stake = max(at_stake, spread * step * s.effects[channel].focal_turnover)
    if spread <= s.tolerance * least:
        return is_stiff or at_stake <= 2 * s.tolerance**2
    # A rate that falls to 0 cannot stay near its own value. Nor is it safe for being far below an earlier peak.
    return spread <= s.tolerance * s.peak_rates[channel] and at_stake <= s.tolerance**3


@kernel
def _may_switch(s: LeapState, formula: int) -> bool:
    """Whether a comparison in the formula that was last bounded can go either way."""
    for k in range(s.plan.formulas[formula].tape_start, s.plan.formulas[formula].tape_stop):
        step = s.plan.tape[k]
        is_known = s.bounds[step.first, DOUBT] + s.bounds[step.second, DOUBT] == 0
        if LT <= step.opcode <= LE and is_known and s.bounds[step.result, LOW] < s.bounds[step.result, HIGH]:
            return True
    return False


@kernel
def _spread(s: LeapState, channel: int) -> tuple[float, float, bool]:
    """The widest bounds on a living type's rate, the largest of their lower ends, and whether it may jump."""
    entry = s.plan.channels[channel]
    focals, partners = types_in(s, entry.focal), types_in(s, entry.partner)
    spread, least, switches = 0.0, 0.0, False
    for i in range(focals):
        # A state that is empty now may be entered within the step.
        if entry.focal >= 0 and s.early_weights[entry.focal, i] == 0 and s.drift[entry.focal, i] == 0:
            continue
        if entry.focal >= 0:
            bound_traits(s, FOCAL, entry.focal, i)
        for j in range(partners if entry.partner_traits else 1):
            if entry.partner >= 0:
                bound_traits(s, PARTNER, entry.partner, j)
            for k in range(entry.sums_start, entry.sums_stop):
                switches |= _bound_sum(s, s.plan.channel_sums[k])
            low, high, _ = bound(s, entry.formula)
            if high - low < 1e300 or _is_met(s, channel, i, j):
                spread, least = max(spread, high - low), max(least, low)
                switches |= _may_switch(s, entry.formula)
        if not entry.focal_traits:
            break
    return spread, least, switches


@inlined
def _is_met(s: LeapState, channel: int, i: int, j: int) -> bool:
    """Whether an unbounded rate applies to anybody. It may be 1 / 0 for a population that is empty."""
    return s.flows[channel] > 0 or pairs(s, s.early_weights, channel, i, j) > 0


@kernel
def _bound_sum(s: LeapState, index: int) -> bool:
    """Returns whether it may jump."""
    term = s.plan.sums[index]
    total_low, total_high, switches = 0.0, 0.0, False
    for i in range(types_in(s, term.population)):
        n = s.early_weights[term.population, i]
        bound_traits(s, OTHER, term.population, i)
        low, high, _ = bound(s, term.formula)
        switches |= n > 0 and _may_switch(s, term.formula)
        low, high, _ = product(n, n, low, high)
        total_low, total_high = total_low + low, total_high + high
    put(s.bounds, term.register, total_low, total_high)
    return switches
