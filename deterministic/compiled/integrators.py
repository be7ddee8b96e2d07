"""Integration that turns to implicit steps, and back, as stiffness comes and goes.

Each function takes two programs: the field, and the field with its Jacobian. The second may be empty until needed.
"""

import numpy as np

from deterministic.compiled.programs import Array, loaded
from deterministic.compiled.steps import (
    STAGES,
    TRICKLE,
    Indices,
    References,
    explicit_step,
    implicit_step,
    load_jacobian,
    slope,
)
from ibm.engine.compiling import routine

STABILITY_BOUND = 3.0  # an explicit step times the fastest rate, above which stiffness rather than error limits it
PATIENCE = 8  # such steps before implicit ones are tried, and how many of those are tried
UNDERFLOW = 1e-280  # a density below it becomes zero
CLOCK_TICK = 4e-15  # the shortest step, relative to the time
JUMP = 1e-6  # the most by which a density may change unchecked in such a step, as when an inflow sets in
MOST_JUMPS = 100  # in a row


@routine
def integrate(
    code: Indices,
    registers: Array,
    outputs: Indices,
    full_code: Indices,
    full_registers: Array,
    full_outputs: Indices,
    references: References,
    start: Array,
    inputs: Array,
    direction: Array,
    stops: Array,
    tolerance: float,
    longest: float,
    most_steps: int,
    may_be_stiff: bool,
) -> tuple[Array, bool, int]:
    """Rows of time and state from the first of `stops` to the last, with a step ending at each of them.

    They end early if the steps run out, the field fails, or the missing Jacobian is needed. Also returns whether
    the field is stiff at the end, and the number of steps. With derivatives, only the last row is kept.
    """
    n, kept = len(references), 1 if len(start) == len(references) else 0
    r, full = loaded(registers, n, inputs), loaded(full_registers, n, inputs) if len(full_outputs) else registers
    w, new, floors = start.copy(), start.copy(), np.zeros(n)
    slopes, jacobian = np.empty((STAGES + 2, len(w))), np.empty((n, n) if len(full_outputs) else (0, 0))
    path = np.empty((kept * most_steps + 1, 1 + len(w)))
    t, stop, steps, accepted, jumps = stops[0], 1, 0, True, 0
    h, stiff, streak, patience, fastest = min(stops[-1] - t, longest), False, 0, PATIENCE, 0.0
    dearer = 2 + n * (n + len(w)) / (2 * len(code) + 20 * len(w) + 1)  # an implicit step, than an explicit one
    slope(code, r, outputs, n, t, w, direction, slopes[0])
    while True:
        if accepted:
            path[kept * steps, 0] = t
            for k in range(len(w)):
                path[kept * steps, 1 + k] = w[k]
            steps += 1
            for k in range(n):
                floors[k] = TRICKLE if w[k] == 0 else floors[k] if w[k] < TRICKLE else 0.0
            while stop < len(stops) and stops[stop] <= t:
                stop += 1
            if stop == len(stops) or steps > most_steps or (stiff and not len(full_outputs)):
                return path[:steps], stiff, steps
            if stiff:
                fastest = load_jacobian(full_code, full, full_outputs, t, w, jacobian)
        tick = max(CLOCK_TICK * abs(t), 1e-200)
        h = max(h, tick)
        step = min(h, stops[stop] - t)
        if stiff:
            error = implicit_step(code, r, outputs, references, floors, t, step, w, direction, jacobian, slopes, new)
            stiffness = step * fastest
        else:
            error, stiffness = explicit_step(code, r, outputs, references, floors, t, step, w, direction, slopes, new)
        error /= tolerance
        for k in range(n):
            if references[k] == k and new[k] < -tolerance * floors[k]:
                error = np.inf
        accepted = error <= 1
        jumps = 0 if accepted and step > tick else jumps + (step <= tick)
        if not accepted and step <= tick:
            accepted = jumps < MOST_JUMPS and _is_small_jump(references, w, new)
            if not accepted and (stiff or not may_be_stiff):
                return path[:steps], stiff, steps
            if not accepted:  # late in a long path, even the clock's shortest step may be too long for explicit ones
                if not len(full_outputs):
                    return path[:steps], True, steps
                stiff, h, fastest = True, stops[-1] - t, load_jacobian(full_code, full, full_outputs, t, w, jacobian)
                continue
        growth = 0.85 * error ** (-1 / 6 if stiff else -1 / 8) if error == error else 0.0
        if step == h or not accepted:
            h = min(longest, step * min(5.0, max(0.2, growth)))
        if not accepted:
            continue
        t, emptied = stops[stop] if step == stops[stop] - t else t + step, False
        for k in range(len(w)):
            empty = k < n and references[k] >= 0 and new[references[k]] < UNDERFLOW
            w[k], slopes[0, k], emptied = (
                0.0 if empty else new[k],
                slopes[STAGES, k],
                emptied or (empty and new[k] != 0),
            )
        was_stiff = stiff
        if stiff:
            streak = streak + 1 if stiffness < dearer * STABILITY_BOUND else 0
            if streak > PATIENCE or jumps:
                stiff, streak, patience = False, 0, 2 * patience
            elif stiffness > 10 * dearer * STABILITY_BOUND:
                patience = PATIENCE
        elif may_be_stiff:
            streak = streak + 2 if stiffness > STABILITY_BOUND else max(streak - 1, 0)
            if streak > 2 * patience:
                stiff, streak = True, 0
        if emptied or (was_stiff and not stiff):
            slope(code, r, outputs, n, t, w, direction, slopes[0])


@routine
def _is_small_jump(references: References, w: Array, new: Array) -> bool:
    for k in range(len(references)):
        if not abs(new[k] - w[k]) < JUMP * (1 + abs(w[k]) * (references[k] >= 0)):
            return False
        if references[k] == k and new[k] < 0 < w[k]:
            return False
    return True


@routine
def between_steps(
    code: Indices,
    registers: Array,
    outputs: Indices,
    full_code: Indices,
    full_registers: Array,
    full_outputs: Indices,
    references: References,
    path: Array,
    inputs: Array,
    times: Array,
    tolerance: float,
) -> Array:
    """The states at rising `times`, each by one step from the row of `path` before it."""
    n = len(references)
    r, full = loaded(registers, n, inputs), loaded(full_registers, n, inputs) if len(full_outputs) else registers
    slopes, jacobian = np.empty((STAGES + 2, n)), np.empty((n, n) if len(full_outputs) else (0, 0))
    states, floors, row, nowhere = np.empty((len(times), n)), np.full(n, TRICKLE), 0, np.empty(0)
    for k in range(len(times)):
        while row + 1 < len(path) and path[row + 1, 0] <= times[k]:
            row += 1
        t, h, w, new = path[row, 0], times[k] - path[row, 0], path[row, 1:].copy(), states[k]
        for i in range(n):
            new[i], floors[i] = w[i], TRICKLE if w[i] == 0 else 0.0
        if h > 0:
            slope(code, r, outputs, n, t, w, nowhere, slopes[0])
            error, _ = explicit_step(code, r, outputs, references, floors, t, h, w, nowhere, slopes, new)
            if len(full_outputs) and not error <= 10 * tolerance:  # so the path's own step was implicit
                load_jacobian(full_code, full, full_outputs, t, w, jacobian)
                implicit_step(code, r, outputs, references, floors, t, h, w, nowhere, jacobian, slopes, new)
        for i in range(n):
            if references[i] == i and new[i] < 0:
                new[i] = 0.0
    return states
