"""When to have cells. They are laid once as much effort has gone on unsure proposals as laying them costs.

All of this counts effort and never reads a clock, so the path depends on the model and the seed alone.
"""

from ibm.engine.compiling import inlined, kernel
from ibm.engine.exact.cell_laying import lay_cells, propose_cells
from ibm.engine.exact.cells.near_sums import has_left_its_bound
from ibm.engine.exact.cells.places import SHORT_LIFE, redeal_places
from ibm.engine.exact.cells.state import (
    BY_NEIGHBOURS,
    NO_CELLS,
    PLAINLY,
    CellState,
    inlined_with_cells,
    is_by_cells,
    with_cells,
)
from ibm.engine.exact.individuals import leave_bracket, outdate
from ibm.engine.state import NEEDS_ROOM, headcount, members

EFFORT_PER_HEAD = 8.0  # no attempt is made for less
LIFETIME = 64.0  # of cells, in what they cost
MOST_RELUCTANCE = 256.0
MOST_MISSES = 32.0  # in what it costs to deal the places afresh
LEAST_PADDING = 1 / 64
FEW = 32  # are bounded one by one quicker than cells are tried


@with_cells
def start_cells(s: CellState) -> None:
    _clear(s)
    for channel in range(len(s.choice_costs)):
        s.choice_costs[channel], s.lacks_bound[channel] = 0.0, False
    s.reluctance, s.spare, s.padding, s.keeps_signs = 1.0, 3.0, 4 * LEAST_PADDING, False
    s.laid_at, s.events_at_laying, s.events_at_attempt = 0.0, 0.0, -1.0
    _open_account(s, s.first_review)


@inlined
def _open_account(s: CellState, review_at: float) -> None:
    s.unsure_effort, s.review_at, s.events_at_account = 0.0, review_at, s.events


@inlined
def is_review_due(s: CellState) -> bool:
    return (s.unsure_effort >= s.review_at) | (s.missed > MOST_MISSES * s.dealing_cost)


@inlined_with_cells
def charge_proposal(s: CellState, channel: int, effort: float) -> float:
    """Returns the share of a rejection that is the cells' doing, so that narrower brackets would not save it."""
    own = s.cell_plan.channels[channel]
    s.unsure_effort += effort * ((own.table >= 0) | (own.has_choice > 0))
    s.stale |= is_review_due(s)
    return 1 - s.owed_to_brackets[channel] if is_by_cells(s, channel) else 0.0


@with_cells
def asks_for_cells(s: CellState, channel: int) -> bool:
    """For a rate with sums and no finite bound, unless they have just been tried. If so, another refresh follows."""
    focal = s.plan.channels[channel].focal
    if not s.cell_plan.channels[channel].has_sums or s.events == s.events_at_attempt or members(s, focal) <= FEW:
        return False
    s.lacks_bound[channel], s.least[channel], s.most[channel] = True, 0.0, 0.0
    s.unsure_effort, s.review_at = max(s.unsure_effort, s.price * EFFORT_PER_HEAD * _heads(s)), 0.0
    leave_bracket(s, focal)
    return True


@with_cells
def review_cells(s: CellState) -> bool:
    """Before a refresh. Returns True if it needs room, and then does the same again when it has that."""
    if s.are_laid and s.unsure_effort < s.review_at:
        is_wasteful = s.missed > MOST_MISSES * s.dealing_cost
        for population in range(len(s.depths) if is_wasteful else s.leaver_count):
            population = population if is_wasteful else s.leavers[population]
            if s.depths[population] != NO_CELLS and (is_wasteful or s.is_uneven[population]):
                redeal_places(s, population)
                leave_bracket(s, population)
        for channel in range(len(s.cell_ways) if s.has_near_sums else 0):
            if s.cell_ways[channel] == BY_NEIGHBOURS and has_left_its_bound(s, channel):
                outdate(s, channel)
    if s.unsure_effort < s.review_at:
        return False
    if s.are_laid:
        _retire(s)
    elif s.unsure_effort >= s.price * EFFORT_PER_HEAD * _heads(s):
        _attempt(s)
    else:
        s.review_at = s.price * EFFORT_PER_HEAD * _heads(s)
    return s.status == NEEDS_ROOM


@kernel
def _heads(s: CellState) -> float:
    total = 0.0
    for population in range(len(s.depths)):
        total += headcount(s, population, population + 1) * (s.cell_plan.stores[population] >= 0)
    return total


@kernel
def _clear(s: CellState) -> None:
    s.are_laid, s.has_near_sums, s.missed, s.dealing_cost = False, False, 0.0, 0.0
    for population in range(len(s.depths)):
        s.depths[population], s.has_floors[population], s.is_uneven[population] = NO_CELLS, False, False
    for channel in range(len(s.cell_ways)):
        s.cell_ways[channel], s.chooses_by_cells[channel] = PLAINLY, False


@kernel
def _retire(s: CellState) -> None:
    """Cells that have paid are soon laid afresh. After others the wait doubles."""
    is_fruitful = s.has_near_sums > 0 or (s.events - s.events_at_laying) * _heads(s) > s.unsure_effort
    has_paid = is_fruitful and s.saving * (s.time - s.laid_at) > s.price * (s.laying_cost + s.upkeep)
    s.reluctance = 1.0 if has_paid else min(2 * s.reluctance, MOST_RELUCTANCE)
    if s.unsure_effort >= SHORT_LIFE * s.laying_cost:
        s.padding = max(s.padding / 1.25, LEAST_PADDING)
    _open_account(s, 0.0 if has_paid else s.reluctance * s.price * s.laying_cost)
    for channel in range(len(s.cell_ways)):
        if s.cell_ways[channel] != PLAINLY:
            outdate(s, channel)
        _end_wait(s, channel)
    _clear(s)


@inlined
def _end_wait(s: CellState, channel: int) -> None:
    """A channel that has asked for cells is bounded afresh, whether it has them or not."""
    if s.lacks_bound[channel]:
        outdate(s, channel)
    s.lacks_bound[channel] = False


@kernel
def _attempt(s: CellState) -> None:
    effort, review_at, kept_signs = s.effort, s.review_at, s.keeps_signs
    s.are_laid, s.review_at = propose_cells(s), s.first_review
    if s.are_laid and not lay_cells(s):
        s.status, s.review_at = NEEDS_ROOM, review_at
        _clear(s)
        return
    for channel in range(len(s.cell_ways)):
        _end_wait(s, channel)
    s.laid_at, s.events_at_laying = s.time, s.events
    if s.keeps_signs == kept_signs:  # else the next may go better
        s.events_at_attempt = s.events
    if not s.are_laid:
        _open_account(s, s.first_review)
        return
    s.laying_cost, s.upkeep = s.effort - effort, 0.0
    _open_account(s, LIFETIME * s.laying_cost)
    if s.saving == 0:
        _retire(s)
