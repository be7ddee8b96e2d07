"""Which parts of a cover are near its cell, and bounds on what the others add to a sum."""

from ibm.engine.compiling import inlined, kernel
from ibm.engine.exact.cells.covers import NEAR_SHARE, enclose_cover, nodes_of
from ibm.engine.exact.cells.state import COUNT, LEAST, MOST, NODE, ROOM, CellState
from ibm.engine.intervals import HIGH, LOW
from ibm.engine.state import members


@inlined
def is_near(s: CellState, cover: int, cell: int, part: int) -> bool:
    return (s.near_parts[cover, cell] >> part) & 1 > 0


@kernel
def mark_near_parts(s: CellState, cover: int) -> float:
    """Just after the places were dealt. Returns how many summands change when somebody comes or goes."""
    term, nodes = s.cell_plan.covers[cover], nodes_of(s, cover)
    cells, pairs = 1 << s.depths[term.focal], 0.0
    for cell in range(cells):
        s.near_parts[cover, cell] = 0
        for k in range(s.cover_sizes[cover, cell]):
            part = s.covers[cover, cell, k]
            node = nodes[int(part[NODE])]
            if node[ROOM] * (part[MOST] - part[LEAST]) > NEAR_SHARE * s.typical_sums[cover]:
                s.near_parts[cover, cell] |= 1 << k
                pairs += float(node[COUNT]) * s.nodes[s.cell_plan.stores[term.focal], cells + cell, COUNT]
    return pairs / max(min(members(s, term.focal), members(s, term.population)), 1)


@kernel
def list_watchers(s: CellState, cover: int) -> None:
    """For each node of the summed population, the cells to which it is near."""
    term, starts = s.cell_plan.covers[cover], s.watcher_starts[cover]
    cells, nodes = 1 << s.depths[term.focal], 2 << s.depths[term.population]
    for node in range(nodes + 1):
        starts[node] = 0
    for cell in range(cells):
        for k in range(s.cover_sizes[cover, cell]):
            starts[int(s.covers[cover, cell, k, NODE])] += is_near(s, cover, cell, k)
    for node in range(nodes):
        starts[node + 1] += starts[node]
    for cell in range(cells):  # each list fills from its end, which leaves its start
        for k in range(s.cover_sizes[cover, cell]):
            if is_near(s, cover, cell, k):
                node = int(s.covers[cover, cell, k, NODE])
                starts[node] -= 1
                s.watchers[cover, starts[node]] = cell


@kernel
def bound_far_parts(s: CellState, cover: int) -> None:
    """For as long as each count stays between its floor and its room."""
    for cell in range(1 << s.depths[s.cell_plan.covers[cover].focal]):
        far = s.far_sums[cover, cell]
        far[LOW], far[HIGH] = enclose_cover(s, cover, cell, True, s.near_parts[cover, cell])
