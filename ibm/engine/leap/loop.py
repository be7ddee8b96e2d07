"""The leap engine's main loop."""

import numpy as np

from ibm.engine.compiling import address_of_entry, entry, kernel
from ibm.engine.heredity import founder_traits, initial_traits
from ibm.engine.leap.bookkeeping import clear_types, tidy
from ibm.engine.leap.conditions import watch_conditions
from ibm.engine.leap.probing import let_all_leap
from ibm.engine.leap.rates import pairs, tabulate, types_in
from ibm.engine.leap.state import LeapState
from ibm.engine.leap.step import take_step
from ibm.engine.leap.stiff_control import LEAST_PATIENCE, STIFF_COST
from ibm.engine.leap.strides import consider_stride, forget_strides, make_up_mutation, take_stride
from ibm.engine.leap.workspace import Workspace
from ibm.engine.plan import TIME
from ibm.engine.sampling import take_sample
from ibm.engine.state import INTERVENTION, NOTHING_CAN_HAPPEN, PAUSED, REACHED_END, SAMPLED, census_is_due, restart
from ibm.engine.variates import exponential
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
        if s.mutation_owed == 0 and _awaits_intervention(s):
            s.status = INTERVENTION
            return
        tabulate(s, s.early_rates, True)
        if s.status != PAUSED:
            return
        steps = s.steps
        if not s.is_retry and s.mutation_owed == s.stride == 0 and s.time < s.sample_times[s.sampled]:
            consider_stride(s)
        if s.mutation_owed > 0:
            make_up_mutation(s)
        elif s.stride > 0:
            take_stride(s)
        elif s.time < s.sample_times[s.sampled]:
            take_step(s, np.inf)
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
            cost = 10 * max(s.steps - steps, 1) + 2 * types_in(s, entry.focal) * others
            work -= cost * (STIFF_COST if s.is_stiff else 1)


@kernel
def _awaits_intervention(s: LeapState) -> bool:
    """Let the weather change and test the conditions, either of which may call for one."""
    if is_due(s.next_change, s.time) and pass_changes(s):
        _resettle(s)
    if len(s.triggered) and not s.is_retry:
        watch_conditions(s)
    return s.status == INTERVENTION or s.time >= s.next_intervention


@kernel
def _found(s: LeapState) -> None:
    restart(s)
    start_world(s)
    clear_types(s)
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
    for population in range(len(s.noises)):
        s.noises[population] = 0.0
    s.time_error, s.is_retry, s.has_been_hybrid = 0.0, False, False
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
    tidy(s)
    forget_strides(s)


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
