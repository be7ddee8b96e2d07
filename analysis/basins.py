"""The starting points from which a species dies out."""

import itertools
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

import ibm
from deterministic import Undecided
from deterministic.distribution import TOLERANCE
from deterministic.ecology import read_axes
from deterministic.evolution import Persistence, chosen_dynamics
from ibm import InputError, Model, ModelWarning
from ibm.errors import place, unknown
from ibm.files import ModelSource, provenance
from ibm.language import real, require, whole
from ibm.results import DrawnResult

from .estimates import share_interval
from .regions import Region, Spot
from .species import chosen_species, species_density

GRID = 21
LEVELS = 3  # of the distribution's grids; each further one would follow every start again


@dataclass(frozen=True, repr=False)
class Basin(DrawnResult):
    """`to_dict` gives the areas, and `to_dataset` the grids and boundaries."""

    _data: xr.Dataset
    _areas: dict[str, Any]

    def _summary(self) -> list[str]:
        areas = self._areas
        lines = [f"area from which {areas['species']} dies out, of {areas['total_area']:g}:"]
        cases = {"_without_evolution": "without evolution"} | (
            {"": f"with evolution ({areas['dynamics']})"} if areas["dynamics"] else {}
        )
        for suffix, words in cases.items():
            area, error, undecided = (
                areas[key + suffix] for key in ("extinction_area", "area_error", "undecided_area")
            )
            lines.append(
                f"  {words}: {area:.4g} (grid error about {error:.1g})"
                + f"; {undecided:.3g} is undecided" * (undecided > 0)
            )
        if "simulated_area" in areas:
            error = areas["simulated_area_standard_error"]
            lines.append(
                f"  simulated: {areas['simulated_area']:.4g} (standard error {error:.2g}), seed {areas['seed']}"
            )
        return lines

    def to_dict(self) -> dict[str, Any]:
        return self._areas

    def to_dataset(self) -> xr.Dataset:
        return self._data


def basin(
    model: ModelSource,
    changes: Mapping[str, float | str] | None = None,
    *,
    over: Mapping[str, tuple[float, ...]],
    species: str | None = None,
    dynamics: str | None = None,
    replicates: int = 0,
    threshold: float = 0.0,
    **settings: Any,
) -> Basin:
    """Map the starts from which a species dies out, with and without evolution.

    Args:
        model: A `Model`, the path of a file, a bundled name, or a run.
        changes: Values to change, named as for `--set`, such as `{"beta": 16, "prey.c": 3}`.
        over: Two ranges of starting densities or traits, each (from, to) or (from, to, points).
        species: Whose extinction counts; by default the only species, or the only one with traits.
        dynamics: How traits evolve: "canonical", "lande" or "distribution". By default it is Lande's equation if a
            trait has a variance, and otherwise the canonical equation.
        replicates: Simulations at each grid point; none by default.
        threshold: A simulation whose density at the end is at most this counts as lost.
        **settings: Those of `simulate`, for the simulations.

    Returns:
        A result whose `to_dict()` has the areas, and whose `to_dataset()` has the grids and boundaries.

    Example:
        >>> found = tl.basin("allee", over={"prey.v": (0.1, 0.9, 3), "prey": (0.1, 8, 3)})
        >>> found.to_dict()["extinction_area"] < found.to_dict()["extinction_area_without_evolution"]
        True
    """
    model = ibm.load(model).with_changes(changes)
    grids = _grids(model, over)
    name, dynamics = chosen_species(model, species), _dynamics(model, dynamics)
    with place("replicates"):
        replicates = whole(replicates, 0)
    with place("threshold"):
        if (threshold := real(threshold)) < 0:
            raise InputError("cannot be negative")
    (xs, ys), fates = grids.values(), Persistence(model, [kind.name for kind in model.species].index(name), list(grids))
    if discrete := next((trait.label for trait in model.traits if trait.values and trait.label in grids), None):
        raise InputError(f"{discrete} is discrete, so its starts have no area; map each of its values with --set")
    box = float(np.ptp(xs) * np.ptp(ys))
    data = xr.Dataset(coords=grids, attrs=provenance(model, "basin") | {"species": name, "over": list(grids)})
    areas: dict[str, Any] = {"species": name, "total_area": box, "dynamics": dynamics}

    def fate(dies: Callable[[list[float], Any], float], how: str | int | None) -> Callable[[Spot], float]:
        return lambda spot: dies([xs[0] + spot[0] * np.ptp(xs), ys[0] + spot[1] * np.ptp(ys)], how)

    evolving = fixed = Region(fate(fates.dies, None), len(xs), len(ys))
    if dynamics == "distribution":
        evolving = _refined([fate(fates.distribution_dies, level) for level in range(LEVELS)], len(xs), len(ys))
    elif dynamics:
        evolving = Region(fate(fates.dies, dynamics), len(xs), len(ys))
    for suffix, found in (("", evolving), ("_without_evolution", fixed)):
        data[f"extinct{suffix}"] = (list(grids), found.grid)
        data[f"boundary{suffix}"] = (
            (f"segment{suffix}", "end", "axis"),
            found.outline * [np.ptp(xs), np.ptp(ys)] + [xs[0], ys[0]],
        )
        shares = {"extinction_area": found.area, "area_error": found.error, "undecided_area": found.unknown}
        areas |= {f"{key}{suffix}": share * box for key, share in shares.items()}
    if undecided := max(areas["undecided_area"], areas["undecided_area_without_evolution"]):
        warnings.warn(
            f"an area of {undecided:.3g} is undecided, and is not counted as lost", ModelWarning, stacklevel=2
        )
    areas["points_lost_by_evolution"] = int(((data.extinct == 1) & (data.extinct_without_evolution == 0)).sum())
    if replicates:
        areas |= _simulate(data, model, grids, name, replicates, threshold, settings)
    return Basin(data.assign_attrs({key: value for key, value in areas.items() if value is not None}), areas)


def _refined(fates: list[Callable[[Spot], float]], xs: int, ys: int) -> Region:
    """On the coarsest grid of traits whose region the next finer one confirms."""
    for coarse, fine in itertools.pairwise(fates):
        region = Region(coarse, xs, ys)
        if (doubt := region.doubt(fine)) <= max(TOLERANCE * min(region.area, 1 - region.area), 2 * region.error):
            break
    region.error += doubt
    return region


def _dynamics(model: Model, asked: str | None) -> str | None:
    if asked == "distribution":
        require("distribution_end", model, error=Undecided)
    if asked is not None:
        return chosen_dynamics(model, asked)
    if any(trait.variance > 0 for trait in model.traits):
        return "lande"
    return "canonical" if any(trait.mutates for trait in model.traits) else None


def _grids(model: Model, over: Mapping[str, tuple[float, ...]]) -> dict[str, Any]:
    starts = [*(p.label for p in model.populations), *(trait.label for trait in model.traits)]
    axes = read_axes(over, (2,), "prey.v=0:1 and prey=0:10", gridded=True)
    for axis in axes:
        if axis.name not in starts:
            raise unknown("population or trait", axis.name, starts)
        with place(f"the range of {axis.name}"):
            for end in (axis.start, axis.stop):
                model.with_changes({axis.name: end})
    return {axis.name: np.linspace(axis.start, axis.stop, axis.points or GRID) for axis in axes}


def _simulate(
    data: xr.Dataset,
    model: Model,
    grids: dict[str, Any],
    species: str,
    replicates: int,
    threshold: float,
    settings: dict[str, Any],
) -> dict[str, Any]:
    run = ibm.simulate(model, sweep=grids, replicates=replicates, samples=2, **settings)
    lost = (species_density(run, species).isel(time=-1, drop=True) <= threshold).sum("replicate").values
    data["probability"] = (list(grids), lost / replicates)
    low, high = share_interval(lost, replicates)
    data["probability_low"], data["probability_high"] = (list(grids), low), (list(grids), high)
    weights = np.outer(*(np.convolve(np.diff(grid), [0.5, 0.5]) for grid in grids.values()))
    spread = np.sqrt(np.sum(weights**2 * lost * (replicates - lost)) / (replicates**2 * max(replicates - 1, 1)))
    return {
        "simulated_area": float(np.sum(weights * lost) / replicates),
        "simulated_area_standard_error": float(spread) if replicates > 1 else np.nan,
        "replicates": replicates,
        "threshold": threshold,
        **{key: run.attrs[key] for key in ("size", "until", "seed")},
    }
