"""A folder's exported names, imported on first use so that a script or command starts quickly."""

import ast
import importlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any


def lazy_exports(
    package: str, renamed: dict[str, str] | None = None
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """`__getattr__` and `__dir__` for the names that the package imports under `if TYPE_CHECKING:`.

    So the one list serves type checkers and Python. `renamed` gives other names for top-level packages.
    """
    module, origins = sys.modules[package], dict[str, str]()
    for statement in ast.parse(Path(str(module.__file__)).read_bytes()).body:
        for line in statement.body if isinstance(statement, ast.If) else ():
            if isinstance(line, ast.ImportFrom):
                origins |= {name.name: "." * line.level + (line.module or "") for name in line.names}

    def find(name: str) -> Any:
        if name not in origins:
            raise AttributeError(f"module '{package}' has no attribute '{name}'")
        top, dot, rest = origins[name].partition(".")
        return getattr(importlib.import_module((renamed or {}).get(top, top) + dot + rest, package), name)

    # Python binds a subfolder's name when it first imports it, which would hide a function of that name.
    for name in (name for name, origin in origins.items() if origin == f"{package}.{name}"):
        importlib.import_module(origins[name])
        vars(module).pop(name, None)
    return find, lambda: sorted({*vars(module), *origins})
