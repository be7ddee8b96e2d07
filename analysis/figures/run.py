"""The figure of a run."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ibm import InputError, open_run
from ibm.files import FilePath, cells, dimensions, grid_of, only_cell, points
from ibm.language import from_toml

from ..species import chosen_replicate
from .ages import aging_species, draw_ages
from .canvas import WIDTH, Sheet
from .keys import colour_bar, draw_scale, side_legend
from .results import dataset_of
from .series import (
    draw_densities,
    draw_drivers,
    draw_lines,
    left_out,
    mark_interventions,
    panels_for_drivers,
    scale_densities,
    species_of,
)
from .thinning import cell_edges, extremes, remark_on_thinning
from .traits import MEANS, MOST_PATCHES, draw_distribution, draw_trait_means, shade_individuals, traits_to_show
from .words import listed, words_of

MOST_LINES = 50  # replicates
MOST_CELLS = 36
MOST_COLUMNS = 6  # of a sweep
MOST_SWEPT_TRAITS = 3
MOST_AGING = 6  # species whose ages are shown
SERIES = ("density", "patch_density", "age_mean", *MEANS)


def plot_run(
    run: FilePath | xr.Dataset, output: FilePath | None = None, *, replicate: int | None = None, ax: Any = None
) -> Figure:
    """Draw the densities and trait means of an ensemble, and the trait distributions and drivers of one replicate.

    Args:
        run: A run, or the path of its file.
        output: A .png, .pdf, .svg, .eps or .jpg file to save the figure in.
        replicate: Whose distributions and drivers to show; by default the first.
        ax: Matplotlib axes to draw on, as for `plot`.

    Returns:
        A matplotlib `Figure`.

    Example:
        >>> run = tl.simulate("allee", size=20, until=5, replicates=4, seed=1)
        >>> figure = tl.plot_run(run, "allee.png", replicate=2)
    """
    run = open_run(dataset_of(run))
    for name in ("replicate", "population", "trait", "species"):
        if name not in run.dims:  # one was selected
            run = _with_dimension(run, name)
    if "time" not in run.dims:
        raise InputError("a single time of a run has no figure; select a range, as in run.sel(time=slice(0, 10))")
    sheet = Sheet(run, output, ax)
    if dimensions(run) and len(points(grid_of(run))) > 1:
        return sheet.finish(_draw_sweep(sheet, run, replicate))
    return sheet.finish(_draw_run(sheet, only_cell(run), replicate))


def _with_dimension(run: xr.Dataset, name: str) -> xr.Dataset:
    """Only the variables that are drawn along it get it back."""
    along = {
        "replicate": [str(x) for x in run.data_vars if not str(x).startswith("cell_")],
        "population": ["density", "population_trait_mean", "age_distribution"],
        "trait": [str(x) for x in run.data_vars if "trait" in str(x)],
        "species": ["extinction_time", "patch_density", "age_mean", "age_max"],
    }[name]
    if name not in run.coords:
        raise InputError(f"the run has lost its dimension {name}; draw it as it is, or a selection from it")
    own = {x: run[x].variable.set_dims((name, *run[x].dims)) for x in along if x in run}
    return run.assign_coords({name: [run[name].item()]}).assign(own)


def _draw_run(sheet: Sheet, run: xr.Dataset, replicate: int | None) -> str:
    one = chosen_replicate(run, replicate)
    alive = while_alive(run)
    one, shown = one.isel(time=slice(alive.sizes["time"])), extremes(alive.isel(replicate=slice(MOST_LINES)), SERIES)
    traits, aging = traits_to_show(run), aging_species(shown)
    local, weather = _panels_for_patches(run), panels_for_drivers(run)
    counts = [local or 1, len(traits) * 2, len(aging[:MOST_AGING]), weather]
    axes = sheet.column(sum(counts))
    free = iter(axes)
    of_density, of_traits, of_ages, of_weather = (list(itertools.islice(free, count)) for count in counts)
    if local:
        sheet.remarks += _draw_patches(of_density, shown)
    else:
        styles = draw_densities(axes[0], shown)
        if weather and run.sizes["replicate"] > 1:
            _mark_replicate(axes[0], extremes(one, ["density"]), styles)
        scale_densities(axes[0], shown.density.values)
    for of_mean, of_shares, trait in zip(of_traits[::2], of_traits[1::2], traits, strict=True):
        draw_trait_means(of_mean, shown, trait)
        side_legend(of_mean)
        draw_distribution(of_shares, one, trait)
    for panel, species in zip(of_ages, aging, strict=False):
        draw_ages(panel, shown, one, species)
    if weather:
        sheet.remarks += draw_drivers(of_weather, extremes(one, ["driver"]))
    for panel in axes:
        panel.set_xlabel(sheet.words.time())
    sheet.remarks += mark_interventions(axes, alive) + remark_on_thinning(alive)
    sheet.remarks += left_out(run, run.trait.values, traits, "traits")
    sheet.remarks += left_out(run, aging, aging[:MOST_AGING], "species' ages")
    if stopped := int(run.stop_reason[:MOST_LINES].isin(["condition", "population_limit"]).sum()):
        sheet.remarks.append(f"{stopped} of these replicates stopped on a condition, or at the population limit")
    if alive.sizes["time"] < run.sizes["time"]:
        sheet.remarks.append(f"nobody is alive from here to the end, at {sheet.words.moment(float(run.time[-1]))}")
    return f"{_replicates(run)} at size {run.attrs['size']:g} ({run.attrs['method']})"


def _mark_replicate(axes: Any, replicate: xr.Dataset, styles: Sequence[dict[str, Any]]) -> None:
    """Bring out the densities that go with the weather that is shown."""
    for k, style in enumerate(styles):
        draw_lines(axes, replicate.density.isel(population=k), **style | {"label": None}, linewidth=1.8)
    axes.set_title(f"bold: replicate {int(replicate.replicate)}", loc="right", fontsize="small")


def _replicates(run: xr.Dataset) -> str:
    count = run.sizes["replicate"]
    return f"the first {MOST_LINES} of " * (count > MOST_LINES) + f"{count:,} replicate{'s' * (count > 1)}"


def while_alive(run: xr.Dataset) -> xr.Dataset:
    """The run without most of the time after everything has died out."""
    ends = run.extinction_time.reindex(species=list({species_of(x) for x in run.population.values}))
    last = ends.values.max(initial=0)  # NaN if somebody is left
    return run.isel(time=slice(int(np.searchsorted(run.time.values, 1.05 * last)) + 1)) if last > 0 else run


def _panels_for_patches(run: xr.Dataset) -> int:
    """0 if populations were selected, since the densities by patch know nothing of that."""
    if not (patches := run.sizes.get("patch", 0)):
        return 0
    if run.sizes["population"] < len(from_toml(run.attrs["model"]).populations):
        return 0
    return patches if patches <= MOST_PATCHES else min(run.sizes["species"], MOST_PATCHES)


def _draw_patches(axes: Sequence[Any], run: xr.Dataset) -> list[str]:
    """A panel for each patch; or, if they are many, for each species with the patches as rows. Returns remarks."""
    words, patches = words_of(run), list(run.patch.values)
    corridors = dict.fromkeys(x for name in run.population.values if (x := name.rpartition(".")[2]) not in patches)
    remarks = [f"those on their way, in {listed(map(words.name, corridors))}, are not shown"] if corridors else []
    if any(name.count(".") > 1 for name in run.population.values):
        remarks.append("the states of a species are added up; select populations to see them apart")
    if len(patches) <= MOST_PATCHES:
        for panel, patch in zip(axes, patches, strict=True):
            local = run.patch_density.sel(patch=patch).rename(species="population").to_dataset(name="density")
            draw_densities(panel, local.assign_attrs(run.attrs), has_key=panel is axes[0])
            scale_densities(panel, local.density.values)
            units = {words.unit(name) for name in run.species.values}
            panel.set_ylabel(f"density in {words.name(patch)}" + (units.pop() if len(units) == 1 else ""))
        return remarks
    rows = np.arange(len(patches))
    for panel, species in zip(axes, run.species.values, strict=False):
        mean = run.patch_density.sel(species=species).mean("replicate").T
        colour_bar(
            panel,
            panel.pcolormesh(
                cell_edges(run.time.values), np.arange(len(rows) + 1) - 0.5, mean, vmin=0, rasterized=True
            ),
            words.axis(species, "mean {}"),
        )
        ticks = rows[:: -(-len(rows) // MOST_PATCHES)]
        panel.set_yticks(ticks, [words.name(patches[k]) for k in ticks])
        panel.set_ylabel("patch")
    return remarks + left_out(run, run.species.values, run.species.values[: len(axes)], "species")


def _draw_sweep(sheet: Sheet, run: xr.Dataset, replicate: int | None) -> str:
    """Densities and traits, in a column of panels for each cell. Like panels share their axes."""
    grid, traits = grid_of(run), traits_to_show(run, MOST_SWEPT_TRAITS)
    count, each = len(points(grid)), 1 + len(traits)
    if count > MOST_CELLS:
        raise InputError(f"the sweep has {count} cells, and a figure holds {MOST_CELLS}; select some with run.sel")
    if replicate is not None:
        raise InputError("the figure of a sweep shows no single replicate; select a cell with run.sel first")
    last = [len(values) for values in grid.values() if len(values) > 1][-1]
    columns = last if last <= MOST_COLUMNS else 4
    places = [[(k // columns * each + row) * columns + k % columns for row in range(each)] for k in range(count)]
    in_order = sorted(np.ravel(places).tolist())
    made = sheet.grid(in_order, columns, max(WIDTH / columns, 2.2), 1.9, shares_x=True)
    axes = np.array([[made[in_order.index(place)] for place in own] for own in places])
    for own in axes[1:] if sheet.is_own else ():
        for panel, first in zip(own, axes[0], strict=True):
            panel.sharey(first)
    methods, densities, shades = np.unique(run.cell_method.values), [np.empty(0)], list[Any]()
    for own, (values, cell) in zip(axes, cells(run), strict=True):
        title = "\n".join(sheet.words.values({name: x}) for name, x in values.items())
        own[0].set_title(title + f" ({cell.attrs['method']})" * (len(methods) > 1), fontsize="small")
        if not cell.sizes["replicate"]:
            own[0].text(0.5, 0.5, "unfinished", ha="center", transform=own[0].transAxes)
            continue
        alive = while_alive(cell.isel(replicate=slice(MOST_LINES)))
        shown = extremes(alive, SERIES)
        draw_densities(own[0], shown, has_key=False)
        densities.append(shown.density.values.ravel())
        for panel, trait in zip(own[1:], traits, strict=True):
            draw_trait_means(panel, shown, trait)
            shades = shade_individuals(panel, alive.isel(replicate=0), trait) or shades
        sheet.remarks += mark_interventions(own, alive)
    for k, own in enumerate(axes):
        scale_densities(own[0], np.concatenate(densities))
        for panel in own:
            panel.set_xlabel(sheet.words.time())
            if k % columns and sheet.is_own:
                panel.set_ylabel("")
                panel.tick_params(which="both", labelleft=False)
    draw_scale(axes[columns - 1, 0], sheet.words.shared_axis(run.population.values, "")[1])
    sheet.legend(shades, 4)
    sheet.remarks += left_out(run, run.trait.values, traits, "traits") + remark_on_thinning(run)
    if extras := [words for name, words in (("driver", "drivers"), ("age_mean", "ages")) if name in run]:
        sheet.remarks.append(f"{listed(extras)} are shown only in the figure of a single cell")
    return f"{_replicates(run)} in each cell" + f" ({methods[0]})" * (len(methods) == 1)
