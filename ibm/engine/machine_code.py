"""A model's own arithmetic in LLVM's instructions, which compile in milliseconds where numba takes seconds."""

import functools
import hashlib
from collections.abc import Sequence
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

FLOAT, WHOLE = ir.DoubleType(), ir.IntType(64)
FLOATS, WHOLES = FLOAT.as_pointer(), WHOLE.as_pointer()

# These are calls into the C library, which takes one number at a time.
CALLS = ("pow", "exp", "log", "log2", "log10", "sin", "cos", "tanh", "tan", "atan", "erf", "mod")

_NAME = "traitleap_generated"
_INSTRUCTIONS = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv", "neg": "fneg"}
_COMPARISONS = {"lt": "<", "le": "<=", "eq": "=="}
_LIBRARY = (
    {name: f"llvm.{name}" for name in ("pow", "exp", "log", "log2", "log10", "sqrt", "sin", "cos", "floor")}
    | {name: name for name in ("tanh", "tan", "atan", "erf")}
    | {"abs": "llvm.fabs"}
)


class Function(ir.IRBuilder):
    """One that is being written."""

    def __init__(self, result: Any, *arguments: Any) -> None:
        function = ir.Function(ir.Module(), ir.FunctionType(result, arguments), _NAME)
        function.attributes.add("nounwind")
        function.attributes.add("optsize")  # or LLVM unrolls and vectorises loops that are best as they are
        super().__init__(function.append_basic_block())
        self.arguments = function.args

    def item(self, array: Any, index: Any) -> Any:
        """Its address."""
        return self.gep(array, [WHOLE(index) if isinstance(index, int) else index])

    def vector(self, numbers: Sequence[Any]) -> Any:
        vector = ir.VectorType(FLOAT, len(numbers))(ir.Undefined)
        for lane, number in enumerate(numbers):
            vector = self.insert_element(vector, number, ir.IntType(32)(lane))
        return vector

    def operate(self, op: str, *args: Any) -> Any:
        """An operator of the language, on numbers, or on vectors of them unless it is among `CALLS`."""
        if op in _INSTRUCTIONS:
            return getattr(self, _INSTRUCTIONS[op])(*args)
        if op in _LIBRARY:
            return self._library(_LIBRARY[op], args)
        if op == "square":
            return self.fmul(args[0], args[0])
        if op in ("min", "max"):  # a NaN must not be hidden
            wins = self.fcmp_ordered("<" if op == "min" else ">", *args)
            return self.select(self.or_(wins, self.fcmp_unordered("uno", args[0], args[0])), *args)
        if op == "mod":
            return self._remainder(*args)
        if op == "where":
            return self.select(self._is_true(args[0]), *args[1:])
        return self.select(self._test(op, args), args[0].type(1.0), args[0].type(0.0))

    def _test(self, op: str, args: Sequence[Any]) -> Any:
        if op in _COMPARISONS:
            return self.fcmp_ordered(_COMPARISONS[op], *args)
        return {"and": self.and_, "or": self.or_, "not": self.not_}[op](*map(self._is_true, args))

    def _is_true(self, x: Any) -> Any:
        return self.fcmp_unordered("!=", x, x.type(0.0))

    def _remainder(self, x: Any, divisor: Any) -> Any:
        """With the sign of the divisor, as in numpy."""
        rest = self.frem(x, divisor)
        is_opposite = self.xor(*(self.fcmp_ordered("<", y, FLOAT(0)) for y in (rest, divisor)))
        rest = self.select(self.and_(is_opposite, self._is_true(rest)), self.fadd(rest, divisor), rest)
        return self._library("llvm.copysign", (rest, divisor))

    def _library(self, name: str, args: Sequence[Any]) -> Any:
        kind = args[0].type
        if name.startswith("llvm."):
            name += ".f64" if kind == FLOAT else f".v{kind.count}f64"
        function = cgutils.get_or_insert_function(self.module, ir.FunctionType(kind, [kind] * len(args)), name)
        function.attributes.add("readnone")
        return self.call(function, args)

    def compile(self) -> int:
        """Returns its address. The same instructions are compiled once in a process."""
        with global_compiler_lock:
            return _compiled(str(self.module))[0]


@functools.cache
def _compiled(source: str) -> tuple[int, Any]:
    """The address, and the library that keeps it valid."""
    module, name = binding.parse_assembly(source), f"{_NAME}_{hashlib.sha256(source.encode()).hexdigest()[:24]}"
    module.triple, module.get_function(_NAME).name = binding.get_process_triple(), name
    library = cpu_target.target_context.codegen().create_library(name)
    library.add_llvm_module(module)
    return int(library.get_pointer_to_function(name)), library
