"""Individual-based models: describe, load, simulate and store them."""

from typing import TYPE_CHECKING

from ibm.errors import InputError, Interrupted, ModelWarning, SimulationError
from ibm.exports import lazy_exports
from ibm.version import VERSION as __version__

if TYPE_CHECKING:
    from ibm.ensemble import simulate
    from ibm.language.model import Model
    from ibm.sources import bundled_models, load
    from ibm.storage import open_run, save
    from ibm.sweeps import cells

__all__ = [
    "InputError",
    "Interrupted",
    "Model",
    "ModelWarning",
    "SimulationError",
    "__version__",
    "bundled_models",
    "cells",
    "load",
    "open_run",
    "save",
    "simulate",
]
__getattr__ = lazy_exports(
    __name__,
    {
        "simulate": "ensemble",
        "Model": "language.model",
        "bundled_models": "sources",
        "load": "sources",
        "open_run": "storage",
        "save": "storage",
        "cells": "sweeps",
    },
)
