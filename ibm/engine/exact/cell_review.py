"""When to have cells. They are laid once as much effort has gone on unsure proposals as laying them costs.

All of this counts effort and never reads a clock, so the path depends on the model and the seed alone.
"""

import numpy as np

from ibm.engine.compiling import inlined, kernel
from ibm.engine.exact.cells.covers import lay_covers
from ibm.engine.exact.cells.kinds import list_kinds
from ibm.engine.exact.cells.peaks import renew_peaks
from ibm.engine.exact.cells.places import SHORT_LIFE, redeal_places
from ibm.engine.exact.cells.state import (
    BY_CHOICE,
    BY_ONE_MEMBER,
    BY_SUMS,
    MOST_KINDS,
    NO_CELLS,
    PLACES_PER_KIND,
    PLAINLY,
    CellState,
    inlined_with_cells,
    is_by_cells,
    with_cells,
)
from ibm.engine.exact.cells.tree import hull, make_tree, measure_reaches, suitable_depth
from ibm.engine.exact.cells.whole_sums import kinds_summed
from ibm.engine.exact.individuals import leave_bracket, outdate, survey
from ibm.engine.state import NEEDS_ROOM, headcount, members

EFFORT_PER_HEAD = 8.0  # no attempt is made for less
LIFETIME = 64.0  # of cells, in what they cost
MOST_RELUCTANCE = 256.0
MOST_MISSES = 32.0  # in what it costs to deal the places afresh
PLACES_PER_HEAD, LEAST_PLACES = 4, 256
LEAST_PADDING = 1 / 64
# Efforts, as measured. That of an unsure proposal is given without cells, and with them.
ONE_MEMBER_COSTS, SUM_COSTS = (4.0, 2.0), (128.0, 32.0)
CHOICE_COST = 12.0  # with cells
FOLLOWING_COST = 0.5  # of keeping the places up, for each proposal of any channel
LIKELY_BOUND = 3.0  # with cells, over the lower bound without them


@with_cells
def start_cells(s: CellState) -> None:
    _clear(s)
    for channel in range(len(s.choice_costs)):
        s.choice_costs[channel] = 0.0
    s.unsure_effort, s.review_at, s.reluctance, s.spare, s.padding = 0.0, s.first_review, 1.0, 3.0, 4 * LEAST_PADDING


@inlined
def is_review_due(s: CellState) -> bool:
    return (s.unsure_effort >= s.review_at) | (s.missed > MOST_MISSES * s.dealing_cost)


@inlined_with_cells
def charge_proposal(s: CellState, channel: int, effort: float) -> bool:
    """Returns whether the channel's bound owes nothing to the brackets, so that narrower ones would not help."""
    own = s.cell_plan.channels[channel]
    s.unsure_effort += effort * (own.table >= 0)
    s.stale |= is_review_due(s)
    return is_by_cells(s, channel) and own.outer_start == own.outer_stop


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
    s.are_laid, s.missed, s.dealing_cost = False, 0.0, 0.0
    for population in range(len(s.depths)):
        s.depths[population], s.has_floors[population], s.is_uneven[population] = NO_CELLS, False, False
    for channel in range(len(s.cell_ways)):
        s.cell_ways[channel] = PLAINLY


@kernel
def _retire(s: CellState) -> None:
    """Cells that have paid are soon laid afresh. After others the wait doubles."""
    is_fruitful = (s.events - s.events_at_laying) * _heads(s) > s.unsure_effort
    has_paid = is_fruitful and s.saving * (s.time - s.laid_at) > s.price * (s.laying_cost + s.upkeep)
    s.reluctance = 1.0 if has_paid else min(2 * s.reluctance, MOST_RELUCTANCE)
    if s.unsure_effort >= SHORT_LIFE * s.laying_cost:
        s.padding = max(s.padding / 1.25, LEAST_PADDING)
    s.unsure_effort, s.review_at = 0.0, 0.0 if has_paid else s.reluctance * s.price * s.laying_cost
    for channel in range(len(s.cell_ways)):
        if s.cell_ways[channel] != PLAINLY:
            outdate(s, channel)
    _clear(s)


@kernel
def _attempt(s: CellState) -> None:
    effort = s.effort
    if not _propose_cells(s):
        s.unsure_effort, s.review_at = 0.0, s.first_review
        return
    if not _find_room(s):
        s.status = NEEDS_ROOM
        _clear(s)
        return
    s.are_laid, s.review_at, s.saving = True, s.first_review, 0.0
    for population in range(len(s.depths)):
        if s.depths[population] != NO_CELLS:
            make_tree(s, population)
        if s.depths[population] != NO_CELLS and s.has_floors[population]:
            list_kinds(s, population)
    for channel in range(len(s.cell_ways)):
        if s.cell_ways[channel] != PLAINLY:
            _try_channel(s, channel)
    s.laying_cost, s.laid_at, s.events_at_laying, s.upkeep = s.effort - effort, s.time, s.events, 0.0
    s.unsure_effort, s.review_at = 0.0, LIFETIME * s.laying_cost
    if s.saving == 0:
        _retire(s)


@inlined
def _propose_cells(s: CellState) -> bool:
    """Mark the channels that might gain by cells, and their populations with a depth of 0."""
    is_wanted = False
    for channel in range(len(s.cell_ways)):
        own, focal, way = s.cell_plan.channels[channel], s.plan.channels[channel].focal, _promising_way(s, channel)
        if way != PLAINLY:
            s.cell_ways[channel], s.depths[focal], is_wanted = way, 0, True
            s.has_floors[focal] |= way == BY_SUMS
            for cover in range(own.covers_start, own.covers_stop):
                s.depths[s.cell_plan.covers[cover].population] = 0
                s.has_floors[s.cell_plan.covers[cover].population] |= way == BY_SUMS
    return is_wanted


@inlined
def _promising_way(s: CellState, channel: int) -> int:
    own = s.cell_plan.channels[channel]
    largest = members(s, s.plan.channels[channel].focal) if own.table >= 0 else 0
    for cover in range(own.covers_start, own.covers_stop):
        largest = max(largest, members(s, s.cell_plan.covers[cover].population))
    is_linear = (s.by_one_member[channel] or own.covers_start == own.covers_stop) and not s.doubtful[channel]
    way = BY_CHOICE if own.is_choice else BY_ONE_MEMBER if is_linear or own.is_pair else BY_SUMS
    saving = _saving(s, channel, way, LIKELY_BOUND * s.least[channel])
    return way if largest >= s.least_members and saving > s.price * FOLLOWING_COST * s.total else PLAINLY


@kernel
def _saving(s: CellState, channel: int, way: int, bound: float) -> float:
    """In effort for each unit of time, if cells bound the channel's total rate by `bound`."""
    if way == BY_CHOICE:
        return (s.choice_costs[channel] - s.price * CHOICE_COST) * s.most[channel]
    plain, celled = ONE_MEMBER_COSTS if way == BY_ONE_MEMBER else SUM_COSTS
    return plain * (s.most[channel] - s.least[channel]) - s.price * celled * bound


@inlined
def _find_room(s: CellState) -> bool:
    """Choose the depths, and see that they fit."""
    for population in range(len(s.depths)):
        if s.depths[population] != NO_CELLS:
            survey(s, population)
    for population in range(len(s.depths)):
        for trait in range(s.plan.populations[population].traits):
            low, high = hull(s, population, trait)
            s.reaches[population, trait] = high - low
    for channel in range(len(s.cell_ways)):
        if s.cell_ways[channel] != PLAINLY:
            measure_reaches(s, channel)
    for population in range(len(s.depths)):
        if s.depths[population] != NO_CELLS:
            s.depths[population] = suitable_depth(s, population)
            places = s.place_limits[population] = PLACES_PER_HEAD * members(s, population) + LEAST_PLACES
            kinds = min(places // PLACES_PER_KIND, MOST_KINDS) * s.has_floors[population]
            needs = 1 << s.depths[population], places, kinds
            for k in range(len(needs)):
                if needs[k] > s.cell_room[k]:
                    s.cell_room[k], s.lacks_cell_room = needs[k] + needs[k] // 4 * (k > 0), True
    return not s.lacks_cell_room


@inlined
def _try_channel(s: CellState, channel: int) -> None:
    """It keeps its cells if they promise a saving over the bounds that it has."""
    own, way, is_sound = s.cell_plan.channels[channel], s.cell_ways[channel], s.review_at > 0
    for cover in range(own.covers_start, own.covers_stop):
        is_sound = is_sound and lay_covers(s, cover)
    is_sound = is_sound and (way == BY_CHOICE or renew_peaks(s, channel))
    saving = _saving(s, channel, way, s.cell_totals[channel]) if is_sound else 0.0
    if saving > 0:
        s.saving, s.peaks_are_old[channel] = s.saving + saving, True  # the brackets may yet change
        if s.cell_ways[channel] == BY_SUMS and kinds_summed(s, channel) < np.inf:
            _clear_bins(s, channel)
    else:
        s.cell_ways[channel] = PLAINLY
    outdate(s, channel)


@inlined
def _clear_bins(s: CellState, channel: int) -> None:
    """They would only slow its populations' events. Another channel that needs them lays them again."""
    entry = s.plan.channels[channel]
    for k in range(entry.sums_start, entry.sums_stop):
        population = s.plan.sums[s.plan.channel_sums[k]].population
        s.bin_levels[population] = 0
        leave_bracket(s, population)
