"""Strides: runs of steps that leave out the rare types, where fast events keep the steps far shorter than a life.

As in an implicit step, half of the mutants arise at either end, so the types are the same throughout.
"""

import numpy as np

from ibm.engine.compiling import kernel
from ibm.engine.leap.bookkeeping import remember_start, restore_start, tidy
from ibm.engine.leap.bystanders import least_host, mark_bystanders, rejoin, set_aside
from ibm.engine.leap.control import mutation_pace
from ibm.engine.leap.coupled import react
from ibm.engine.leap.flows import exact_flow, flow_of, measure_flows
from ibm.engine.leap.forcing import limit_by_forcing
from ibm.engine.leap.rates import tabulate
from ibm.engine.leap.state import LeapState
from ibm.engine.leap.step import next_stop, take_step
from ibm.engine.leap.stiff import fits_workspace
from ibm.engine.leap.stiff_control import LEAST_PATIENCE, MOST_PATIENCE, slow_pace
from ibm.engine.plan import COUNTS, TIME
from ibm.engine.state import NEEDS_ROOM, PAUSED
from ibm.engine.variates import get_words, set_words

LEAST_BYSTANDERS = 8
LEAST_STEPS = 8  # explicit ones, which cost a type as much as a stride does
USUAL_STEPS, MOST_STEPS = 1000, 20_000  # the engine cannot pause within a stride
USUAL_CHANGE, MOST_CHANGE = 3.0, 6.0  # of any count in a stride, relative to itself and in tolerances


@kernel
def forget_strides(s: LeapState) -> None:
    s.stride, s.mutation_owed, s.explicit_step, s.longest_stride = 0.0, 0.0, np.inf, 0.0
    s.stride_wait, s.stride_patience = 0, LEAST_PATIENCE
    _end_calm(s, 0.0)


@kernel
def consider_stride(s: LeapState) -> None:
    """Set `stride`, and the mutation that opens it, if one is safe and pays."""
    if s.plan.most_traits == 0 or s.work.most_types == 0:
        return
    if s.plan.switching or s.plan.pairwise or len(s.plan.conditions):  # these may turn on what bystanders do
        return
    if s.watched >= 0 and len(s.weather):  # strides are fitted to the next change, which splitting draws afresh
        return
    calm, types = _calm(s), 0
    for species in range(len(s.types)):
        types += s.types[species] - 1
    remaining, least = (next_stop(s) - s.time) - s.time_error, LEAST_STEPS * s.explicit_step
    s.stride_wait -= 1
    if s.stride_wait > 0 or types < LEAST_BYSTANDERS or min(remaining, calm) <= least or not _all_are_steady(s):
        return
    remember_start(s)
    if s.plan.timed:  # its limit needs the drift too
        measure_flows(s, s.early_rates, False)
    else:
        for channel in range(len(s.flows)):
            s.flows[channel] = flow_of(s, s.early_rates, channel)
    stride = min(calm, remaining, s.tolerance / max(slow_pace(s), mutation_pace(s)))
    stride = min(stride, max(s.longest_stride, USUAL_STEPS * s.explicit_step))
    may = stride > least and exact_flow(s, s.flows) == 0 and fits_workspace(s)
    may = may and mark_bystanders(s, False) >= max(LEAST_BYSTANDERS, types / 2)
    if may and s.plan.timed:
        stride = limit_by_forcing(s, stride, True)
    if may and stride > least:
        s.stride = remaining / np.ceil(remaining / stride)
        s.mutation_owed = s.stride / 2
    else:
        s.stride_wait = LEAST_PATIENCE


@kernel
def _calm(s: LeapState) -> float:
    """How long the counts may be expected to stay within USUAL_CHANGE, to judge by the past."""
    change = 0.0
    for p in range(len(s.calm_counts)):
        change = max(change, _change(s.calm_counts[p], s.values[COUNTS + p]))
    if change > USUAL_CHANGE * s.tolerance:
        _end_calm(s, (s.time - s.calm_since) * USUAL_CHANGE * s.tolerance / change)
    return max(s.calm, s.time - s.calm_since)


@kernel
def _end_calm(s: LeapState, lasted: float) -> None:
    s.calm, s.calm_since = lasted, s.time
    for p in range(len(s.calm_counts)):
        s.calm_counts[p] = s.values[COUNTS + p]


@kernel
def _change(before: float, after: float) -> float:
    return 2 * abs(after - before) / (after + before) if after != before else 0.0


@kernel
def _all_are_steady(s: LeapState) -> bool:
    """Bystanders see the others only at the two ends, so none may be few enough to flicker."""
    is_steady = True
    for p in range(len(s.plan.populations)):
        is_steady &= not 0 < s.values[COUNTS + p] < least_host(s)
    return is_steady


@kernel
def make_up_mutation(s: LeapState) -> None:
    """Run the mutating reactions for the time that is owed, critical or not."""
    remember_start(s)
    words, grace, events, logged = get_words(s), s.grace, s.events, s.logged
    for r in range(s.faithful_reactions, len(s.reactions)):
        share, s.shares[r] = s.shares[r], s.reactions[r].share
        react(s, r, s.early_rates, s.time, s.mutation_owed, False)
        s.shares[r] = share
    if s.status == NEEDS_ROOM:  # the same draws again, when there is room
        set_words(s, words)
        s.grace, s.events, s.logged = grace, events, logged
        restore_start(s)
    else:
        s.mutation_owed = 0.0
        tidy(s)


@kernel
def take_stride(s: LeapState) -> None:
    """It ends early if the counts change faster than they did before."""
    work, start, stop, steps = s.work, s.time, next_stop(s), s.steps
    for species in range(len(s.types)):
        work.all_types[species], work.hosts[species] = s.types[species], 0
    remember_start(s)
    bystanders = set_aside(s) if fits_workspace(s) else 0
    for p in range(len(s.plan.populations)):
        work.stride_counts[0, p], work.stride_counts[1, p] = s.early_counts[p], s.weights[p, work.hosts[s.stores[p]]]
    # The last before a stop is left to end there by itself.
    end = stop if start + 1.5 * s.stride > stop else start + s.stride
    work.is_striding = True
    while s.status == PAUSED and s.time < end and s.steps - steps < MOST_STEPS and not _has_strayed(s):
        s.values[TIME] = s.time
        tabulate(s, s.early_rates, True)
        if s.status == PAUSED:
            take_step(s, end - s.time if end < stop else np.inf)
    work.is_striding, elapsed = False, s.time - start
    if bystanders > 0:
        rejoin(s, elapsed)
        tidy(s)
    s.mutation_owed, s.stride = max(elapsed - s.stride / 2, 0.0), 0.0
    s.longest_stride = elapsed * USUAL_STEPS / max(s.steps - steps, 1)
    if bystanders < LEAST_BYSTANDERS:
        s.stride_wait, s.stride_patience = s.stride_patience, min(2 * s.stride_patience, MOST_PATIENCE)
    else:
        s.stride_patience = LEAST_PATIENCE


@kernel
def _has_strayed(s: LeapState) -> bool:
    """Whether a population or a host has changed by more than MOST_CHANGE."""
    work, change = s.work, 0.0
    for p in range(len(s.plan.populations)):
        species = s.stores[p]
        change = max(change, _change(work.stride_counts[0, p], s.values[COUNTS + p]))
        if s.types[species] < work.all_types[species]:
            change = max(change, _change(work.stride_counts[1, p], s.weights[p, work.hosts[species]]))
    return change > MOST_CHANGE * s.tolerance
