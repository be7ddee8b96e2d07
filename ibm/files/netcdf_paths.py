"""Paths that the netCDF library can use.

It fails on some that Python takes: on Windows those with letters outside ASCII, elsewhere names that are not UTF-8
or hold a backslash. Such a file goes through a temporary folder that works.
"""

import errno
import importlib
import os
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

NETCDF = threading.RLock()  # the library is not thread-safe


@contextmanager
def path_for_writing(draft: Path) -> Iterator[Path]:
    """What netCDF writes there is in `draft` afterwards."""
    if _opens(draft, "w"):
        yield draft
        return
    with _detour() as other:
        yield other
        shutil.copyfile(other, draft)


@contextmanager
def path_for_reading(path: str | os.PathLike[str]) -> Iterator[Path]:
    """The file itself, or a second name for it that netCDF can open."""
    full = os.path.abspath(path)
    is_plain = full.isascii() and (os.sep == "\\" or "\\" not in full)
    if is_plain or _opens(Path(full), "r"):
        yield Path(full)
        return
    with _detour() as other:
        other.unlink()
        try:
            os.link(os.path.realpath(path), other)
        except OSError:  # it is on another disk, or one without links
            shutil.copyfile(path, other)
        yield other


def _library() -> Any:
    """Imported late, to keep `--help` quick."""
    return importlib.import_module("netCDF4")


def _opens(path: Path, mode: str) -> bool:
    try:
        with NETCDF:
            _library().Dataset(path, mode).close()
        return path.stat().st_size > 0  # or else it took the name for another
    except (OSError, RuntimeError, UnicodeError):
        return False


@contextmanager
def _detour() -> Iterator[Path]:
    # On Windows the usual temporary folder is under the user's name too.
    for root in (None, *filter(None, map(os.environ.get, ("PUBLIC", "PROGRAMDATA")))):
        folder = None
        with suppress(OSError):
            folder = tempfile.TemporaryDirectory(prefix="traitleap-", dir=root, ignore_cleanup_errors=True)
        if folder is not None:
            with folder:
                if _opens(path := Path(folder.name) / "result.nc", "w"):
                    yield path
                    return
    raise OSError(
        errno.EIO,
        "netCDF works neither there nor in the temporary folder; is the disk full? "
        "If not, use a folder whose path has only English letters",
    )
