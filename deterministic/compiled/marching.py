"""Integration through many changes of the inputs and jumps of the state, without returning to Python for each."""

import numpy as np

from deterministic.compiled.integrators import integrate
from deterministic.compiled.programs import Array, execute, loaded
from deterministic.compiled.steps import Indices, References
from ibm.engine.compiling import routine

# A row of a timetable has a time, one of these kinds, an index and a value.
PAUSE, SET_INPUT, JUMP = range(3)
ARRIVED, NEEDS_JACOBIAN, FAILED, OUT_OF_STEPS = range(4)
STEPS_AT_ONCE = 250


@routine
def march(
    code: Indices,
    registers: Array,
    outputs: Indices,
    full_code: Indices,
    full_registers: Array,
    full_outputs: Indices,
    jump_code: Indices,
    jump_registers: Array,
    jump_outputs: Indices,
    references: References,
    state: Array,
    inputs: Array,
    extremes: Array,
    time: float,
    timetable: Array,
    tolerance: float,
    longest: float,
    most_steps: float,
    dearer: float,
) -> tuple[int, float]:
    """Carry `state` and `inputs` to the timetable's last row. Returns how that ended, and the number of steps.

    An implicit step counts for `dearer`, and none is tried if that is infinite.
    The third program gives the state and the inputs after one kind of jump after another. `extremes` has the least
    and the greatest values of the first variables so far.
    """
    n, steps, stops, nowhere = len(state), 0.0, np.empty(2), np.empty(0)
    for row in range(len(timetable)):
        while time < timetable[row, 0]:
            stops[0], stops[1] = time, timetable[row, 0]
            path, stiff, taken = integrate(
                code, registers, outputs, full_code, full_registers, full_outputs, references, state, inputs, nowhere,
                stops, tolerance, longest, STEPS_AT_ONCE, dearer < np.inf,
            )  # fmt: skip
            time, steps = path[-1, 0], steps + taken * (dearer if stiff else 1.0)
            for k in range(n):
                state[k] = path[-1, 1 + k]
            for k in range(extremes.shape[1]):
                for i in range(len(path)):
                    extremes[0, k], extremes[1, k] = (
                        min(extremes[0, k], path[i, 1 + k]),
                        max(extremes[1, k], path[i, 1 + k]),
                    )
            if stiff and not len(full_outputs):
                return NEEDS_JACOBIAN, steps
            if time < stops[1] and taken <= STEPS_AT_ONCE:
                return FAILED, steps
            if steps > most_steps:
                return OUT_OF_STEPS, steps
        index = int(timetable[row, 2])
        if timetable[row, 1] == SET_INPUT:
            inputs[index] = timetable[row, 3]
        elif timetable[row, 1] == JUMP:
            r, first = loaded(jump_registers, n, inputs), index * (n + len(inputs))
            r[0] = time
            for k in range(n):
                r[1 + k] = state[k]
            execute(jump_code, r)
            for k in range(n):
                state[k] = r[jump_outputs[first + k]]
                if np.isnan(state[k]):
                    return FAILED, steps
            for k in range(len(inputs)):
                inputs[k] = r[jump_outputs[first + n + k]]
    return ARRIVED, steps
