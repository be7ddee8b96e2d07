"""Result files. Nothing that exists is replaced until its successor is whole."""

from __future__ import annotations

import atexit
import math
import os
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ibm.errors import InputError
from ibm.files.checksums import add_checksum, fails_checksum
from ibm.files.formats import check_netcdf_name
from ibm.files.netcdf_paths import NETCDF, path_for_reading, path_for_writing
from ibm.version import FORMAT_VERSION

if TYPE_CHECKING:
    import xarray as xr

FilePath = str | os.PathLike[str]
READ_WHOLE = 500e6  # bytes
_RUN_VARIABLES = ("count", "density", "trait_mean", "trait_variance", "extinction_time", "events")


def check_writable(path: FilePath) -> None:
    """Fail now if `path` could not be written later. Missing folders are made."""
    with _draft(path):
        pass


def check_result_path(path: FilePath) -> None:
    """Like `check_writable`, and netCDF itself must be able to write there."""
    check_netcdf_name(path)
    with _draft(path) as draft, path_for_writing(draft):
        pass


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """A temporary file that becomes `path` once it has been written without error."""
    with _draft(path) as draft:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        try:
            draft.replace(os.path.realpath(path))
        except PermissionError as error:  # Windows replaces no open file
            raise InputError(f"cannot replace {path}: {error.strerror}; if a program has it open, close it") from None


@contextmanager
def _draft(path: FilePath) -> Iterator[Path]:
    target = Path(os.path.realpath(path))
    draft = target.parent / f".traitleap-{secrets.token_hex(6)}.tmp"  # plain letters, whatever the target has
    try:
        if target.is_dir() or os.fspath(path).endswith(os.sep):
            raise InputError(f"cannot write {path}: it is a folder; give a file name")
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise InputError(f"cannot write {path}: it is read-only, or not a regular file")
        if blocker := next((folder for folder in target.parents if folder.is_file()), None):
            raise InputError(f"cannot write {path}: {blocker} is a file, not a folder")
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
        yield draft
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def journal_path(output: FilePath) -> Path:
    """Where the work on a result is kept until it is whole."""
    return Path(f"{os.path.realpath(output)}.unfinished")


def memory() -> int:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else 2**35


def unused_path(path: FilePath) -> Path:
    """`path`, or if that exists the first free one of name-2, name-3 and so on."""
    first = candidate = Path(path)
    number = 1
    while candidate.exists() or journal_path(candidate).exists():
        number += 1
        candidate = first.with_stem(f"{first.stem}-{number}")
    return candidate


def save(result: Any, path: FilePath) -> None:
    """Write a result as compressed netCDF-4. An existing file is replaced only by a whole one.

    Args:
        result: A dataset, or a result that has `to_dataset`.
        path: The file. Missing folders are made. For a table or a figure, use `export`.

    Returns:
        Nothing.

    Example:
        >>> tl.save(tl.predict("allee"), "allee.nc")
    """
    if not hasattr(result, "to_dataset") and not hasattr(result, "data_vars"):
        raise InputError(f"expected a dataset or a result that has one, but found {type(result).__name__}")
    check_netcdf_name(path)
    with writing(result if hasattr(result, "data_vars") else result.to_dataset(), path):
        pass


@contextmanager
def writing(result: xr.Dataset, path: FilePath) -> Iterator[Path]:
    """Like `save`, but more can be added to the draft before it takes the name."""
    numeric = [name for name, variable in result.data_vars.items() if variable.dtype.kind in "fiu" and variable.size]
    encoding = {name: {"zlib": True, "complevel": 1} for name in numeric}
    with replacing(path) as draft:
        with path_for_writing(draft) as usable, NETCDF:
            try:
                result.to_netcdf(usable, engine="netcdf4", encoding=encoding)
                yield usable
            except RuntimeError as error:
                raise InputError(f"cannot write {path}: {error}; is the disk full?") from None
        add_checksum(draft)


@contextmanager
def naming_damage(path: FilePath) -> Iterator[None]:
    """Around the reading of a file that may have no checksum, and on which the libraries may then raise anything."""
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: not a netCDF file, or one that is cut short or damaged ({cause})") from None


def _read(path: FilePath, most_read: float) -> xr.Dataset:
    import xarray as xr

    with naming_damage(path), ExitStack() as stack:
        if fails_checksum(path):
            raise InputError(f"{path}: is damaged, since it fails its checksum; restore a copy, or make it again")
        usable = stack.enter_context(path_for_reading(path))
        with NETCDF:
            result = xr.open_dataset(usable, engine="netcdf4", cache=False, decode_timedelta=False)
            if result.nbytes < min(memory() / 8, READ_WHOLE, most_read):
                with result:
                    return result.load()
        # Selections from it go on reading from the file, so a second name must last as long as the process.
        atexit.register(stack.pop_all().close)
        return result


def open_result(run: FilePath | xr.Dataset, most_read: float = math.inf) -> xr.Dataset:
    """The result in a file: read whole, or as it is needed if it is large or has more than `most_read` bytes.

    A dataset is checked and passed on.
    """
    import xarray as xr

    name = _name(run)
    if not isinstance(run, xr.Dataset):
        if not isinstance(run, str | os.PathLike):
            raise InputError(f"expected a run or the path of its file, but found {type(run).__name__}")
        if not os.path.isfile(run):
            unfinished = f"; it is unfinished, so run `traitleap run {name} --resume`" * journal_path(run).exists()
            raise InputError(f"{name}: no such file{unfinished}")
        run = _read(run, most_read)
    if "format_version" not in run.attrs or "model" not in run.attrs:
        raise InputError(f"{name}: not a run of traitleap, since it holds no model")
    if str(run.attrs["format_version"]) != str(FORMAT_VERSION):
        raise InputError(f"{name}: has format {run.attrs['format_version']}, which needs a newer traitleap")
    return run


def open_run(run: FilePath | xr.Dataset) -> xr.Dataset:
    """Read a run, and check that it is one.

    Args:
        run: The path of its file. A dataset is checked and passed on.

    Returns:
        The run as an `xarray.Dataset`. A large one reads from its file as needed.

    Example:
        >>> _ = tl.simulate("allee", until=1, replicates=2, output="allee.nc")
        >>> tl.open_run("allee.nc").sizes["replicate"]
        2
    """
    name, run = _name(run), open_result(run)
    if run.attrs.get("kind") != "run":
        raise InputError(f"{name}: holds the result of `{run.attrs.get('kind')}`, not a run")
    if missing := [variable for variable in _RUN_VARIABLES if variable not in run]:
        raise InputError(f"{name}: not a whole run, since it lacks {', '.join(missing)}")
    return run


def _name(source: FilePath | xr.Dataset) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else "the dataset"
