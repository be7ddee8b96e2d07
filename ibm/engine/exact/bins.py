"""Members counted in nested bins of trait space, which bound a sum without visiting every member."""

import numpy as np

from ibm.engine.compiling import kernel
from ibm.engine.exact.registry import is_born_now
from ibm.engine.exact.state import BIN_STARTS, COARSE_BINS, ExactState
from ibm.engine.state import members
from ibm.engine.structs import Floats

MEMBERS_PER_BIN = 32  # with fewer, visiting the members is cheaper than bounding their bin
_BITS = 12


@kernel
def lay_bins(s: ExactState, population: int) -> None:
    kind, n = s.plan.populations[population], members(s, population)
    levels = 1 + (n > 256 * MEMBERS_PER_BIN) + (n > 4096 * MEMBERS_PER_BIN)
    s.bin_levels[population] = levels
    for k in range(kind.axes):
        low, high = s.ranges[population, k, 0], s.ranges[population, k, 1]
        s.bin_grid[kind.binned, k, 0] = low
        s.bin_grid[kind.binned, k, 1] = 2**_BITS / (high - low) if high - low > 1e-300 else 0.0
    for b in range(BIN_STARTS[levels]):
        s.bin_counts[kind.binned, b] = 0
        for k in range(kind.axes):
            s.bin_boxes[kind.binned, b, 2 * k] = np.inf
            s.bin_boxes[kind.binned, b, 2 * k + 1] = -np.inf
    unbracket_bins(s, population)
    for member in range(n):
        count_in_bins(s, population, s.rows[population, member], 1.0)


@kernel
def bins_are_outgrown(s: ExactState, population: int) -> bool:
    """Whether a trait has spread so far beyond the grid that its edge bins are too wide."""
    kind, outgrown = s.plan.populations[population], False
    for k in range(kind.axes if members(s, population) > COARSE_BINS * MEMBERS_PER_BIN else 0):
        width, scale = s.ranges[population, k, 1] - s.ranges[population, k, 0], s.bin_grid[kind.binned, k, 1]
        outgrown = outgrown or (width * scale > 1.25 * 2**_BITS if scale else width > 1e-300)
    return outgrown


@kernel
def unbracket_bins(s: ExactState, population: int) -> None:
    binned = s.plan.populations[population].binned
    for b in range(COARSE_BINS):
        s.bin_brackets[binned, b, 0], s.bin_brackets[binned, b, 1] = 0.0, np.inf


@kernel
def bracket_bins(s: ExactState, population: int, margin: float) -> None:
    """Bracket the coarse counts, unless other bounds already rely on their brackets."""
    binned = s.plan.populations[population].binned
    if s.bin_brackets[binned, 0, 1] == np.inf:
        for b in range(COARSE_BINS):
            count = s.bin_counts[binned, b]
            reach = np.ceil(margin * np.sqrt(count / max(members(s, population), 1)))
            s.bin_brackets[binned, b, 0], s.bin_brackets[binned, b, 1] = (max(count - reach, 0.0), count + reach)


@kernel
def count_in_bins(s: ExactState, population: int, row: Floats, change: float) -> bool:
    """Count a member in or out. Returns whether that breaks a bracket on the coarse bins."""
    kind = s.plan.populations[population]
    finest = _finest_bin(s, kind.binned, kind.axes, row)
    broken = False
    for level in range(s.bin_levels[population]):
        b = BIN_STARTS[level] + (finest >> (_BITS - 4 - 4 * level))
        s.bin_counts[kind.binned, b] += change
        box, widened = s.bin_boxes[kind.binned, b], False
        for k in range(kind.axes):
            if not box[2 * k] <= row[k] <= box[2 * k + 1]:
                top = s.horizon if is_born_now(s, population, k, row[k]) else row[k]  # others will follow
                box[2 * k], box[2 * k + 1] = min(box[2 * k], row[k]), max(box[2 * k + 1], row[k], top)
                widened = True
        if level == 0 and s.bin_brackets[kind.binned, b, 1] < np.inf:
            low, high = s.bin_brackets[kind.binned, b, 0], s.bin_brackets[kind.binned, b, 1]
            broken = widened or not low <= s.bin_counts[kind.binned, b] <= high
    return broken


@kernel
def _finest_bin(s: ExactState, binned: int, traits: int, row: Floats) -> int:
    """Halve each trait's range in turn, so that the leading bits name the coarser bins."""
    index = 0
    for k in range(min(traits, _BITS)):
        place = (row[k] - s.bin_grid[binned, k, 0]) * s.bin_grid[binned, k, 1]
        digits = int(min(place, 2.0**_BITS - 1)) if place > 0 else 0
        if traits == 1:
            return digits
        for halving, bit in enumerate(range(k, _BITS, traits)):
            index |= ((digits >> (_BITS - 1 - halving)) & 1) << (_BITS - 1 - bit)
    return index
