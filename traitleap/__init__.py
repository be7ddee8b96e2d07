"""Individual-based stochastic evolution, beside its adaptive-dynamics prediction.

    import traitleap as tl

    run = tl.simulate("fixed-predator", size=1000, until=100, seed=1)
    print(tl.predict("fixed-predator"))

Wherever a function takes a `model`, a `Model`, the path of a file, a bundled name or a run will do.
"""

from typing import TYPE_CHECKING

from traitleap import _packages  # first, since it checks that the next line finds our `ibm`

# isort: split
from ibm import InputError, Interrupted, ModelWarning, SimulationError, __version__
from ibm.exports import lazy_exports

if TYPE_CHECKING:
    from analysis import (
        DEMOS,
        basin,
        compare,
        export,
        extinction,
        genealogy,
        plot_basin,
        plot_comparison,
        plot_result,
        plot_run,
        plot_survival,
        substitutions,
        summarise,
        survival,
        table,
    )
    from analysis.figures import plot
    from deterministic import Undecided
    from deterministic.bifurcations import attractors, bifurcate
    from deterministic.ecology import trajectory
    from deterministic.equations import equations
    from deterministic.evolution import critical, fitness, outcome_map, pip, predict
    from deterministic.tss import simulate
    from ibm import Model, bundled_models, cells, load, open_run, save
    from ibm.ensembles import LiveRun
    from traitleap.explorer import explore

__all__ = [
    "DEMOS",
    "InputError",
    "Interrupted",
    "LiveRun",
    "Model",
    "ModelWarning",
    "SimulationError",
    "Undecided",
    "__version__",
    "attractors",
    "basin",
    "bifurcate",
    "bundled_models",
    "cells",
    "compare",
    "critical",
    "equations",
    "explore",
    "export",
    "extinction",
    "fitness",
    "genealogy",
    "load",
    "open_run",
    "outcome_map",
    "pip",
    "plot",
    "plot_basin",
    "plot_comparison",
    "plot_result",
    "plot_run",
    "plot_survival",
    "predict",
    "save",
    "simulate",
    "substitutions",
    "summarise",
    "survival",
    "table",
    "trajectory",
]
__getattr__, __dir__ = lazy_exports(__name__, {"analysis": "traitleap._analysis"})
