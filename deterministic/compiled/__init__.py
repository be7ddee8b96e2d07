"""The compiled inner loops of the deterministic layer."""

from typing import TYPE_CHECKING

from ibm.exports import lazy_exports

if TYPE_CHECKING:
    from deterministic.compiled.programs import Array, evaluate, execute

__getattr__, __dir__ = lazy_exports(__name__)
