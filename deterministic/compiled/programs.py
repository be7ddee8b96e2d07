"""Running a straight-line program. One compiled interpreter serves every model and any number of types."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ibm.engine import intervals as op
from ibm.engine.compiling import routine

Array = NDArray[np.float64]
# Operations on a table, beyond those of the engines. Its register says where its length lies, and its numbers follow.
LOOKUPS = ("locate", "pick")  # the last row whose number is at most x, or else the first; and the number in a row
LOCATE, PICK = len(op.OPCODES), len(op.OPCODES) + 1
_TIMELESS = np.empty(0)


class Program(NamedTuple):
    code: NDArray[np.uint32]  # rows of opcode, three arguments and result
    registers: Array  # the time, the state, the inputs, then constants and intermediate results
    outputs: NDArray[np.uint32]


@routine
def locate(r: Array, table: int, x: float) -> int:
    low, high = 0, int(r[table])
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if r[table + 1 + middle] <= x else (low, middle)
    return low


@routine
def execute(code: NDArray[np.uint32], r: Array) -> None:
    for k in range(len(code)):
        opcode, a, b = code[k, 0], r[code[k, 1]], r[code[k, 2]]
        if opcode == op.MUL:
            x = a * b
        elif opcode == op.ADD:
            x = a + b
        elif opcode == op.SUB:
            x = a - b
        elif opcode == op.DIV:
            x = a / b
        elif opcode == op.NEG:
            x = -a
        elif opcode == op.SQUARE:
            x = a * a
        elif opcode == op.EXP:
            x = math.exp(a)
        elif opcode == op.WHERE:
            x = b if a != 0 else r[code[k, 3]]
        elif opcode == op.MIN:
            x = a if a < b or a != a else b
        elif opcode == op.MAX:
            x = a if a > b or a != a else b
        elif opcode == op.LT:
            x = 1.0 if a < b else 0.0
        elif opcode == op.LE:
            x = 1.0 if a <= b else 0.0
        elif opcode == op.POW:
            x = a**b
        elif opcode == op.ABS:
            x = abs(a)
        elif opcode == op.LOG:
            x = math.log(a)
        elif opcode == op.SQRT:
            x = math.sqrt(a)
        elif opcode == op.TANH:
            x = math.tanh(a)
        elif opcode == op.SIN:
            x = math.sin(a)
        elif opcode == op.COS:
            x = math.cos(a)
        elif opcode == op.EQ:
            x = 1.0 if a == b else 0.0
        elif opcode == op.AND:
            x = 1.0 if a != 0 and b != 0 else 0.0
        elif opcode == op.OR:
            x = 1.0 if a != 0 or b != 0 else 0.0
        elif opcode == op.NOT:
            x = 1.0 if a == 0 else 0.0
        elif opcode == PICK:
            x = r[int(a) + 1 + int(b)]
        elif opcode == LOCATE:
            x = float(locate(r, int(a), b))
        elif opcode == op.FLOOR:
            x = np.floor(a)
        elif opcode == op.TAN:
            x = math.tan(a)
        elif opcode == op.ATAN:
            x = math.atan(a)
        elif opcode == op.ERF:
            x = math.erf(a)
        else:
            x = np.log10(a) if opcode == op.LOG10 else np.log2(a)
        r[code[k, 4]] = x


@routine
def loaded(registers: Array, states: int, inputs: Array) -> Array:
    r = registers.copy()
    for k in range(len(inputs)):
        r[1 + states + k] = inputs[k]
    return r


def evaluate(
    code: NDArray[np.uint32],
    registers: Array,
    outputs: NDArray[np.uint32],
    states: Array,
    inputs: Array,
    times: Array | None = None,
) -> Array:
    """The outputs for each row of `inputs` and each row of `states`. These have their `times`, or else all t = 0."""
    return _evaluate(
        code, registers, outputs, states, inputs, _TIMELESS if times is None else np.ascontiguousarray(times)
    )


@routine
def _evaluate(
    code: NDArray[np.uint32], registers: Array, outputs: NDArray[np.uint32], states: Array, inputs: Array, times: Array
) -> Array:
    results = np.empty((len(inputs), len(states), len(outputs)))
    for i in range(len(inputs)):
        r = loaded(registers, states.shape[1], inputs[i])
        for j in range(len(states)):
            r[0] = times[j] if len(times) else 0.0
            for k in range(states.shape[1]):
                r[1 + k] = states[j, k]
            execute(code, r)
            for k in range(len(outputs)):
                results[i, j, k] = r[outputs[k]]
    return results
