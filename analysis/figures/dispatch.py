"""The figure that belongs to any result."""

import os
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from ibm import InputError
from ibm.files import FilePath, open_result

from ..basins import Basin
from ..comparison.compare import Comparison
from ..genealogies import Genealogy
from .basins import plot_basin
from .comparison import plot_comparison
from .genealogy import plot_genealogy
from .run import plot_run
from .survival import plot_survival
from .theory import plot_result


def plot(result: Any, output: FilePath | None = None) -> Figure:
    """Draw any result as its command does.

    Args:
        result: A run, a result of another function, its dataset, or the netCDF file that holds it.
        output: A .png, .pdf, .svg, .eps or .jpg file to save the figure in.

    Returns:
        A matplotlib `Figure`.

    Example:
        >>> figure = tl.plot(tl.trajectory("allee", until=5), "allee.png")
    """
    if isinstance(result, Comparison):
        return plot_comparison(result, output)
    if isinstance(result, Genealogy):
        return plot_genealogy(result, output)
    if isinstance(result, str | os.PathLike):
        result = open_result(result)
    if not isinstance(result, xr.Dataset):
        if not hasattr(result, "plot") or not hasattr(result, "to_dataset"):
            raise InputError(f"expected a run or a result that has a figure, but found {type(result).__name__}")
        result = result.to_dataset()
    match result.attrs.get("kind"):
        case "run":
            return plot_run(result, output)
        case "survival":
            return plot_survival(result, output)
        case "basin":
            return plot_basin(Basin(result, dict(result.attrs)), output)
        case "compare":
            raise InputError("the figure of a comparison needs its run; call plot(compare(run))")
    return plot_result(result, output)
