"""The theory's path, on a run's own times."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from deterministic.evolution import Prediction

Array = NDArray[np.float64]


def predicted_at(course: Prediction, times: Array) -> xr.Dataset:
    """Traits and mean densities. A cycle repeats, a resting point lasts, and any other path just ends."""
    path = course.to_dataset()
    own = path.time.values
    if not len(own):
        path, own = path.pad(step=(0, 1)), np.zeros(1)
    query = times.copy()
    if course.outcome == "cycle" and course.dynamics == "canonical":
        period = course.details["cycle"]["period"]
        query = np.where(times > own[-1], own[-1] - (own[-1] - times) % period, times)
    lasts = course.outcome in ("singular", "boundary", "static", "cycle")

    def resampled(name: str, lasting: bool) -> Array:
        columns = [np.interp(query, own, column, right=None if lasting else np.nan) for column in path[name].values.T]
        return np.reshape(columns, (-1, len(times))).T

    densities = resampled(
        "density", lasts or (course.outcome in ("suicide", "extinct") and course.dynamics == "canonical")
    )
    variables = {
        "traits": (("time", "trait"), resampled("traits", lasts)),
        "density": (("time", "population"), densities),
    }
    return xr.Dataset(variables, {"time": times, "trait": path.trait, "population": path.population})
