"""Passing between the brackets and the direct way.

Each counts the effort that its events cost, and the cheaper one is kept. The counts follow from the path alone, and
the engine changes way only where it draws its next proposal afresh. So the process stays exact, and a seed repeats.
"""

import numpy as np

from ibm.engine.compiling import kernel
from ibm.engine.exact.cells.state import has_cells
from ibm.engine.exact.direct_state import DirectState, with_direct_way
from ibm.engine.exact.individuals import leave_bracket, outdate
from ibm.engine.state import headcount

PATIENCE = 60.0  # reviews after which the dearer way is tried again, since the counts may have changed
UNSURE_COST = 4.0  # for each unit of `rejected`: as many unsure proposals are accepted, and each costs twice that
UNTRIED_BRACKETS = 12.0  # the cost of an event among a few individuals


@with_direct_way
def is_direct(s: DirectState) -> bool:
    return s.is_direct > 0


@with_direct_way
def choose_first_way(s: DirectState) -> None:
    are_few = headcount(s, 0, len(s.plan.populations)) <= s.few
    s.is_direct = s.direct.address != 0 and are_few and s.direct_cost < UNTRIED_BRACKETS
    s.rival_cost, s.patience = UNTRIED_BRACKETS if s.is_direct else s.direct_cost, PATIENCE
    s.direct_events = 0.0
    _begin_way(s)


@with_direct_way
def review_way(s: DirectState) -> None:
    """At each refresh. Cells keep accounts of their own, and need the brackets."""
    if has_cells(s):
        if s.is_direct:
            s.direct_events += s.events - s.events_at_refresh
            change_way(s, np.inf)
        _begin_review(s)
        return
    events, own_least, rival_least = s.events - s.events_at_refresh, 1.0, s.direct_cost
    if s.is_direct:
        own_least, rival_least = rival_least, own_least
        s.direct_events += events
    s.spent += events * own_least + UNSURE_COST * s.rejected + s.refresh_cost
    if s.direct.address and (s.spent >= s.review_effort + 16 * s.refresh_cost or s.events >= s.next_review):
        cost = s.spent / max(s.events - s.events_at_review, 1.0)
        s.patience -= 1
        if cost > s.margin * (s.rival_cost if s.patience > 0 else rival_least):
            change_way(s, cost)
        else:
            _begin_review(s)


@kernel
def change_way(s: DirectState, cost: float) -> None:
    """`cost` is that of the way that is left."""
    s.is_direct, s.rival_cost, s.patience = not s.is_direct, cost, PATIENCE
    for population in range(len(s.plan.populations)):
        leave_bracket(s, population)
    s.horizon, s.redeal = min(s.horizon, s.time), True
    _begin_way(s)


@kernel
def _begin_way(s: DirectState) -> None:
    for channel in range(len(s.most)):
        outdate(s, channel)
        s.by_one_member[channel], s.doubtful[channel] = s.is_direct & s.plan.channels[channel].linear, False
    for population in range(len(s.plan.populations)):
        s.bin_levels[population] = 0
    _begin_review(s)


@kernel
def _begin_review(s: DirectState) -> None:
    s.spent, s.events_at_review = 0.0, s.events
    s.next_review = s.events + np.ceil(s.review_effort / s.direct_cost) if s.is_direct else np.inf
