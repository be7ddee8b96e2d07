"""The direct way, for few individuals, who would leave a bracket at almost every event.

All rates are worked out afresh after each event, as in Gillespie's direct method. Brackets are as wide as they can be,
and only catch extinctions, conditions and the need for room. A rate that may be invalid is left to the other way.
"""

from typing import Any

import numpy as np

from ibm.engine.compiling import inlined
from ibm.engine.exact.direct_code import call_direct
from ibm.engine.exact.direct_state import DirectState, with_direct_way
from ibm.engine.exact.enclosures import bound_range
from ibm.engine.exact.event_log import PLAIN_EVENT, log_event
from ibm.engine.exact.individuals import leave_bracket, settle_sums
from ibm.engine.exact.sure_events import clone_or_kill, is_plain
from ibm.engine.exact.ways import change_way
from ibm.engine.intervals import DOUBT, HIGH, LOW, put, run_tape
from ibm.engine.plan import COUNTS, FOCAL, GENERAL, ONLY_COUNTS, OTHER, PARTNER, TIME
from ibm.engine.variates import below, exponential, uniform

HEADROOM = 16.0  # beyond twice the count


@with_direct_way
def widen_bracket(s: DirectState, population: int) -> None:
    """Without traits, nothing needs to know of a count until it is 0 or much larger."""
    n = s.values[COUNTS + population]
    if n > 0 and not s.plan.populations[population].traits:
        s.floor[COUNTS + population], s.ceiling[COUNTS + population] = 1.0, 2 * n + HEADROOM


@with_direct_way
def renew_directly(s: DirectState) -> None:
    """Bound the parts of the rates that read traits or the time, and draw the next proposal."""
    put(s.bounds, TIME, s.floor[TIME], s.ceiling[TIME])
    for k in range(len(s.direct.parts)):
        part = s.direct.parts[k]
        for role, population in ((FOCAL, part.focal), (PARTNER, part.partner), (OTHER, part.other)):
            if population >= 0:
                bound_range(s, role, population)
        run_tape(s.direct.tape, part.tape_start, part.tape_stop, s.bounds)
        bounds = s.bounds[part.result]
        s.part_bounds[k, LOW] = np.nan if bounds[DOUBT] else bounds[LOW]
        s.part_bounds[k, HIGH] = np.nan if bounds[DOUBT] else bounds[HIGH]
        s.effort += 2 + (part.tape_stop - part.tape_start) / 2
    s.effort += 10
    next_direct_proposal(s)
    s.total = _pick(s, 0.0)[1]
    if np.isnan(s.total):
        s.clock = s.total = 0.0
        change_way(s, np.inf)


@with_direct_way
def next_direct_proposal(s: DirectState) -> None:
    for population in range(len(s.plan.populations) if len(s.plan.kept_sums) else 0):
        settle_sums(s, population)
    s.origin, s.pick, s.clock = s.time, uniform(s), exponential(s)


@inlined
def _pick(s: DirectState, room: float) -> tuple[int, float, int]:
    return call_direct(s.direct.address, (s.values, s.part_bounds, s.least, s.most), (s.pick, s.clock, room))


@inlined
def _watch_counts(s: DirectState, entry: Any) -> bool:
    """After an event that changed only counts. Returns whether a bracket was left."""
    for k in range(entry.changes_start, entry.changes_start + s.plan.most_changes):
        population = s.plan.changes[k].population
        if not s.floor[COUNTS + population] <= s.values[COUNTS + population] <= s.ceiling[COUNTS + population]:
            leave_bracket(s, population)
    return s.stale > 0


@with_direct_way
def run_direct_events(s: DirectState, stop: float, most: int) -> int:
    """Like `run_sure_events`. Returns the owner of the proposal in hand."""
    done, before_review = 0, int(s.next_review - s.events)
    while True:
        room = stop - s.origin if done < min(most, before_review) else 0.0
        owner, s.total, population = _pick(s, room)
        if done >= before_review or np.isnan(s.total):
            s.time, s.clock, s.total, s.stale = s.origin, 0.0, 0.0, True
            break
        entry = s.plan.channels[owner >> 1]
        if s.clock >= room * s.total or entry.work | (GENERAL * (owner & 1)) == GENERAL:
            break
        member = 0
        if entry.work == ONLY_COUNTS:
            left = _watch_counts(s, entry)
        elif is_plain(s, entry, s.grace):
            s.grace -= entry.clone_hazard
            member = below(s, s.values[COUNTS + population])
            left = clone_or_kill(s, entry, population, member)
            settle_sums(s, population)
        else:
            break
        time = s.origin + s.clock / s.total
        if len(s.firings):
            log_event(s, PLAIN_EVENT, owner >> 1, time, member)
        done += 1
        if left:
            break
        s.origin, s.pick, s.clock = time, uniform(s), exponential(s)
    s.events += done
    s.effort += done
    return owner
