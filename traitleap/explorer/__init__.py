"""The explorer: change a model and watch it, in the browser.

`page/` draws what a `Session` holds, and the session has all computing done by the `jobs/`, in worker processes.
"""

from __future__ import annotations

import importlib.util
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import traitleap as tl

if TYPE_CHECKING:
    from ibm.files import ModelSource
    from traitleap.explorer.server import Explorer

FIRST_MODEL = "fixed-predator"


def explore(
    model: ModelSource = FIRST_MODEL, changes: Mapping[str, float | str] | None = None, *, port: int | None = None
) -> Explorer:
    """Serve a page on this computer on which the model can be changed, played and analysed.

    It needs the extra `explore`. A model that is sent through the page can read files in the present folder only.

    Args:
        model: A `Model`, the path of a file, a bundled name, or a run.
        changes: Values to change, named as for `--set`, such as `{"beta": 16, "prey.c": 3}`.
        port: On 127.0.0.1; by default a free one.

    Returns:
        At once, an object that a notebook shows as the page, and whose `url` opens it in a browser. It serves until
        `close()`, or until Python ends; `wait()` keeps a script from ending.

    Example:
        >>> with tl.explore("allee") as page:
        ...     page.url.startswith("http://127.0.0.1:")
        True
    """
    if importlib.util.find_spec("bokeh") is None:
        raise tl.InputError("the explorer needs Bokeh; install it with: pip install 'traitleap[explore]'")
    from ibm.language import read_changes
    from traitleap.explorer.server import Explorer

    folder = Path.cwd()
    loaded = tl.load(model).with_changes(changes) if read_changes(changes) else tl.load(model)
    return Explorer(_text_of(loaded, model, folder), loaded.name, folder, port or 0)


def _text_of(model: tl.Model, source: ModelSource, folder: Path) -> str:
    """The file as it was written, comments and all, if the page would read the same model from it."""
    from ibm.files import load_confined

    if isinstance(source, str | os.PathLike):
        path = Path(source) if os.path.isfile(source) else tl.bundled_models().get(os.fspath(source))
        with suppress(tl.InputError, UnicodeDecodeError):  # it has another encoding, or names a file elsewhere
            if path and path.suffix == ".toml" and load_confined(path.read_bytes(), folder, model.name) == model:
                return path.read_text("utf-8-sig")
    return model.to_toml()
