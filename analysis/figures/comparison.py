"""The figure of an ensemble against theory."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import deterministic
from ibm.files import FilePath

from ..comparison.compare import Comparison
from .canvas import colour, finished, legend_below, panels
from .run import while_alive
from .theory import MOST_PANELS, draw_branches, draw_invasibility, some_populations

SHOWN = 8  # replicates
LETTERS_PER_INCH = 12
SIMULATED = "#009E73"


def plot_comparison(comparison: Comparison, output: FilePath | None = None) -> Figure:
    """Draw an ensemble's bands over the predicted path; for one evolving trait also its PIP and bifurcation diagram.

    Args:
        comparison: What `compare` gave.
        output: A .png, .pdf, .svg, .eps or .jpg file to save the figure in.

    Returns:
        A matplotlib `Figure`.

    Example:
        >>> run = tl.simulate("allee", size=20, until=5, replicates=4, seed=1)
        >>> figure = tl.plot_comparison(tl.compare(run), "allee.png")
    """
    model, run = comparison.model, comparison.run
    evolving = [trait for trait in model.traits if trait.mutates or trait.variance > 0][:MOST_PANELS]
    owners = {trait.label.partition(".")[0] for trait in evolving}
    populations = sorted(run.population.values, key=lambda label: label.partition(".")[0] not in owners)
    populations = some_populations(populations, 1 if len(evolving) == 1 else 2 if evolving else MOST_PANELS)
    diagrams = _diagrams(comparison, evolving[0]) if len(evolving) == 1 and comparison.prediction else None
    extra = 1 + max(diagrams[1].sizes["attractor"], 0) if diagrams else int(len(evolving) > 1)
    count = len(evolving) + len(populations) + extra
    columns = 1 if count == 1 else 2 if count in (2, 4) else 3
    figure, axes = panels(-(-count // columns), columns, 5.2 if count > 1 else 8, 4)
    free = list(axes.flat)
    for trait in evolving:
        draw_over_time(free.pop(0), comparison, trait=trait.label)
    for label in populations:
        draw_over_time(free.pop(0), comparison, population=label)
    shades = None
    if diagrams:
        draw_branches(panel := free.pop(0), diagrams[0], populations[0])
        draw_paths(panel, run, evolving[0].label, populations[0])
        for k in range(diagrams[1].sizes["attractor"]):
            shades = draw_invasibility(panel := free.pop(0), diagrams[1], k)
            draw_substitutions(panel, run, evolving[0].label)
    elif len(evolving) > 1:
        _draw_trait_plane(free.pop(0), comparison, evolving[0].label, evolving[1].label)
    for panel in free:
        panel.set_axis_off()
    legend_below(figure, shades, 1 + columns)
    theory = {"canonical": "the canonical equation", "lande": "Lande's equation", "mean field": "the mean field"}
    theory["distribution"] = "the whole distribution"
    report = comparison.to_dict()
    title = f"{report['replicates']} replicates ({report['method']}) against {theory[report['theory']]}"
    verdict = textwrap.fill(report["verdict_text"], int(LETTERS_PER_INCH * figure.get_figwidth()))
    figure.suptitle(f"{model.name}: {title}\n{verdict}", parse_math=False, fontsize="medium")
    return finished(figure, output)


def _diagrams(comparison: Comparison, trait: Any) -> tuple[xr.Dataset, xr.Dataset] | None:
    if trait.values:
        return None
    seen = np.append(comparison.run.trait_mean.sel(trait=trait.label), comparison.theory.traits.sel(trait=trait.label))
    low, high = np.nanmin(seen), np.nanmax(seen)
    margin = 0.15 * (high - low) or 0.1 * (abs(low) or 1)
    over = {trait.label: (max(low - margin, trait.min), min(high + margin, trait.max))}
    try:
        plot = deterministic.pip(comparison.model, over=over, grid=120)
    except deterministic.Undecided:
        return None
    return None if plot.bifurcations is None else (plot.bifurcations.to_dataset(), plot.to_dataset())


def draw_over_time(axes: Any, comparison: Comparison, **which: str) -> None:
    """The bands of one `trait` or `population`, under the theory's line."""
    data = comparison.to_dataset().sel(which)
    last = while_alive(comparison.run).time[-1]
    is_trait = "trait" in which
    bands, theory = (data.trait_mean, data.predicted_traits) if is_trait else (data.density, data.predicted_density)
    if theory.notnull().any() and is_trait:
        last = max(last, theory.time[theory.notnull()][-1])
    bands, theory = (x.sel(time=slice(float(last))) for x in (bands, theory))
    for tail, label in ((0.05, "90% of replicates"), (0.25, "50% of replicates")):
        ends = (bands.sel(quantile=q) for q in (tail, 1 - tail))
        axes.fill_between(bands.time, *ends, color=SIMULATED, alpha=0.1 + tail, linewidth=0, label=label)
    axes.plot(bands.time, bands.sel(quantile=0.5), color=SIMULATED, linewidth=1.2, label="median")
    axes.plot(theory.time, theory, color="black", linewidth=1.4, label="theory")
    if (whole := data.get("distribution_traits" if is_trait else "distribution_density")) is not None:
        whole = whole.sel(time=theory.time)
        axes.plot(whole.time, whole, "--", color=colour(1), linewidth=1.4, label="whole distribution")
    axes.set(xlabel="time", ylabel=f"mean {which['trait']}" if is_trait else f"density of {which['population']}")


def draw_paths(axes: Any, run: xr.Dataset, trait: str, population: str) -> None:
    """Each replicate's density against its mean trait, down to its collapse."""
    shown = run.isel(replicate=slice(SHOWN))
    traits, densities = shown.trait_mean.sel(trait=trait), shown.density.sel(population=population)
    axes.plot(
        traits.values.ravel(),
        densities.values.ravel(),
        ".",
        color=SIMULATED,
        markersize=2.5,
        alpha=0.6,
        label="samples",
        zorder=1,
    )
    if (ends := shown.trait_at_collapse.sel(trait=trait)).count():
        axes.plot(ends, 0 * ends, "x", color=SIMULATED, label="collapse", clip_on=False, zorder=6)


def draw_substitutions(axes: Any, run: xr.Dataset, trait: str) -> None:
    if "substitution_traits" in run:
        shown = run.isel(replicate=slice(SHOWN)).sel(trait=trait)
        ancestors, mutants = shown.substitution_ancestor_traits.values.ravel(), shown.substitution_traits.values.ravel()
        if np.isfinite(mutants).any():
            axes.plot(ancestors, mutants, ".", color=colour(1), markersize=3, label="substitutions", zorder=4)


def _draw_trait_plane(axes: Any, comparison: Comparison, x: str, y: str) -> None:
    means, theory = comparison.run.trait_mean.isel(replicate=slice(SHOWN)), comparison.theory.traits
    axes.plot(means.sel(trait=x).T, means.sel(trait=y).T, color=SIMULATED, linewidth=0.7, alpha=0.6)
    axes.plot(theory.sel(trait=x), theory.sel(trait=y), color="black", linewidth=1.4)
    axes.set(xlabel=f"mean {x}", ylabel=f"mean {y}")
