"""Compilation with numba, and the cache of compiled code on disk."""

import atexit
import functools
import hashlib
import importlib.util
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.imputils import lower_builtin
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global

from ibm.version import VERSION

F = TypeVar("F", bound=Callable[..., Any])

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


def kernel(function: F, inline: bool = False) -> F:
    """Let compiled code call `function`, with positional arguments."""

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
            return compiled(tuple(map(numba.types.unliteral, args))).signature

    @lower_builtin(function, numba.types.VarArg(numba.types.Any))
    def call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = compiled(signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, args)

    infer_global(function, numba.types.Function(Typing))
    return function


def inlined(function: F) -> F:
    """Like `kernel`, for the small functions of an inner loop."""
    return kernel(function, inline=True)


def entry(function: F) -> F:
    """Compile a function that Python calls. It is cached on disk, and lets other threads run."""
    with _our_cache(Path(function.__code__.co_filename).parent):
        return cast(F, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))


def address_of_entry(function: Any) -> int:
    """Where an entry that has been called once lies in memory."""
    (compiled,) = function.overloads.values()
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def routine(function: F) -> F:
    """Like `entry`, for code that works on numpy's own arrays and may allocate them."""
    with _our_cache(Path(function.__code__.co_filename).parent):
        return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def generated_module(source: str) -> ModuleType:
    """Import generated source from a file named by its hash, as numba's cache needs."""
    name = "traitleap_generated_" + hashlib.sha256(source.encode()).hexdigest()[:24]
    with _our_cache(Path(__file__).parent) as folder:
        if name not in sys.modules:
            path = folder / f"{name}.py"
            if not path.is_file() or path.read_bytes() != source.encode():
                draft = path.with_suffix(f".{os.getpid()}.tmp")
                draft.write_bytes(source.encode())
                draft.replace(path)
            spec = importlib.util.spec_from_file_location(name, path)
            assert spec is not None and spec.loader is not None
            module = sys.modules[name] = importlib.util.module_from_spec(spec)
            try:
                spec.loader.exec_module(module)
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]


@contextmanager
def _our_cache(sources: Path) -> Iterator[Path]:
    with _LOCK:
        theirs = numba.config.CACHE_DIR
        folder = _cache_folder(sources)
        numba.config.CACHE_DIR = str(folder)
        try:
            yield folder
        finally:
            numba.config.CACHE_DIR = theirs


@functools.cache
def _cache_folder(sources: Path) -> Path:
    """A folder named by all the source that the code may call, since numba watches one file only."""
    digest = hashlib.sha256(f"{VERSION} {numba.__version__}".encode())
    for path in sorted({*sources.glob("*.py"), *Path(__file__).parent.glob("*.py")}):
        digest.update(path.read_bytes())
    root = os.environ.get("TRAITLEAP_CACHE") or platformdirs.user_cache_dir("traitleap")
    folder = Path(root).absolute() / digest.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="traitleap-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
