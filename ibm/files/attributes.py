"""What every result file says about itself: its labels, its model and the software that made it."""

import functools
import importlib.metadata
import platform
from collections.abc import Sequence
from typing import Any

import numpy as np

from ibm.language.model import Model
from ibm.version import FORMAT_VERSION, VERSION


def labels(names: Sequence[str]) -> Any:
    return np.array(names, str)


def coordinates(model: Model) -> dict[str, Any]:
    return {
        "population": labels([population.label for population in model.populations]),
        "trait": labels([trait.label for trait in model.traits]),
    }


def provenance(model: Model, kind: str) -> dict[str, Any]:
    """The attributes that say what a result is, and how to make it again."""
    return {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "model_name": model.name,
        "model": model.to_toml(),
        "traitleap_version": VERSION,
        "python_version": platform.python_version(),
        **_libraries(),
    }


@functools.cache
def _libraries() -> dict[str, str]:
    return {f"{name}_version": importlib.metadata.version(name) for name in ("numpy", "numba", "xarray")}
