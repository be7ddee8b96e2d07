"""The figure of a genealogy: the tree, and the traits along its branches."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ibm.files import FilePath

from ..genealogies import Genealogy
from .canvas import Sheet
from .keys import SCALE, colour, colour_bar
from .series import left_out
from .words import words_of

MOST_LEAVES = 150
MOST_TRAITS = 4
MOST_PLACES = 7  # that are told apart by colour
LEAST_CROWN = 0.25  # the share of the time that the forks must take up, for all of it to be shown


def plot_genealogy(genealogy: Genealogy, output: FilePath | None = None, *, ax: Any = None) -> Figure:
    nodes, living = _thinned(genealogy.nodes), genealogy.to_dict()["leaves"]
    sheet, start = Sheet(nodes, output, ax), _start(nodes)
    varied = [str(x) for x in nodes.trait.values if np.ptp(nodes.traits.sel(trait=x).values) > 0]
    traits = varied[:MOST_TRAITS]
    tree, *of_traits = axes = sheet.column(1 + len(traits), 2.9)
    _draw_branches(tree, nodes, traits[0] if traits else None, start)
    shown, what = int((nodes["count"] > 0).sum()), "types" if genealogy.of_types else "individuals"
    tree.set_ylabel(f"{f'{shown} of ' * (shown < living)}{living:,} living {what}")
    for panel, trait in zip(of_traits, traits, strict=True):
        _draw_lineages(panel, nodes, trait, start)
    for panel in axes:
        panel.set(xlabel=sheet.words.time(), xlim=(start, float(nodes.time.max()) or 1))
    sheet.legend(columns=4)
    sheet.remarks += left_out(nodes, varied, traits, "traits that vary")
    if start:
        sheet.remarks.append("the single line of ancestors before this is not shown")
    if (places := len(np.unique(nodes.population.values[nodes["count"].values > 0]))) > MOST_PLACES:
        sheet.remarks.append(f"the {places} populations of the living are not told apart")
    return sheet.finish(f"the genealogy of {sheet.words.name(genealogy.species)}, replicate {genealogy.replicate}")


def _start(nodes: xr.Dataset) -> float:
    """0, or a little before the first fork if the line that leads to it is far longer than the tree."""
    parents, times = nodes.parent.values, nodes.time.values
    forks = times[np.bincount(parents[parents >= 0], minlength=len(times)) > 1]
    if (parents < 0).sum() > 1 or not len(forks) or not (1 - LEAST_CROWN) * times.max() < forks.min() < times.max():
        return 0.0
    return float(1.05 * forks.min() - 0.05 * times.max())


def _draw_lineages(axes: Any, nodes: xr.Dataset, trait: str, start: float) -> None:
    """The trait of each ancestor of the living. It keeps its value up to the next node."""
    parents, times, values = nodes.parent.values, nodes.time.values, nodes.traits.sel(trait=trait).values
    (own,) = np.nonzero((parents >= 0) & (times >= start))
    corners = [
        (times[parents[own]], values[parents[own]]),
        (times[own], values[parents[own]]),
        (times[own], values[own]),
    ]
    axes.add_collection(LineCollection(list(np.transpose(corners, (2, 0, 1))), color=colour(0), linewidth=0.8))
    axes.autoscale()
    axes.set_ylabel(words_of(nodes).axis(trait, "{} of the ancestors"))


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


def _draw_branches(axes: Any, nodes: xr.Dataset, trait: str | None, start: float) -> None:
    parents, times, is_leaf = nodes.parent.values, nodes.time.values, nodes["count"].values > 0
    heights, (own,) = _heights(parents, is_leaf), np.nonzero(parents >= 0)
    above = parents[own]
    corners = [(times[above], heights[above]), (times[above], heights[own]), (times[own], heights[own])]
    branches = LineCollection(list(np.transpose(corners, (2, 0, 1))), linewidth=0.8)
    axes.add_collection(branches)
    if trait:
        values = nodes.traits.sel(trait=trait).values[above]
        branches.set(array=values, cmap=SCALE)
        branches.set_clim(values[times[own] >= start].min(), values[times[own] >= start].max())
        colour_bar(axes, branches, words_of(nodes).axis(trait))
    else:
        branches.set_color("black")
    if 1 < len(places := np.unique(nodes.population.values[is_leaf])) <= MOST_PLACES:
        for k, place in enumerate(places):
            here = is_leaf & (nodes.population.values == place)
            style = {"color": colour(k), "markersize": 2.5, "label": words_of(nodes).name(place), "clip_on": False}
            axes.plot(times[here], heights[here], "s", **style)
    axes.set(ylim=(-1, is_leaf.sum()), yticks=[])
    axes.spines["left"].set_visible(False)
