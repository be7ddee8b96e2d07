"""Events that happen at an age."""

import numpy as np

from ibm.engine.exact.choice import choose_partner
from ibm.engine.exact.diary import book, bookkeeping, cancel, next_date, owner_at
from ibm.engine.exact.event_log import EVENT, log_event
from ibm.engine.exact.firing import fire
from ibm.engine.exact.life_state import EVENT_SHIFT, FIRST_EVENT, LifeState, with_lives
from ibm.engine.state import members


@with_lives
def keep_date(s: LifeState) -> None:
    """Carry out the first event in the diary. One who stays in its population is booked anew by the next call."""
    population, member = owner_at(s, 0)
    due, channel = next_date(s, population, member)
    s.effort += 6
    if due > s.time or s.plan.channels[channel].event_start != s.diary[0] >> EVENT_SHIFT:
        cancel(s, s.rows[population, member])
        book(s, population, member)
        return
    entry, s.focal = s.plan.channels[channel], member
    bookkeeping(s, s.rows[population, member])[FIRST_EVENT] = entry.event_start + 1
    if entry.partner >= 0:
        found = choose_partner(s, channel)
        if found < 0:
            return
        channel += found - entry.partner
    s.events += 1
    if len(s.firings):
        log_event(s, EVENT, channel, s.time, member)
    fire(s, channel)


@with_lives
def rebook(s: LifeState) -> None:
    """Make the diary afresh, at the start or after an intervention."""
    s.diary_length, s.next_date = 0, np.inf
    for population in range(len(s.plan.populations)):
        stage = s.plan.lives.stages[population]
        for member in range(members(s, population) if stage.dates_stop > stage.dates_start else 0):
            book(s, population, member)
