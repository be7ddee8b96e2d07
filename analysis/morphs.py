"""The types into which a species is split at the end of a run."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ibm import Model
from ibm.replicate import find_morphs

from .species import labels_of, species_density


class Types(NamedTuple):
    """Of one replicate: by type and trait, and by type."""

    traits: Any
    densities: Any


def source_of(run: xr.Dataset, species: str) -> str | None:
    """The most exact record that tells the types apart. Histograms of several traits cannot."""
    traits = labels_of(run, "trait", species)
    variables = {"morphs": "morph_traits", "individuals": "individual_traits"}
    variables |= {"distribution": "trait_distribution"} if len(traits) == 1 else {}
    return next((record for record, name in variables.items() if traits and name in run), None)


def final_types(run: xr.Dataset, model: Model, species: str) -> list[Types]:
    """For each replicate in which the species is alive at the end, if the run has a source for them."""
    if (source := source_of(run, species)) is None:
        return []
    (traits,) = (kind.traits for kind in model.species if kind.name == species)
    end = run.isel(time=-1).sel(trait=[trait.label for trait in traits])
    end = end if "replicate" in end.dims else end.expand_dims("replicate")
    totals, means = species_density(end, species).values, end.trait_mean.values
    (alive,) = np.nonzero(totals > 0)
    if source == "morphs":
        values, densities = end.morph_traits.values, end.morph_density.sel(species=species).values
        return [Types(values[k, densities[k] >= 0], densities[k, densities[k] >= 0]) for k in alive]
    found = {k: Types(means[[k]], totals[[k]]) for k in alive}
    for k, values, counts, width in (_individuals if source == "individuals" else _bins)(end, model, traits, totals):
        places, sizes = find_morphs(traits, values, counts, width)
        if len(sizes) > 1:
            found[k] = Types(places, sizes / sizes.sum() * totals[k])
    return list(found.values())


def _individuals(end: xr.Dataset, model: Model, traits: Any, totals: Any) -> Any:
    for k in np.flatnonzero(totals > 0):
        values = end.individual_traits[k].values
        own = np.isfinite(values[:, 0])
        yield k, values[own], end.individual_count[k].values[own], 0.0


def _bins(end: xr.Dataset, model: Model, traits: Any, totals: Any) -> Any:
    """Only the replicates whose histogram has a valley, since a summary must be quick."""
    shares, low, high = (end[f"trait_{name}"].values[:, 0] for name in ("distribution", "min", "max"))
    rims = np.minimum(np.fmax.accumulate(shares, axis=1), np.fmax.accumulate(shares[:, ::-1], axis=1)[:, ::-1])
    for k in np.flatnonzero((totals > 0) & (2 * shares < rims).any(axis=1)):
        width = (high[k] - low[k]) / shares.shape[1]
        values, own = low[k] + width * (np.arange(shares.shape[1]) + 0.5), shares[k]
        if "trait_frequency" in end and np.isfinite(frequencies := end.trait_frequency[k, 0].values).any():
            values, own, width = np.array(traits[0].values), frequencies[: len(traits[0].values)], 0.0
        yield k, values[:, None], own.astype(float) * totals[k] * model.size, width


def aligned(replicates: list[Types], reference: Any) -> list[Types]:
    """Each with its types in the order of the nearest rows of traits in `reference`, which has as many."""
    if reference.shape[1] == 1:
        return replicates
    from scipy.optimize import linear_sum_assignment  # slow to import

    orders = (linear_sum_assignment(distances(reference, own.traits))[1] for own in replicates)
    return [Types(own.traits[order], own.densities[order]) for own, order in zip(replicates, orders, strict=True)]


def distances(first: Any, second: Any) -> Any:
    """Squared, between each two rows of traits, in units of each trait's range."""
    scale = np.ptp(np.concatenate([first, second]), axis=0)
    return (((first[:, None] - second) / np.where(scale > 0, scale, 1)) ** 2).sum(axis=-1)
