"""One step of the leap engine.

A step has two halves, each at fixed per-capita rates: first those at the start, then twice those at
the realised midpoint less those at the start (after Anderson and Mattingly 2011). This is of second
order in means and variances. The reactions run in one order and then in the reverse.

Critical reactions are left out of that, and happen one by one between steps. Where the fastest
events would keep steps far shorter than the slow dynamics need, an implicit step takes its place.
"""

import math

import numpy as np

from ibm.engine.compiling import inlined, kernel
from ibm.engine.leap.birth_death import births_and_deaths
from ibm.engine.leap.bookkeeping import remember_start, restore_start, tidy
from ibm.engine.leap.control import choose_step
from ibm.engine.leap.coupled import react, single_event
from ibm.engine.leap.extrapolation import extrapolate
from ibm.engine.leap.flows import exact_flow, measure_flows
from ibm.engine.leap.pairing import react_in_pairs
from ibm.engine.leap.rates import running_reactions, tabulate, tabulate_new_types
from ibm.engine.leap.state import LeapState
from ibm.engine.leap.stiff import stiff_step
from ibm.engine.leap.stiff_control import MOST_ERROR, consider_stiff_step, judge_stiff_step
from ibm.engine.plan import TIME
from ibm.engine.state import NEEDS_ROOM, PAUSED
from ibm.engine.structs import Floats
from ibm.engine.variates import exponential, get_words, set_words
from ibm.engine.world import next_foreseen_change


@inlined
def next_stop(s: LeapState) -> float:
    """No step goes past it."""
    return min(s.sample_times[s.sampled], s.next_intervention, s.next_change, s.next_test)


@kernel
def take_step(s: LeapState, longest: float) -> None:
    """From the rates in `early_rates`. A step that fails leaves the counts and the time as they were."""
    stop = next_stop(s)
    remaining = (stop - s.time) - s.time_error
    remember_start(s)
    if not s.is_retry:
        # A change at a random time only cuts a step short; see `redraw_future`.
        known = min(s.sample_times[s.sampled], s.next_intervention, next_foreseen_change(s), s.next_test)
        foreseen = (known - s.time) - s.time_error
        s.step = choose_step(s, foreseen)
        consider_stiff_step(s, foreseen)
        s.step = min(s.step, longest, remaining if stop < known else np.inf)
    elif s.step > 0:
        measure_flows(s, s.early_rates, False)
    words, graces, events, logged = get_words(s), (s.grace, s.exact_grace), s.events, s.logged
    error = 0.0
    if s.step > 0:
        elapsed, error = _hybrid_step(s)
    else:
        elapsed = _single_step(s, remaining)

    s.is_retry = s.status == NEEDS_ROOM
    if s.is_retry:  # the same draws again, so that the path does not depend on how much room there was
        set_words(s, words)
        s.grace = graces[0]
    elif s.is_stiff:
        judge_stiff_step(s, elapsed, error)
    if s.is_retry or error > MOST_ERROR:
        s.exact_grace, s.events, s.logged = graces[1], events, logged
        restore_start(s)
    elif s.status == PAUSED:
        if elapsed >= remaining:
            s.time, s.time_error = stop, 0.0
        else:
            time = s.time + (elapsed + s.time_error)
            s.time, s.time_error = time, (elapsed + s.time_error) - (time - s.time)
        s.steps += 1
        tidy(s)


@kernel
def _single_step(s: LeapState, remaining: float) -> float:
    total = 0.0
    for channel in range(len(s.flows)):
        total += s.flows[channel]
    for r in range(running_reactions(s), len(s.reactions)):
        total -= s.reactions[r].share * s.flows[s.reactions[r].channel]
    elapsed = exponential(s) / total if total > 0 else np.inf
    if elapsed < remaining:
        single_event(s, s.time + elapsed, False)
    return elapsed


@kernel
def _hybrid_step(s: LeapState) -> tuple[float, float]:
    """Leap, up to the next critical event if that comes first. Returns the time taken, and a stiff step's error.

    The event is foreseen from the trend of its hazard. What the hazard then came to is charged to `exact_grace`,
    and the difference is carried over, so no hazard is lost and the event's time is right to second order.
    """
    early = exact_flow(s, s.flows) if s.is_hybrid else 0.0
    is_hybrid = s.is_hybrid and (early > 0 or s.is_stiff or _may_wake(s))
    s.has_been_hybrid |= early > 0
    hazard, step, error = max(s.exact_grace, 0.0), s.step, 0.0
    is_foreseen = early > 0 and hazard < (early + s.exact_slope * step / 2) * step
    if is_foreseen:
        step = min(2 * hazard / (early + math.sqrt(max(early * early + 2 * s.exact_slope * hazard, 0.0))), step)
    if s.is_stiff and step > 0:
        error = stiff_step(s, step)
    elif step > 0:
        _leap(s, step)
    if is_hybrid and s.status == PAUSED and error <= MOST_ERROR:
        s.values[TIME] = s.time + step
        tabulate(s, s.early_rates, True)
        measure_flows(s, s.early_rates, False)
        late = exact_flow(s, s.flows)
        s.exact_grace -= step * (exact_flow(s, s.work.mean_flows) if s.is_stiff else (early + late) / 2)
        if (is_foreseen or s.exact_grace <= 0) and late > 0 and s.status == PAUSED:
            single_event(s, s.time + step, True)
            s.exact_grace += exponential(s)
    return step, error


@kernel
def _may_wake(s: LeapState) -> bool:
    """Whether a critical reaction could start within a leap. One that needs a followed, empty population cannot."""
    for r in range(len(s.reactions)):
        entry, is_possible = s.plan.channels[s.reactions[r].channel], s.is_critical[r] > 0
        for p in (entry.focal, entry.partner):
            is_possible = is_possible and not (p >= 0 and s.is_followed[p] and s.early_counts[p] == 0)
        if is_possible:
            return True
    return False


@kernel
def _leap(s: LeapState, step: float) -> None:
    half, middle = step / 2, s.time + step / 2
    for species in range(len(s.rated)):
        s.rated[species] = s.types[species]
    births_and_deaths(s, s.early_rates, s.time, half)
    for index in range(s.plain_reactions, running_reactions(s)):
        _react(s, index, s.early_rates, s.time, half, False)
    s.values[TIME] = middle
    tabulate(s, s.late_rates, True)
    if s.status != PAUSED:
        return
    extrapolate(s)
    # New types arise around the midpoint, and so live through half a step, as they do on average.
    for index in range(running_reactions(s) - 1, s.faithful_reactions - 1, -1):
        _react(s, index, s.late_rates, middle, half, True)
    if _has_unrated_types(s):
        tabulate_new_types(s, s.late_rates, False)
    for index in range(s.faithful_reactions - 1, s.plain_reactions - 1, -1):
        react(s, index, s.late_rates, middle, half, True)
    births_and_deaths(s, s.late_rates, middle, half)


@inlined
def _react(s: LeapState, index: int, table: Floats, start: float, duration: float, backwards: bool) -> None:
    if s.effects[s.reactions[index].channel].is_paired:
        react_in_pairs(s, index, table, start, duration, backwards)
    else:
        react(s, index, table, start, duration, backwards)


@inlined
def _has_unrated_types(s: LeapState) -> bool:
    unrated = 0
    for species in range(len(s.rated)):
        unrated += s.types[species] - s.rated[species]
    return unrated > 0
