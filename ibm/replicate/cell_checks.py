"""Whether the cells in a checkpoint fit its individuals and one another. The engine follows them unchecked."""

from typing import Any

import numpy as np

from ibm.engine.exact.cells import state as cells
from ibm.engine.exact.cells.state import COUNT, NO_CELLS, ROOM, START, CellState
from ibm.engine.plan import COUNTS
from ibm.files.packing import Arrays, require


def make_cell_room(engine: CellState, arrays: Arrays) -> None:
    """As much as the checkpoint has, so that their shapes can be compared."""
    room = [arrays[name].shape[1] for name in ("cuts", "places", "kind_sizes", "near_sums")]
    require(arrays["cell_room"].tolist() == room and not arrays["lacks_cell_room"], "cell_room")
    engine.cell_room[:] = room
    engine.make_cell_room()


def check_cells(engine: CellState, arrays: Arrays) -> None:
    plan, depths, ways = engine.cell_plan, arrays["depths"], arrays["cell_ways"]
    choosers = arrays["chooses_by_cells"] != 0
    require(np.all(plan.channels["has_choice"][choosers]), "choices")
    require(_is_within(depths, NO_CELLS, np.where(plan.stores < 0, 0, int(engine.cell_room[0]).bit_length())), "depths")
    require(_is_within(ways, 0, np.where(plan.channels["table"] < 0, 1, cells.BY_NEIGHBOURS + 1)), "cell_ways")
    require(not np.any((ways == cells.BY_SUMS) & (plan.channels["is_pair"] > 0)), "cell_ways")
    require(not np.any((ways == cells.BY_NEIGHBOURS) & (plan.channels["has_sums"] == 0)), "cell_ways")
    require(bool(arrays["has_near_sums"]) >= (cells.BY_NEIGHBOURS in ways), "has_near_sums")
    require(arrays["are_laid"] or (depths.max() == NO_CELLS and not (ways.any() or choosers.any())), "are_laid")
    require(arrays["unsure_effort"] >= 0, "unsure_effort")
    if arrays["disturbed"] or (arrays["stale"] and arrays["review_at"] == 0):  # they are cleared away unread
        return
    for population in np.flatnonzero(depths != NO_CELLS).tolist():
        _check_places(engine, arrays, population)
        if arrays["has_floors"][population]:
            _check_kinds(engine, arrays, population)
    for channel in np.flatnonzero(ways).tolist():
        _check_channel(engine, arrays, channel)
    for channel in np.flatnonzero(choosers).tolist():
        own = plan.channels[channel]
        _check_covers(engine, arrays, channel, range(own["choices_start"], own["choices_stop"]), has_aliases=False)


def _is_within(values: Any, start: Any, stop: Any) -> bool:
    return bool(np.all((values >= start) & (values < stop)))


def _check_places(engine: CellState, arrays: Arrays, population: int) -> None:
    store, leaves = engine.cell_plan.stores[population], 1 << int(arrays["depths"][population])
    nodes, places, n = arrays["nodes"][store], arrays["places"][store], int(arrays["values"][COUNTS + population])
    traits = engine.plan.populations["traits"][population]
    require(_is_within(arrays["cuts"][store, 1:leaves, cells.AXIS], 0, traits), "cuts")
    start, room, count = nodes[leaves : 2 * leaves, [START, ROOM, COUNT]].T
    require(_is_within(room, 1, len(places)) and _is_within(count, 0, room + 1), "nodes")
    require(room.sum() < arrays["place_limits"][population] <= len(places), "place_limits")
    inner, first, second = nodes[1:leaves], nodes[2 : 2 * leaves : 2], nodes[3 : 2 * leaves : 2]
    require(np.array_equal(start, np.cumsum(room) - room) and np.array_equal(inner[:, START], first[:, START]), "nodes")
    require(np.array_equal(inner[:, ROOM], first[:, ROOM] + second[:, ROOM]), "nodes")
    cell = np.repeat(np.arange(leaves), room)
    is_held = np.arange(len(cell)) < (start + count)[cell]
    held = np.flatnonzero(is_held)
    require(np.all(places[: len(cell)][~is_held] == cells.EMPTY), "places")
    require(np.array_equal(np.sort(places[held]), np.arange(n)), "places")
    homes = (held << cells.NODE_BITS) + leaves + cell[held]
    require(np.array_equal(arrays["homes"][store, places[held]], homes), "homes")


def _check_kinds(engine: CellState, arrays: Arrays, population: int) -> None:
    store, kinds, room = engine.cell_plan.stores[population], arrays["kind_counts"][population], engine.cell_room[2]
    require(0 <= kinds <= arrays["kind_limits"][population] <= room, "kind_counts")
    require(min(arrays["place_limits"][population] // cells.PLACES_PER_KIND, cells.MOST_KINDS) <= room, "cell_room")
    require(not kinds or _is_within(arrays["last_kinds"][store], -1, kinds), "last_kinds")
    require(_is_within(arrays["earlier_kinds"][store, :kinds], -1, np.arange(kinds)), "earlier_kinds")
    require(_is_within(arrays["remembered"], 0, room + 1), "remembered")


def _check_covers(engine: CellState, arrays: Arrays, channel: int, covers: range, has_aliases: bool) -> list[int]:
    """Returns the focal population, and then those of the covers."""
    populations = [engine.plan.channels["focal"][channel], *engine.cell_plan.covers["population"][covers]]
    require(np.all(arrays["depths"][populations] != NO_CELLS), "depths")
    leaves, *others = (1 << arrays["depths"][populations]).tolist()
    for cover, other in zip(covers, others, strict=True):
        sizes = arrays["cover_sizes"][cover, :leaves, None]
        require(_is_within(sizes, 1, arrays["covers"].shape[2] + 1), "cover_sizes")
        is_used = np.arange(arrays["covers"].shape[2]) < sizes
        require(_is_within(arrays["covers"][cover, :leaves, :, cells.NODE][is_used], 1, 2 * other), "covers")
        if has_aliases:
            require(_is_within(arrays["cover_aliases"][cover, :leaves] * is_used, 0, sizes), "cover_aliases")
    return populations


def _check_channel(engine: CellState, arrays: Arrays, channel: int) -> None:
    plan, way, is_old = engine.cell_plan, arrays["cell_ways"][channel], arrays["peaks_are_old"][channel]
    own = plan.channels[channel]
    covers = range(own["covers_start"], own["covers_stop"])
    populations = _check_covers(engine, arrays, channel, covers, way == cells.BY_ONE_MEMBER)
    require(way < cells.BY_SUMS or arrays["has_floors"][populations].all(), "has_floors")
    leaves, *others = (1 << arrays["depths"][populations]).tolist()
    if way == cells.BY_NEIGHBOURS:
        _check_watchers(engine, arrays, covers, leaves, others)
        require(arrays["place_limits"][populations[0]] <= engine.cell_room[3], "cell_room")
        return
    require(_is_within(arrays["cell_aliases"][own["table"], :leaves], 0, leaves), "cell_aliases")
    require(_is_within(queued := arrays["queued"][own["table"]], 0, cells.QUEUE + 1), "queued")
    if is_old:  # so the queue is emptied at the refresh
        require(arrays["stale"], "peaks_are_old")
        return
    queue, rooms = arrays["queues"][own["table"], :queued], arrays["nodes"][plan.stores[populations], 1, ROOM]
    summed = rooms[1:] if way == cells.BY_ONE_MEMBER and len(covers) else [1]
    places = queue[:, cells.PLACE : cells.PLACE + 2 * len(summed) : 2]
    require(_is_within(queue[:, [cells.CELL, cells.FOCAL_PLACE]], 0, (leaves, rooms[0])), "queues")
    require(_is_within(places, 0, summed), "queues")


def _check_watchers(engine: CellState, arrays: Arrays, covers: range, leaves: int, others: list[int]) -> None:
    require(engine.cell_room[3] > 0, "cell_room")
    for cover, other in zip(covers, others, strict=True):
        starts, watchers = arrays["watcher_starts"][cover, : 2 * other + 1], arrays["watchers"][cover]
        require(_is_within(starts, 0, len(watchers) + 1) and np.all(np.diff(starts) >= 0), "watcher_starts")
        require(_is_within(watchers[: starts[-1]], 0, leaves), "watchers")
