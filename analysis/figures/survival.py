"""The figure of survival in a stored ensemble."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ibm import InputError
from ibm.files import FilePath

from ..species import curves_by_species
from .canvas import Sheet
from .keys import draw_scale, keyed_styles, side_legend
from .results import dataset_of
from .words import words_of

MOST_BANDS = 2  # in a panel; more would blend, so they become bars
BARS = 4  # along each curve
MOST_PANELS = 5  # of curves
LOG_RANGE = 30  # of the swept values, beyond which their axis is logarithmic


def plot_survival(found: xr.Dataset, output: FilePath | None = None, *, ax: Any = None) -> Figure:
    """Draw survival curves with their intervals; for a sweep, also the chance of extinction against its first name.

    Args:
        found: What `survival` gave.
        output: A .png, .pdf, .svg, .eps or .jpg file to save the figure in.
        ax: Matplotlib axes to draw on, as for `plot`.

    Returns:
        A matplotlib `Figure`.

    Example:
        >>> run = tl.simulate("allee", size=20, until=5, replicates=4, seed=1)
        >>> figure = tl.plot_survival(tl.survival(run), "allee.png")
    """
    if (found := dataset_of(found)).attrs.get("kind") != "survival":
        raise InputError(f"expected what `survival` gave, but found the result of `{found.attrs.get('kind')}`")
    sheet, swept = Sheet(found, output, ax), [str(name) for name in found.probability.dims]
    if len(species := curves_by_species(found)) > 1:
        return _several(sheet, species, swept)
    (found,) = species.values()
    lines = _cells(found, swept[1:])
    groups = lines if len(lines) <= MOST_PANELS else {"": found}
    count = len(groups) + bool(swept)
    columns = 1 if count < 3 else 2
    axes = sheet.grid(count, columns, 6.4 if columns == 1 else 3.7, 3.8 if count == 1 else 2.9)
    for panel, (title, group) in zip(axes, groups.items(), strict=False):
        names = [name for name in swept if name in group.dims]
        _draw_curves(panel, group, names)
        panel.set_title(title, fontsize="medium")
        if panel is axes[min(columns, len(groups)) - 1] and swept:
            _draw_key(panel, found, names)
    if swept:
        _draw_risks(axes[-1], found, swept)
    return sheet.finish(f"survival of {sheet.words.name(found.attrs['species'])}, with 95% intervals")


def _several(sheet: Sheet, species: dict[str, xr.Dataset], swept: Sequence[str]) -> Figure:
    """A panel of curves for each; in a sweep, with its chance of extinction beside it."""
    shown = list(species.items())[: MOST_PANELS if swept else 2 * MOST_PANELS]
    panels = iter(sheet.grid(len(shown) * (1 + bool(swept)), 2, 4.2 if swept else 3.7, 2.9))
    for k, (name, own) in enumerate(shown):
        _draw_curves(panel := next(panels), own, swept)
        panel.set_title(sheet.words.name(name), fontsize="medium")
        panel.set_ylabel("share of replicates alive")
        if swept and not k:
            _draw_key(panel, own, swept)
        if swept:
            _draw_risks(next(panels), own, swept)
    whose = "each species" if len(shown) == len(species) else f"the first {len(shown)} of {len(species)} species"
    return sheet.finish(f"survival of {whose}, with 95% intervals")


def _cells(found: xr.Dataset, names: Sequence[str]) -> dict[str, xr.Dataset]:
    """By their values in words."""
    points = (dict(zip(names, own, strict=True)) for own in itertools.product(*(found[x].values for x in names)))
    return {words_of(found).values(point): found.sel(point) for point in points}


def _entries(found: xr.Dataset, names: Sequence[str]) -> list[str]:
    return [f"{x:g}" for x in found[names[0]].values] if len(names) == 1 else list(_cells(found, names))


def _draw_key(axes: Any, found: xr.Dataset, names: Sequence[str]) -> None:
    title = words_of(found).axis(names[0]) if len(names) == 1 else ""
    draw_scale(axes, _entries(found, names), title)
    side_legend(axes, title)


def _draw_curves(axes: Any, found: xr.Dataset, names: Sequence[str]) -> None:
    words, cells, times = words_of(found), _cells(found, names), found.time.values
    styles = keyed_styles(_entries(found, names), are_ordered=len(cells) > MOST_BANDS and len(names) == 1)
    for k, (cell, style) in enumerate(zip(cells.values(), styles, strict=True)):
        turns = np.union1d([0, len(times) - 1], np.flatnonzero(np.diff(cell.survival.values)) + 1)
        own = cell.isel(time=turns)
        axes.step(own.time, own.survival, where="post", **style)
        if len(cells) <= MOST_BANDS:
            band = {"step": "post", "color": style["color"], "alpha": 0.2, "linewidth": 0}
            axes.fill_between(own.time, own.survival_low, own.survival_high, **band)
        else:  # each curve has its bars at times of its own
            places = times[0] + np.ptp(times) * (np.arange(BARS) + (k + 0.5) / len(cells)) / BARS
            own = cell.sel(time=places, method="pad")
            axes.vlines(places, own.survival_low, own.survival_high, color=style["color"], linewidth=0.7)
    alive = f"share of replicates with {words.name(found.attrs['species'])} alive"
    axes.set(xlabel=words.time(), ylabel=alive, ylim=(-0.02, 1.02))


def _draw_risks(axes: Any, found: xr.Dataset, swept: Sequence[str]) -> None:
    name, *others = swept
    for line, style in zip(_cells(found, others).values(), keyed_styles(_entries(found, others)), strict=True):
        axes.vlines(line[name], line.low, line.high, color=style["color"], linewidth=0.9)
        axes.plot(line[name], 1 - line.survival.isel(time=-1), marker="o", markersize=4, **style)
    words, values = words_of(found), found[name].values
    if values.max() > LOG_RANGE * values.min() > 0:
        axes.set_xscale("log")
    risk = f"chance of extinction by {words.moment(float(found.time[-1]))}"
    axes.set(xlabel=words.axis(name), ylabel=risk, ylim=(-0.02, 1.02))
    _draw_key(axes, found, others)
