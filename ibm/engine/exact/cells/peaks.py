"""A bound on a channel's rate for each cell. They hold while no cell outgrows its places or falls below its floor."""

import numpy as np

from ibm.engine.compiling import inlined, kernel
from ibm.engine.exact.cells.aliases import make_aliases
from ibm.engine.exact.cells.covers import NO_PARTS, bound_box, enclose_cover, weigh_covers
from ibm.engine.exact.cells.near_sums import HEADROOM, bound_members, total_peak
from ibm.engine.exact.cells.state import (
    BASE_HIGH,
    BASE_LOW,
    BY_NEIGHBOURS,
    BY_ONE_MEMBER,
    PEAK,
    PLAINLY,
    ROOM,
    TOP_LOW,
    CellState,
    is_by_cells,
    with_cells,
)
from ibm.engine.exact.enclosures import bound_state, counted_bound
from ibm.engine.intervals import HIGH, LOW, put
from ibm.engine.plan import COUNTS, FOCAL, TIME
from ibm.engine.state import trait_registers

SAMPLED_CELLS = 4  # which tell how much of the bounds is owed to the brackets


@with_cells
def bound_by_cells(s: CellState, channel: int) -> bool:
    """Set `least` and `most`, and return True, if the channel has cells and they give a finite bound."""
    if not is_by_cells(s, channel):
        return False
    effort, is_dealt = s.effort, s.peaks_are_old[channel]
    if not renew_peaks(s, channel):
        s.cell_ways[channel] = PLAINLY
        return False
    s.upkeep, s.dealing_cost = s.upkeep + (s.effort - effort), s.dealing_cost + (s.effort - effort)
    if is_dealt:  # wider brackets would not have saved it, so the refresh is not charged
        s.effort = effort
    if s.price * (s.upkeep - s.laying_cost) > s.saving * (s.time - s.laid_at):
        s.review_at = 0.0
    s.least[channel], s.by_one_member[channel] = 0.0, False
    entry = s.plan.channels[channel]
    has_actors = s.ceiling[COUNTS + entry.focal] > 0 and (entry.partner < 0 or s.ceiling[COUNTS + entry.partner] > 0)
    s.most[channel] = s.cell_totals[channel] if has_actors else 0.0
    return True


@kernel
def renew_peaks(s: CellState, channel: int) -> bool:
    """If places or brackets have changed. Returns whether the channel's way can be used."""
    bound_state(s, channel, True)
    own, focal = s.cell_plan.channels[channel], s.plan.channels[channel].focal
    if own.birth >= 0:
        births = s.ranges[focal, own.birth - trait_registers(s, FOCAL)]
        put(s.bounds, own.birth, births[LOW], births[HIGH])
    if s.peaks_are_old[channel] and s.cell_ways[channel] == BY_ONE_MEMBER:
        weigh_covers(s, channel)
    for k in range(own.outer_start, own.outer_stop):
        low, high = s.bounds[s.cell_plan.outer[k], LOW], s.bounds[s.cell_plan.outer[k], HIGH]
        has_moved = low != s.assumed[k, LOW] and s.cell_plan.outer[k] != TIME  # which never goes back
        s.peaks_are_old[channel] |= has_moved or high != s.assumed[k, HIGH]
        s.assumed[k, LOW], s.assumed[k, HIGH] = low, high
    if s.cell_ways[channel] == BY_NEIGHBOURS:
        if s.peaks_are_old[channel]:
            bound_members(s, channel)
        s.owed_to_brackets[channel] = own.outer_stop > own.outer_start
        s.peaks_are_old[channel], s.cell_totals[channel] = False, HEADROOM * total_peak(s, channel)
        return s.cell_totals[channel] < 1e300
    if not s.peaks_are_old[channel]:
        return True
    cells, peaks, is_doubtful = 1 << s.depths[focal], s.cell_peaks[own.table], False
    s.owed_to_brackets[channel] = _share_of_brackets(s, channel) if own.outer_stop > own.outer_start else 0.0
    for cell in range(cells):
        is_doubtful |= _bound_peak(s, channel, cell)
        s.cell_aliases[own.table, cell] = s.nodes[s.cell_plan.stores[focal], cells + cell, ROOM] * peaks[cell, PEAK]
    s.cell_totals[channel] = make_aliases(s.cell_aliases[own.table], cells)
    s.peaks_are_old[channel], s.doubtful[channel], s.queued[own.table] = False, is_doubtful, 0
    return s.cell_totals[channel] < 1e300 and not (is_doubtful and s.cell_ways[channel] == BY_ONE_MEMBER)


@inlined
def _share_of_brackets(s: CellState, channel: int) -> float:
    """Of the rejections, roughly: twice the share by which some peaks would fall if the brackets had no width."""
    own, cells = s.cell_plan.channels[channel], 1 << s.depths[s.plan.channels[channel].focal]
    narrow = wide = 0.0
    for is_narrow in (True, False):
        for k in range(own.outer_start, own.outer_stop):
            low, high = s.assumed[k, LOW], s.assumed[k, HIGH]
            if 0 < high - low < np.inf and s.cell_plan.outer[k] != own.birth:
                inset = is_narrow * (high - low) / 2
                put(s.bounds, s.cell_plan.outer[k], low + inset, max(high - inset, low + inset))
        narrow, wide = wide, 0.0
        for cell in range(0, cells, max(cells // SAMPLED_CELLS, 1)):
            _bound_peak(s, channel, cell)
            wide += s.cell_peaks[own.table, cell, PEAK]
    return min(max(2 * (1 - narrow / wide), 0.0), 1.0) if 0 < wide < np.inf else 1.0


@kernel
def _bound_peak(s: CellState, channel: int, cell: int) -> bool:
    focal = s.plan.channels[channel].focal
    bound_box(s, FOCAL, focal, (1 << s.depths[focal]) + cell)
    return _bound_pairs(s, channel, cell) if s.cell_plan.channels[channel].is_pair else _bound_cell(s, channel, cell)


@inlined
def _bound_cell(s: CellState, channel: int, cell: int) -> bool:
    """Returns whether the rate, or its estimate, may be negative or NaN."""
    entry, own = s.plan.channels[channel], s.cell_plan.channels[channel]
    peak, least, most, register = s.cell_peaks[own.table, cell], 0.0, 0.0, 0
    for cover in range(own.covers_start, own.covers_stop):
        if s.cell_ways[channel] == BY_ONE_MEMBER:
            most = s.cover_totals[cover, cell]
            least = -most * s.is_signed[cover]
        else:
            least, most = enclose_cover(s, cover, cell, True, NO_PARTS)
        register = s.cell_plan.covers[cover].register
        put(s.bounds, register, least, most)
    # Being linear in its one sum, such a rate lies between what it is at the two ends.
    has_ends = s.cell_ways[channel] == BY_ONE_MEMBER and entry.sums_stop == entry.sums_start + 1 and least == 0
    if has_ends:
        put(s.bounds, register, least, least)
    low, high, doubt = counted_bound(s, entry.formula)
    peak[BASE_LOW], peak[BASE_HIGH] = -np.inf if doubt or low < 0 else low, np.inf if doubt or low < 0 else high
    peak[TOP_LOW] = low
    if has_ends:
        put(s.bounds, register, most, most)
        peak[TOP_LOW], top, is_unsafe = counted_bound(s, entry.formula)
        low, high, doubt = min(low, peak[TOP_LOW]), max(high, top), doubt or is_unsafe
    peak[PEAK] = max(high, -low)  # a negative rate must be proposed, to be found out
    return doubt or low < 0


@inlined
def _bound_pairs(s: CellState, channel: int, cell: int) -> bool:
    """The same for an event with a partner. Its rate is the rest, times the mean of the kernel over all others."""
    entry, own = s.plan.channels[channel], s.cell_plan.channels[channel]
    fewest = most = -1.0 if entry.pool_start <= entry.focal < entry.pool_stop else 0.0
    for population in range(entry.pool_start, entry.pool_stop):
        fewest, most = fewest + s.bounds[COUNTS + population, LOW], most + s.bounds[COUNTS + population, HIGH]
    low, high, doubt = counted_bound(s, entry.rest)
    peak, total = s.cell_peaks[own.table, cell], s.cover_totals[own.covers_start, cell]
    peak[BASE_LOW] = peak[BASE_HIGH] = 0.0
    peak[TOP_LOW], peak[PEAK] = low * total / max(most, 1.0), high * total / max(fewest, 1.0)
    return doubt or low < 0
