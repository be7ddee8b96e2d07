"""Drawing a partner by `choice`, from the cover of the chooser's cell, so that few tries fail."""

from ibm.engine.compiling import inlined, kernel
from ibm.engine.exact.cells.covers import magnitude, nodes_of
from ibm.engine.exact.cells.near_sums import cell_of
from ibm.engine.exact.cells.places import draw_place
from ibm.engine.exact.cells.state import (
    BATCH,
    CANDIDATE,
    CHOICE_COST,
    COUNT,
    EMPTY,
    LEAST,
    MISS,
    MOST,
    NODE,
    ROOM,
    WEIGHED,
    CellState,
    inlined_with_cells,
    with_cells,
)
from ibm.engine.exact.cells.summands import evaluate_batch, leaves_of
from ibm.engine.state import evaluate
from ibm.engine.structs import Floats
from ibm.engine.variates import uniform

MEMORY = 256  # choices, over which their cost is averaged
URGENCY = 16.0  # with which a dear choice that the present cells leave out brings their review forward
TRIES = 24  # of single places, before whole parts are weighed
SMALL_PART = 64  # places; a larger one is weighed only now and then, and otherwise tried at one place


@inlined_with_cells
def chooses_by_cells(s: CellState, channel: int) -> bool:
    """Cells may have been given up earlier in the event in hand."""
    return s.chooses_by_cells[channel] > 0 and s.review_at > 0


@inlined_with_cells
def note_choice(s: CellState, channel: int, effort: float) -> None:
    """Of one that was made without cells."""
    s.choice_costs[channel] += (effort - s.choice_costs[channel]) / MEMORY
    own = s.cell_plan.channels[channel]
    if s.are_laid and own.has_choice and s.choice_costs[channel] > 2 * CHOICE_COST:
        s.unsure_effort += URGENCY * effort


@with_cells
def choose_by_cells(s: CellState, channel: int) -> int:
    """For the focal individual, whose traits are loaded. Returns the partner's population, or -1 if there is none."""
    own, focal = s.cell_plan.channels[channel], s.plan.channels[channel].focal
    if s.choices_are_old[channel]:
        effort, s.choices_are_old[channel] = s.effort, False
        _add_up_parts(s, channel)
        s.upkeep, s.dealing_cost = s.upkeep + (s.effort - effort), s.dealing_cost + (s.effort - effort)
    cell, total = cell_of(s, focal, s.focal), 0.0
    for cover in range(own.choices_start, own.choices_stop):
        total += s.cover_totals[cover, cell]
    for _ in range(TRIES):
        cover, draw = own.choices_start, uniform(s) * total
        while cover + 1 < own.choices_stop and draw >= s.cover_totals[cover, cell]:
            cover, draw = cover + 1, draw - s.cover_totals[cover, cell]
        part = s.covers[cover, cell, _part_at(s, cover, cell, uniform(s))]
        if _tries_place(s, cover, part, draw / s.cover_totals[cover, cell]):
            return int(s.cell_plan.covers[cover].population)
    return _choose_by_parts(s, channel, cell)


@kernel
def _add_up_parts(s: CellState, channel: int) -> None:
    """Running totals of their weights. Too few partners are drawn between two dealings to repay alias tables."""
    for cover in range(s.cell_plan.channels[channel].choices_start, s.cell_plan.channels[channel].choices_stop):
        nodes = nodes_of(s, cover)
        for cell in range(1 << s.depths[s.cell_plan.covers[cover].focal]):
            parts, ends, total = s.covers[cover, cell], s.cover_aliases[cover, cell], 0.0
            for k in range(s.cover_sizes[cover, cell]):
                total = ends[k] = total + nodes[int(parts[k, NODE]), ROOM] * magnitude(parts[k])
            s.cover_totals[cover, cell] = total
            s.effort += s.cover_sizes[cover, cell] / 4


@inlined
def _part_at(s: CellState, cover: int, cell: int, chance: float) -> int:
    """For a uniform `chance`. It counts, since a search would branch."""
    ends, position, part = s.cover_aliases[cover, cell], chance * s.cover_totals[cover, cell], 0
    for k in range(s.cover_sizes[cover, cell] - 1):
        part += ends[k] <= position
    return part


@inlined
def _tries_place(s: CellState, cover: int, part: Floats, chance: float) -> bool:
    """Whether whoever holds a random place of the part is taken, for a uniform `chance`."""
    term = s.cell_plan.covers[cover]
    store = s.cell_plan.stores[term.population]
    s.partner, s.effort = s.places[store, draw_place(s, store, int(part[NODE]))], s.effort + 2
    if s.partner == EMPTY or (s.partner == s.focal and term.population == term.focal):
        s.missed += MISS
        return False
    threshold = chance * magnitude(part)
    if threshold < part[LEAST]:
        return True
    evaluate(s, term.formula, s.rows[term.population, s.partner], 1, s.scratch)
    return threshold < s.scratch[0]


@kernel
def _choose_by_parts(s: CellState, channel: int, cell: int) -> int:
    """Rejection again, but a part whose members have been weighed counts with its true weight from then on."""
    own = s.cell_plan.channels[channel]
    for cover in range(own.choices_start, own.choices_stop):
        for k in range(s.cover_sizes[cover, cell]):
            part, known = s.covers[cover, cell, k], s.part_weights[cover, k]
            known[WEIGHED] = nodes_of(s, cover)[int(part[NODE]), ROOM] * magnitude(part) * (part[MOST] > 0)
            known[CANDIDATE] = EMPTY
    while True:
        cover, k = _draw_part(s, channel, cell)
        if cover < 0:
            return -1
        part, known = s.covers[cover, cell, k], s.part_weights[cover, k]
        if known[CANDIDATE] != EMPTY:
            is_taken, s.partner = True, int(known[CANDIDATE])
        elif uniform(s) * nodes_of(s, cover)[int(part[NODE]), ROOM] < SMALL_PART:
            threshold = uniform(s) * known[WEIGHED]
            known[WEIGHED], s.partner = _weigh_part(s, cover, int(part[NODE]))
            is_taken, known[CANDIDATE] = threshold < known[WEIGHED], s.partner
        else:
            is_taken = _tries_place(s, cover, part, uniform(s))
        if is_taken:
            return int(s.cell_plan.covers[cover].population)


@inlined
def _draw_part(s: CellState, channel: int, cell: int) -> tuple[int, int]:
    """Its cover and its index there, by the weights as they are known. The cover is -1 if all are 0."""
    own, total = s.cell_plan.channels[channel], 0.0
    for cover in range(own.choices_start, own.choices_stop):
        for k in range(s.cover_sizes[cover, cell]):
            total += s.part_weights[cover, k, WEIGHED]
        s.effort += s.cover_sizes[cover, cell] / 8
    draw, drawn = uniform(s) * total, (-1, 0)
    for cover in range(own.choices_start, own.choices_stop):
        for k in range(s.cover_sizes[cover, cell]):
            if s.part_weights[cover, k, WEIGHED] > 0 and draw >= 0:
                drawn = cover, k
            draw -= s.part_weights[cover, k, WEIGHED]
    return drawn


@inlined
def _weigh_part(s: CellState, cover: int, node: int) -> tuple[float, int]:
    """Its total weight, and a member drawn by weight: each batch takes over with the chance of its share so far."""
    term, total, candidate = s.cell_plan.covers[cover], 0.0, EMPTY
    store, chooser = s.cell_plan.stores[term.population], s.focal if term.population == term.focal else EMPTY
    start, stop = leaves_of(s, term.population, node)
    for leaf in range(start, stop):
        for skipped in range(0, s.nodes[store, leaf, COUNT], BATCH):
            first, held = evaluate_batch(s, term.formula, term.population, leaf, skipped)
            weight = 0.0
            for k in range(held):
                s.batch[k] *= s.places[store, first + k] != chooser
                weight += s.batch[k]
            total += weight
            draw = uniform(s) * total
            for k in range(held if draw < weight else 0):
                if s.batch[k] > 0 and draw >= 0:
                    candidate = s.places[store, first + k]
                draw -= s.batch[k]
    return total, candidate
