"""The figure that belongs to any result."""

from typing import Any

from matplotlib.figure import Figure

from ibm import InputError
from ibm.files import FilePath

from ..basins import Basin
from ..comparison.compare import Comparison
from ..genealogies import Genealogy
from .basins import plot_basin
from .comparison import plot_comparison
from .genealogy import plot_genealogy
from .results import dataset_of, plot_result
from .run import plot_run
from .survival import plot_survival


def plot(result: Any, output: FilePath | None = None, *, ax: Any = None) -> Figure:
    """Draw any result as its command does.

    Args:
        result: A run, a result of another function, its dataset, or the netCDF file that holds it.
        output: A .png, .pdf, .svg, .eps or .jpg file to save the figure in.
        ax: Matplotlib axes to draw on: one for each panel, where None skips a panel, or one subplot to be divided
            among them. By default a new figure is made.

    Returns:
        A matplotlib `Figure`.

    Example:
        >>> figure = tl.plot(tl.trajectory("allee", until=5), "allee.png")
    """
    if isinstance(result, Comparison):
        return plot_comparison(result, output, ax=ax)
    if isinstance(result, Genealogy):
        return plot_genealogy(result, output, ax=ax)
    data = dataset_of(result)
    match data.attrs.get("kind"):
        case "run":
            return plot_run(data, output, ax=ax)
        case "survival":
            return plot_survival(data, output, ax=ax)
        case "basin":
            return plot_basin(Basin(data, dict(data.attrs)), output, ax=ax)
        case "compare":
            raise InputError("the figure of a comparison needs its run; call plot(compare(run))")
    return plot_result(data, output, ax=ax)
