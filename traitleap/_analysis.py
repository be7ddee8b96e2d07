"""The folder `analysis/`, loaded by its path and under this name, so that a user's `analysis.py` cannot hide it.

Workers find its functions by this name too. For the same reason, its files import one another relatively.
"""

import importlib.util
import sys

from traitleap._packages import ROOT

_spec = importlib.util.spec_from_file_location(__name__, ROOT / "analysis" / "__init__.py")
assert _spec is not None and _spec.loader is not None
sys.modules[__name__] = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(sys.modules[__name__])
