"""The figure of a genealogy: the tree, and the traits along its branches."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from ibm.files import FilePath

from ..genealogies import Genealogy
from .canvas import check_figure_path, colour, finished, panels

SHADES = ListedColormap(colormaps["viridis"](np.linspace(0, 0.85)))  # thin yellow lines are hard to see
MOST_LEAVES = 150
MOST_TRAITS = 4
MOST_PLACES = 7  # that are told apart by colour


def plot_genealogy(genealogy: Genealogy, output: FilePath | None = None) -> Figure:
    check_figure_path(output)
    nodes, living = _thinned(genealogy.nodes), genealogy.to_dict()["leaves"]
    traits = [str(x) for x in nodes.trait.values if np.ptp(nodes.traits.sel(trait=x).values) > 0][:MOST_TRAITS]
    figure, axes = panels(1 + len(traits), 1, width=8, height=3.2 if traits else 5)
    _draw_branches(axes[0, 0], nodes, traits[0] if traits else None)
    shown, what = int((nodes["count"] > 0).sum()), "types" if genealogy.of_types else "individuals"
    axes[0, 0].set_ylabel(f"{f'{shown} of ' * (shown < living)}{living:,} living {what}")
    for panel, trait in zip(axes[1:, 0], traits, strict=True):
        draw_lineages(panel, nodes, trait)
    for panel in axes.flat:
        panel.set_xlabel("time")
    title = f"{nodes.attrs['model_name']}: the genealogy of {genealogy.species}, replicate {genealogy.replicate}"
    figure.suptitle(title, parse_math=False)
    return finished(figure, output)


def draw_lineages(axes: Any, nodes: xr.Dataset, trait: str, **style: Any) -> None:
    """The trait of each ancestor of the living. It keeps its value up to the next node."""
    parents, times, values = nodes.parent.values, nodes.time.values, nodes.traits.sel(trait=trait).values
    (own,) = np.nonzero(parents >= 0)
    corners = [
        (times[parents[own]], values[parents[own]]),
        (times[own], values[parents[own]]),
        (times[own], values[own]),
    ]
    axes.add_collection(
        LineCollection(list(np.transpose(corners, (2, 0, 1))), **{"color": colour(0), "lw": 0.8, **style})
    )
    axes.autoscale()
    axes.set_ylabel(f"{trait} of the ancestors")


def _heights(parents: Any, is_leaf: Any) -> Any:
    """Leaves get 0, 1, 2 and so on, such that no branches cross, and an ancestor the middle of its own."""
    sizes, starts, free = is_leaf.astype(int).tolist(), [0] * len(parents), [0] * (len(parents) + 1)
    for node, parent in reversed(list(enumerate(parents.tolist()))):
        if parent >= 0:
            sizes[parent] += sizes[node]
    for node, parent in enumerate(parents.tolist()):
        starts[node] = free[node] = free[parent]
        free[parent] += sizes[node]
    return np.array(starts) + (np.array(sizes) - 1) / 2


def _thinned(nodes: xr.Dataset) -> xr.Dataset:
    """Leaves at even steps across the tree, with their ancestors."""
    parents, is_leaf = nodes.parent.values, nodes["count"].values > 0
    chosen = np.linspace(0, is_leaf.sum() - 1, MOST_LEAVES).round()
    is_kept = (is_leaf & np.isin(_heights(parents, is_leaf), chosen)).tolist()
    for node, parent in reversed(list(enumerate(parents.tolist()))):
        if parent >= 0 and is_kept[node]:
            is_kept[parent] = True
    kept = np.flatnonzero(is_kept)
    return nodes.isel(node=kept).assign(
        parent=("node", np.where(parents < 0, -1, np.searchsorted(kept, parents))[kept])
    )


def _draw_branches(axes: Any, nodes: xr.Dataset, trait: str | None) -> None:
    """From a little before the first fork, since the line that leads to it can be far longer than the tree."""
    parents, times, is_leaf = nodes.parent.values, nodes.time.values, nodes["count"].values > 0
    heights, (own,) = _heights(parents, is_leaf), np.nonzero(parents >= 0)
    above = parents[own]
    corners = [(times[above], heights[above]), (times[above], heights[own]), (times[own], heights[own])]
    branches = LineCollection(list(np.transpose(corners, (2, 0, 1))), linewidth=0.8)
    axes.add_collection(branches)
    forks = times[np.bincount(above, minlength=len(times)) > 1]
    start = max(1.05 * forks.min() - 0.05 * times.max(), 0) if (parents < 0).sum() == 1 and len(forks) else 0
    if trait:
        values = nodes.traits.sel(trait=trait).values[above]
        branches.set(array=values, cmap=SHADES)
        branches.set_clim(values[times[own] >= start].min(), values[times[own] >= start].max())
        axes.figure.colorbar(branches, cax=axes.inset_axes((1.02, 0, 0.02, 1)), label=trait)
    else:
        branches.set_color("black")
    if 1 < len(places := np.unique(nodes.population.values[is_leaf])) <= MOST_PLACES:
        for k, place in enumerate(places):
            here = is_leaf & (nodes.population.values == place)
            axes.plot(times[here], heights[here], "s", color=colour(k), markersize=2.5, label=place, clip_on=False)
        axes.figure.legend(loc="outside lower center", ncols=4, frameon=False, markerscale=2.5)
    axes.set(xlim=(start, times.max() or 1), ylim=(-1, is_leaf.sum()), yticks=[])
    axes.spines["left"].set_visible(False)
