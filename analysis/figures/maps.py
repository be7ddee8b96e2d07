"""Figures over two parameters."""

import itertools
import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from deterministic.evolution import in_words

from .canvas import legend_below, panels

LINES = {
    "fold": ("black", "-"),
    "subcritical_hopf": ("#D55E00", "--"),
    "supercritical_hopf": ("#0072B2", "--"),
    "fold_of_cycles": ("#CC79A7", "-"),
    "transcritical": ("#009E73", ":"),
    "singular": ("#666666", "-."),
}
INITIALS = {"zero_hopf": "ZH", "generalised_hopf": "GH", "bogdanov_takens": "BT", "cusp": "CP"}
SHADES = ("white", "#dbe9f6", "#fde3c8", "#e2dbec")


def draw_chart(axes: Any, data: xr.Dataset, by_gradient: bool = True) -> list[Patch]:
    """Curves are thin where they concern no attractor. Returns the handles that explain the shades."""
    if by_gradient and data.sizes["trait"]:
        label = data.trait.values[0] if not (own := set(data.trait.values) & set(data.attrs["over"])) else min(own)
        one = data.sel(trait=label)
        kinds = (one.least_gradient < 0) + 2 * (one.greatest_gradient > 0)
        words = ("falls", "rises", "falls or rises, by attractor")
        names = [f"no attractor with {label.partition('.')[0]}", *(f"{label} {word}" for word in words)]
    else:
        kinds = (data.stable_equilibria > 0) + 2 * (data.stable_cycles > 0)
        names = ["no attractor found", "stable equilibrium", "stable cycle", "both"]
    axes.pcolormesh(data.x, data.y, kinds.T, cmap=ListedColormap(SHADES), vmin=-0.5, vmax=3.5, rasterized=True)
    for k in np.argsort(data.curve_on_attractor.values, kind="stable"):
        kind, bold = str(data.curve_kind.values[k]), bool(data.curve_on_attractor[k])
        colour, style = LINES.get(kind, ("#E69F00", "-"))
        places = data.step_at.values[data.step_curve.values == k]
        axes.plot(*places.T, color=colour, linestyle=style, linewidth=2 if bold else 0.7, label=in_words(kind))
    for kind, place in zip(data.point_kind.values, data.point_at.values, strict=True):
        axes.plot(*place, "o", color="black", markerfacecolor="white", markersize=5, zorder=5)
        axes.annotate(INITIALS[kind], place, xytext=(6, 4), textcoords="offset points")
    x, y = data.attrs["over"]
    axes.set(xlabel=x, ylabel=y, xlim=data.x.values[[0, -1]], ylim=data.y.values[[0, -1]])
    return [Patch(facecolor=SHADES[k], edgecolor="grey", label=names[k]) for k in np.unique(kinds)]


def chart_figure(data: xr.Dataset) -> tuple[Figure, str]:
    figure, axes = panels(1, 1, 8, 6.5)
    legend_below(figure, draw_chart(axes[0, 0], data), 3)
    return figure, "bifurcations (thin where they concern no attractor)"


def draw_classes(axes: Any, data: xr.Dataset, names: list[str]) -> list[Patch]:
    """Each class has a colour, and its number in one of its cells."""
    grid, palette = data.outcome_index.values, colormaps["Set3"]
    colours: list[Any] = ["white", "black", *(palette(k % palette.N) for k in range(len(names)))]
    axes.pcolormesh(data.x, data.y, grid.T, cmap=ListedColormap(colours), vmin=-2.5, vmax=len(names) - 0.5)
    handles = []
    for k, name in enumerate(names):
        if len(cells := np.argwhere(grid == k)):
            i, j = cells[np.argmin(np.linalg.norm(cells - cells.mean(axis=0), axis=1))]
            axes.text(data.x[i], data.y[j], name.partition(":")[0], ha="center", va="center", fontsize="small")
            handles.append(Patch(facecolor=colours[2 + k], edgecolor="grey", label=name))
    for k, name in itertools.compress(enumerate(("unfinished", "undecided")), np.isin([-2, -1], grid)):
        handles.append(Patch(facecolor=colours[k], edgecolor="grey", label=name))
    axes.set(xlabel=data.attrs["over"][0], ylabel=data.attrs["over"][1])
    return handles


def map_figure(data: xr.Dataset) -> tuple[Figure, str]:
    names = [
        f"{k}: " + "\n    or ".join(textwrap.fill(course, 55, subsequent_indent="    ") for course in text.split("\n"))
        for k, text in enumerate(data.courses.values)
    ]
    figure, axes = panels(1, 1, 12, max(6, 0.2 * sum(name.count("\n") + 1.5 for name in names)))
    figure.legend(handles=draw_classes(axes[0, 0], data, names), loc="outside right center", frameon=False)
    return figure, "the courses of evolution"
