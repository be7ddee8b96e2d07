"""Figures of several types: the evolutionary tree, the fitness landscape and the trait evolution plot."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import CenteredNorm, TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .canvas import colour, legend_below, panels

COEXIST = "#c6dbef"
ARROWS = 18  # along each axis


def _draw_tree(axes: Any, data: xr.Dataset, trait: str, **style: Any) -> None:
    axes.plot(data.time, data.morph_traits.sel(trait=trait), **{"color": colour(0), **style})
    axes.set_ylabel(trait)


def tree_figure(data: xr.Dataset) -> tuple[Figure, str]:
    """A panel for each trait that moves, and one for the densities of the types."""
    traits = [str(x) for x in data.trait.values if data.morph_traits.sel(trait=x).std() > 0] or [
        str(data.trait[0].item())
    ]
    figure, axes = panels(len(traits) + 1, 1, 8, 3.2, sharex=True)
    for panel, trait in zip(axes[:, 0], traits, strict=False):
        for k in range(data.sizes["morph"]):
            _draw_tree(panel, data.isel(morph=k), trait, color=colour(k))
    for species, line in zip(
        dict.fromkeys(trait.partition(".")[0] for trait in traits), 99 * ("-", "--", ":"), strict=False
    ):
        for k, density in enumerate(data.morph_density.sel(species=species).T):
            axes[-1, 0].plot(
                data.time, density.where(density > 0), line, color=colour(k), label=species if not k else None
            )
    waits = ", without the waits at branching points" * (data.attrs["dynamics"] != "lande")
    axes[-1, 0].set(xlabel=f"time{waits}", ylabel="density of each type", ylim=(0, None))
    axes[-1, 0].legend(frameon=False)
    return figure, f"the evolutionary tree ({data.attrs['outcome']})"


def _draw_landscape(axes: Any, data: xr.Dataset) -> None:
    names, fitness = list(data.trait.values), data.fitness
    residents = {"marker": "o", "linestyle": "", "color": "black", "label": "residents", "clip_on": False, "zorder": 5}
    if len(names) == 1:
        x = data[names[0]]
        axes.axhline(0, color="grey", linewidth=0.7)
        axes.plot(x, fitness, color=colour(0))
        if "low" in data:
            axes.fill_between(x, data.low, data.high, color="grey", alpha=0.4, linewidth=0, label="95% interval")
        axes.fill_between(
            x,
            0,
            fitness,
            data.get("low", fitness) > 0,
            color=colour(0),
            alpha=0.25,
            linewidth=0,
            label="mutants that invade",
        )
        axes.plot(data.resident_traits[:, 0], np.zeros(data.sizes["resident"]), **residents)
        axes.set(xlabel=f"mutant {names[0]}", ylabel="invasion fitness", xlim=x.values[[0, -1]])
        return
    x, y = (data[name] for name in names)
    least, greatest = float(fitness.min()), float(fitness.max())
    # Each sign has its own scale, since the peaks are mostly far lower than the margins are deep.
    norm = TwoSlopeNorm(0, least, greatest) if (has_both := greatest > 0 > least) else CenteredNorm()
    mesh = axes.pcolormesh(x, y, fitness.T, cmap="RdBu", norm=norm, rasterized=True)
    if has_both:
        axes.contour(x, y, fitness.T, [0], colors="black", linewidths=0.7)
    ticks = [least, least / 2, 0, greatest / 2, greatest] if has_both else None
    axes.figure.colorbar(mesh, label="invasion fitness", ticks=ticks, format="%.2g")
    axes.plot(*data.resident_traits.values.T, **residents)
    axes.set(xlabel=f"mutant {names[0]}", ylabel=f"mutant {names[1]}", xlim=x.values[[0, -1]], ylim=y.values[[0, -1]])


def landscape_figure(data: xr.Dataset) -> tuple[Figure, str]:
    figure, axes = panels(1, 1, 7, 4.5 if data.sizes["trait"] == 1 else 5.8)
    _draw_landscape(axes[0, 0], data)
    legend_below(figure, columns=2)
    return figure, "the fitness landscape"


def draw_coexistence(axes: Any, data: xr.Dataset, attractor: int) -> list[Any]:
    """Returns the handles that explain it."""
    own, over = data.isel(attractor=attractor), data.attrs["over"]
    values, slopes, speeds = own["first"].values, own.pair_gradient.values, own.pair_speed.values
    axes.contourf(own.resident, own.mutant, own.mutually_invasible.T, [0.5, 1.5], colors=[COEXIST])
    for k, table in enumerate((slopes.T, slopes)):
        if np.nanmax(table, initial=0) > 0 > np.nanmin(table, initial=0):
            axes.contour(values, values, np.ma.masked_invalid(table), [0], colors=[colour(1 + k)], linewidths=1.8)
    some = slice(None, None, max(len(values) // ARROWS, 1))
    across, up = speeds.T[some, some], speeds[some, some]
    length = np.ma.masked_less_equal(np.nan_to_num(np.hypot(across, up)), 0)
    axes.quiver(values[some], values[some], across / length, up / length, pivot="mid", scale=1.6 * ARROWS, width=0.004)
    ends = values[[0, -1]]
    axes.plot(ends, ends, color="black", linewidth=0.7)
    axes.set(xlabel=f"first type's {over}", ylabel=f"second type's {over}", aspect="equal", xlim=ends, ylim=ends)
    axes.set_title(f"from the {own.attractor_kind.item()}", fontsize="medium")
    isoclines = [
        Line2D([], [], color=colour(1 + k), label=f"the {x} type stands still")
        for k, x in enumerate(("first", "second"))
    ]
    return [Patch(color=COEXIST, label="each invades the other"), *isoclines]
