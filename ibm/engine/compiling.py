"""Compilation with numba."""

import functools
import gc
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

import numba
from llvmlite import binding
from numba.core import compiler, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import PassManager
from numba.core.imputils import lower_builtin
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global

from ibm.engine.code_cache import CodeCache

F = TypeVar("F", bound=Callable[..., Any])
P = ParamSpec("P")
R = TypeVar("R")

# Compiled code allocates nothing, so it can do without reference counts, which would slow every call.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _Unoptimised(JITCodeLibrary):
    """Leaves linking, optimising and machine code to the entry point, where numba repeats them in every caller."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration:
                function.attributes.add("optsize")  # loops here are short, and unrolling them only costs
        self._final_module = binding.parse_assembly(str(module))

    def finalize(self) -> None:
        self._finalized = True

    def with_callees(self) -> list[Any]:
        """Each comes after one that calls it, since the linker drops what nothing has asked for yet."""
        return list(dict.fromkeys([self, *self._linking_libraries]))


class _Remembering:
    """numba's typing context, which would work out each call again in each round of inference."""

    def __init__(self) -> None:
        self._signatures: dict[tuple[Any, ...], Any] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(cpu_target.typing_context, name)

    def resolve_function_type(self, function: Any, args: Any, kws: Any) -> Any:
        key = function, tuple(args), tuple(dict(kws).items())
        if self._signatures.get(key) is None:
            self._signatures[key] = cpu_target.typing_context.resolve_function_type(function, args, kws)
        return self._signatures[key]


_TYPING = _Remembering()


class _Plain(compiler.CompilerBase):
    """numba's passes, without those for closures, `with`, exceptions, literals and counted references."""

    def define_pipelines(self) -> list[Any]:
        passes = PassManager("kernel")
        for step in (
            *(untyped_passes.TranslateByteCode, untyped_passes.FixupArgs, untyped_passes.IRProcessing),
            *(untyped_passes.ReconstructSSA, typed_passes.NopythonTypeInference, typed_passes.PreLowerStripPhis),
            *(typed_passes.AnnotateTypes, typed_passes.NativeLowering, typed_passes.NoPythonBackend),
        ):
            passes.add_pass(step)
        passes.finalize()
        return [passes]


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
        return _Plain(_TYPING, target, library, args, None, flags, {}).compile_extra(function)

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
        context.add_linking_libs(result.library.with_callees())
        return context.call_internal(builder, result.fndesc, signature, args)

    infer_global(function, numba.types.Function(Typing))
    return function


def inlined(function: F) -> F:
    """Like `kernel`, for the small functions of an inner loop."""
    return kernel(function, inline=True)


def only_for(
    struct: Any, inline: bool = False
) -> Callable[[Callable[Concatenate[Any, P], R]], Callable[Concatenate[Any, P], R]]:
    """A `kernel` for one kind of struct, its first argument. For another it is left out, and gives 0."""

    def decorate(function: Any) -> Any:
        result = inspect.get_annotations(function)["return"]
        idle = numba.types.none if result is None else numba.typeof(result())

        def suits(args: tuple[Any, ...]) -> bool:
            return bool(struct._numba_type_.fields.keys() <= args[0].fields.keys())

        return kernel(function, inline, otherwise=lambda args: None if suits(args) else idle)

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
    dispatcher._cache = CodeCache(
        function, Path(function.__code__.co_filename).parent, dispatcher.targetoptions.get("_nrt", True)
    )
    dispatcher.compile = functools.partial(_without_collecting, dispatcher.compile)
    return cast(F, dispatcher)


def _without_collecting(compile_for: Callable[[Any], Any], signature: Any) -> Any:
    """Compiling makes millions of objects that stay, and the search for garbage among them takes an eighth of it."""
    with global_compiler_lock:
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return compile_for(signature)
        finally:
            if not gc.get_freeze_count():  # makes them all old, or the next collection would visit each at once
                gc.freeze()
                gc.unfreeze()
            if was_collecting:
                gc.enable()
