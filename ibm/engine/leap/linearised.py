"""The Jacobian of all types' counts, in a form that costs no more than a table of rates for each population.

At fixed per-capita rates each type moves on its own, by a small block over its species' populations. The rates
are taken to depend on the types through the populations' totals, which adds a column for each. Where they depend
on the mix of types too, Newton's method needs more rounds, and still finds the same answer.
"""

from ibm.engine.compiling import kernel
from ibm.engine.leap.blocks import At, add_to, fill, for_each_type
from ibm.engine.leap.flows import measure_flows
from ibm.engine.leap.matrices import affine, invert
from ibm.engine.leap.rates import copy_weights, tabulate, types_in
from ibm.engine.leap.state import LeapState
from ibm.engine.leap.workspace import NOW, SPARE, START, UPDATE
from ibm.engine.plan import FOCAL, PARTNER, TIME
from ibm.engine.structs import Floats, Floats2, Floats3

NUDGE = 1e-7  # about the square root of the rounding error


@kernel
def evaluate_drift(s: LeapState, time: float, keeps_hazards: bool) -> None:
    s.values[TIME] = time
    tabulate(s, s.late_rates, False)
    measure_flows(s, s.late_rates, keeps_hazards)


@kernel
def scale_start(s: LeapState, population: int, factor: float) -> None:
    for i in range(types_in(s, population)):
        s.weights[population, i] = factor * s.work.cells[START, population, i]


@kernel
def fill_generators(s: LeapState, species: int, hazards: Floats3, layer: int) -> None:
    """For each type, the rates at which one individual gives one in each population of its species.

    Those of moves and deaths go to `layer`, and those of births to the next.
    """
    first, stop = s.plan.species[species].populations_start, s.plan.species[species].populations_stop
    moves, births, types = s.work.generators[layer], s.work.generators[layer + 1], s.types[species]
    for p in range(first, stop):
        for q in range(stop - first):
            fill(types, moves[p, q], 0.0)
            fill(types, births[p, q], 0.0)
    for channel in range(len(s.flows)):
        entry = s.plan.channels[channel]
        for role in range(FOCAL, PARTNER + 1):
            own = entry.focal if role == FOCAL else entry.partner
            if first <= own < stop:
                becomes, rates = entry.focal_becomes if role == FOCAL else entry.partner_becomes, hazards[channel, role]
                if becomes != own:
                    add_to(types, moves[own, own - first], -s.leaped[channel], rates)
                    if becomes >= 0:
                        add_to(types, moves[becomes, own - first], s.leaped[channel], rates)
                for k in range(entry.births_start, entry.births_stop):
                    if s.plan.births[k].parent == role:
                        add_to(types, births[s.plan.births[k].population, own - first], s.litters[k], rates)


@kernel
def linearise(s: LeapState, scale: float) -> None:
    """Prepare to solve with I - scale * J at the START counts, and leave the drift there in UPDATE."""
    work, populations = s.work, len(s.plan.populations)
    drift = work.cells[UPDATE]
    evaluate_drift(s, s.time, True)
    copy_weights(s, s.drift, drift)
    for q in range(populations):
        n = s.early_counts[q]
        if s.is_smooth[q]:  # the others do not change within the step
            scale_start(s, q, 1 + NUDGE)
            evaluate_drift(s, s.time, False)
            scale_start(s, q, 1.0)
        for p in range(populations):
            total = 0.0
            for i in range(types_in(s, p)):
                slope = (s.drift[p, i] - drift[p, i]) / (NUDGE * n) if s.is_smooth[q] else 0.0
                work.columns[q, p, i] = scale * slope
                total += slope
            work.totals_jacobian[p, q] = total * (n + 1) / (s.early_counts[p] + 1)
    for species in range(len(s.types)):
        fill_generators(s, species, work.hazards, NOW)
        for i in range(s.types[species]):
            _invert_block(s, species, i, scale)
    for q in range(populations):
        copy_weights(s, work.columns[q], work.cells[SPARE])
        _solve_blocks(s, work.cells[SPARE], work.columns[q])
        for p in range(populations):
            work.matrices[0, p, q] = (p == q) - work.vectors[0, p]
    invert(work.matrices[0], work.coupling, populations)


@kernel
def _invert_block(s: LeapState, species: int, i: int, scale: float) -> None:
    """The columns were measured with the block's part in them, which is taken out here."""
    work, first = s.work, s.plan.species[species].populations_start
    block, inverse = work.matrices[0], work.matrices[1]
    n = s.plan.species[species].populations_stop - first
    for p in range(n):
        for q in range(n):
            block[p, q] = work.generators[NOW + 1, first + p, q, i] + work.generators[NOW, first + p, q, i]
    for q in range(n):
        if s.is_smooth[first + q]:
            share = work.cells[START, first + q, i] / s.early_counts[first + q]
            for p in range(n):
                work.columns[first + q, first + p, i] -= scale * block[p, q] * share
    affine(block, -scale, 1.0, block, n)
    invert(block, inverse, n)
    for p in range(n):
        for q in range(n):
            work.blocks[i, first + p, q] = inverse[p, q]


@kernel
def _solve_blocks(s: LeapState, source: Floats2, target: Floats2) -> None:
    """Also leaves each population's total in the first of `vectors`."""
    for p in range(len(s.plan.populations)):
        kind, total = s.plan.species[s.stores[p]], 0.0
        for i in range(types_in(s, p)):
            x = 0.0
            for q in range(kind.populations_start, kind.populations_stop):
                x += s.work.blocks[i, p, q - kind.populations_start] * source[q, i]
            target[p, i] = x
            total += x
        s.work.vectors[0, p] = total


@kernel
def solve(s: LeapState, source: Floats2, target: Floats2) -> None:
    """target = (I - scale * J)^-1 source, by Woodbury's identity."""
    work, populations = s.work, len(s.plan.populations)
    _solve_blocks(s, source, target)
    for q in range(populations):
        total = 0.0
        for p in range(populations):
            total += work.coupling[q, p] * work.vectors[0, p]
        add_scaled(s, target, total, work.columns[q], target)


@kernel
def add_scaled(s: LeapState, first: Floats2, factor: float, second: Floats2, target: Floats2) -> None:
    for p in range(len(s.plan.populations)):
        _add_scaled_row(types_in(s, p), first[p], factor, second[p], target[p])


@for_each_type
def _add_scaled_row(at: At, first: Floats, factor: float, second: Floats, target: Floats) -> None:
    target[at] = first[at] + factor * second[at]
