"""Bounds on one channel's rate, for the traits whose bounds are in the registers."""

import numpy as np

from ibm.engine.compiling import inlined, kernel
from ibm.engine.exact.state import BIN_STARTS, ExactState
from ibm.engine.intervals import DOUBT, HIGH, LOW, product, put
from ibm.engine.plan import COUNTS, OTHER, TIME
from ibm.engine.state import bound, bound_traits, members, trait_registers

# How finely a sum is bounded: over the whole range, by a level of bins (1 to 3), or member by member.
WHOLE_RANGE, COARSE, EACH_MEMBER = 0, 1, 4


@kernel
def bound_state(s: ExactState, channel: int, bracketed: bool) -> None:
    """Set the bounds of the time, counts and kept sums to their brackets, or to their values."""
    low, high = (s.floor, s.ceiling) if bracketed else (s.values, s.values)
    put(s.bounds, TIME, low[TIME], high[TIME])
    bound_populations(s, s.plan.channels[channel].reads_start, s.plan.channels[channel].reads_stop, bracketed)


@inlined
def bound_populations(s: ExactState, reads_start: int, reads_stop: int, bracketed: bool) -> None:
    low, high = (s.floor, s.ceiling) if bracketed else (s.values, s.values)
    for k in range(reads_start, reads_stop):
        population = s.plan.channel_reads[k]
        fewest, most = low[COUNTS + population], high[COUNTS + population]
        put(s.bounds, COUNTS + population, fewest, most)
        kind = s.plan.populations[population]
        for j in range(kind.kept_start, kind.kept_stop):
            kept = s.plan.sums[s.plan.kept_sums[j]]
            a, b = s.ranges[population, kept.column, 0], s.ranges[population, kept.column, 1]
            a, b, _ = product(fewest, most, a, b)
            a, b = max(a, min(low[kept.register], b)), min(b, max(high[kept.register], a))
            put(s.bounds, kept.register, a if np.isfinite(s.values[kept.register]) else np.nan, b)


@kernel
def bound_range(s: ExactState, role: int, population: int) -> None:
    for k in range(s.plan.populations[population].traits):
        put(s.bounds, trait_registers(s, role) + k, s.ranges[population, k, 0], s.ranges[population, k, 1])


@kernel
def enclose_rate(s: ExactState, channel: int, detail: int, bracketed: bool) -> tuple[float, float, bool]:
    entry = s.plan.channels[channel]
    for k in range(entry.sums_start, entry.sums_stop):
        _enclose_sum(s, s.plan.channel_sums[k], detail, bracketed)
    return counted_bound(s, entry.formula)


@inlined
def counted_bound(s: ExactState, formula: int) -> tuple[float, float, bool]:
    s.effort += 2 + (s.plan.formulas[formula].tape_stop - s.plan.formulas[formula].tape_start) / 2
    return bound(s, formula)


@kernel
def _enclose_sum(s: ExactState, index: int, detail: int, bracketed: bool) -> None:
    entry = s.plan.sums[index]
    population = entry.population
    kind = s.plan.populations[population]
    level = detail if detail == EACH_MEMBER else min(detail, s.bin_levels[population])
    start, stop = 0, 1
    if level == EACH_MEMBER:
        stop = members(s, population)
    elif level != WHOLE_RANGE:
        start, stop = BIN_STARTS[level - 1], BIN_STARTS[level]

    total_low = total_high = 0.0
    doubt = False
    for group in range(start, stop):
        if level == WHOLE_RANGE:
            fewest, most = s.bounds[COUNTS + population, LOW], s.bounds[COUNTS + population, HIGH]
            bound_range(s, OTHER, population)
        elif level == EACH_MEMBER:
            fewest = most = 1.0
            bound_traits(s, OTHER, population, group)
        else:
            fewest = most = s.bin_counts[kind.binned, group]
            if bracketed:
                fewest, most = s.bin_brackets[kind.binned, group, 0], s.bin_brackets[kind.binned, group, 1]
            box = s.bin_boxes[kind.binned, group]
            for k in range(kind.axes):
                put(s.bounds, trait_registers(s, OTHER) + k, box[2 * k], box[2 * k + 1])
        if most > 0:
            low, high, unsafe = counted_bound(s, entry.formula)
            low, high, _ = product(fewest, most, low, high)
            total_low, total_high, doubt = total_low + low, total_high + high, doubt or unsafe
    put(s.bounds, entry.register, total_low, total_high)
    if doubt:
        s.bounds[entry.register, DOUBT] = 1.0
