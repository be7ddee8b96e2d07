"""The deterministic layer, derived from the same models that the engines run."""

from typing import TYPE_CHECKING

from deterministic.errors import Undecided
from ibm.exports import lazy_exports

if TYPE_CHECKING:
    from deterministic.bifurcation import bifurcate
    from deterministic.critical_function import critical
    from deterministic.invasibility import pip
    from deterministic.inventory import attractors
    from deterministic.maps import outcome_map
    from deterministic.prediction import predict
    from deterministic.printing import equations
    from deterministic.simulation import simulate
    from deterministic.trajectories import trajectory

__all__ = [
    "Undecided",
    "attractors",
    "bifurcate",
    "critical",
    "equations",
    "outcome_map",
    "pip",
    "predict",
    "simulate",
    "trajectory",
]
__getattr__ = lazy_exports(
    __name__,
    {
        "attractors": "inventory",
        "bifurcate": "bifurcation",
        "critical": "critical_function",
        "outcome_map": "maps",
        "equations": "printing",
        "pip": "invasibility",
        "predict": "prediction",
        "simulate": "simulation",
        "trajectory": "trajectories",
    },
)
