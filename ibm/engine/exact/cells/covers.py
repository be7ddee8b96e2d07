"""Bounds on a summand between one cell and all members: cell by cell nearby, and by ever larger nodes further off."""

import numpy as np

from ibm.engine.compiling import inlined, kernel
from ibm.engine.exact.cells.aliases import make_aliases
from ibm.engine.exact.cells.state import COUNT, FLOOR, LEAST, MOST, MOST_PARTS, NODE, ROOM, CellState
from ibm.engine.exact.enclosures import counted_bound
from ibm.engine.intervals import HIGH, LOW, put
from ibm.engine.plan import FOCAL, OTHER
from ibm.engine.state import trait_registers
from ibm.engine.structs import Floats, Ints2

NEGLIGIBLE = 1 / 512  # of a cover's bound: a part that is less uncertain is not split
NEAR_SHARE = 1 / 32  # of a typical sum: a part that is more uncertain is split all the same, and is near
NO_PARTS = 0


@kernel
def bound_box(s: CellState, role: int, population: int, node: int) -> None:
    box = s.cell_boxes[s.cell_plan.stores[population], node]
    for trait in range(s.plan.populations[population].traits):
        if s.cell_plan.axes[population, trait]:
            put(s.bounds, trait_registers(s, role) + trait, box[trait, LOW], box[trait, HIGH])


@inlined
def nodes_of(s: CellState, cover: int) -> Ints2:
    return s.nodes[s.cell_plan.stores[s.cell_plan.covers[cover].population]]


@inlined
def magnitude(part: Floats) -> float:
    """Never so small that it cannot be divided by."""
    return max(part[MOST], -part[LEAST], 1e-150)


@kernel
def lay_covers(s: CellState, cover: int) -> bool:
    """For each cell, split the part that is least certain, again and again. Returns whether all bounds are finite."""
    focal, population = s.cell_plan.covers[cover].focal, s.cell_plan.covers[cover].population
    cells = 1 << s.depths[focal]
    nodes, first_leaf = s.nodes[s.cell_plan.stores[population]], 1 << s.depths[population]
    is_finite, s.is_signed[cover] = True, False
    for cell in range(cells):
        bound_box(s, FOCAL, focal, cells + cell)
        parts, size = s.covers[cover, cell], 1
        _bound_part(s, cover, 1, parts[0])
        while True:
            worst, widest, total = -1, 0.0, 0.0
            for k in range(size):
                node = int(parts[k, NODE])
                gap = nodes[node, ROOM] * (parts[k, MOST] - parts[k, LEAST])
                total += nodes[node, ROOM] * magnitude(parts[k])
                if node < first_leaf and gap > widest:
                    worst, widest = k, gap
            if worst < 0 or size == MOST_PARTS or widest < min(NEGLIGIBLE * total, NEAR_SHARE * s.typical_sums[cover]):
                break
            node = int(parts[worst, NODE])
            _bound_part(s, cover, 2 * node, parts[worst])
            _bound_part(s, cover, 2 * node + 1, parts[size])
            size += 1
        for k in range(size):
            s.is_signed[cover] |= parts[k, LEAST] < 0
        s.cover_sizes[cover, cell] = size
        s.effort += size * size / 8
        is_finite &= total < np.inf
    return is_finite


@kernel
def _bound_part(s: CellState, cover: int, node: int, part: Floats) -> None:
    term = s.cell_plan.covers[cover]
    bound_box(s, term.role, term.population, node)
    low, high, doubt = counted_bound(s, term.formula)
    is_sound = not doubt and high - low < np.inf and (low >= 0 or term.role == OTHER)  # no weight may be negative
    part[NODE], part[LEAST], part[MOST] = node, low if is_sound else -np.inf, high if is_sound else np.inf


@kernel
def weigh_covers(s: CellState, channel: int) -> None:
    """Ready them for drawing a place, in proportion to the greatest size of its summand."""
    for cover in range(s.cell_plan.channels[channel].covers_start, s.cell_plan.channels[channel].covers_stop):
        nodes = nodes_of(s, cover)
        for cell in range(1 << s.depths[s.cell_plan.covers[cover].focal]):
            parts, weights, size = s.covers[cover, cell], s.cover_aliases[cover, cell], s.cover_sizes[cover, cell]
            for k in range(size):
                weights[k] = nodes[int(parts[k, NODE]), ROOM] * magnitude(parts[k])
            s.cover_totals[cover, cell] = make_aliases(weights, size)
            s.effort += size


@kernel
def enclose_cover(s: CellState, cover: int, cell: int, bracketed: bool, left_out: int) -> tuple[float, float]:
    """Bounds on the sum, while each count stays between its floor and its room, or as the counts are now.

    `left_out` has a bit for each part.
    """
    parts, nodes = s.covers[cover, cell], nodes_of(s, cover)
    lower, upper = (FLOOR, ROOM) if bracketed else (COUNT, COUNT)
    low = high = 0.0
    for k in range(s.cover_sizes[cover, cell]):
        if (left_out >> k) & 1:
            continue
        node = nodes[int(parts[k, NODE])]
        fewest, most = float(node[lower]), float(node[upper])
        low += min(fewest * parts[k, LEAST], most * parts[k, LEAST])
        high += max(fewest * parts[k, MOST], most * parts[k, MOST])
    s.effort += s.cover_sizes[cover, cell] / 4
    return low, high
