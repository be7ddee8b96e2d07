"""Figures. Each function returns a matplotlib Figure, and saves it if given a path."""

from typing import TYPE_CHECKING

from ibm.exports import lazy_exports

if TYPE_CHECKING:
    from .canvas import legend_below, panels
    from .dispatch import plot
    from .maps import SHADES, draw_chart, draw_classes
    from .theory import draw_branches, draw_invasibility, draw_phase_plane

__getattr__, __dir__ = lazy_exports(__name__)
