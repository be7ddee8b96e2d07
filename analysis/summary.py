"""A run in a few numbers."""

from typing import Any

import numpy as np
import xarray as xr

from ibm import InputError, Model, open_run
from ibm.errors import unknown
from ibm.storage import FilePath
from ibm.sweeps import cells, dimensions, grid_of


def summarise(run: FilePath | xr.Dataset) -> dict[str, Any]:
    """The settings, and for each species its fate: the mean, min and max over the replicates concerned.

    A sweep gives `sweep`, the values by name, and `cells`, such a summary for each with its `values`.
    """
    run = open_run(run)
    if dimensions(run):
        parts = [{"values": values} | summarise(cell) for values, cell in cells(run)]
        shared = {key: run.attrs[key] for key in ("method", "until", "seed")}
        return shared | {"model": run.attrs["model_name"], "sweep": grid_of(run), "cells": parts}
    summary = {key: run.attrs[key] for key in ("method", "method_reason", "size", "until", "seed")}
    reasons, counts = np.unique(run.stop_reason.values, return_counts=True)
    return summary | {
        "model": run.attrs["model_name"],
        "replicates": int(run.events.size),
        "events": float(run.events.astype(float).sum()),
        "stop_reasons": dict(zip(reasons.tolist(), counts.tolist(), strict=True)),
        "species": {str(name): _fate(run, str(name)) for name in run.species.values},
    }


def labels_of(run: xr.Dataset, dimension: str, species: str) -> list[str]:
    """The populations or traits that belong to a species."""
    return [str(label) for label in run[dimension].values if str(label).partition(".")[0] == species]


def species_density(run: xr.Dataset, species: str) -> xr.DataArray:
    return run.density.sel(population=labels_of(run, "population", species)).sum("population", skipna=False)


def _fate(run: xr.Dataset, species: str) -> dict[str, Any]:
    times, final = run.extinction_time.sel(species=species), species_density(run.isel(time=-1), species)
    traits = labels_of(run, "trait", species)
    return {
        "extinct": int(times.count()),
        "alive": int((final > 0).sum()),
        "extinction_time": _spread(times),
        "final_density": _spread(final.where(final > 0)),
        "traits_at_collapse": {label: _spread(run.trait_at_collapse.sel(trait=label)) for label in traits},
        "final_traits": {label: _spread(run.trait_mean.sel(trait=label).isel(time=-1)) for label in traits},
    }


def _spread(values: xr.DataArray) -> dict[str, float] | None:
    if not values.count():
        return None
    return {"mean": float(values.mean()), "min": float(values.min()), "max": float(values.max())}


def chosen_species(model: Model, name: str | None) -> str:
    """The species asked for, or else the only one, or the only one with traits."""
    names = [species.name for species in model.species]
    likely = [species.name for species in model.species if species.traits] or names
    if name is None and len(likely) > 1:
        raise InputError(f"say whose extinction counts, with --species: {', '.join(names)}")
    if name is not None and name not in names:
        raise unknown("species", name, names)
    return name or likely[0]
