"""The inner parts of Newton's method, for equilibria and for multiple shooting."""

import numpy as np

from deterministic.compiled.integrators import integrate
from deterministic.compiled.linear import factor, solve
from deterministic.compiled.programs import Array, execute, loaded
from deterministic.compiled.steps import ABSOLUTE, Indices
from ibm.engine.compiling import routine

LONGEST_STEP = 2.0  # in a log density
CONVERGED = 1e-10
ROUNDING = 1e-13  # of a row of the Jacobian: a slope that is zero for all we can tell
NEAR_ROUNDING = 1e-5  # a step that rounding alone may cause, where the Jacobian is almost singular
SHOT_TOLERANCE, MOST_SHOT_STEPS = 1e-11, 20_000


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
        residual = size = 0.0
        for i in range(n):
            largest = 1e-300
            for j in range(n):
                jacobian[i, j] = r[outputs[n + i * width + j]]
                largest = max(largest, abs(jacobian[i, j]))
            for j in range(n):
                matrix[i, j] = jacobian[i, j] / largest
            step[i] = -r[outputs[i]] / largest
            residual = max(residual, abs(step[i]))
        factor(matrix, order)
        singular = False
        for k in range(n):
            if abs(matrix[k, k]) < 1e-2 * ROUNDING:  # as on a continuum, any point of which will do
                matrix[k, k], singular = 1.0, True
        solve(matrix, order, step)
        for k in range(n):
            if not abs(step[k]) < np.inf:
                return False
            size = max(size, abs(step[k]))
        for k in range(n):
            state[k] += step[k] * (LONGEST_STEP / size if size > LONGEST_STEP else 1.0)
        if (size < CONVERGED and not singular) or (size < NEAR_ROUNDING and residual < ROUNDING):
            return True
    return False


@routine
def shots(
    code: Indices, registers: Array, outputs: Indices, nodes: Array, inputs: Array, direction: Array, duration: float
) -> tuple[Array, int]:
    """By node: the end state, and its derivatives by the start and along `direction`. Empty if a shot fails.

    Also returns the number of steps.
    """
    n = nodes.shape[1]
    start, ends = np.zeros(n * (n + 2)), np.empty((len(nodes), n * (n + 2)))
    total = 0
    references, span = np.full(n, ABSOLUTE, np.int64), np.array([0.0, duration])
    # Not constants, for which numba would compile `integrate` a second time.
    most_steps, may_be_stiff = MOST_SHOT_STEPS * min(n, 1), n > 0
    for k in range(len(nodes)):
        for i in range(n):
            start[i], start[n + i * (n + 2)] = nodes[k, i], 1.0
        last, _, steps = integrate(
            code,
            registers,
            outputs,
            code,
            registers,
            outputs,
            references,
            start,
            inputs,
            direction,
            span,
            SHOT_TOLERANCE,
            np.inf,
            most_steps,
            may_be_stiff,
        )
        total += steps
        for i in range(len(start)):
            ends[k, i] = last[0, 1 + i]
        if last[0, 0] != duration:
            return ends[:0], total
    return ends, total
