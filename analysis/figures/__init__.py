"""Figures. Each function returns a matplotlib Figure, and saves it if given a path."""

from typing import TYPE_CHECKING

from ibm.exports import lazy_exports

if TYPE_CHECKING:
    from .attractors import draw_phase_plane
    from .branches import draw_branches
    from .canvas import legend_below, panels
    from .dispatch import plot
    from .invasibility import draw_invasibility
    from .maps import SHADES, draw_chart, draw_classes

__getattr__, __dir__ = lazy_exports(__name__)
