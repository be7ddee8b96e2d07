"""Individual-based models: describe, load, simulate and store them."""

from typing import TYPE_CHECKING

from ibm.errors import InputError, Interrupted, ModelWarning, SimulationError
from ibm.exports import lazy_exports
from ibm.version import VERSION as __version__

if TYPE_CHECKING:
    from ibm.ensembles import simulate
    from ibm.files import bundled_models, cells, load, open_run, save
    from ibm.language import Model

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
__getattr__, __dir__ = lazy_exports(__name__)
