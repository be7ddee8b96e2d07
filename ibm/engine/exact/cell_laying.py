"""Laying cells, and choosing which rates and choices use them and how, by the effort that each way would take."""

import numpy as np

from ibm.engine.compiling import inlined, kernel
from ibm.engine.exact.cells.covers import lay_covers
from ibm.engine.exact.cells.kinds import list_kinds
from ibm.engine.exact.cells.near_sums import begin_near_sums
from ibm.engine.exact.cells.neighbourhoods import mark_near_parts
from ibm.engine.exact.cells.peaks import renew_peaks
from ibm.engine.exact.cells.state import (
    BY_NEIGHBOURS,
    BY_ONE_MEMBER,
    BY_SUMS,
    CHOICE_COST,
    MOST_KINDS,
    NO_CELLS,
    PLACES_PER_KIND,
    PLAINLY,
    CellState,
)
from ibm.engine.exact.cells.summands import sample_sums
from ibm.engine.exact.cells.tree import hull, make_tree, measure_reaches, suitable_depth
from ibm.engine.exact.cells.whole_sums import kinds_summed
from ibm.engine.exact.individuals import leave_bracket, outdate, survey
from ibm.engine.state import members

PLACES_PER_HEAD, LEAST_PLACES = 4, 256
# Efforts, as measured. That of an unsure proposal is given without cells, and with them.
ONE_MEMBER_COSTS, SUM_COSTS = (4.0, 2.0), (128.0, 32.0)
CLOSER_LOOK_COST = 0.25  # more for whole sums, for each neighbour
FOLLOWING_COST = 0.5  # of keeping the places up, for each proposal of any channel
LIKELY_BOUND = 3.0  # with cells, over the lower bound without them
BOUNDING_AS_NEIGHBOURS = 80  # what near sums cost an event in bounds and proposals, as so many more neighbours
MOST_NEIGHBOURS = 4096  # lest adding up everybody's at the start take minutes
HUGE = 1e200  # a saving that still can be added and multiplied


@inlined
def propose_cells(s: CellState) -> bool:
    """Mark the channels that might gain by cells, and their populations with a depth of 0."""
    is_wanted = False
    for channel in range(len(s.cell_ways)):
        own = s.cell_plan.channels[channel]
        s.cell_ways[channel] = _promising_way(s, channel) if own.table >= 0 else PLAINLY
        if s.cell_ways[channel] != PLAINLY:
            _involve(s, channel, own.covers_start, own.covers_stop, s.cell_ways[channel] == BY_SUMS)
        s.chooses_by_cells[channel] = own.has_choice > 0 and _choice_may_pay(s, channel)
        if s.chooses_by_cells[channel]:
            _involve(s, channel, own.choices_start, own.choices_stop, False)
        is_wanted |= s.cell_ways[channel] != PLAINLY or s.chooses_by_cells[channel] > 0
    return is_wanted


@inlined
def lay_cells(s: CellState) -> bool:
    """Set the ways and the saving. Returns False if room is lacking, and then nothing lasting has changed."""
    _choose_depths(s)
    if not _has_room(s):
        return False
    for population in range(len(s.depths)):
        if s.depths[population] != NO_CELLS:
            make_tree(s, population)
            s.kind_counts[population] = s.kind_limits[population] = 0
        if s.depths[population] != NO_CELLS and s.has_floors[population]:
            list_kinds(s, population)
    s.saving, has_poles = 0.0, False
    for channel in range(len(s.cell_ways)):
        if s.cell_ways[channel] != PLAINLY:
            has_poles |= not _choose_way(s, channel)
            outdate(s, channel)
        if s.chooses_by_cells[channel]:
            has_poles |= not _prepare_choice(s, channel)
    if not _has_room(s):
        return False
    # The next attempt has boxes that stay clear of 0. A second pass here could lack room after a lasting change.
    if has_poles and not s.keeps_signs:
        s.keeps_signs, s.saving = True, 0.0
        return True
    for channel in range(len(s.cell_ways)):
        s.peaks_are_old[channel] = True  # the brackets may yet change
        if s.cell_ways[channel] == BY_NEIGHBOURS:
            begin_near_sums(s, channel)
        if s.cell_ways[channel] == BY_SUMS and kinds_summed(s, channel) < np.inf:
            _clear_bins(s, channel)
    return True


@kernel
def _involve(s: CellState, channel: int, start: int, stop: int, needs_floors: bool) -> None:
    """Its focal population, and those of some of its covers."""
    for cover in range(start - 1, stop):
        population = s.plan.channels[channel].focal if cover < start else s.cell_plan.covers[cover].population
        s.depths[population] = max(s.depths[population], 0)
        s.has_floors[population] |= needs_floors


@kernel
def _largest_population(s: CellState, channel: int, start: int, stop: int) -> int:
    """Of the same."""
    largest = members(s, s.plan.channels[channel].focal)
    for cover in range(start, stop):
        largest = max(largest, members(s, s.cell_plan.covers[cover].population))
    return largest


@inlined
def _choice_may_pay(s: CellState, channel: int) -> bool:
    own = s.cell_plan.channels[channel]
    is_large = _largest_population(s, channel, own.choices_start, own.choices_stop) >= s.least_members
    return is_large and _choice_saving(s, channel) > s.price * FOLLOWING_COST * s.total


@inlined
def _choice_saving(s: CellState, channel: int) -> float:
    return min((s.choice_costs[channel] - s.price * CHOICE_COST) * s.most[channel], HUGE)


@inlined
def _prepare_choice(s: CellState, channel: int) -> bool:
    """Add its saving, if its covers are finite. Returns whether they are."""
    own = s.cell_plan.channels[channel]
    s.chooses_by_cells[channel] = is_finite = _lay_covers(s, channel, own.choices_start, own.choices_stop)[0]
    s.saving += _choice_saving(s, channel) * is_finite
    return is_finite


@kernel
def _lay_covers(s: CellState, channel: int, start: int, stop: int) -> tuple[bool, float]:
    """Returns whether all their bounds are finite, and the channel's typical rate."""
    if s.review_at == 0:  # the cells have been given up already
        return False, 0.0
    is_finite, rate = True, sample_sums(s, channel, start, stop)
    for cover in range(start, stop):
        is_finite &= lay_covers(s, cover)
    return is_finite, rate


@inlined
def _promising_way(s: CellState, channel: int) -> int:
    """Near sums are weighed against it later. They may pay among a few too, if events are dearer than any could be."""
    own = s.cell_plan.channels[channel]
    largest = _largest_population(s, channel, own.covers_start, own.covers_stop)
    is_linear = (s.by_one_member[channel] or own.covers_start == own.covers_stop) and not s.doubtful[channel]
    way = BY_ONE_MEMBER if is_linear or own.is_pair else BY_SUMS
    saving = _saving(s, channel, way, LIKELY_BOUND * s.least[channel])
    may_pay = largest >= s.least_members and saving > s.price * FOLLOWING_COST * s.total
    dearest = (s.events - s.events_at_account + 1) * _near_cost(s, largest)
    is_crawling = s.lacks_bound[channel] > 0 or s.unsure_effort > 2 * dearest
    return way if may_pay or (own.has_sums > 0 and largest > 0 and is_crawling) else PLAINLY


@kernel
def _saving(s: CellState, channel: int, way: int, bound: float) -> float:
    """In effort for each unit of time, if cells bound the channel's total rate by `bound`."""
    plain, celled = ONE_MEMBER_COSTS if way == BY_ONE_MEMBER else SUM_COSTS
    return plain * (s.most[channel] - s.least[channel]) - s.price * celled * bound


@inlined
def _near_cost(s: CellState, neighbours: float) -> float:
    """Of an event, where near sums are kept."""
    return s.neighbour_cost * (neighbours + BOUNDING_AS_NEIGHBOURS)


@inlined
def _choose_depths(s: CellState) -> None:
    for population in range(len(s.depths)):
        if s.depths[population] != NO_CELLS:
            survey(s, population)
    for population in range(len(s.depths)):
        for trait in range(s.plan.populations[population].traits):
            low, high = hull(s, population, trait)
            s.reaches[population, trait] = high - low
    for channel in range(len(s.cell_ways)):
        measure_reaches(s, channel)
    for population in range(len(s.depths)):
        if s.depths[population] != NO_CELLS:
            s.depths[population] = suitable_depth(s, population)
            s.place_limits[population] = PLACES_PER_HEAD * members(s, population) + LEAST_PLACES


@kernel
def _has_room(s: CellState) -> bool:
    """If not, more is asked for."""
    for population in range(len(s.depths)):
        if s.depths[population] != NO_CELLS:
            places, has_floors = s.place_limits[population], s.has_floors[population]
            kinds = min(places // PLACES_PER_KIND, MOST_KINDS) * has_floors
            needs = 1 << s.depths[population], places, kinds, places * has_floors * s.has_near_sums
            for k in range(len(needs)):
                if needs[k] > s.cell_room[k]:
                    s.cell_room[k], s.lacks_cell_room = needs[k] + needs[k] // 4 * (k > 0), True
    return not s.lacks_cell_room


@inlined
def _choose_way(s: CellState, channel: int) -> bool:
    """Add the saving over the bounds that the channel has, or leave it those. Returns whether its covers are finite.

    Near sums need no bound on the near parts, so they can do with a kernel that is infinite at distance 0.
    """
    own, way, was_doubtful = s.cell_plan.channels[channel], s.cell_ways[channel], s.doubtful[channel]
    is_finite, s.typical_rates[channel] = _lay_covers(s, channel, own.covers_start, own.covers_stop)
    is_large = _largest_population(s, channel, own.covers_start, own.covers_stop) >= s.least_members
    has_peaks = is_finite and is_large and renew_peaks(s, channel)
    s.doubtful[channel] = was_doubtful
    bound = s.cell_totals[channel] if has_peaks else np.inf
    saving = _saving_by_near_sums(s, channel, bound) if own.has_sums and s.review_at > 0 else 0.0
    if saving > 0:
        s.cell_ways[channel], s.has_near_sums = BY_NEIGHBOURS, True
        _involve(s, channel, own.covers_start, own.covers_stop, True)
    else:
        saving = _saving(s, channel, way, bound) if has_peaks else 0.0
        s.cell_ways[channel] = way if saving > 0 else PLAINLY
    s.saving += max(saving, 0.0)
    return is_finite


@inlined
def _saving_by_near_sums(s: CellState, channel: int, bound: float) -> float:
    """0 unless they are cheaper both than the channel's other way, whose `bound` is given, and than no cells."""
    own, way, neighbours = s.cell_plan.channels[channel], s.cell_ways[channel], 0.0
    for cover in range(own.covers_start, own.covers_stop):
        neighbours += mark_near_parts(s, cover)
    lately = (s.events - s.events_at_laying) / (s.time - s.laid_at) if s.time > s.laid_at else 0.0
    turnover = max(lately, s.typical_rates[channel] * members(s, s.plan.channels[channel].focal))
    plain, celled = ONE_MEMBER_COSTS if way == BY_ONE_MEMBER else SUM_COSTS
    if way == BY_SUMS:
        celled += CLOSER_LOOK_COST * min(neighbours, kinds_summed(s, channel) / 4)
    without_cells = HUGE if s.lacks_bound[channel] else min(plain * (s.most[channel] - s.least[channel]), HUGE)
    cost = _near_cost(s, neighbours) * turnover
    return without_cells - cost if neighbours <= MOST_NEIGHBOURS and cost < min(celled * bound, without_cells) else 0.0


@inlined
def _clear_bins(s: CellState, channel: int) -> None:
    """They would only slow its populations' events. Another channel that needs them lays them again."""
    entry = s.plan.channels[channel]
    for k in range(entry.sums_start, entry.sums_stop):
        population = s.plan.sums[s.plan.channel_sums[k]].population
        s.bin_levels[population] = 0
        leave_bracket(s, population)
