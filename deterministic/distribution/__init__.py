"""The limit of a large population, with the whole distribution of its traits."""

from typing import TYPE_CHECKING

from ibm.exports import lazy_exports

if TYPE_CHECKING:
    from deterministic.distribution.refinement import QUICK, THOROUGH, TOLERANCE, distribution_path, inaccuracy

__getattr__, __dir__ = lazy_exports(__name__)
