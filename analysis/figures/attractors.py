"""The figure of attractors: phase planes, or the range of each density."""

import itertools
from typing import Any

import numpy as np
import xarray as xr

from deterministic.bifurcations import kind_in_words

from .arrows import draw_arrow
from .canvas import WIDTH, Sheet
from .keys import colour
from .words import listed, words_of

MOST_IN_PLANES = 12  # populations; more get a row each
MOST_STABLE = 7  # attractors that share those rows
FLAT = 1e-9  # of its greatest, the range of a density that stands still


def draw_attractors(sheet: Sheet, data: xr.Dataset) -> str:
    counts_up = data["mean"].isnull().all("attractor").values & bool(data.sizes["attractor"])
    if counts_up.any() and not counts_up.all():
        counters = listed(map(sheet.words.name, data.population.values[counts_up]))
        sheet.remarks.append(f"not shown, for lack of a lasting density: {counters}")
        data = data.isel(population=~counts_up)
    names = [str(name) for name in data.population.values]
    if len(names) > MOST_IN_PLANES:
        _draw_by_population(sheet, data)
    elif len(names) == 1:
        _draw_one_population(sheet, data, names[0])
    else:  # every population is in some plane
        pairs = list(
            itertools.combinations(names, 2)
            if len(names) < 4
            else zip(names[::2], [*names[1::2], names[0]], strict=False)
        )
        columns = 2 if len(pairs) == 4 else min(len(pairs), 3)
        size = (5.2, 4.4) if len(pairs) == 1 else (3.3, 3.1)
        for panel, (x, y) in zip(sheet.grid(len(pairs), columns, *size), pairs, strict=True):
            draw_phase_plane(panel, data, x, y)
        sheet.legend(columns=4)
    if not data.sizes["attractor"]:
        return "no equilibrium or cycle was found"
    return "attractors" if "low" in data else "equilibria and cycles"


def _style(entry: xr.Dataset) -> dict[str, Any]:
    kind, is_stable = entry.kind.item(), bool(entry.stable)
    is_undecided = "undecided" in entry and bool(entry.undecided)
    label = f"{'undecided' if is_undecided else 'stable' if is_stable else 'unstable'} {kind_in_words(kind)}"
    shade = "grey" if is_undecided else colour({"equilibrium": 0, "cycle": 1}.get(kind, 2))
    style = {"color": shade, "label": label, "zorder": 2 + is_stable}
    if kind == "equilibrium":
        return style | {"marker": "o", "linestyle": "", "markerfacecolor": shade if is_stable else "white"}
    if kind == "cycle":
        return style | ({"linewidth": 1.6} if is_stable else {"linestyle": "--", "linewidth": 1, "gapcolor": "white"})
    return style | {"marker": "." if is_stable else "x", "markersize": 3, "linestyle": ""}


def _entries(data: xr.Dataset) -> list[xr.Dataset]:
    return [data.isel(attractor=k) for k in range(data.sizes["attractor"])]


def draw_phase_plane(axes: Any, data: xr.Dataset, x: str, y: str) -> None:
    for entry in _entries(data):
        style, is_cycle = _style(entry), entry.kind == "cycle"
        path = entry.get("outline", entry.density) if is_cycle else entry.density  # older files have no outline
        across, up = (path.sel(population=name).values for name in (x, y))
        moving = [np.ptp(own) > FLAT * own.max() for own in (across, up)]
        if entry.kind == "equilibrium":
            across, up = across[:1], up[:1]
        elif is_cycle and not all(moving):  # there and back would fill in the dashes
            across, up = (np.array([own.min(), own.max()]) for own in (across, up))
            style |= {} if any(moving) else {"marker": "+"}
        elif is_cycle and entry.stable:
            draw_arrow(axes, across, up, 0.3, style["color"])
        elif not is_cycle:
            axes.plot(*entry["mean"].sel(population=[x, y]), "k+", markersize=10, label="long-run mean", zorder=4)
        axes.plot(across, up, **style)
    axes.set(xlabel=words_of(data).axis(x), ylabel=words_of(data).axis(y))


def _draw_range(axes: Any, entry: xr.Dataset, rows: Any, **style: Any) -> None:
    """From the least to the greatest density, with a dot at the mean."""
    axes.hlines(rows, entry["min"], entry["max"], color=style["color"], linewidth=1.2)
    axes.plot(entry["mean"], rows, "o", **style)


def _draw_one_population(sheet: Sheet, data: xr.Dataset, name: str) -> None:
    """A row for each attractor, and beside them the course of the cycles."""
    entries = _entries(data)
    cycles = [entry for entry in entries if entry.kind == "cycle"]
    count = 1 + bool(cycles)
    ranges, *courses = sheet.grid(count, count, WIDTH / count, max(2 + len(cycles[:1]), 0.4 * len(entries)))
    styles = [_style(entry) for entry in entries]
    for row, (entry, style) in enumerate(zip(entries, styles, strict=True)):
        face = style["color"] if entry.stable else "white"
        _draw_range(ranges, entry, [row], color=style["color"], markerfacecolor=face, zorder=3)
    ranges.set_yticks(range(len(entries)), [style["label"] for style in styles])
    varies = bool((data["max"] > data["min"]).any())
    ranges.set(xlabel=sheet.words.axis(name) + ", mean and range" * varies, ylim=(max(len(entries), 1) - 0.5, -0.5))
    for entry in cycles:
        has_outline = "outline" in entry
        phases, densities = (entry.outline_phase, entry.outline) if has_outline else (entry.phase, entry.density)
        courses[0].plot(float(entry.period) * phases, densities.sel(population=name), **_style(entry))
        courses[0].set(xlabel=sheet.words.time("time within the cycle"), ylabel=sheet.words.axis(name))


def _draw_by_population(sheet: Sheet, data: xr.Dataset) -> None:
    """So many populations have a great many unstable equilibria, which would hide the attractors."""
    names, entries = data.population.values, _entries(data)
    shown = [entry for entry in entries if entry.stable or entry.get("undecided", False)][:MOST_STABLE]
    (axes,) = sheet.grid(1, 1, WIDTH, min(1 + 0.14 * len(names), 12))
    rows = np.arange(len(names))
    for k, entry in enumerate(shown):
        label = f"{k + 1}: " * (len(shown) > 1) + _style(entry)["label"]
        _draw_range(axes, entry, rows + 0.7 * (k + 0.5) / len(shown) - 0.35, color=colour(k), markersize=4, label=label)
    quantity, labels = sheet.words.shared_axis(names, "density")
    step = -(-len(names) // 80)
    axes.set_yticks(rows[::step], labels[::step], fontsize="small")
    axes.set(xlabel=f"{quantity}, mean and range", ylim=(len(names), -1))
    sheet.legend()
    if hidden := len(entries) - len(shown):
        which = "unstable ones" if len(shown) < MOST_STABLE else "others"
        sheet.remarks.append(f"{hidden} {which} are not shown")
