"""The inner parts of Newton's method, for equilibria and for multiple shooting."""

import numpy as np

from deterministic.compiled.integrators import Indices, explicit
from deterministic.compiled.linear import factor, solve
from deterministic.compiled.programs import Array, execute, loaded
from ibm.engine.compiling import routine


@routine
def equilibrium(
    code: Indices, registers: Array, outputs: Indices, state: Array, inputs: Array, iterations: int, jacobian: Array
) -> bool:
    """Moves `state` onto one, and fills in its Jacobian. Returns whether that worked."""
    n = len(state)
    r, width = loaded(registers, n, inputs), len(outputs) // n - 1
    matrix, step, order = np.empty((n, n)), np.empty(n), np.empty(n, np.int64)
    for _ in range(iterations):
        for k in range(n):
            r[1 + k] = state[k]
        execute(code, r)
        residual = largest = size = 0.0
        for i in range(n):
            step[i] = -r[outputs[i]]
            residual = max(residual, abs(step[i]))
            for j in range(n):
                matrix[i, j] = jacobian[i, j] = r[outputs[n + i * width + j]]
                largest = max(largest, abs(matrix[i, j]))
        factor(matrix, order)
        solve(matrix, order, step)
        for k in range(n):
            if not abs(step[k]) + largest < np.inf:
                return False
            size = max(size, abs(step[k]))
        for k in range(n):
            state[k] += step[k] * (2 / size if size > 2 else 1.0)
        if size < 1e-10 or (size < 1e-5 and residual < 1e-13 * largest):
            return True
    return False


@routine
def shots(
    code: Indices, registers: Array, outputs: Indices, nodes: Array, inputs: Array, direction: Array, duration: float
) -> Array:
    """By node: the end state, and its derivatives by the start and along `direction`. Empty if a shot fails."""
    n = nodes.shape[1]
    start, ends = np.zeros(n * (n + 2)), np.empty((len(nodes), n * (n + 2)))
    for k in range(len(nodes)):
        for i in range(n):
            start[i], start[n + i * (n + 2)] = nodes[k, i], 1.0
        last = explicit(code, registers, outputs, n, start, inputs, direction, (0.0, duration), 1e-11, np.inf, 20_000)
        for i in range(len(start)):
            ends[k, i] = last[0, 1 + i]
        if last[0, 0] != duration:
            return ends[:0]
    return ends
