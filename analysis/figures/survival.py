"""The figure of survival in a stored ensemble."""

import itertools

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ibm.files import FilePath

from .canvas import colour, finished, panels

MOST_CURVES = 7


def plot_survival(found: xr.Dataset, output: FilePath | None = None) -> Figure:
    """Draw survival curves with their bands; for a sweep, also the chance of extinction against its first name.

    Args:
        found: What `survival` gave.
        output: A .png, .pdf, .svg, .eps or .jpg file to save the figure in.

    Returns:
        A matplotlib `Figure`.

    Example:
        >>> run = tl.simulate("allee", size=20, until=5, replicates=4, seed=1)
        >>> figure = tl.plot_survival(tl.survival(run), "allee.png")
    """
    swept = [str(name) for name in found.probability.dims]
    figure, axes = panels(1, 1 + bool(swept), 5.5 if swept else 7, 4.2)
    for k, (label, cell) in enumerate(_cells(found, swept)):
        axes[0, 0].step(cell.time, cell.survival, where="post", color=colour(k), label=label)
        axes[0, 0].fill_between(
            cell.time, cell.survival_low, cell.survival_high, step="post", color=colour(k), alpha=0.15, linewidth=0
        )
    axes[0, 0].set(xlabel="time", ylabel=f"share of replicates with {found.attrs['species']} alive", ylim=(0, 1.02))
    if swept:
        axes[0, 0].legend(frameon=False)
        for k, (label, line) in enumerate(_cells(found, swept[1:])):
            axes[0, 1].vlines(line[swept[0]], line.low, line.high, color=colour(k))
            axes[0, 1].plot(line[swept[0]], line.probability, "o-", color=colour(k), label=label)
        axes[0, 1].set(
            xlabel=swept[0], ylabel=f"probability of extinction by t = {float(found.time[-1]):g}", ylim=(0, 1.02)
        )
        if len(swept) > 1:
            axes[0, 1].legend(frameon=False)
    figure.suptitle(f"{found.attrs['model_name']}: survival, with 95% intervals", parse_math=False)
    return finished(figure, output)


def _cells(found: xr.Dataset, names: list[str]) -> list[tuple[str, xr.Dataset]]:
    """A few of the cells, evenly spread."""
    points = [dict(zip(names, values, strict=True)) for values in itertools.product(*(found[n].values for n in names))]
    shown = np.unique(np.linspace(0, len(points) - 1, MOST_CURVES).round().astype(int))
    return [(", ".join(f"{n} = {x:g}" for n, x in points[k].items()), found.sel(points[k])) for k in shown]
