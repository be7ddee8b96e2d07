"""The leap engine's main loop.

A step has two halves, each at fixed per-capita rates: first those at the start, then twice those at
the realised midpoint less those at the start (after Anderson and Mattingly 2011). This is of second
order in means and variances. The reactions run in one order and then in the reverse.

Critical reactions are left out of that, and happen one by one between steps. Where the fastest
events would keep steps far shorter than the slow dynamics need, an implicit step takes its place.
"""

import math

import numpy as np

from ibm.engine.collapse import watch_species
from ibm.engine.compiling import address_of_entry, entry, inlined, kernel
from ibm.engine.heredity import founder_traits, initial_traits
from ibm.engine.leap.birth_death import births_and_deaths
from ibm.engine.leap.conditions import watch_conditions
from ibm.engine.leap.control import choose_step
from ibm.engine.leap.coupled import react, single_event
from ibm.engine.leap.flows import exact_flow, measure_flows
from ibm.engine.leap.probing import let_all_leap
from ibm.engine.leap.rates import copy_weights, count_heads, extrapolate, pairs, tabulate, tabulate_new_types, types_in
from ibm.engine.leap.state import LeapState
from ibm.engine.leap.stiff import stiff_step
from ibm.engine.leap.stiff_control import LEAST_PATIENCE, MOST_ERROR, STIFF_COST, consider_stiff_step, judge_stiff_step
from ibm.engine.leap.workspace import Workspace
from ibm.engine.plan import COUNTS, TIME
from ibm.engine.sampling import take_sample
from ibm.engine.state import (
    INTERVENTION,
    NEEDS_ROOM,
    NOTHING_CAN_HAPPEN,
    PAUSED,
    REACHED_END,
    SAMPLED,
    TOO_MANY,
    census_is_due,
    copy_row,
    restart,
)
from ibm.engine.variates import exponential, get_words, set_words
from ibm.engine.weather import is_due
from ibm.engine.world import pass_changes, show_weather, start_world, stop_here


class Leap(LeapState):
    def advance(self, work: int) -> None:
        if self.work.capacity != self.rows.shape[1]:  # a checkpoint has brought its own arrays
            self.work = Workspace(self.plan, self.rows.shape[1])
        _advance(self, work)

    def compiled_address(self) -> int:
        self.advance(0)
        return address_of_entry(_advance)


@entry
def _advance(s: LeapState, work: int) -> None:
    if not s.started:
        _found(s)
    s.status = PAUSED
    if s.disturbed:
        _resettle(s)
    if s.is_stopping:
        stop_here(s)
    while s.status == PAUSED and work > 0 and not census_is_due(s):
        s.values[TIME] = s.time
        if is_due(s.next_change, s.time) and pass_changes(s):
            _resettle(s)
        if len(s.triggered) and not s.is_retry:
            watch_conditions(s)
        if s.status == INTERVENTION or s.time >= s.next_intervention:
            s.status = INTERVENTION
            return
        tabulate(s, s.early_rates, True)
        if s.status != PAUSED:
            return
        if s.time < s.sample_times[s.sampled]:
            _step(s)
        else:
            take_sample(s)
            if s.sampled == len(s.sample_times):
                s.status = NOTHING_CAN_HAPPEN if _is_frozen(s) else REACHED_END
            elif s.pauses_at_samples:
                s.status = SAMPLED
        work -= len(s.weather)
        for channel in range(len(s.flows)):
            entry = s.plan.channels[channel]
            others = types_in(s, entry.focal if entry.sums_stop > entry.sums_start else entry.partner)
            work -= (10 + 2 * types_in(s, entry.focal) * others) * (STIFF_COST if s.is_stiff else 1)


@kernel
def _step(s: LeapState) -> None:
    stop = min(s.sample_times[s.sampled], s.next_intervention, s.next_change, s.next_test)
    remaining = (stop - s.time) - s.time_error
    _remember_start(s)
    if not s.is_retry:
        s.step = choose_step(s, remaining)
        consider_stiff_step(s, remaining)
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
        _restore_start(s)
    elif s.status == PAUSED:
        if elapsed >= remaining:
            s.time, s.time_error = stop, 0.0
        else:
            time = s.time + (elapsed + s.time_error)
            s.time, s.time_error = time, (elapsed + s.time_error) - (time - s.time)
        s.steps += 1
        _tidy(s)


@kernel
def _single_step(s: LeapState, remaining: float) -> float:
    total = 0.0
    for channel in range(len(s.flows)):
        total += s.flows[channel]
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
    for index in range(s.plain_reactions, len(s.reactions)):
        react(s, index, s.early_rates, s.time, half, False)
    s.values[TIME] = middle
    tabulate(s, s.late_rates, True)
    if s.status != PAUSED:
        return
    extrapolate(s)
    # Mutants arise around the midpoint, and so live through half a step, as they do on average.
    for index in range(len(s.reactions) - 1, s.faithful_reactions - 1, -1):
        react(s, index, s.late_rates, middle, half, True)
    if _has_unrated_types(s):
        tabulate_new_types(s, s.late_rates, False)
    for index in range(s.faithful_reactions - 1, s.plain_reactions - 1, -1):
        react(s, index, s.late_rates, middle, half, True)
    births_and_deaths(s, s.late_rates, middle, half)


@inlined
def _has_unrated_types(s: LeapState) -> bool:
    unrated = 0
    for species in range(len(s.rated)):
        unrated += s.types[species] - s.rated[species]
    return unrated > 0


@kernel
def _remember_start(s: LeapState) -> None:
    copy_weights(s, s.weights, s.early_weights)
    copy_row(s.firings, s.early_firings[: len(s.firings)])
    for species in range(len(s.types)):
        s.early_types[species] = s.types[species]
    for population in range(len(s.early_counts)):
        s.early_counts[population] = s.values[COUNTS + population]
    for k in range(len(s.early_sums)):
        s.early_sums[k] = s.values[s.plan.sums[k].register]


@kernel
def _restore_start(s: LeapState) -> None:
    _clear_types(s)
    for species in range(len(s.types)):
        s.types[species] = s.early_types[species]
    copy_weights(s, s.early_weights, s.weights)
    copy_row(s.early_firings, s.firings)


@kernel
def _clear_types(s: LeapState) -> None:
    for population in range(len(s.plan.populations)):
        for i in range(types_in(s, population)):
            s.weights[population, i] = 0.0


@kernel
def _tidy(s: LeapState) -> None:
    """Forget the types that have died out, and look for extinctions and explosions."""
    count_heads(s)
    for species in range(len(s.types)):
        kind = s.plan.species[species]
        for i in range(s.types[species] - 1, 0, -1):
            alive = 0.0
            for population in range(kind.populations_start, kind.populations_stop):
                alive += s.weights[population, i]
            # A discrete mutant that died within its first step stays for one more, to show how short a step must be.
            if alive == 0 and not (kind.switches and i >= s.early_types[species]):
                last = s.types[species] = s.types[species] - 1
                copy_row(s.rows[species, last], s.rows[species, i])
                for population in range(kind.populations_start, kind.populations_stop):
                    s.weights[population, i], s.weights[population, last] = s.weights[population, last], 0.0
        watch_species(s, species, s.last_loss[species])
    for population in range(len(s.plan.populations)):
        if not s.values[COUNTS + population] <= s.most_individuals:
            s.status = TOO_MANY


@kernel
def _found(s: LeapState) -> None:
    restart(s)
    start_world(s)
    _clear_types(s)
    for species in range(len(s.types)):
        kind = s.plan.species[species]
        s.types[species] = 1
        initial_traits(s, species, s.rows[species, 0])
        varied = False
        for k in range(kind.traits_start, kind.traits_stop):
            varied = varied or s.plan.traits[k].founder_sd > 0
        for population in range(kind.populations_start, kind.populations_stop):
            s.weights[population, 0] = 0.0
            for k in range(s.plan.populations[population].founders_start, s.plan.populations[population].founders_stop):
                founder = s.plan.founders[k]
                for _ in range(founder.count if varied else 1):
                    i = s.types[species] if varied else founder.type
                    founder_traits(s, species, k, s.rows[species, i])
                    s.weights[population, i] = 1 if varied else founder.count
                    s.types[species] = max(s.types[species], i + 1)
    s.time_error, s.is_retry = 0.0, False
    s.grace, s.exact_grace, s.steps = exponential(s), exponential(s), 0
    _resettle(s)


@kernel
def _resettle(s: LeapState) -> None:
    """At the start, and after an intervention or a jump in the weather, nothing is known of the step to take."""
    show_weather(s)
    for species in range(len(s.types)):
        s.last_loss[species], s.early_types[species] = s.time, s.types[species]
    for channel in range(len(s.peak_rates)):
        s.peak_rates[channel] = 0.0
    s.proposal, s.steps_since_probe, s.disturbed, s.switch_pace = 1e300, 1_000_000, False, -1.0
    s.is_stiff, s.stiff_proposal, s.stiff_wait, s.stiff_patience = False, 0.0, LEAST_PATIENCE, LEAST_PATIENCE
    let_all_leap(s)
    _tidy(s)


@kernel
def _is_frozen(s: LeapState) -> bool:
    for channel in range(len(s.flows)):
        entry = s.plan.channels[channel]
        for i in range(types_in(s, entry.focal)):
            for j in range(types_in(s, entry.partner)):
                rate = s.early_rates[s.offsets[channel] + i * s.strides[channel] + j]
                if (rate > 0 or entry.timed or entry.driven) and pairs(s, s.weights, channel, i, j) > 0:
                    return False
    return True
