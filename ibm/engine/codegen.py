"""The function that is generated for each model: its rates and summands.

It holds only operators and offsets. No name or number of the model reaches it,
so changing a value never recompiles, and formulas of the same shape share their code.
"""

import functools
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ibm.engine.lowering import ArrayType, address_of
from ibm.engine.machine_code import CALLS, FLOAT, FLOATS, WHOLE, WHOLES, Function
from ibm.language.formula import Formula

LANES = 8  # individuals at a time, in vector instructions. Each gets the very number that it would get alone.
_VECTOR = ir.VectorType(FLOAT, LANES)

# Steps, of which the last gives the result. Each is an operator with the steps that it takes, an "input" with its
# number, or a "trait" with its column.
Shape = tuple[tuple[str, tuple[int, ...]], ...]


def shape_of(formula: Formula, role: str, is_input: Callable[[Formula], bool]) -> tuple[Shape, list[Formula]]:
    """How to evaluate `formula` for an individual in `role`, and the inputs that it reads."""
    steps: list[tuple[str, tuple[int, ...]]] = []
    inputs: list[Formula] = []
    known: dict[Formula, int] = {}

    def step_of(node: Formula) -> int:
        # A constant is read afresh for each use, lest two that happen to be equal make a new shape.
        if node not in known or node.is_constant:
            if node.op == role:
                steps.append(("trait", (int(node.value),)))
            elif is_input(node):
                steps.append(("input", (len(inputs),)))
                inputs.append(node)
            else:
                steps.append((node.op, tuple(map(step_of, node.args))))
            known[node] = len(steps) - 1
        return known[node]

    step_of(formula)
    return tuple(steps), inputs


@functools.cache
def compile_formulas(shapes: tuple[Shape, ...]) -> int:
    """The address of a function that evaluates any of them for n individuals."""
    code = Function(ir.VoidType(), WHOLE, WHOLES, FLOATS, FLOATS, WHOLE, WHOLE, FLOATS)
    end = code.append_basic_block()
    switch = code.switch(code.arguments[0], end)
    for k, shape in enumerate(shapes):
        switch.add_case(WHOLE(k), block := code.append_basic_block())
        code.position_at_end(block)
        _write_shape(code, shape)
        code.branch(end)
    code.position_at_end(end)
    code.ret_void()
    return code.compile()


def _write_shape(code: Function, shape: Shape) -> None:
    _, inputs, values, _, n, _, _ = code.arguments
    common: dict[int, Any] = {}  # the steps that are the same for all
    for k, (op, args) in enumerate(shape):
        if op == "input":
            common[k] = code.load(code.item(values, code.load(code.item(inputs, args[0]))))
        elif op != "trait" and all(arg in common for arg in args):
            common[k] = code.operate(op, *(common[arg] for arg in args))
    if any(op in CALLS and k not in common for k, (op, _) in enumerate(shape)):
        _write_one_by_one(code, shape, common)
        return
    with code.if_else(code.icmp_signed("<", n, WHOLE(LANES))) as (few, many):
        with few:
            _write_one_by_one(code, shape, common)
        with many:
            _write_in_lanes(code, shape, common)


def _write_one_by_one(code: Function, shape: Shape, common: dict[int, Any]) -> None:
    *_, rows, n, width, out = code.arguments
    with cgutils.for_range(code, n) as loop:
        row = code.item(rows, code.mul(loop.index, width))
        result = _write_rest(code, shape, common, lambda k: code.load(code.item(row, k)), lambda x: x)
        code.store(result, code.item(out, loop.index))


def _write_in_lanes(code: Function, shape: Shape, common: dict[int, Any]) -> None:
    """The last block overlaps the one before it, so that none is left over."""
    *_, rows, n, width, out = code.arguments
    last = code.sub(n, WHOLE(LANES))
    with cgutils.for_range_slice(code, WHOLE(0), n, WHOLE(LANES)) as (start, _):
        start = code.select(code.icmp_signed("<", start, last), start, last)
        block = code.item(rows, code.mul(start, width))
        result = _write_rest(
            code, shape, common, lambda k: _column(code, block, k, width), lambda x: code.vector([x] * LANES)
        )
        code.store(result, code.bitcast(code.item(out, start), _VECTOR.as_pointer()), align=8)


def _column(code: Function, rows: Any, column: int, width: Any) -> Any:
    first, lanes = code.item(rows, column), cgutils.alloca_once(code, _VECTOR)
    with code.if_else(code.icmp_signed("==", width, WHOLE(1))) as (adjacent, apart):
        with adjacent:
            code.store(code.load(code.bitcast(first, _VECTOR.as_pointer()), align=8), lanes)
        with apart:
            places = (code.item(first, code.mul(width, WHOLE(lane))) for lane in range(LANES))
            code.store(code.vector([code.load(place) for place in places]), lanes)
    return code.load(lanes)


def _write_rest(
    code: Function, shape: Shape, common: dict[int, Any], trait: Callable[[int], Any], for_all: Callable[[Any], Any]
) -> Any:
    """The steps that differ between individuals. Returns the result."""
    own: dict[int, Any] = {}

    def value(step: int) -> Any:
        return own[step] if step in own else for_all(common[step])

    for k, (op, args) in enumerate(shape):
        if k not in common:
            own[k] = trait(args[0]) if op == "trait" else code.operate(op, *map(value, args))
    return value(len(shape) - 1)


@intrinsic
def call_formulas(
    typing: Any, address: Any, shape: Any, inputs: Any, values: Any, rows: Any, n: Any, width: Any, out: Any
) -> Any:
    """Call the generated function by its address, so that the engines are compiled once for all models."""
    whole = types.int64
    signature = types.void(whole, whole, inputs, values, rows, whole, whole, out)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        passed = [
            address_of(builder, arg) if isinstance(kind, ArrayType) else arg
            for kind, arg in zip(signature.args[1:], args[1:], strict=True)
        ]
        function = ir.FunctionType(ir.VoidType(), [arg.type for arg in passed])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), passed)

    return signature, build
