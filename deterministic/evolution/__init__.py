"""Where the traits go: the canonical equation, Lande's, invasibility plots and maps of outcomes."""

from typing import TYPE_CHECKING

from ibm.exports import lazy_exports

if TYPE_CHECKING:
    from deterministic.evolution.critical_function import critical
    from deterministic.evolution.fitness_landscapes import fitness
    from deterministic.evolution.outcome_maps import outcome_map
    from deterministic.evolution.outcomes import Prediction, in_words
    from deterministic.evolution.pairwise_invasibility import pip
    from deterministic.evolution.persistence import Persistence
    from deterministic.evolution.prediction import chosen_dynamics, predict

__getattr__, __dir__ = lazy_exports(__name__)
