"""Survival in a stored ensemble."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

import ibm
from ibm.files import FilePath, dimensions, provenance

from ..estimates import estimate, share_interval
from ..species import chosen_species

FEW_EXTINCTIONS = 20


def survival(run: FilePath | xr.Dataset, species: str | None = None) -> xr.Dataset:
    """Compute survival curves from a stored ensemble.

    Args:
        run: A run, or the path of its file.
        species: Whose extinction counts; by default the only species, or the only one with traits.

    Returns:
        An `xarray.Dataset` with Kaplan and Meier's curve `survival`, the `probability` of extinction by the end and
        the `mean_time`, each with a 95% interval. `mean_time` is restricted to the run's length unless `censored` is
        0. Swept names stay dimensions.

    Example:
        >>> run = tl.simulate("allee", size=20, until=5, replicates=4, seed=1)
        >>> float(tl.survival(run).survival[0])
        1.0
    """
    run = ibm.open_run(run)
    cells = list(ibm.cells(run))
    model = ibm.load(cells[0][1])
    name, swept = chosen_species(model, species), dimensions(run)
    parts = [_of_cell(cell, name).expand_dims({swept[key]: [x] for key, x in values.items()}) for values, cell in cells]
    _warn_of_doubts(run)
    result: Any = xr.combine_by_coords(parts) if len(parts) > 1 else parts[0]
    return xr.Dataset(
        result.data_vars, attrs=provenance(model, "survival") | {"species": name, "model": run.attrs["model"]}
    )


def _warn_of_doubts(run: xr.Dataset) -> None:
    if not run.attrs["complete"]:
        message = "the run was interrupted; short replicates finish first, so extinction may seem likelier than it is"
        warnings.warn(message, ibm.ModelWarning, stacklevel=3)
    if exploded := int((run.stop_reason == "population_limit").sum()):
        message = f"{exploded} replicates stopped at the population limit; who was alive then counts as surviving"
        warnings.warn(message, ibm.ModelWarning, stacklevel=3)
    if stopped := int((run.stop_reason == "condition").sum()):
        message = f"{stopped} replicates stopped on a condition; who was alive then counts as surviving to the end"
        warnings.warn(message, ibm.ModelWarning, stacklevel=3)


def _of_cell(run: xr.Dataset, species: str) -> xr.Dataset:
    """Survivors are all censored at the end, so Kaplan and Meier's curve is the share alive.

    Censoring an explosion when it stops would give it the fate of the replicates that stayed small.
    """
    ends, times = np.atleast_1d(run.extinction_time.sel(species=species).values), run.time.values
    if not (n := len(ends)):
        raise ibm.InputError("a cell of the run has no finished replicate")
    gone = np.searchsorted(np.sort(ends), times, side="right")  # NaN sorts last
    low, high = share_interval(n - gone, n)
    lives = estimate(np.fmin(ends, times[-1]))
    if gone[-1] < min(FEW_EXTINCTIONS, n):  # they say little of the variance
        steps = np.diff(times, prepend=0)
        lives |= {"low": steps @ low, "high": steps @ np.append(1, high[:-1])}
    variables: dict[str, Any] = {
        "survival": ("time", 1 - gone / n),
        "survival_low": ("time", low),
        "survival_high": ("time", high),
        "probability": gone[-1] / n or np.nan,
        "low": 1 - high[-1],
        "high": 1 - low[-1],
        "mean_time": lives["mean"],
        "mean_time_low": np.maximum(lives["low"], 0),
        "mean_time_high": lives["high"],
        "replicates": n,
        "censored": int(n - gone[-1]),
    }
    return xr.Dataset(variables, {"time": times})
