"""Programs in interval arithmetic: bounds on their outputs, and all their zeros in a box."""

from typing import Any

import numpy as np

from deterministic.compiled.linear import factor, solve
from deterministic.compiled.programs import LOCATE, Array, Program, execute, loaded, locate
from deterministic.compiled.steps import Indices
from ibm.engine.compiling import routine
from ibm.engine.intervals import HIGH, INSTRUCTION, LOW, run_tape

SLACK = 1e-13  # relative; the arithmetic does not round outwards
NARROW = 2.0  # the width below which derivatives bound a program better than it does itself
POINT = 1e-6  # the width at which a box that cannot be decided counts as a zero
CUT = 0.487  # off the middle, where round numbers would put a zero on the border
INSTANT = 4e-15  # relative to the time: the width to which a jump is narrowed down
MOST_ROWS = 50  # of a table that are gone through for its bounds
SPARE_SPANS, SPANS_FOR_A_JUMP = 200_000, 400  # that may be looked at in vain, and in finding each


def tape_of(program: Program) -> Any:
    return program.code.astype(np.int64).view(INSTRUCTION).ravel()


@routine
def _as_bounds(r: Array) -> Array:
    bounds = np.zeros((len(r), 3))
    for k in range(len(r)):
        bounds[k, LOW] = bounds[k, HIGH] = r[k]
    return bounds


@routine
def _run_between(tape: Any, r: Array, bounds: Array, start: float, end: float) -> None:
    """The engines' interval arithmetic, with the tables that it does not know."""
    bounds[0, LOW], bounds[0, HIGH], done = start, end, 0
    for k in range(len(tape)):
        if tape[k].opcode < LOCATE:
            continue
        run_tape(tape, done, k, bounds)
        table, low, high = int(r[tape[k].first]), bounds[tape[k].second, LOW], bounds[tape[k].second, HIGH]
        if tape[k].opcode == LOCATE:
            low, high = float(locate(r, table, low)), float(locate(r, table, high))
        elif high - low < MOST_ROWS:
            rows = r[table + 1 + int(low) : table + 2 + int(high)]
            low, high = rows.min(), rows.max()
        else:  # a shorter span will tell
            low, high = -np.inf, np.inf
        bounds[tape[k].result, LOW], bounds[tape[k].result, HIGH], done = low, high, k + 1
    run_tape(tape, done, len(tape), bounds)


@routine
def over_times(tape: Any, r: Array, outputs: Indices, spans: Array) -> Array:
    """The low and high bound of each output, for each row of a first and a last time."""
    bounds, results = _as_bounds(r), np.empty((len(spans), len(outputs), 2))
    for i in range(len(spans)):
        _run_between(tape, r, bounds, spans[i, 0], spans[i, 1])
        for k in range(len(outputs)):
            results[i, k, 0], results[i, k, 1] = bounds[outputs[k], LOW], bounds[outputs[k], HIGH]
    return results


@routine
def jumps_between(tape: Any, r: Array, outputs: Indices, start: float, end: float, most: int) -> tuple[Array, bool]:
    """The rising times at which outputs that are piecewise constant change, and whether these are all."""
    bounds, ends, found, count, looks = _as_bounds(r), np.empty(100), np.empty(most), 0, 0
    ends[0], pending, reached = end, 1, start
    while pending and count < most and looks < SPARE_SPANS + SPANS_FOR_A_JUMP * count:
        last, looks, varies = ends[pending - 1], looks + 1, False
        _run_between(tape, r, bounds, reached, last)
        for output in outputs:
            varies = varies or bounds[output, LOW] < bounds[output, HIGH]
        if varies and last - reached > INSTANT * max(last, 1e-6 * end):
            ends[pending], pending = (reached + last) / 2, pending + 1
            continue
        if varies and _differ(tape, r, bounds, outputs, reached, last):  # or else the bounds were merely loose
            found[count], count = (reached + last) / 2, count + 1
        reached, pending = last, pending - 1
    return found[:count].copy(), not pending


@routine
def _differ(tape: Any, r: Array, bounds: Array, outputs: Indices, first: float, second: float) -> bool:
    before, differ = np.empty(len(outputs)), False
    _run_between(tape, r, bounds, first, first)
    for k in range(len(outputs)):
        before[k] = bounds[outputs[k], LOW]
    _run_between(tape, r, bounds, second, second)
    for k in range(len(outputs)):
        differ = differ or abs(bounds[outputs[k], LOW] - before[k]) > 0
    return differ


@routine
def zeros_within(
    tape: Any, code: Indices, registers: Array, outputs: Indices, inputs: Array, box: Array, most_boxes: int
) -> tuple[Array, bool]:
    """Points close to the zeros of a field with its Jacobian, by Krawczyk's test, and whether these are all."""
    n = len(box)
    r, width = loaded(registers, n, inputs), len(outputs) // n - 1
    bounds, boxes, zeros = _as_bounds(r), np.empty((60 * n, n, 2)), np.empty((200, n))
    matrix, order, inverse = np.empty((n, n)), np.empty(n, np.int64), np.empty((n, n))
    middle, radius, image, pending, found = np.empty(n), np.empty(n), np.empty((n, 2)), 1, 0
    for k in range(n):
        boxes[0, k, 0], boxes[0, k, 1] = box[k, 0], box[k, 1]
    for _ in range(most_boxes):
        if not pending or found == len(zeros):
            break
        pending -= 1
        own, widest, possible = boxes[pending], 0, True
        for k in range(n):
            middle[k], radius[k] = (own[k, 0] + own[k, 1]) / 2, (own[k, 1] - own[k, 0]) / 2
            r[1 + k], bounds[1 + k, LOW], bounds[1 + k, HIGH] = middle[k], own[k, 0], own[k, 1]
            widest = k if radius[k] > radius[widest] else widest
        run_tape(tape, 0, len(tape), bounds)
        for k in range(n):
            low, high = bounds[outputs[k], LOW], bounds[outputs[k], HIGH]
            possible = possible and not (low > SLACK * high > 0 or high < SLACK * low < 0)
        unique = False
        if possible and 2 * radius[widest] < NARROW:
            execute(code, r)
            for i in range(n):
                for j in range(n):
                    matrix[j, i] = r[outputs[n + i * width + j]]
            factor(matrix, order)
            for i in range(n):
                for j in range(n):
                    inverse[i, j] = 1.0 if i == j else 0.0
                solve(matrix, order, inverse[i])
            _krawczyk(r, bounds, outputs, inverse, radius, image)
            unique = True
            for k in range(n):
                possible = possible and not (image[k, 0] > radius[k] or image[k, 1] < -radius[k])
                unique = unique and -radius[k] < image[k, 0] and image[k, 1] < radius[k]
        if not possible:
            continue
        if unique or 2 * radius[widest] < POINT:
            for k in range(n):
                zeros[found, k] = middle[k] + ((image[k, 0] + image[k, 1]) / 2 if unique else 0.0)
            found += 1
            continue
        cut = _best_cut(bounds, outputs, radius, widest)
        for k in range(n):
            boxes[pending + 1, k, 0], boxes[pending + 1, k, 1] = own[k, 0], own[k, 1]
        own[cut, 1] = boxes[pending + 1, cut, 0] = own[cut, 0] + 2 * CUT * radius[cut]
        pending += 2
    return zeros[:found], not pending


@routine
def _krawczyk(r: Array, bounds: Array, outputs: Indices, inverse: Array, radius: Array, image: Array) -> None:
    """Where the box's zeros must lie, relative to its middle."""
    n = len(radius)
    width = len(outputs) // n - 1
    for i in range(n):
        centre, spread = 0.0, SLACK
        for j in range(n):
            centre -= inverse[i, j] * r[outputs[j]]
            low = high = 1.0 if i == j else 0.0
            for k in range(n):
                if inverse[i, k] != 0:
                    entry = outputs[n + k * width + j]
                    a, b = inverse[i, k] * bounds[entry, LOW], inverse[i, k] * bounds[entry, HIGH]
                    low, high = low - max(a, b), high - min(a, b)
            spread += max(abs(low), abs(high)) * radius[j]
        image[i, 0], image[i, 1] = centre - spread, centre + spread


@routine
def _best_cut(bounds: Array, outputs: Indices, radius: Array, widest: int) -> int:
    """The variable that accounts for the most of the slopes' spread, among those not far narrower than the widest."""
    n = len(radius)
    width, best, most = len(outputs) // n - 1, widest, 0.0
    for j in range(n):
        share = 0.0
        for i in range(n if 8 * radius[j] > radius[widest] else 0):
            own = total = 0.0
            for k in range(n):
                entry = outputs[n + i * width + k]
                spread = max(abs(bounds[entry, LOW]), abs(bounds[entry, HIGH])) * radius[k]
                own, total = spread if k == j else own, total + spread
            share += own / total if total else 0.0
        if share > most:
            best, most = j, share
    return best
