"""Attractors, and how they change with one or two traits or parameters."""

from typing import TYPE_CHECKING

from ibm.exports import lazy_exports

if TYPE_CHECKING:
    from deterministic.bifurcations.attractor_list import attractors
    from deterministic.bifurcations.fluctuating_attractors import kind_in_words
    from deterministic.bifurcations.special_points import bifurcate

__getattr__, __dir__ = lazy_exports(__name__)
