"""What both engines do as the world changes: they pass the weather on to formulas, and test conditions."""

import numpy as np

from ibm.engine.collapse import watch_species
from ibm.engine.compiling import kernel
from ibm.engine.intervals import HIGH, product, put
from ibm.engine.plan import COUNTS, OTHER, TIME
from ibm.engine.sampling import take_sample
from ibm.engine.state import INTERVENTION, STOPPED, State, add_up, bound, bound_traits, evaluate, members, weight
from ibm.engine.weather import LINE, MARKOV, NEXT, STRIKES, forget_future, is_due, move_on, start_source

WINDOW_GROWTH = 2.0  # of the time for which a condition is shown to stay as it is
# Relative to the time. Shorter windows are joined, lest an engine stop within rounding of the turn and not at it.
SHORT_WINDOW, MOST_SHORT_WINDOWS = 1e-6, 200


@kernel
def start_world(s: State) -> None:
    for source in range(len(s.weather)):
        start_source(s, source)
    for k in range(len(s.triggered)):
        s.triggered[k] = False
    for k in range(len(s.holds)):
        s.holds[k], s.windows[k] = False, 1.0
    s.is_stopping, s.next_test = False, np.inf
    show_weather(s)


@kernel
def show_weather(s: State) -> None:
    for driver in range(s.climate.drivers):
        _show(s, driver)
    _find_next_change(s)


@kernel
def _show(s: State, driver: int) -> None:
    first = s.plan.drivers[driver].register
    for k in range(LINE if s.climate.sources[driver].is_linear else 1):
        s.values[first + k] = s.weather[driver, k]
        put(s.bounds, first + k, s.weather[driver, k], s.weather[driver, k])


@kernel
def _find_next_change(s: State) -> None:
    s.next_change = np.inf
    for source in range(len(s.weather)):
        s.next_change = min(s.next_change, s.weather[source, NEXT])


@kernel
def next_foreseen_change(s: State) -> float:
    """Of those whose times are not random."""
    soonest = np.inf
    for source in range(len(s.weather)):
        if s.climate.sources[source].kind not in (MARKOV, STRIKES):
            soonest = min(soonest, s.weather[source, NEXT])
    return soonest


@kernel
def pass_changes(s: State) -> bool:
    """Carry out those that are due. Returns whether a driver has jumped."""
    has_jumped = False
    for source in range(len(s.weather)):
        if is_due(s.weather[source, NEXT], s.time):
            move_on(s, source)
            has_jumped |= s.climate.sources[source].jumps > 0
            if source < s.climate.drivers:
                _show(s, source)
            else:
                s.triggered[source - s.climate.drivers] = True
    _find_next_change(s)
    return has_jumped


@kernel
def redraw_future(s: State) -> None:
    """For a copy of a replicate, which is to share only the past with the original.

    So nothing that an engine has done, not even when it pauses, may depend on how far off a random change is.
    """
    for source in range(len(s.weather)):
        forget_future(s, source, s.time)
    _find_next_change(s)


@kernel
def judge_condition(s: State, index: int) -> None:
    """Trigger its intervention if it has turned true."""
    condition = s.plan.conditions[index]
    for k in range(condition.sums_start, condition.sums_stop):
        if _is_by_member(s, s.plan.channel_sums[k]):
            add_up(s, s.plan.channel_sums[k])
    evaluate(s, condition.formula, s.values, 1, s.scratch)
    holds = s.scratch[0] != 0
    if holds and not s.holds[index]:
        s.triggered[condition.intervention] = True
    s.holds[index] = holds


@kernel
def call_for_interventions(s: State) -> None:
    for k in range(len(s.triggered)):
        if s.triggered[k]:
            s.status = INTERVENTION


@kernel
def is_certain(s: State, index: int, since: float, until: float) -> bool:
    """Whether a condition stays as it is between these times, while counts and kept sums stay within `s.bounds`."""
    condition = s.plan.conditions[index]
    put(s.bounds, TIME, since, until)
    for k in range(condition.sums_start, condition.sums_stop):
        if _is_by_member(s, s.plan.channel_sums[k]):
            _bound_sum(s, s.plan.channel_sums[k])
    low, high, _ = bound(s, condition.formula)
    return low == high


@kernel
def plan_next_test(s: State, index: int) -> None:
    """Of a condition that reads the time. Its windows shrink towards a turn, and so find the very time of it."""
    window = min(WINDOW_GROWTH * s.windows[index], max(s.time, s.windows[index]))
    until = s.time
    if not is_certain(s, index, until, until):  # it compares what is not a number, and no window would do
        until += window
    else:
        for _ in range(MOST_SHORT_WINDOWS):
            while until + window > until and not is_certain(s, index, until, until + window):
                window /= 2
            if until + window == until:
                break
            until += window
            if window > SHORT_WINDOW * until:
                break
            window *= WINDOW_GROWTH
    if until + window == until:
        until = np.nextafter(until, np.inf)
    s.windows[index], s.next_test = max(window, SHORT_WINDOW * until, until - s.time), min(s.next_test, until)


@kernel
def stop_here(s: State) -> None:
    for species in range(len(s.plan.species)):
        watch_species(s, species, s.time)
    if is_due(s.sample_times[s.sampled], s.time):
        take_sample(s)
    s.status = STOPPED


@kernel
def _is_by_member(s: State, index: int) -> bool:
    """Only the exact engine keeps sums up to date, and only some."""
    return s.weights.shape[1] > 0 or s.plan.sums[index].column < 0


@kernel
def _bound_sum(s: State, index: int) -> None:
    """As many may come or go, of any type, as the bounds allow the count to rise."""
    term = s.plan.sums[index]
    total_low = total_high = largest = present = 0.0
    for member in range(members(s, term.population)):
        count = weight(s, term.population, member)
        if count > 0:
            bound_traits(s, OTHER, term.population, member)
            low, high, _ = bound(s, term.formula)
            largest, present = max(largest, -low, high), present + count
            low, high, _ = product(count, count, low, high)
            total_low, total_high = total_low + low, total_high + high
    turnover = s.bounds[COUNTS + term.population, HIGH] - present
    reach = turnover * largest if turnover > 0 else 0.0
    put(s.bounds, term.register, total_low - reach, total_high + reach)
