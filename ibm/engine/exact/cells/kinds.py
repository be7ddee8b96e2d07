"""Members with the same traits, counted together. Under clonal descent a sum has far fewer kinds than members."""

import numpy as np

from ibm.engine.compiling import inlined, kernel
from ibm.engine.exact.cells.state import MOST_KINDS, PLACES_PER_KIND, REMEMBERED, CellState
from ibm.engine.state import copy_row, evaluate, members
from ibm.engine.structs import Floats
from ibm.engine.variates import fraction

SPARE_KINDS = 16
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # spreads the low bits of a trait over the high ones


@kernel
def list_kinds(s: CellState, population: int) -> None:
    """None is kept if they are too many to save much."""
    store, n = s.cell_plan.stores[population], members(s, population)
    for bucket in range(s.last_kinds.shape[1]):
        s.last_kinds[store, bucket] = -1
    for cover in range(len(s.remembered)):
        for line in range(s.remembered.shape[1]):
            s.remembered[cover, line, 1] = 0
    room = min(s.place_limits[population] // PLACES_PER_KIND, MOST_KINDS)
    s.kind_counts[population], s.kind_limits[population] = 0, room // 2
    s.effort += n
    for member in range(n):
        if not _count(s, population, s.rows[population, member], 1.0):
            s.kind_counts[population] = 0
            return
    s.kind_limits[population] = min(s.kind_counts[population] * 3 // 2 + SPARE_KINDS, room)


@kernel
def count_kind(s: CellState, population: int, row: Floats, change: float) -> None:
    """Only a newcomer can find the list full, and it has its row by then."""
    if s.kind_counts[population] and not _count(s, population, row, change):
        list_kinds(s, population)
        if not s.kind_counts[population]:  # so that bins are laid again
            s.review_at = 0.0


@kernel
def kind_of(s: CellState, population: int, row: Floats) -> int:
    """-1 if it is new."""
    store = s.cell_plan.stores[population]
    kind = s.last_kinds[store, _bucket(s, population, row)]
    while kind >= 0 and _differ(s, population, row, s.kind_rows[store, kind]):
        kind = s.earlier_kinds[store, kind]
    return int(kind)


@kernel
def _count(s: CellState, population: int, row: Floats, change: float) -> bool:
    """Returns False if a new kind finds no room."""
    store, kind = s.cell_plan.stores[population], kind_of(s, population, row)
    if kind < 0:
        kind, bucket = s.kind_counts[population], _bucket(s, population, row)
        if kind >= s.kind_limits[population]:
            return False
        copy_row(row, s.kind_rows[store, kind])
        s.kind_sizes[store, kind], s.earlier_kinds[store, kind] = 0.0, s.last_kinds[store, bucket]
        s.last_kinds[store, bucket], s.kind_counts[population] = kind, kind + 1
    s.kind_sizes[store, kind] += change
    return True


@inlined
def _bucket(s: CellState, population: int, row: Floats) -> int:
    mixed = np.uint64(0)
    for trait in range(s.plan.populations[population].traits):
        mixed = (
            (mixed + np.float64(row[trait] + 0.0).view(np.uint64)) * _MIXER
            if s.cell_plan.axes[population, trait]
            else mixed
        )
    return int(fraction(mixed) * s.last_kinds.shape[1])


@inlined
def _differ(s: CellState, population: int, first: Floats, second: Floats) -> bool:
    differ = False
    for trait in range(s.plan.populations[population].traits):
        differ |= (first[trait] != second[trait]) & (s.cell_plan.axes[population, trait] > 0)
    return differ


@kernel
def add_up_kinds(s: CellState, cover: int, focal_kind: int) -> float:
    """For the focal individual whose traits are loaded. Its cover has shown that every summand is finite."""
    term, line = s.cell_plan.covers[cover], focal_kind % REMEMBERED
    store, kinds = s.cell_plan.stores[term.population], s.kind_counts[term.population]
    summands, sizes, remembered = s.summands[cover, line], s.kind_sizes[store], s.remembered[cover, line]
    known = remembered[1] if remembered[0] == focal_kind else 0
    if known < kinds:
        evaluate(s, term.formula, s.kind_rows[store, known], kinds - known, summands[known:])
        remembered[0], remembered[1] = focal_kind, kinds
    a = b = c = d = 0.0  # four totals, lest each addition wait for the last
    for k in range(0, kinds - 3, 4):
        a, b = a + sizes[k] * summands[k], b + sizes[k + 1] * summands[k + 1]
        c, d = c + sizes[k + 2] * summands[k + 2], d + sizes[k + 3] * summands[k + 3]
    for k in range(kinds - kinds % 4, kinds):
        a += sizes[k] * summands[k]
    s.effort += kinds / 16
    return a + b + c + d
