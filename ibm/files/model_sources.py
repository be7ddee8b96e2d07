"""Where models come from: files, the bundled ones, and earlier runs."""

from __future__ import annotations

import os
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, Union

from ibm.errors import InputError, place, unknown
from ibm.files.storage import FilePath, journal_path, open_run
from ibm.files.sweeps import only_cell
from ibm.language.files import MAX_FILE_BYTES, read_tables
from ibm.language.model import Model, from_toml, with_files_read
from ibm.language.slips import warn_of_slips
from ibm.language.spreadsheets import files_only_from

if TYPE_CHECKING:
    import xarray as xr

_NETCDF = (b"\x89HDF", b"CDF\x01", b"CDF\x02")
_BUNDLED = Path(__file__).parents[1] / "models"

ModelSource: TypeAlias = Union[Model, str, os.PathLike[str], "xr.Dataset"]


def bundled_models() -> dict[str, Path]:
    """List the models that come with traitleap.

    Returns:
        The path of each one's file, by name.

    Example:
        >>> tl.bundled_models()["allee"].name
        'allee.toml'
    """
    return {path.stem: path for path in sorted(_BUNDLED.glob("*.toml"))}


def load(model: ModelSource) -> Model:
    """Read and validate a model.

    Args:
        model: A `Model`, the path of a file, a bundled name, or a run.

    Returns:
        The `Model`. That of a run has the run's settings.

    Example:
        >>> tl.load("allee").parameters["m"]
        4.0
    """
    found = read(model)
    if isinstance(found, Model):
        return found
    with closing_if_opened(model, found):
        return from_toml(str(only_cell(found).attrs["model"]))


def closing_if_opened(source: ModelSource, found: xr.Dataset) -> AbstractContextManager[object]:
    """Closes what `read` opened, so that its file can be replaced. A dataset that the caller gave stays open."""
    return nullcontext() if found is source else found


def read(model: ModelSource) -> Model | xr.Dataset:
    """The model, or the run if the source is one."""
    found = model if isinstance(model, Model) else _opened(model)
    if isinstance(found, Model):
        warn_of_slips(found)
    return found


def _opened(model: FilePath | xr.Dataset) -> Model | xr.Dataset:
    if not isinstance(model, str | os.PathLike):
        if not hasattr(model, "data_vars"):
            raise InputError(f"expected a Model, a path, a bundled name or a run, but found {type(model).__name__}")
        return open_run(model)
    source = os.fspath(model)
    if "\n" in source:
        raise InputError("expected the path of a model file, but found its text; save it in a file first")
    if source.endswith(".nc"):
        return open_run(source)  # which says if it is unfinished or damaged
    path = _locate(source)
    with place(source):
        try:
            with path.open("rb") as file:
                content = file.read(MAX_FILE_BYTES + 1)
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None
        if not content.startswith(_NETCDF):
            return Model(**{"name": path.stem} | with_files_read(read_tables(content), path.parent))
    return open_run(path)


def load_confined(content: bytes, folder: Path, name: str = "model") -> Model:
    """From the content of a model file that may name no file outside `folder`, be it by a link."""
    folder = Path(os.path.realpath(folder))
    with files_only_from(folder):
        return Model(**{"name": name} | with_files_read(read_tables(content), folder))


def is_resumable(path: str | os.PathLike[str]) -> bool:
    """Whether it names a run, finished or not, rather than a model."""
    if journal_path(path).exists():
        return True
    try:
        with open(path, "rb") as file:
            return file.read(4) in _NETCDF
    except OSError:
        return False


def _locate(source: str) -> Path:
    bundled = bundled_models()
    if source in bundled and not os.path.isfile(source):
        return bundled[source]
    if os.path.exists(source) or source.endswith(".toml") or os.sep in source:
        return Path(source)
    raise unknown("model", source, [*bundled, *(path.name for path in Path().glob("*.toml"))])
