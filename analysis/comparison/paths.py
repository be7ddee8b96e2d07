"""The theory's path, on a run's own times."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from deterministic import Undecided
from deterministic.course import Prediction
from deterministic.mean_field import MeanField
from ibm import Model

Array = NDArray[np.float64]


def mean_field_densities(model: Model, times: Array) -> Array:
    """By time and population; NaN from where the equations cannot be followed."""
    system, state, inputs = MeanField(model).founding_state()
    densities, time = np.full((len(times), len(model.populations)), np.nan), 0.0
    timed = any("time" in channel.rate.reads for channel in model.channels)
    for _ in range(500):
        path = system.integrate(state, inputs, (time, times[-1]), 1e-9, longest=times[-1] / 5e4 if timed else np.inf)
        covered = (times >= time) & (times <= path[-1, 0])
        densities[covered] = system.densities(system.states_at(path, inputs, times[covered]))
        if path[-1, 0] in (time, times[-1]):
            break
        time, state = path[-1, 0], path[-1, 1:]
    if np.isnan(densities[1:]).all() and len(times) > 1:
        raise Undecided("the mean field cannot be followed from the model's start")
    return densities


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
