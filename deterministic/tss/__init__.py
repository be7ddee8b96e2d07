"""Trait-substitution sequences, and the `simulate` that knows them."""

from typing import TYPE_CHECKING

from ibm.exports import lazy_exports

if TYPE_CHECKING:
    from deterministic.tss.simulation import simulate

__getattr__, __dir__ = lazy_exports(__name__)
