"""From a model's events to differential equations, for any set of resident types."""

from typing import TYPE_CHECKING

from ibm.exports import lazy_exports

if TYPE_CHECKING:
    from deterministic.equations.agenda import has_random_weather
    from deterministic.equations.flows import Flows, Resident
    from deterministic.equations.graph import Graph
    from deterministic.equations.mean_field import MeanField
    from deterministic.equations.printing import equations
    from deterministic.equations.system import System

__getattr__, __dir__ = lazy_exports(__name__)
