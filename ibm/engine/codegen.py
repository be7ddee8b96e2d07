"""The one function that is generated for each model: its rates and summands.

The source holds only operators and register offsets. No name or number of the model reaches it,
so changing a value never recompiles, and formulas of the same shape share their code.
"""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ibm.engine.compiling import generated_module
from ibm.engine.lowering import ArrayType, address_of
from ibm.language.formula import OPERATORS, Formula

_TEMPLATES = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "mul": "{} * {}",
    "div": "{} / {}",
    "pow": "{} ** {}",
    "neg": "-{}",
    "square": "{0} * {0}",
    "min": "{0} if ({0} < {1}) | ({0} != {0}) else {1}",  # a NaN must not be hidden
    "max": "{0} if ({0} > {1}) | ({0} != {0}) else {1}",
    "abs": "abs({})",
    "mod": "{} % {}",
    "floor": "numpy.floor({})",
    "log2": "numpy.log2({})",
    "lt": "1.0 if {} < {} else 0.0",
    "le": "1.0 if {} <= {} else 0.0",
    "eq": "1.0 if {} == {} else 0.0",
    "and": "1.0 if ({} != 0) & ({} != 0) else 0.0",
    "or": "1.0 if ({} != 0) | ({} != 0) else 0.0",
    "not": "1.0 if {} == 0 else 0.0",
    "where": "{1} if {0} != 0 else {2}",
} | {name: f"math.{name}({{}})" for name in ("exp", "log", "sqrt", "tanh", "sin", "cos", "tan", "atan", "erf", "log10")}

_HEADER = """import math

import numpy
from numba.types import CPointer, float64, int64, void

from ibm.engine.compiling import callback

floats = CPointer(float64)


@callback(void(int64, CPointer(int64), floats, floats, int64, int64, floats))
def formulas(shape, inputs, values, rows, n, width, out):
"""


def operation(op: str, args: Sequence[str]) -> str:
    """Python source for an operator on the named variables."""
    return _TEMPLATES[op].format(*args)


def shape_of(formula: Formula, role: str, is_input: Callable[[Formula], bool]) -> tuple[str, list[Formula]]:
    """Source that evaluates `formula` for n individuals in `role`, and the inputs that it reads."""
    names: dict[Formula, str] = {}
    inputs: list[Formula] = []
    varying: set[Formula] = set()
    before, inside = [], []
    for node in formula.walk(lambda node: not is_input(node)):
        name = names[node] = f"x{len(names)}"
        if node.op == role:
            varying.add(node)
            inside.append(f"{name} = rows[i * width + {int(node.value)}]")
        elif is_input(node):
            before.append(f"{name} = values[inputs[{len(inputs)}]]")
            inputs.append(node)
        else:
            assert node.op in OPERATORS
            if varying.intersection(node.args):
                varying.add(node)
            line = f"{name} = {operation(node.op, [names[arg] for arg in node.args])}"
            (inside if node in varying else before).append(line)
    inside.append(f"out[i] = {names[formula]}")
    lines = [*before, "for i in range(n):", *(f"    {line}" for line in inside), "return"]
    return "".join(f"        {line}\n" for line in lines), inputs


def compile_formulas(shapes: Sequence[str]) -> int:
    """The address of the compiled function."""
    branches = (f"    if shape == {k}:\n{shape}" for k, shape in enumerate(shapes))
    return int(generated_module(_HEADER + "".join(branches) + "    return\n").formulas.address)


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
