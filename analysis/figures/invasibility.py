"""Pairwise invasibility plots."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from deterministic.bifurcations import kind_in_words

from .arrows import arrow_entry, draw_head
from .branches import mark_point
from .canvas import Sheet
from .morphs import draw_coexistence
from .words import words_of

INVADES, MUTUAL, NOT_VIABLE, NEUTRAL, UNSETTLED = "#9ecae1", "#2171b5", "#d9d9d9", "#969696", "#fdd9a0"
ARROWS = 8  # along the diagonal
MOST_TICKS = 12  # of a discrete trait


def draw_plots(sheet: Sheet, data: xr.Dataset) -> str:
    count, has_pairs = data.sizes["attractor"], "pair_gradient" in data
    # They are about square. A fixed aspect would let the layout push the titles into one another.
    axes = sheet.grid(max(count, 1), min(max(count, 1), 3), *((4.8, 4.7) if count < 2 else (3.6, 3.7)))
    if not count:
        axes[0].set_axis_off()
        return "no resident is viable"
    draw = draw_coexistence if has_pairs else draw_invasibility
    sheet.legend([handle for k, panel in enumerate(axes) for handle in draw(panel, data, k)])
    return "how two types evolve together" if has_pairs else "pairwise invasibility"


def draw_invasibility(axes: Any, data: xr.Dataset, attractor: int) -> list[Any]:
    """Returns the handles that explain the shades."""
    own, words, over = data.isel(attractor=attractor), words_of(data), data.attrs["over"]
    values, fitness = own.resident.values, own.fitness.values
    unsettled = ((own.low <= 0) & (own.high >= 0)).values if "low" in own else np.zeros(fitness.shape, bool)
    unsettled &= ~np.eye(len(values), dtype=bool)
    # As where the hosts live on, but the resident's pathogen does not.
    neutral = np.broadcast_to((fitness == 0).all(axis=1, keepdims=True), fitness.shape)
    axes.set_facecolor(NOT_VIABLE)
    if "discrete" in data.attrs:
        _draw_cells(axes, own, unsettled, neutral)
    else:
        _draw_regions(axes, values, fitness)
        for where, shade in ((unsettled, UNSETTLED), (neutral, NEUTRAL)):
            if where.any():
                cells = np.ma.masked_where(~where, where).T
                axes.pcolormesh(values, values, cells, cmap=ListedColormap([shade]), rasterized=True, zorder=1.5)
        _draw_selection(axes, values, np.where(unsettled, np.nan, fitness))
        for k in np.flatnonzero(own.point_attractor.values == attractor):
            mark_point(axes, own.isel(point=k), float(own.point_at[k]))
        axes.set(xlim=values[[0, -1]], ylim=values[[0, -1]])
        axes.locator_params(nbins=6)
    axes.set(xlabel=words.axis(over, "resident {}"), ylabel=words.axis(over, "mutant {}"))
    axes.set_title(f"on the {kind_in_words(own.attractor_kind.item())}", fontsize="medium")
    shades = [
        ("mutant invades", INVADES, True),
        ("mutant dies out", "white", True),
        ("each invades the other", MUTUAL, own.mutually_invasible.any()),
        ("resident not viable on this attractor", NOT_VIABLE, np.isnan(fitness).any()),
        ("no selection, or no carrier survives", NEUTRAL, neutral.any()),
        ("sign not settled", UNSETTLED, unsettled.any()),
    ]
    return [Patch(facecolor=shade, edgecolor="grey", label=label) for label, shade, occurs in shades if occurs]


def _draw_cells(axes: Any, own: xr.Dataset, unsettled: Any, neutral: Any) -> None:
    """For a discrete trait: a cell for each pair of values. A type against itself has a slash."""
    values, fitness = own.resident.values, own.fitness.values
    invades = (fitness > 0) & ~np.eye(len(values), dtype=bool)
    cells = np.ma.masked_invalid(
        0 * fitness + np.select([neutral, unsettled], [4, 3], 1 * invades + own.mutually_invasible.values)
    )
    places, shades = np.arange(len(values)), ListedColormap(["white", INVADES, MUTUAL, UNSETTLED, NEUTRAL])
    lines = {"edgecolor": "grey", "linewidth": 0.4} if len(values) <= MOST_TICKS else {"rasterized": True}
    axes.pcolormesh(places, places, cells.T, cmap=shades, vmin=-0.5, vmax=4.5, **lines)
    axes.plot(*[[-0.5, len(values) - 0.5]] * 2, color="black", linewidth=0.7)
    ticks = places[:: -(-len(values) // MOST_TICKS)]
    names = [f"{x:g}" for x in values[ticks]]
    axes.set(xticks=ticks, yticks=ticks, xticklabels=names, yticklabels=names)


def _draw_regions(axes: Any, values: Any, fitness: Any) -> None:
    # Divided by the mutation, the fitness changes sign only along the curve off the diagonal.
    with np.errstate(invalid="ignore", divide="ignore"):
        slope = fitness / (values - values[:, None])
    inner = np.arange(len(values))
    slope[inner, inner] = (
        slope[inner, np.maximum(inner - 1, inner == 0)]
        + slope[inner, np.minimum(inner + 1, len(values) - 1 - (inner == inner[-1]))]
    ) / 2
    slope /= np.nanmax(np.abs(slope), where=np.isfinite(slope), initial=0) or 1
    low, high = values[[0, -1]]
    axes.contourf(values, values, np.ma.masked_invalid(0 * fitness.T), [-1, 1], colors=["white"])
    for shade in (INVADES, MUTUAL):
        for side, corner in ((1, (low, high)), (-1, (high, low))):
            signed = side * slope if shade == INVADES else np.minimum(side * slope, -side * slope.T)
            if np.nanmax(signed, initial=0) > 1e-12:
                filled = axes.contourf(values, values, np.ma.masked_invalid(signed.T), [1e-12, np.inf], colors=[shade])
                filled.set_clip_path(axes.fill(*zip((low, low), corner, (high, high), strict=True), visible=False)[0])
    axes.plot([low, high], [low, high], color="black", linewidth=0.7)


def _draw_selection(axes: Any, values: Any, fitness: Any) -> None:
    """Arrowheads on the diagonal, where the nearest mutant on one side invades and that on the other does not."""
    for k in np.unique(np.linspace(0, len(values) - 1, 2 * ARROWS + 1)[1::2].round().astype(int)):
        if 0 < k < len(values) - 1 and fitness[k, k + 1] * fitness[k, k - 1] < 0:
            start = values[k] - 1e-3 * np.ptp(values) * np.sign(fitness[k, k + 1])
            draw_head(axes, (start, start), (values[k], values[k]))
            axes.add_line(arrow_entry())
