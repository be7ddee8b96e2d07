"""The figure of any result of the theory."""

from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from ibm import InputError
from ibm.files import FilePath, open_result

from .attractors import draw_attractors
from .branches import draw_diagram
from .canvas import Sheet
from .courses import draw_prediction, draw_trajectory
from .invasibility import draw_plots
from .maps import draw_outcome_map, draw_plane
from .morphs import draw_landscape, draw_tree

MOST_READ = 100e6  # bytes; a larger result stays in its file, and is thinned as it is read
DRAWERS = {
    "attractors": draw_attractors,
    "bifurcate": lambda sheet, data: (draw_plane if "curve" in data.dims else draw_diagram)(sheet, data),
    "pip": draw_plots,
    "predict": lambda sheet, data: (draw_tree if "morph_traits" in data else draw_prediction)(sheet, data),
    "trajectory": draw_trajectory,
    "map": draw_outcome_map,
    "fitness": draw_landscape,
}


def dataset_of(result: Any) -> xr.Dataset:
    """Of a result, or of the file that holds it."""
    if hasattr(result, "plot") and hasattr(result, "to_dataset") and not isinstance(result, xr.DataArray):
        return result.to_dataset()
    if isinstance(result, xr.Dataset | str) or hasattr(result, "__fspath__"):
        return open_result(result, MOST_READ)
    raise InputError(f"expected a run or a result that has a figure, but found {type(result).__name__}")


def plot_result(result: Any, output: FilePath | None = None, *, ax: Any = None) -> Figure:
    """Draw a result of the theory.

    Args:
        result: What `attractors`, `bifurcate`, `pip`, `predict`, `trajectory`, `fitness` or `outcome_map` gave, its
            dataset, or the netCDF file that holds it.
        output: A .png, .pdf, .svg, .eps or .jpg file to save the figure in.
        ax: Matplotlib axes to draw on, as for `plot`.

    Returns:
        A matplotlib `Figure`.

    Example:
        >>> figure = tl.plot_result(tl.attractors("allee"), "allee.png")
    """
    data = dataset_of(result)
    if (kind := data.attrs.get("kind")) not in DRAWERS:
        advice = "; `plot` draws that" * (kind in ("run", "survival", "basin"))
        raise InputError(f"can only draw results of {', '.join(DRAWERS)}, and this is one of {kind}{advice}")
    for name in ("population", "trait"):
        if name in data.coords and name not in data.dims:
            raise InputError(f"select with a list, as in .sel({name}=[{data[name].item()!r}]), to keep the dimension")
    sheet = Sheet(data, output, ax)
    return sheet.finish(DRAWERS[kind](sheet, data))
