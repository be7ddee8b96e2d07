"""Bounds on the rate of one individual, where it is not linear in its sums: first rough, then ever closer."""

import numpy as np

from ibm.engine.compiling import inlined, kernel
from ibm.engine.exact.cells.covers import NO_PARTS, enclose_cover, nodes_of
from ibm.engine.exact.cells.kinds import add_up_kinds, kind_of
from ibm.engine.exact.cells.state import COUNT, LEAST, MOST, NODE, CellState
from ibm.engine.exact.cells.summands import add_up_node
from ibm.engine.exact.enclosures import bound_state, counted_bound
from ibm.engine.intervals import put
from ibm.engine.plan import FOCAL
from ibm.engine.state import bound_traits, evaluate, is_valid, load_traits

# Parts of a cover are added up member by member if they hold this share of its uncertainty, and then these.
CLOSENESS = (1 / 32, 1 / 2048, 2.0**-20)
FEW_KINDS = 400  # are added up quicker than they are bounded
MOST_NEAR = 2048  # members; beyond that bins are quicker


@kernel
def enclose_by_cells(s: CellState, channel: int, cell: int, threshold: float) -> tuple[float, float]:
    """Bounds that leave `threshold` out, if such can be had cheaply."""
    kinds = kinds_summed(s, channel)
    load_traits(s, FOCAL, s.plan.channels[channel].focal, s.focal)
    for level in range(0 if kinds <= FEW_KINDS else 1 if kinds < np.inf else 1 + len(CLOSENESS)):
        low, high = _enclose_rate(s, channel, cell, level)
        if not low <= threshold < high:
            return low, high
    rate = _rate_by_kinds(s, channel) if kinds < np.inf else np.nan
    return (rate, rate) if is_valid(rate) else (-np.inf, np.inf)


@kernel
def kinds_summed(s: CellState, channel: int) -> float:
    """Infinite unless all populations of the channel are kept in kinds."""
    entry = s.plan.channels[channel]
    total = 0.0 if s.kind_counts[entry.focal] else np.inf
    for k in range(entry.sums_start, entry.sums_stop):
        kinds = s.kind_counts[s.plan.sums[s.plan.channel_sums[k]].population]
        total += kinds if kinds else np.inf
    return total


@inlined
def _rate_by_kinds(s: CellState, channel: int) -> float:
    entry, own = s.plan.channels[channel], s.cell_plan.channels[channel]
    row = s.rows[entry.focal, s.focal]
    kind = max(kind_of(s, entry.focal, row), 0)
    for cover in range(own.covers_start, own.covers_stop):
        s.values[s.cell_plan.covers[cover].register] = add_up_kinds(s, cover, kind)
    evaluate(s, entry.formula, row, 1, s.scratch)
    return s.scratch[0]


@inlined
def _enclose_rate(s: CellState, channel: int, cell: int, level: int) -> tuple[float, float]:
    entry, own = s.plan.channels[channel], s.cell_plan.channels[channel]
    bound_state(s, channel, False)
    bound_traits(s, FOCAL, entry.focal, s.focal)
    for cover in range(own.covers_start, own.covers_stop):
        low, high = enclose_cover(s, cover, cell, False, NO_PARTS)
        if level:
            low, high = _enclose_closely(s, cover, cell, CLOSENESS[level - 1] * (high - low))
        put(s.bounds, s.cell_plan.covers[cover].register, low, high)
    low, high, doubt = counted_bound(s, entry.formula)
    return (-np.inf, np.inf) if doubt or low < 0 else (low, high)


@inlined
def _enclose_closely(s: CellState, cover: int, cell: int, gap: float) -> tuple[float, float]:
    """Add up the parts that are less certain than `gap`. If they hold too many, none is."""
    parts, nodes = s.covers[cover, cell], nodes_of(s, cover)
    near = 0
    for k in range(s.cover_sizes[cover, cell]):
        count = nodes[int(parts[k, NODE]), COUNT]
        near += count * (count * (parts[k, MOST] - parts[k, LEAST]) > gap)
    if near > min(MOST_NEAR, nodes[1, COUNT] // 2):
        gap = np.inf
    low = high = 0.0
    for k in range(s.cover_sizes[cover, cell]):
        node = nodes[int(parts[k, NODE])]
        least, most = node[COUNT] * parts[k, LEAST], node[COUNT] * parts[k, MOST]
        if most - least > gap:
            least = most = add_up_node(s, cover, int(parts[k, NODE]))[0]
        low, high = low + least, high + most
    return low, high
