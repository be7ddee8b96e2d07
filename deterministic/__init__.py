"""The deterministic layer, derived from the same models that the engines run."""

from typing import TYPE_CHECKING

from deterministic.errors import Undecided
from ibm.exports import lazy_exports

if TYPE_CHECKING:
    from deterministic.bifurcations import attractors, bifurcate
    from deterministic.ecology import trajectory
    from deterministic.equations import equations
    from deterministic.evolution import critical, outcome_map, pip, predict
    from deterministic.tss import simulate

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
__getattr__, __dir__ = lazy_exports(__name__)
