"""Compiled code on disk. Whatever is wrong with a file or with the disk, the code is just compiled afresh.

numba's own cache trusts its files, so a cut one raises, and a changed one is run. It also watches one source file
only, and falls back to a folder beside the source if its own cannot be written.
"""

import functools
import hashlib
import os
import pickle
import secrets
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.serialize import dumps

from ibm.version import VERSION

_DIGEST_BYTES = hashlib.sha256().digest_size


class CodeCache(NullCache):
    """One file for each signature of a function. It starts with a checksum of its own name and content."""

    def __init__(self, function: Any, home: Path, allocates: bool) -> None:
        """The function may call code in this folder, in its `home`, and whatever the cached ones that it imports do."""
        imported = (cast(Any, x)._cache for x in function.__globals__.values() if isinstance(x, Dispatcher))
        self.sources: set[Path] = {home}.union(*(x.sources for x in imported if isinstance(x, CodeCache)))
        self._folder, self._name = _cache_folder(*sorted(self.sources)), function.__name__
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        place = (function.__module__, function.__qualname__, function.__code__.co_firstlineno)
        self._identity, self._allocates = (place, dumps(closure)), allocates

    @property
    def cache_path(self) -> str:
        return str(self._folder)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if self._allocates:  # it starts numba's allocator, but also imports all that numba can compile, which is slow
            target_context.refresh()
        path = self._path(sig, target_context.codegen())
        try:
            stored = path.read_bytes()
        except OSError:
            return None
        if stored[:_DIGEST_BYTES] != _checksum(path, content := stored[_DIGEST_BYTES:]):
            return None
        signature, parts = pickle.loads(content)
        return CompileResult._rebuild(target_context, *parts) if signature == sig else None

    def save_overload(self, sig: Any, compiled: Any) -> None:
        if compiled.lifted or compiled.library.has_dynamic_globals:  # these hold addresses of this process
            return
        path, content = self._path(sig, compiled.codegen), dumps((sig, compiled._reduce()))
        draft = path.with_suffix(f".{secrets.token_hex(4)}.tmp")
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_checksum(path, content) + content)
            draft.replace(path)
        except OSError:
            with suppress(OSError):
                draft.unlink()

    def _path(self, sig: Any, codegen: Any) -> Path:
        key = repr((self._identity, str(sig), codegen.magic_tuple(), numba.config.BOUNDSCHECK))
        return self._folder / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.code"


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


@functools.cache
def _cache_folder(*sources: Path) -> Path:
    """It is named by all the source that the code may call, and by what compiles it."""
    versions = (VERSION, sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)
    digest = hashlib.sha256(repr(versions).encode())
    here = Path(__file__).parent  # whose subfolders are the engines, each a home of its own
    paths = {*here.glob("*.py"), *(path for home in sources if home != here for path in home.rglob("*.py"))}
    for path in sorted(paths):
        digest.update(path.read_bytes())
    root = os.environ.get("TRAITLEAP_CACHE") or platformdirs.user_cache_dir("traitleap")
    return Path(root).absolute() / digest.hexdigest()[:16]
