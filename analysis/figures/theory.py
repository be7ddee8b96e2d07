"""Figures of the deterministic layer's results."""

import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from deterministic.bifurcations import kind_in_words
from deterministic.evolution import in_words
from ibm import InputError
from ibm.files import FilePath

from .canvas import colour, finished, legend_below, panels
from .maps import chart_figure, map_figure
from .morphs import draw_coexistence, landscape_figure, tree_figure
from .run import draw_densities, draw_drivers, mark_interventions, panels_for_drivers

MOST_PANELS = 6
SPREAD = " (mean ± sd)"
MARKERS = {"fold": "s", "fold_of_cycles": "D", "subcritical_hopf": "^", "supercritical_hopf": "v", "transcritical": "X"}
INVADES, MUTUAL, NOT_VIABLE = "#9ecae1", "#2171b5", "#d9d9d9"


def plot_result(result: Any, output: FilePath | None = None) -> Figure:
    """Draw a result of the theory.

    Args:
        result: What `attractors`, `bifurcate`, `pip`, `predict`, `trajectory` or `outcome_map` gave, or its dataset.
        output: A .png, .pdf, .svg, .eps or .jpg file to save the figure in.

    Returns:
        A matplotlib `Figure`.

    Example:
        >>> figure = tl.plot_result(tl.attractors("allee"), "allee.png")
    """
    data = result if isinstance(result, xr.Dataset) else result.to_dataset()
    drawers = {
        "attractors": _attractors,
        "bifurcate": _bifurcations,
        "pip": _invasibility,
        "predict": _prediction,
        "trajectory": _trajectory,
        "map": map_figure,
        "fitness": landscape_figure,
    }
    if data.attrs.get("kind") not in drawers:
        raise InputError(f"can only draw results of {', '.join(drawers)}")
    figure, title = drawers[data.attrs["kind"]](data)
    figure.suptitle(f"{data.attrs['model_name']}: {title}", parse_math=False)
    return finished(figure, output)


def draw_phase_plane(axes: Any, data: xr.Dataset, x: str, y: str | None) -> None:
    for entry in (data.isel(attractor=k) for k in range(data.sizes["attractor"])):
        stable, cycle = bool(entry.stable), entry.kind == "cycle"
        style: dict[str, Any] = {"color": colour(1), "linestyle": "-" if stable else "--"}
        if entry.kind not in ("equilibrium", "cycle"):
            style = {"color": colour(2), "marker": ".", "markersize": 3, "linestyle": "", "alpha": 1 if stable else 0.4}
        elif not cycle:
            style = {"color": colour(0), "marker": "o", "linestyle": "", "markerfacecolor": None if stable else "white"}
        across = entry.density.sel(population=x)
        label = f"{'stable' if stable else 'unstable'} {kind_in_words(entry.kind.item())}"
        up = entry.density.sel(population=y) if y else 0 * across
        if cycle and not (np.ptp(across.values) and np.ptp(up.values)):  # there and back would fill in the dashes
            across, up = ([own.min(), own.max()] for own in (across, up))
        axes.plot(across, up, label=label, **style)
    axes.set(xlabel=f"density of {x}", ylabel=f"density of {y}")
    axes.yaxis.set_visible(y is not None)


def _attractors(data: xr.Dataset) -> tuple[Figure, str]:
    names = list(data.population.values)
    if len(firsts := list({name.partition(".")[0]: name for name in names[::-1]}.values())[::-1]) > 1:
        names = firsts  # one population of each species shows more than several of one
    pairs = list(itertools.combinations(names, 2))[:3] or [(names[0], None)]
    figure, axes = panels(1, len(pairs), 5.2, 4.4 if len(names) > 1 else 2)
    for panel, (x, y) in zip(axes.flat, pairs, strict=True):
        draw_phase_plane(panel, data, x, y)
    legend_below(figure, columns=2 * len(pairs))
    return figure, "attractors" if "low" in data else "equilibria and cycles"


def draw_branches(axes: Any, data: xr.Dataset, population: str) -> None:
    """Cycles are drawn as their least and greatest density."""
    own = data.sel(population=population)
    at, stable, branch, cycle = own["at"].values, own.stable.values, own.branch.values, own.period.notnull().values
    steps = [k for k in range(len(at) - 1) if branch[k] == branch[k + 1]]
    for (_, solid), run in itertools.groupby(steps, lambda k: (branch[k], stable[k] and stable[k + 1])):
        rows = list(run)
        rows.append(rows[-1] + 1)
        label = f"{'stable' if solid else 'unstable'} {'cycle (min, max)' if cycle[rows[0]] else 'equilibrium'}"
        style = {
            "color": colour(int(cycle[rows[0]])),
            "linestyle": "-" if solid else "--",
            "linewidth": 1.8 if solid else 0.9,
        }
        for name in ("min", "max")[: 1 + cycle[rows[0]]]:
            axes.plot(at[rows], own[name].values[rows], label=label, **style)
    for k in np.flatnonzero(own.point_on_attractor.values):
        mark_point(axes, own.isel(point=k), float(own.point_density[k]))
    axes.set(xlabel=data.attrs["over"], ylabel=f"density of {population}")


def mark_point(axes: Any, point: xr.Dataset, height: float) -> None:
    kind, name = point.point_kind.item(), point.point_type.item()
    marker = "*" if name == "branching point" else "o" if name else MARKERS.get(kind, "P")
    face = "black" if name in ("CSS", "branching point") else "white"
    axes.plot(
        point.point_at,
        height,
        marker,
        color="black",
        markerfacecolor=face,
        markersize=7,
        label=name or in_words(kind),
        zorder=5,
        clip_on=False,
    )


def _by_species(labels: list[str]) -> list[list[str]]:
    return [list(own) for _, own in itertools.groupby(labels, lambda label: label.partition(".")[0])]


def some_populations(labels: Iterable[str], most: int = MOST_PANELS) -> list[str]:
    """If they are too many, each species gives its first in turn."""
    labels = list(labels)
    turns = {label: turn for own in _by_species(labels) for turn, label in enumerate(own)}
    return sorted(sorted(labels, key=turns.__getitem__)[:most], key=labels.index)


def _bifurcations(data: xr.Dataset) -> tuple[Figure, str]:
    if "curve" in data.dims:
        return chart_figure(data)
    names = some_populations(data.population.values)
    figure, axes = panels(len(names), 1, 8, 2.8 if len(names) > 1 else 4.5, sharex=True)
    for panel, name in zip(axes.flat, names, strict=True):
        draw_branches(panel, data, name)
        panel.label_outer()
    legend_below(figure, columns=3)
    return figure, f"branches over {data.attrs['over']}"


def draw_invasibility(axes: Any, data: xr.Dataset, attractor: int) -> list[Any]:
    """Returns the handles that explain the shades."""
    own, over = data.isel(attractor=attractor), data.attrs["over"]
    values, fitness = own.resident.values, own.fitness.values
    axes.set_facecolor(NOT_VIABLE)
    shades = {
        "mutant invades": INVADES,
        "each invades the other": MUTUAL,
        "resident not viable on this attractor": NOT_VIABLE,
    }
    handles = [Patch(color=shade, label=label) for label, shade in shades.items()]
    axes.set(xlabel=f"resident {over}", ylabel=f"mutant {over}", aspect="equal")
    axes.set_title(f"on the {own.attractor_kind.item()}", fontsize="medium")
    if "low" in own:
        unsettled = ((own.low <= 0) & (own.high >= 0)).values & ~np.eye(len(values), dtype=bool)
        places = np.arange(len(values)) if "discrete" in data.attrs else values
        style = {"color": "black", "marker": ".", "markersize": 3, "linestyle": "", "zorder": 4}
        axes.plot(*places[np.argwhere(unsettled).T], label="sign not settled" if unsettled.any() else None, **style)
    if "discrete" in data.attrs:
        cells = np.ma.masked_invalid(0 * fitness + (fitness > 0) + own.mutually_invasible.values)
        axes.imshow(cells.T, ListedColormap(["white", INVADES, MUTUAL]), vmin=0, vmax=2, origin="lower")
        ticks, names = range(len(values)), [f"{x:g}" for x in values]
        axes.set(xticks=ticks, yticks=ticks, xticklabels=names, yticklabels=names)
        return handles
    # Divided by the mutation, the fitness changes sign only along the curve off the diagonal.
    with np.errstate(invalid="ignore", divide="ignore"):
        slope = fitness / (values - values[:, None])
    inner = np.arange(len(values))
    slope[inner, inner] = (
        slope[inner, np.maximum(inner - 1, inner == 0)]
        + slope[inner, np.minimum(inner + 1, len(values) - 1 - (inner == inner[-1]))]
    ) / 2
    axes.contourf(values, values, np.ma.masked_invalid(0 * fitness.T), [-1, 1], colors=["white"])
    for shade, field in ((INVADES, slope), (MUTUAL, None)):
        for side in (1, -1):
            signed = side * slope if field is not None else np.minimum(side * slope, -side * slope.T)
            if np.nanmax(signed, initial=0) > 1e-12:
                filled = axes.contourf(values, values, np.ma.masked_invalid(signed.T), [1e-12, np.inf], colors=[shade])
                low, high = values[[0, -1]]
                corner = (low, high) if side > 0 else (high, low)
                filled.set_clip_path(axes.fill(*zip((low, low), corner, (high, high), strict=True), visible=False)[0])
    axes.plot(values[[0, -1]], values[[0, -1]], color="black", linewidth=0.7)
    for k in np.flatnonzero(own.point_attractor.values == attractor):
        mark_point(axes, own.isel(point=k), float(own.point_at[k]))
    axes.set(xlim=values[[0, -1]], ylim=values[[0, -1]])
    return handles


def _invasibility(data: xr.Dataset) -> tuple[Figure, str]:
    count = data.sizes["attractor"]
    figure, axes = panels(math.ceil(max(count, 1) / 3), min(max(count, 1), 3), 6 if count < 2 else 4.8, 5.4)
    draw = draw_coexistence if "pair_gradient" in data else draw_invasibility
    shades = [draw(panel, data, k) for k, panel in zip(range(count), axes.flat, strict=False)]
    for panel in axes.flat[count:]:
        panel.set_axis_off()
    legend_below(figure, shades[0] if shades else None, 2 if count < 2 else 3)
    title = "how two types evolve together" if "pair_gradient" in data else "pairwise invasibility"
    return figure, title if count else "no resident is viable"


def _prediction(data: xr.Dataset) -> tuple[Figure, str]:
    if "morph_traits" in data:
        return tree_figure(data)
    figure, axes = panels(2, 1, 8, 3, sharex=True)
    top, bottom = axes[:, 0]
    for k, trait in enumerate(data.trait.values):
        top.plot(data.time, data.traits[:, k], color=colour(k), label=trait)
        _draw_spread(top, data.sel(trait=trait), colour(k))
    for k in range(data.sizes["event"]):
        if (kind := data.event_kind.values[k]) not in ("attractor_switch", "reversal", "suicide"):
            style = {"color": "black", "markerfacecolor": "white", "label": in_words(kind), "linestyle": ""}
            top.plot(
                [data.event_time[k]] * data.sizes["trait"], data.event_traits[k], marker=MARKERS.get(kind, "o"), **style
            )
    for k, population in enumerate(some_populations(data.population.values, 12)):
        own = data.sel(population=population)
        bottom.plot(data.time, own.density, color=colour(k), label=population)
        bottom.fill_between(data.time, own["min"], own["max"], color=colour(k), alpha=0.15, linewidth=0)
    top.set_ylabel(", ".join(data.trait.values[:4]) + SPREAD * ("trait_variance" in data))
    bottom.set(xlabel="time", ylabel="density" + " (mean and range)" * bool((data["max"] > data["min"]).any()))
    for panel in (top, bottom):
        handles: dict[str, Line2D] = {h.get_label(): h for h in panel.get_legend_handles_labels()[0]}
        panel.legend(handles=list(handles.values()), frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure, f"{data.attrs['outcome']} ({data.attrs['dynamics']} dynamics)"


def _trajectory(data: xr.Dataset) -> tuple[Figure, str]:
    moving = [label for label in data.trait.values if data.traits.sel(trait=label).std() > 0][:MOST_PANELS]
    labels = list(data.population.values)
    shown = _by_species(labels) if len(labels) > MOST_PANELS else [labels]
    rows = len(shown) + len(moving) + (weather := panels_for_drivers(data))
    figure, axes = panels(rows, 1, 8, 3 if rows > 1 else 4.5, sharex=True)
    for panel, own in zip(axes[:, 0], shown, strict=False):
        draw_densities(panel, data.sel(population=own).expand_dims("replicate"))
        if len(shown) > 1:
            panel.set_ylabel(f"density of {own[0].partition('.')[0]}")
    for panel, label in zip(axes[len(shown) :, 0], moving, strict=False):
        panel.plot(data.time, data.traits.sel(trait=label), color=colour(0))
        _draw_spread(panel, data.sel(trait=label), colour(0))
        panel.set_ylabel(label + SPREAD if "trait_variance" in data else f"mean {label}")
    if weather:
        draw_drivers(axes[-weather:, 0], data)
    mark_interventions(axes.flat, data)
    axes[-1, 0].set_xlabel("time")
    return figure, "the whole distribution" if "trait_variance" in data else "the mean field"


def _draw_spread(axes: Any, data: xr.Dataset, shade: str) -> None:
    if "trait_variance" in data:
        sd = np.sqrt(data.trait_variance)
        axes.fill_between(data.time, data.traits - sd, data.traits + sd, color=shade, alpha=0.2, linewidth=0)
