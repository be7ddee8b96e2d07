"""The figure of extinction basins."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ibm import InputError
from ibm.files import FilePath
from ibm.language import from_toml

from ..basins import Basin
from .canvas import WIDTH, Sheet
from .keys import colour_bar
from .words import words_of

WHOLE = ", whole distribution"
LOST, UNDECIDED = "#9a9a9a", "#fde0c5"
SHADES = LinearSegmentedColormap.from_list("lost", ["white", LOST])
BOUNDARIES = ("black", "#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00")  # they differ in lightness too


def plot_basin(basins: Basin | Sequence[Basin], output: FilePath | None = None, *, ax: Any = None) -> Figure:
    """Draw each basin's simulated probability, or else its extinction set, under all their boundaries.

    Args:
        basins: What `basin` gave, or a list of such results for a panel each. Beside others, one of the whole
            distribution without simulations only adds its boundary.
        output: A .png, .pdf, .svg, .eps or .jpg file to save the figure in.
        ax: Matplotlib axes to draw on, as for `plot`.

    Returns:
        A matplotlib `Figure`.

    Example:
        >>> found = tl.basin("allee", over={"prey.v": (0.1, 0.9, 3), "prey": (0.1, 8, 3)})
        >>> figure = tl.plot_basin(found, "allee.png")
    """
    given: list[Any] = list(basins) if isinstance(basins, list | tuple) else [basins]
    if not given or not all(isinstance(basin, Basin) for basin in given):
        raise InputError("expected what `basin` gave, or a list of such results; `plot` draws one from its file")
    maps = [basin.to_dataset() for basin in given]
    shown = [data for data in maps if data.attrs.get("dynamics") != "distribution" or "probability" in data] or maps
    sheet, boundaries = Sheet(maps[0], output, ax), dict[str, Any]()
    for data in [*shown, *(data for data in maps if not any(data is own for own in shown))]:
        cases = {"without evolution": "_without_evolution"} if any(data is own for own in shown) else {}
        for key, suffix in (cases | {_evolution(data): ""}).items():
            area = data.attrs[f"extinction_area{suffix}"]
            boundaries[f"theory {key}: area {area:.3g}"] = data[f"boundary{suffix}"].values
    axes = sheet.grid(len(shown), len(shown), *((6, 4.6) if len(shown) == 1 else (WIDTH / 2, 3.8)))
    meshes = [_draw_map(panel, data) for panel, data in zip(axes, shown, strict=True)]
    for panel in axes:
        for (label, segments), shade in zip(boundaries.items(), itertools.cycle(BOUNDARIES)):
            panel.add_collection(LineCollection(list(segments), colors=shade, linewidths=1.8, label=label))
    shades = {"dies out": LOST, "survives": "white"}
    if simulated := [k for k, data in enumerate(shown) if "probability" in data]:
        until = sheet.words.moment(shown[simulated[-1]].attrs["until"])
        colour_bar(axes[simulated[-1]], meshes[simulated[-1]], f"share of simulations lost by {until}")
    if any(np.isnan(data.get("probability", data.extinct)).any() for data in shown):
        shades["undecided"] = UNDECIDED
    sheet.legend([Patch(facecolor=x, edgecolor="grey", label=label) for label, x in shades.items()], 2)
    return sheet.finish(f"starts from which {sheet.words.name(maps[0].attrs['species'])} dies out")


def _evolution(data: xr.Dataset) -> str:
    traits = from_toml(data.attrs["model"]).traits
    if variances := ", ".join(f"{trait.variance:g}" for trait in traits if trait.variance):
        words = f"with variance {variances}"
    else:
        words = "with mutation" if "dynamics" in data.attrs else "without evolution"
    return words + WHOLE * (data.attrs.get("dynamics") == "distribution")


def _draw_map(axes: Any, data: xr.Dataset) -> Any:
    (x, y), words, title = data.attrs["over"], words_of(data), _evolution(data)
    if "probability" in data:
        title = f"individuals {title.removesuffix(WHOLE)}: area {data.attrs['simulated_area']:.3g}"
    axes.set_title(title, fontsize="medium")
    axes.set(xlabel=words.axis(x, "starting {}"), ylabel=words.axis(y, "starting {}"), facecolor=UNDECIDED)
    axes.set(xlim=data[x].values[[0, -1]], ylim=data[y].values[[0, -1]])
    shade = data.get("probability", data.extinct).transpose(y, x)
    return axes.pcolormesh(data[x], data[y], shade, cmap=SHADES, vmin=0, vmax=1, rasterized=True)
