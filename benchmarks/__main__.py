"""`python -m benchmarks [NAME ...]` runs the named benchmarks, or all. Run it while nothing else does."""

import importlib
import platform
import sys

from ibm.ensembles.workers import available_cores

NAMES = (
    "exact",
    "small",
    "scaling",
    "leap",
    "overheads",
    "recording",
    "theory",
    "distribution",
    "extinction",
    "weather",
    "lives",
    "spread",
    "kernels",
    "explorer",
    "figures",
)

if __name__ == "__main__":
    print(f"{platform.machine()}, {available_cores()} cores, Python {platform.python_version()}")
    for name in sys.argv[1:] or NAMES:
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"\n{module.__doc__}", flush=True)
        module.main()
