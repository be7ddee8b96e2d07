"""Where models come from: files, the bundled ones, and earlier runs."""

from __future__ import annotations

import codecs
import os
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, Union

from ibm.errors import InputError, place, unknown
from ibm.language.model import Model
from ibm.storage import open_run
from ibm.sweeps import only_cell

if TYPE_CHECKING:
    import xarray as xr

MAX_FILE_BYTES = 1_000_000
_BUNDLED = Path(__file__).parent / "models"

ModelSource: TypeAlias = Union[Model, str, os.PathLike[str], "xr.Dataset"]


def bundled_models() -> dict[str, Path]:
    """The file of each model that comes with traitleap, by name."""
    return {path.stem: path for path in sorted(_BUNDLED.glob("*.toml"))}


def load(model: ModelSource) -> Model:
    """The model in a TOML file, the bundled one of that name, or that of a run, with its settings."""
    found = read(model)
    return found if isinstance(found, Model) else from_toml(str(only_cell(found).attrs["model"]))


def read(model: ModelSource) -> Model | xr.Dataset:
    """The model, or the run if the source is one."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str | os.PathLike):
        if not hasattr(model, "data_vars"):
            raise InputError(f"expected a Model, a path, a bundled name or a run, but found {type(model).__name__}")
        return open_run(model)
    source = os.fspath(model)
    path = _locate(source)
    with place(source):
        try:
            with path.open("rb") as file:
                content = file.read(MAX_FILE_BYTES + 1)
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None
        if not content.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02")):
            return from_toml(_decode(content), default_name=path.stem)
    return open_run(path)


def from_toml(text: str, default_name: str = "model") -> Model:
    try:
        sections = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}") from None
    return Model(**({"name": default_name} | sections))


def _locate(source: str) -> Path:
    bundled = bundled_models()
    if source in bundled and not os.path.isfile(source):
        return bundled[source]
    if os.path.exists(source) or source.endswith(".toml") or os.sep in source:
        return Path(source)
    raise unknown("model", source, [*bundled, *(path.name for path in Path().glob("*.toml"))])


def _decode(content: bytes) -> str:
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"a model file holds at most {MAX_FILE_BYTES:,} bytes")
    encoding = "utf-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 text; save the file as UTF-8") from None
