"""The bifurcation diagram over one range."""

import itertools
from typing import Any

import numpy as np
import xarray as xr

from deterministic.evolution import in_words
from ibm.language import from_toml

from .arrows import arrow_entry, draw_head
from .canvas import Sheet
from .keys import colour
from .series import left_out, some_populations
from .words import words_of

MOST_PANELS = 6
ARROWS = 9  # across the range
MARKERS = {
    "fold": "s",
    "fold_of_cycles": "D",
    "subcritical_hopf": "^",
    "supercritical_hopf": "v",
    "transcritical": "X",
    "period_doubling": "p",
    "torus": "h",
    "homoclinic": "*",
    "branch_point": "d",
}
SINGULAR = {"CSS": ("o", "black"), "branching point": ("*", "black"), "repellor": ("o", "white")}


def draw_diagram(sheet: Sheet, data: xr.Dataset) -> str:
    names = some_populations(data.population.values, MOST_PANELS)
    for panel, name in zip(sheet.column(len(names), 2.4), names, strict=True):
        draw_branches(panel, data, name)
    sheet.legend()
    sheet.remarks += left_out(data, data.population.values, names, "populations")
    over = sheet.words.name(data.attrs["over"])
    if from_toml(data.attrs["model"]).lives.age_matters:
        return f"equilibria over {over} (with ages, cycles are left out)"
    return f"equilibria and cycles over {over}"


def draw_branches(axes: Any, data: xr.Dataset, population: str) -> None:
    """Cycles are drawn as their least and greatest density."""
    own, words = data.sel(population=population), words_of(data)
    at, stable, branch, cycle = own["at"].values, own.stable.values, own.branch.values, own.period.notnull().values
    doubted = own.undecided.values if "undecided" in own else np.zeros(len(at), bool)

    def verdict(k: int) -> str:
        return "undecided" if doubted[k : k + 2].any() else "stable" if stable[k : k + 2].all() else "unstable"

    steps = [k for k in range(len(at) - 1) if branch[k] == branch[k + 1]]
    for (_, word), run in itertools.groupby(steps, lambda k: (branch[k], verdict(k))):
        rows = list(run)
        rows.append(rows[-1] + 1)
        is_cycle = bool(cycle[rows[0]])
        style = {
            "label": f"{word} {'cycle (min, max)' if is_cycle else 'equilibrium'}",
            "color": colour(is_cycle),
            "linestyle": {"stable": "-", "unstable": "--", "undecided": ":"}[word],
            "linewidth": 0.9 if word == "unstable" else 1.8,
            "zorder": 2 + (word == "stable"),
        }
        for name in ("min", "max")[: 1 + is_cycle]:
            if word != "stable":  # or branches that coincide would fill in one another's dashes
                axes.plot(at[rows], own[name].values[rows], color=axes.get_facecolor(), linewidth=2)
            axes.plot(at[rows], own[name].values[rows], **style)
        if word == "stable" and data.attrs["over"] in data.trait:
            _draw_selection(axes, own.isel(step=rows), np.linspace(at.min(), at.max(), 2 * ARROWS + 1)[1::2])
    for k in np.flatnonzero(own.point_on_attractor.values):
        mark_point(axes, own.isel(point=k), float(own.point_density[k]))
    axes.set(xlabel=words.axis(data.attrs["over"]), ylabel=words.axis(population))


def _draw_selection(axes: Any, stretch: xr.Dataset, places: Any) -> None:
    """Arrowheads along a stretch of attractors, where the gradient keeps its sign from one step to the next."""
    stretch = stretch.sortby("at")
    at, heights = stretch["at"].values, stretch["max"].values
    signs = np.sign(stretch.gradient.sel(trait=stretch.attrs["over"]).values)
    for x in places[(places > at[0]) & (places < at[-1])]:
        k = np.searchsorted(at, x)
        if signs[k] * signs[k - 1] > 0:
            ends = np.array([x - 1e-3 * signs[k] * np.ptp(places), x])
            draw_head(axes, *np.column_stack([ends, np.interp(ends, at, heights)]))
            axes.add_line(arrow_entry())


def mark_point(axes: Any, point: xr.Dataset, height: float) -> None:
    kind, name = point.point_kind.item(), point.point_type.item()
    marker, face = SINGULAR.get(name, ("o", "silver")) if name else (MARKERS.get(kind, "P"), "white")
    style = {"color": "black", "markerfacecolor": face, "markersize": 10 if marker == "*" else 7, "zorder": 5}
    axes.plot(point.point_at, height, marker, label=name or in_words(kind), clip_on=False, **style)
