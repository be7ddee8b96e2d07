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
from ibm.engine.machine_code import FLOATS, WHOLE, WHOLES, Function
from ibm.language.formula import Formula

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
    _, inputs, values, rows, n, width, out = code.arguments
    results: dict[int, Any] = {}
    for k, (op, args) in enumerate(shape):  # first what is the same for all
        if op == "input":
            results[k] = code.load(code.item(values, code.load(code.item(inputs, args[0]))))
        elif op != "trait" and all(arg in results for arg in args):
            results[k] = code.operate(op, *(results[arg] for arg in args))
    with cgutils.for_range(code, n) as loop:
        row = code.item(rows, code.mul(loop.index, width))
        for k, (op, args) in enumerate(shape):
            if op == "trait":
                results[k] = code.load(code.item(row, args[0]))
            elif k not in results:
                results[k] = code.operate(op, *(results[arg] for arg in args))
        code.store(results[len(shape) - 1], code.item(out, loop.index))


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
