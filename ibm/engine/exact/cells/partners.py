"""Drawing a partner by `choice`, from the cover of the chooser's cell, so that few tries fail."""

from ibm.engine.exact.cells.aliases import draw_index
from ibm.engine.exact.cells.covers import magnitude, weigh_covers
from ibm.engine.exact.cells.places import draw_place
from ibm.engine.exact.cells.state import (
    BY_CHOICE,
    EMPTY,
    LEAST,
    MISS,
    NODE,
    NODE_MASK,
    CellState,
    inlined_with_cells,
    with_cells,
)
from ibm.engine.state import evaluate
from ibm.engine.variates import uniform

MEMORY = 256  # choices, over which their cost is averaged


@inlined_with_cells
def chooses_by_cells(s: CellState, channel: int) -> bool:
    """Cells may have been given up earlier in the event in hand."""
    return s.cell_ways[channel] == BY_CHOICE and s.review_at > 0


@inlined_with_cells
def note_choice(s: CellState, channel: int, effort: float) -> None:
    """Of one that was made without cells."""
    s.choice_costs[channel] += (effort - s.choice_costs[channel]) / MEMORY


@with_cells
def choose_by_cells(s: CellState, channel: int, tries: int) -> int:
    """For the focal individual, whose traits are loaded. Returns the partner's population, or -1 if all tries fail."""
    own, focal = s.cell_plan.channels[channel], s.plan.channels[channel].focal
    if s.peaks_are_old[channel]:
        effort, s.peaks_are_old[channel] = s.effort, False
        weigh_covers(s, channel)
        s.upkeep, s.dealing_cost = s.upkeep + (s.effort - effort), s.dealing_cost + (s.effort - effort)
    cell, total = (s.homes[s.cell_plan.stores[focal], s.focal] & NODE_MASK) - (1 << s.depths[focal]), 0.0
    for cover in range(own.covers_start, own.covers_stop):
        total += s.cover_totals[cover, cell]
    for _ in range(tries):
        cover, draw = own.covers_start, uniform(s) * total
        while cover + 1 < own.covers_stop and draw >= s.cover_totals[cover, cell]:
            cover, draw = cover + 1, draw - s.cover_totals[cover, cell]
        term = s.cell_plan.covers[cover]
        part = s.covers[cover, cell, draw_index(s, s.cover_aliases[cover, cell], s.cover_sizes[cover, cell])]
        store = s.cell_plan.stores[term.population]
        s.partner, s.effort = s.places[store, draw_place(s, store, int(part[NODE]))], s.effort + 2
        if s.partner == EMPTY or (s.partner == s.focal and term.population == focal):
            s.missed += MISS
            continue
        threshold = draw / s.cover_totals[cover, cell] * magnitude(part)
        if threshold < part[LEAST]:
            return int(term.population)
        evaluate(s, term.formula, s.rows[term.population, s.partner], 1, s.scratch)
        if threshold < s.scratch[0]:
            return int(term.population)
    return -1
