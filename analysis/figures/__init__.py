"""Figures. Each function returns a matplotlib Figure, and saves it if given a path."""

FIGURE_FORMATS = (".png", ".pdf", ".svg", ".eps", ".jpg")
