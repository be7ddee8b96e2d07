"""The figure of a run."""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from ibm import InputError, open_run
from ibm.files import FilePath, cells, dimensions, grid_of, only_cell, points
from ibm.files import label as cell_label
from ibm.language import from_toml

from ..species import chosen_replicate
from .ages import aging_species, draw_ages
from .canvas import check_figure_path, colour, finished, panels

MOST_LINES = 50
MOST_IN_LEGEND = 12
MOST_CELLS = 36
MOST_PATCHES = 6  # that get a panel each
MOST_DRIVERS = 4  # likewise; more share one


def plot_run(run: FilePath | xr.Dataset, output: FilePath | None = None, *, replicate: int | None = None) -> Figure:
    """Draw the densities and trait means of an ensemble, and the trait distributions and drivers of one replicate.

    Args:
        run: A run, or the path of its file.
        output: A .png, .pdf, .svg, .eps or .jpg file to save the figure in.
        replicate: Whose distributions and drivers to show; by default the first.

    Returns:
        A matplotlib `Figure`.

    Example:
        >>> run = tl.simulate("allee", size=20, until=5, replicates=4, seed=1)
        >>> figure = tl.plot_run(run, "allee.png", replicate=2)
    """
    run = open_run(run)
    check_figure_path(output)
    if dimensions(run) and len(points(grid_of(run))) > 1:
        return finished(_sweep_figure(run, replicate), output)
    run = only_cell(run)
    if "replicate" not in run.dims:
        run = run.expand_dims("replicate")
    numbers, one = run.replicate.values, chosen_replicate(run, replicate)
    shown = while_alive(run.isel(replicate=slice(MOST_LINES)).load())
    local = panels_for_patches(run)
    aging, weather = aging_species(shown), panels_for_drivers(run)
    rows = (local or 1) + 2 * run.sizes["trait"] + len(aging) + weather
    figure, axes = panels(rows, 1, width=8, height=2.3 if rows > 1 else 4, sharex=True)
    if local:
        draw_patches(axes[:local, 0], shown)
    else:
        draw_densities(axes[0, 0], shown)
    mark_interventions(axes.flat, run)
    axes = axes[max(local - 1, 0) :]
    one = one.isel(time=slice(shown.sizes["time"]))
    for k, trait in enumerate(run.trait.values):
        draw_trait_means(axes[1 + 2 * k, 0], shown, trait)
        _draw_distribution(axes[2 + 2 * k, 0], one, trait)
        draw_morphs(axes[2 + 2 * k, 0], one, trait)
    if weather:
        draw_drivers(axes[-weather:, 0], one)
    if weather and not local and len(numbers) > 1:
        _mark_replicate(axes[0, 0], one)
    for panel, species in zip(axes[1 + 2 * run.sizes["trait"] :, 0][: len(aging)], aging, strict=True):
        draw_ages(panel, shown, one, species, _line_style(shown))
    axes[-1, 0].set_xlabel("time")
    of = f"the first {MOST_LINES} of " * (len(numbers) > MOST_LINES)
    title = f"{of}{len(numbers)} replicate{'s' * (len(numbers) > 1)} at size {run.attrs['size']:g}"
    figure.suptitle(f"{run.attrs['model_name']}: {title} ({run.attrs['method']})", parse_math=False)
    return finished(figure, output)


def mark_interventions(axes: Iterable[Any], result: xr.Dataset) -> None:
    """Those whose times are the same in every replicate."""
    model, until = from_toml(result.attrs["model"]), float(result.time[-1])
    times = {x.time for x in model.interventions if x.time <= until}
    for repeated in model.recurring:
        if repeated.every and until - repeated.time <= MOST_LINES * repeated.every:
            times.update(repeated.times(until).tolist())
    for panel, time in itertools.product(axes, times if len(times) <= MOST_LINES else ()):
        panel.axvline(time, color="grey", linestyle=":", linewidth=0.8)


def panels_for_drivers(run: xr.Dataset) -> int:
    drivers = run.driver.sizes["name"] if "driver" in run.data_vars and "name" in run.driver.dims else 0
    return drivers if drivers <= MOST_DRIVERS else 1


def draw_drivers(axes: Any, replicate: xr.Dataset) -> None:
    drivers = {driver.name: driver for driver in from_toml(replicate.attrs["model"]).drivers}
    whose = f", replicate {int(replicate.replicate)}" if "replicate" in replicate.coords else ""
    for k, (name, panel) in enumerate(zip(replicate["name"].values, itertools.cycle(axes))):
        is_table = drivers[name].kind == "table"
        style = "default" if drivers[name].kind == "ou" or getattr(drivers[name], "is_linear", False) else "steps-post"
        shade = "dimgrey" if len(axes) == replicate.sizes["name"] else colour(k)
        panel.plot(
            replicate.time, replicate.driver.sel(name=name), drawstyle=style, color=shade, linewidth=0.9, label=name
        )
        panel.set_ylabel(name if is_table else name + whose)
    if len(axes) < replicate.sizes["name"]:
        axes[0].set_ylabel(f"drivers{whose}")
        if replicate.sizes["name"] <= MOST_IN_LEGEND:
            axes[0].legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def _mark_replicate(axes: Any, replicate: xr.Dataset) -> None:
    """Bring out the densities that go with the weather that is shown."""
    for k, label in enumerate(replicate.population.values):
        axes.plot(replicate.time, replicate.density.sel(population=label), color=colour(k), linewidth=1.8)
    axes.set_title(f"bold: replicate {int(replicate.replicate)}", loc="right", fontsize="small")


def panels_for_patches(run: xr.Dataset) -> int:
    patches = run.sizes.get("patch", 0)
    return patches if patches <= MOST_PATCHES else run.sizes["species"]


def draw_patches(axes: Any, run: xr.Dataset) -> None:
    """A panel for each patch; or, if they are many, for each species with the patches as rows."""
    if run.sizes["patch"] <= MOST_PATCHES:
        for panel, patch in zip(axes, run.patch.values, strict=True):
            local = run.patch_density.sel(patch=patch).rename(species="population").to_dataset(name="density")
            draw_densities(panel, local, legend=panel is axes[0])
            panel.set_ylabel(f"density in {patch}")
        return
    rows = np.arange(run.sizes["patch"])
    for panel, species in zip(axes, run.species.values, strict=True):
        mean = run.patch_density.sel(species=species).mean("replicate").T
        mesh = panel.pcolormesh(run.time, rows, mean, vmin=0, rasterized=True)
        panel.figure.colorbar(mesh, cax=panel.inset_axes((1.02, 0, 0.02, 1)), label=f"mean density of {species}")
        ticks = rows[:: -(-len(rows) // MOST_PATCHES)]
        panel.set_yticks(ticks, run.patch.values[ticks])


def _sweep_figure(run: xr.Dataset, replicate: int | None) -> Figure:
    """Densities and trait means, in a column of panels for each cell."""
    count, each = len(points(grid_of(run))), 1 + run.sizes["trait"]
    if count > MOST_CELLS:
        raise InputError(f"the sweep has {count} cells, and a figure holds {MOST_CELLS}; select some with run.sel")
    if replicate is not None:
        raise InputError("the figure of a sweep shows no single replicate; select a cell with run.sel first")
    last = [len(values) for values in grid_of(run).values() if len(values) > 1][-1]
    columns = last if last <= 6 else 4
    figure, axes = panels(each * -(-count // columns), columns, width=4, height=2.2)
    unused = set(axes.flat)
    for k, (values, cell) in enumerate(cells(run)):
        own = axes[k // columns * each :, k % columns][:each]
        unused -= set(own)
        own[0].set_title(f"{cell_label(values)} ({cell.attrs['method']})", fontsize="medium", parse_math=False)
        own[-1].set_xlabel("time")
        shown = (cell if "replicate" in cell.dims else cell.expand_dims("replicate")).isel(replicate=slice(MOST_LINES))
        if shown.sizes["replicate"]:
            shown = while_alive(shown)
            draw_densities(own[0], shown)
            for panel, trait in zip(own[1:], run.trait.values, strict=True):
                panel.sharex(own[0])
                draw_trait_means(panel, shown, trait)
    for panel in unused:
        panel.set_visible(False)
    figure.suptitle(run.attrs["model_name"], parse_math=False)
    return figure


def while_alive(run: xr.Dataset) -> xr.Dataset:
    """The run without most of the time after everything has died out."""
    alive = np.flatnonzero((run["count"] > 0).any([d for d in run["count"].dims if d != "time"]).values)
    return run.isel(time=slice(int(1.05 * alive[-1]) + 2)) if len(alive) else run


def _line_style(run: xr.Dataset) -> dict[str, Any]:
    marker = "o" if run.sizes["time"] == 1 else None
    return {"linewidth": 0.9, "alpha": max(0.25, run.sizes["replicate"] ** -0.3), "marker": marker}


def draw_densities(axes: Any, run: xr.Dataset, legend: bool = True) -> None:
    for k, label in enumerate(run.population.values):
        lines = axes.plot(run.time, run.density.sel(population=label).T, color=colour(k), **_line_style(run))
        lines[0].set_label(label)
    living = run.density.values[run.density.values > 0]
    if len(living) and living.max() > 100 * np.quantile(living, 0.1):
        axes.set_yscale("log")
    else:
        axes.set_ylim(bottom=0)
    axes.set_ylabel("density" if run.sizes["population"] > 1 else f"density of {run.population.values[0]}")
    if legend and 1 < run.sizes["population"] <= MOST_IN_LEGEND:
        for line in axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1)).get_lines():
            line.set(alpha=1, linewidth=2)


def draw_trait_means(axes: Any, run: xr.Dataset, trait: str) -> None:
    species = trait.partition(".")[0]
    if 1 < run.sizes.get("patch", 0) <= MOST_PATCHES:
        for k, patch in enumerate(run.patch.values):
            means = run.patch_trait_mean.sel(trait=trait, patch=patch).T
            axes.plot(run.time, means, color=colour(k + run.sizes["species"]), **_line_style(run))[0].set_label(patch)
        axes.legend(frameon=False)
    elif "population_trait_mean" in run and run.sizes["population"] <= MOST_IN_LEGEND:
        for k in range(run.sizes["population"]):  # in the colours of their densities
            means = run.population_trait_mean.sel(trait=trait).isel(population=k).T
            axes.plot(run.time, means, color=colour(k), **_line_style(run))
    else:
        first = [label.partition(".")[0] for label in run.population.values].index(species)
        axes.plot(run.time, run.trait_mean.sel(trait=trait).T, color=colour(first), **_line_style(run))
    times, traits = run.extinction_time.sel(species=species), run.trait_at_collapse.sel(trait=trait)
    if traits.count():
        axes.plot(times, traits, "x", color="black", markersize=5, label="extinction")
        axes.legend(frameon=False)
    axes.set_ylabel(f"mean {trait}")


def draw_morphs(axes: Any, replicate: xr.Dataset, trait: str) -> None:
    """As dots, since a morph's number changes when another arises or dies out."""
    if replicate.sizes.get("morph"):
        dots = axes.plot(replicate.time, replicate.morph_traits.sel(trait=trait), ".", color=colour(1), markersize=2)
        dots[0].set_label("morphs")
        axes.legend(frameon=False, markerscale=4)


def _draw_distribution(axes: Any, replicate: xr.Dataset, trait: str, rows: int = 120) -> None:
    """Each sample has its own bins, so the shares are first moved to a common grid."""
    own = replicate.sel(trait=trait)
    axes.set_ylabel(f"{trait}, replicate {int(replicate.replicate)}")
    if not own.trait_min.count():
        return
    if "trait_distribution" not in own:
        axes.fill_between(own.time, own.trait_min, own.trait_max, color=colour(0), alpha=0.4, label="least to greatest")
        axes.legend(frameon=False)
        return
    low, high = float(own.trait_min.min()), float(own.trait_max.max())
    margin = 0.04 * (high - low) or 0.05 * (abs(low) or 1)
    edges = np.linspace(low - margin, high + margin, rows + 1)
    shares = np.zeros((rows, own.sizes["time"]))
    for k, (least, greatest, histogram) in enumerate(
        zip(own.trait_min.values, own.trait_max.values, own.trait_distribution.values, strict=True)
    ):
        if np.isfinite(least):
            own_edges = np.linspace(least, max(greatest, least + 1e-6 * margin), len(histogram) + 1)
            shares[:, k] = np.diff(np.interp(edges, own_edges, np.append(0, np.cumsum(histogram))))
    centres = (edges[1:] + edges[:-1]) / 2
    mesh = axes.pcolormesh(
        own.time, centres, np.ma.masked_less_equal(shares, 0), cmap="viridis_r", norm=PowerNorm(0.5, 0), rasterized=True
    )
    axes.figure.colorbar(mesh, cax=axes.inset_axes((1.02, 0, 0.02, 1)), label="share of individuals")
