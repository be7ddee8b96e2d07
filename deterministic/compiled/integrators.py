"""Integrators. scipy's spend some microseconds in Python on each evaluation, which shooting cannot afford."""

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import DOP853

from deterministic.compiled.linear import factor, solve
from deterministic.compiled.programs import Array, execute, loaded
from ibm.engine.compiling import routine

Indices = NDArray[np.uint32]
_A, _B, _C, _E3, _E5 = (np.ascontiguousarray(getattr(DOP853, name)) for name in ("A", "B", "C", "E3", "E5"))
_STAGES = len(_B)


@routine
def slope(code: Indices, r: Array, outputs: Indices, n: int, t: float, w: Array, direction: Array, out: Array) -> None:
    """The field. If `w` is longer than the state, it goes on with the state's derivatives by its start,
    and by the inputs along `direction`; the program then also gives the Jacobian."""
    r[0] = t
    for k in range(n):
        r[1 + k] = w[k]
    execute(code, r)
    for k in range(n):
        out[k] = r[outputs[k]]
    if len(w) > n:
        width = n + len(direction)
        for i in range(n):
            row, first = n + i * width, n + i * (n + 1)
            for j in range(n + 1):
                out[first + j] = 0.0
            for k in range(n):
                entry = r[outputs[row + k]]
                if entry != 0:
                    for j in range(n + 1):
                        out[first + j] += entry * w[n + k * (n + 1) + j]
            for k in range(len(direction)):
                if direction[k] != 0:
                    out[first + n] += r[outputs[row + n + k]] * direction[k]


@routine
def _step(
    code: Indices,
    r: Array,
    outputs: Indices,
    n: int,
    t: float,
    h: float,
    w: Array,
    direction: Array,
    slopes: Array,
    new: Array,
) -> None:
    """One step of Dormand and Prince's method of order 8, given the slope at its start."""
    for stage in range(1, _STAGES + 1):
        for k in range(len(w)):
            total = 0.0
            for j in range(stage):
                total += (_A[stage, j] if stage < _STAGES else _B[j]) * slopes[j, k]
            new[k] = w[k] + h * total
        slope(code, r, outputs, n, t + h * (_C[stage] if stage < _STAGES else 1.0), new, direction, slopes[stage])


@routine
def explicit(
    code: Indices,
    registers: Array,
    outputs: Indices,
    n: int,
    start: Array,
    inputs: Array,
    direction: Array,
    span: tuple[float, float],
    tolerance: float,
    longest: float,
    most_steps: int,
) -> Array:
    """Rows of time and state at each step. They end early if the steps run out or the field fails.

    With derivatives, only the last row is kept.
    """
    kept = 1 if len(start) == n else 0
    r, w, new = loaded(registers, n, inputs), start.copy(), start.copy()
    slopes, path = np.empty((_STAGES + 1, len(w))), np.empty((kept * most_steps + 1, 1 + len(w)))
    t, stop = span
    slope(code, r, outputs, n, t, w, direction, slopes[0])
    h, steps, accepted = min(stop - t, longest), 0, True
    while True:
        if accepted:
            path[kept * steps, 0] = t
            for k in range(len(w)):
                path[kept * steps, 1 + k] = w[k]
            steps += 1
        if t >= stop or steps > most_steps or t + h == t or h < 1e-200:
            return path[:steps]
        last = t + h >= stop
        h = stop - t if last else h
        _step(code, r, outputs, n, t, h, w, direction, slopes, new)
        fifth = third = 0.0
        for k in range(len(w)):
            e5 = e3 = 0.0
            for j in range(_STAGES + 1):
                e5 += _E5[j] * slopes[j, k]
                e3 += _E3[j] * slopes[j, k]
            scale = tolerance * (1 + 1e-2 * abs(w[k]) if k < n else 1e3 * (1 + abs(w[k])))
            fifth += (e5 / scale) ** 2
            third += (e3 / scale) ** 2
        error = 0.0 if fifth == 0 else h * fifth / np.sqrt(fifth + 0.01 * third)
        accepted = error <= 1
        if accepted:
            t = stop if last else t + h
            for k in range(len(w)):
                w[k], slopes[0, k] = new[k], slopes[_STAGES, k]
        h = min(longest, h * (min(5.0, max(0.2, 0.85 * error**-0.125)) if error == error else 0.2))


@routine
def between_steps(code: Indices, registers: Array, outputs: Indices, path: Array, inputs: Array, times: Array) -> Array:
    """The states at `times`, each by one step from the row of `path` before it."""
    n = path.shape[1] - 1
    r, slopes, states = loaded(registers, n, inputs), np.empty((_STAGES + 1, n)), np.empty((len(times), n))
    row, nowhere = 0, np.empty(0)
    for k in range(len(times)):
        while row + 1 < len(path) and path[row + 1, 0] <= times[k]:
            row += 1
        t, w = path[row, 0], path[row, 1:].copy()
        slope(code, r, outputs, n, t, w, nowhere, slopes[0])
        _step(code, r, outputs, n, t, times[k] - t, w, nowhere, slopes, states[k])
    return states


# Rodas3 (Sandu and others 1997): weights of the earlier stages in each stage's state and right side.
_IN_STATE = np.array([[0.0, 0, 0], [0, 0, 0], [2, 0, 0], [2, 0, 1]])
_IN_SIDE = np.array([[0.0, 0, 0], [4, 0, 0], [1, -1, 0], [1, -1, -8 / 3]])


@routine
def implicit(
    code: Indices,
    registers: Array,
    outputs: Indices,
    start: Array,
    inputs: Array,
    span: tuple[float, float],
    tolerance: float,
    most_steps: int,
) -> Array:
    """Like `explicit`, for a stiff field that does not depend on time. The program gives the Jacobian."""
    n = len(start)
    r, w, trial, nowhere = loaded(registers, n, inputs), start.copy(), start.copy(), np.empty(0)
    stages, matrix, order = np.empty((4, n)), np.empty((n, n)), np.empty(n, np.int64)
    path, width = np.empty((most_steps + 1, 1 + n)), len(outputs) // n - 1
    t, stop = span
    h, steps, accepted = (stop - t) / 16, 0, True
    while True:
        if accepted:
            path[steps, 0] = t
            for k in range(n):
                path[steps, 1 + k] = w[k]
            steps += 1
        if t >= stop or steps > most_steps or t + h == t or h < 1e-200:
            return path[:steps]
        last = t + h >= stop
        h = stop - t if last else h
        for stage in range(4):
            for k in range(n):
                trial[k] = w[k]
                for j in range(stage):
                    trial[k] += _IN_STATE[stage, j] * stages[j, k]
            slope(code, r, outputs, n, t, trial, nowhere, stages[stage])
            if stage == 0:
                for i in range(n):
                    for j in range(n):
                        matrix[i, j] = (2 / h if i == j else 0.0) - r[outputs[n + i * width + j]]
                factor(matrix, order)
            for k in range(n):
                for j in range(stage):
                    stages[stage, k] += _IN_SIDE[stage, j] / h * stages[j, k]
            solve(matrix, order, stages[stage])
        error = 0.0
        for k in range(n):
            error += (stages[3, k] / (tolerance * (1 + 1e-2 * abs(w[k])))) ** 2
        accepted = error <= 1
        if accepted:
            t = stop if last else t + h
            for k in range(n):
                w[k] = trial[k] + stages[3, k]
        h *= min(5.0, max(0.2, 0.85 * error ** (-1 / 6))) if error == error else 0.2
