"""Keeping a leap from stepping over a pulse or season in a rate that depends on time."""

from ibm.engine.compiling import inlined, kernel
from ibm.engine.intervals import product, put
from ibm.engine.leap.rates import pairs, types_in
from ibm.engine.leap.state import LeapState
from ibm.engine.plan import COUNTS, FOCAL, OTHER, PARTNER, SIZE, TIME
from ibm.engine.state import bound, bound_traits

NEGLIGIBLE_EVENTS = 0.01


@kernel
def limit_by_forcing(s: LeapState, step: float) -> float:
    """Shorten `step` until, at any time within it, each rate stays near its value at the start."""
    for population in range(len(s.plan.populations)):
        put(s.bounds, COUNTS + population, s.early_counts[population], s.early_counts[population])
    for k in range(len(s.plan.sums)):
        if s.plan.sums[k].column >= 0:
            put(s.bounds, s.plan.sums[k].register, s.early_sums[k], s.early_sums[k])
    shortest = 1e-10 * (s.sample_times[s.sampled] - s.sample_times[s.sampled - 1]) + 1e-15 * s.time
    for channel in range(len(s.plan.channels)):
        while s.plan.channels[channel].timed and step > shortest:
            put(s.bounds, TIME, s.time, s.time + step)
            spread, least = _spread(s, channel)
            s.peak_rates[channel] = max(s.peak_rates[channel], least)
            focal = s.plan.channels[channel].focal
            at_stake = spread * (s.time + step) * (s.values[SIZE] if focal < 0 else s.early_counts[focal] + 1)
            if spread <= s.tolerance * s.peak_rates[channel] or at_stake < NEGLIGIBLE_EVENTS * s.tolerance**2:
                break
            step /= 2
    return step


@kernel
def _spread(s: LeapState, channel: int) -> tuple[float, float]:
    """The widest bounds on a living type's rate, and the largest of their lower ends."""
    entry = s.plan.channels[channel]
    focals, partners = types_in(s, entry.focal), types_in(s, entry.partner)
    spread = least = 0.0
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
                _bound_sum(s, s.plan.channel_sums[k])
            low, high, _ = bound(s, entry.formula)
            if high - low < 1e300 or _is_met(s, channel, i, j):
                spread, least = max(spread, high - low), max(least, low)
        if not entry.focal_traits:
            break
    return spread, least


@inlined
def _is_met(s: LeapState, channel: int, i: int, j: int) -> bool:
    """Whether an unbounded rate applies to anybody. It may be 1 / 0 for a population that is empty."""
    return s.flows[channel] > 0 or pairs(s, s.early_weights, channel, i, j) > 0


@kernel
def _bound_sum(s: LeapState, index: int) -> None:
    term = s.plan.sums[index]
    total_low = total_high = 0.0
    for i in range(types_in(s, term.population)):
        n = s.early_weights[term.population, i]
        bound_traits(s, OTHER, term.population, i)
        low, high, _ = bound(s, term.formula)
        low, high, _ = product(n, n, low, high)
        total_low, total_high = total_low + low, total_high + high
    put(s.bounds, term.register, total_low, total_high)
