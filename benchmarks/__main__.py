"""`python -m benchmarks [NAME ...]` runs the named benchmarks, or all."""

import importlib
import sys

for name in sys.argv[1:] or ("engines", "theory", "extinction"):
    importlib.import_module(f"benchmarks.{name}").main()
