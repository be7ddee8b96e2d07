"""Compilation with numba."""

import functools
import hashlib
import inspect
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

import numba
from numba.core import compiler
from numba.core.ccallback import CFunc
from numba.core.codegen import JITCodeLibrary
from numba.core.imputils import lower_builtin
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global

from ibm.engine.code_cache import CodeCache

F = TypeVar("F", bound=Callable[..., Any])
P = ParamSpec("P")
R = TypeVar("R")

# Compiled code allocates nothing, so it can do without reference counts, which would slow every call.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_LOCK = threading.RLock()


class _Unoptimised(JITCodeLibrary):
    """Leaves optimising and machine code to the entry point, where numba repeats them in every caller."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration:
                function.attributes.add("optsize")  # loops here are short, and unrolling them only costs
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def kernel(function: F, inline: bool = False, otherwise: Callable[[Any], Any] = lambda _: None) -> F:
    """Let compiled code call `function`, with positional arguments.

    Where `otherwise` gives a type for theirs, the call is a zero of that type.
    """

    @functools.cache
    def compiled(args: tuple[Any, ...]) -> Any:
        flags = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = True
        flags.error_model, flags.nrt, flags.forceinline = "numpy", False, inline
        target = cpu_target.target_context
        library = _Unoptimised(target.codegen(), function.__name__)
        return compiler.compile_extra(cpu_target.typing_context, target, function, args, None, flags, {}, library)

    class Typing(AbstractTemplate):
        key = function

        def generic(self, args: Any, kws: Any) -> Any:
            args = tuple(map(numba.types.unliteral, args))
            return compiled(args).signature if (idle := otherwise(args)) is None else idle(*args)

    @lower_builtin(function, numba.types.VarArg(numba.types.Any))
    def call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if (idle := otherwise(signature.args)) is not None:
            return context.get_constant_null(idle)
        result = compiled(signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, args)

    infer_global(function, numba.types.Function(Typing))
    return function


def inlined(function: F) -> F:
    """Like `kernel`, for the small functions of an inner loop."""
    return kernel(function, inline=True)


def only_for(struct: Any) -> Callable[[Callable[Concatenate[Any, P], R]], Callable[Concatenate[Any, P], R]]:
    """A `kernel` for one kind of struct, its first argument. For another it is left out, and gives 0."""

    def decorate(function: Any) -> Any:
        result = inspect.get_annotations(function)["return"]
        idle = numba.types.none if result is None else numba.typeof(result())

        def suits(args: tuple[Any, ...]) -> bool:
            return bool(struct._numba_type_.fields.keys() <= args[0].fields.keys())

        return kernel(function, otherwise=lambda args: None if suits(args) else idle)

    return decorate


def entry(function: F) -> F:
    """Compile a function that Python calls. It is cached on disk, and lets other threads run."""
    return _cached(function, numba.njit(nogil=True, **_OPTIONS)(function))


def address_of_entry(function: Any, struct: Any = None) -> int:
    """Where an entry lies in memory, once it has been called. `struct` says which, if it serves several."""
    (compiled,) = (own for args, own in function.overloads.items() if struct is None or args[0] == struct._numba_type_)
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def routine(function: F) -> F:
    """Like `entry`, for code that works on numpy's own arrays and may allocate them."""
    return _cached(function, numba.njit(nogil=True, error_model="numpy")(function))


def _cached(function: F, dispatcher: Any) -> F:
    dispatcher._cache = CodeCache(function, Path(function.__code__.co_filename).parent)
    return cast(F, dispatcher)


def callback(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile a generated function now, for compiled code to call by its `address`. It is cached on disk."""

    def compile_now(function: Callable[..., Any]) -> Any:
        compiled: Any = CFunc(function, (signature.args, signature.return_type), {}, {"error_model": "numpy"})
        compiled._cache = CodeCache(function, Path(__file__).parent)
        compiled.compile()
        return compiled

    return compile_now


def generated_module(source: str) -> ModuleType:
    """Import generated source. The module is named by its hash, which tells its code from others in the cache."""
    name = "traitleap_generated_" + hashlib.sha256(source.encode()).hexdigest()[:24]
    with _LOCK:
        if name not in sys.modules:
            module = sys.modules[name] = ModuleType(name)
            try:
                exec(compile(source, f"<{name}>", "exec"), vars(module))
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]
