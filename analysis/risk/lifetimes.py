"""Survival in a stored ensemble."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

import ibm
from analysis.summary import chosen_species
from ibm.results import provenance
from ibm.storage import FilePath
from ibm.sweeps import dimensions

FEW_EXTINCTIONS = 20


def survival(run: FilePath | xr.Dataset, species: str | None = None) -> xr.Dataset:
    """Kaplan and Meier's curve, the chance of extinction by the end and the mean time, with 95% intervals.

    `mean_time` is restricted to the run's length unless `censored` is 0. Swept names stay dimensions.
    """
    run = ibm.open_run(run)
    cells = list(ibm.cells(run))
    model = ibm.load(cells[0][1])
    name, swept = chosen_species(model, species), dimensions(run)
    parts = [_of_cell(cell, name).expand_dims({swept[key]: [x] for key, x in values.items()}) for values, cell in cells]
    result: Any = xr.combine_by_coords(parts) if len(parts) > 1 else parts[0]
    return xr.Dataset(
        result.data_vars, attrs=provenance(model, "survival") | {"species": name, "model": run.attrs["model"]}
    )


def _of_cell(run: xr.Dataset, species: str) -> xr.Dataset:
    ends, stops = (np.atleast_1d(x.values) for x in (run.extinction_time.sel(species=species), run.stop_time))
    died, times, n = np.isfinite(ends), run.time.values, len(ends)
    if not n:
        raise ibm.InputError("a cell of the run has no finished replicate")
    lives = np.where(died, ends, stops)
    curve = stats.ecdf(stats.CensoredData(lives[died], right=lives[~died])).sf
    alive = curve.evaluate(times)
    # Clopper and Pearson's interval on the effective number at risk, which is exact without early censoring.
    gone = np.array([np.sum(died & (lives <= t)) for t in times])
    effective = np.where(alive < 1, gone / np.maximum(1 - alive, 1e-300), [np.sum(lives >= t) for t in times])
    left = np.maximum(effective - gone, 0)
    low = np.where(left > 1e-9, stats.beta.ppf(0.025, np.maximum(left, 1e-9), gone + 1), 0)
    high = np.where(gone > 0, stats.beta.ppf(0.975, left + 1, np.maximum(gone, 1)), 1)

    knots, heights = np.concatenate([[0], curve.quantiles, [times[-1]]]), np.append(1, curve.probabilities)
    beyond = np.cumsum((np.diff(knots) * heights)[::-1])[::-1]  # the area under the curve from each knot on
    deaths = np.array([np.sum(died & (lives == t)) for t in curve.quantiles])
    at_risk = n - np.searchsorted(np.sort(lives), curve.quantiles)
    variance = np.sum(beyond[1:] ** 2 * deaths / np.maximum(at_risk * (at_risk - deaths), 1)) * n / max(n - 1, 1)
    if died.sum() < min(FEW_EXTINCTIONS, n):  # they say little of the variance
        least, most = np.diff(times) @ low[1:], np.diff(times) @ high[:-1]
    else:
        least, most = beyond[0] + np.array([-1, 1]) * stats.t.ppf(0.975, n - 1) * np.sqrt(variance)
    variables: dict[str, Any] = {
        "survival": ("time", alive),
        "survival_low": ("time", low),
        "survival_high": ("time", high),
    }
    variables |= {"probability": 1 - alive[-1] if died.any() else np.nan, "low": 1 - high[-1], "high": 1 - low[-1]}
    variables |= {"mean_time": beyond[0], "mean_time_low": np.maximum(least, 0), "mean_time_high": most}
    return xr.Dataset(variables | {"replicates": n, "censored": int(n - died.sum())}, {"time": times})
