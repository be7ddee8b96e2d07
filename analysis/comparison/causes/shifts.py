"""How far each thing that the theory leaves out moves the densities, where they are near a balance."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.linalg import orth

from ..noise import MOST_POPULATIONS, Rows
from ..paths import Array, Theory
from ..rates import Rates
from .revisions import with_load

MOST_POINTS = 20_000  # samples of all replicates at which the rates are evaluated


def density_shifts(run: xr.Dataset, theory: Theory, rows: Rows, variances: Mapping[str, float]) -> dict[str, Array]:
    """By `traits`, `load` and `fluctuations`: the mean shift of each population in these samples.

    Each adds a measured amount to the mean rates of change. The shift is that at which the mean field's own pull
    back cancels it.
    """
    model = theory.model
    if theory.averages_a_cycle or len(model.populations) > MOST_POPULATIONS:
        return {}
    rows = rows[:: -(-len(rows) * run.sizes["replicate"] // MOST_POINTS)]
    times, path = run.time.values[rows], theory.sampled.isel(time=rows)
    observed, traits = run.density.values[:, rows], run.trait_mean.values[:, rows]
    recorded = np.isfinite(observed).all(axis=(1, 2))
    observed, traits, predicted = observed[recorded], traits[recorded], path.density.values[None]
    rates, expected = Rates(model), path.traits.values

    def mean_slope(rates: Rates, densities: Array, traits: Array) -> Array:
        shape = (len(densities), len(times))
        points = (
            np.broadcast_to(x, (*shape, x.shape[-1])).reshape(shape[0] * shape[1], x.shape[-1])
            for x in (densities, traits)
        )
        return np.asarray(rates.slopes(np.tile(times, shape[0]), *points).mean(axis=0))

    def of_swings(densities: Array) -> Array:
        calm = densities.mean(axis=(0, 1), keepdims=True)
        return mean_slope(rates, densities, expected) - mean_slope(rates, calm, expected)

    measured = mean_slope(rates, observed, traits)
    pushes = {
        "traits": measured - mean_slope(rates, observed, expected),
        "load": mean_slope(Rates(with_load(model, variances)), observed, traits) - measured,
        "fluctuations": of_swings(observed) - of_swings(predicted),
    }
    halfway = (observed.mean(axis=(0, 1)) + predicted.mean(axis=(0, 1))) / 2
    jacobian = rates.jacobians(times, np.tile(halfway, (len(times), 1)), expected).mean(axis=0)
    changes = np.zeros((len(halfway), len(model.channels)))
    for k, channel in enumerate(model.channels):
        for population, change in model.changes(channel).items():
            changes[population, k] = change * (halfway[population] > 0)
    if not np.isfinite([*jacobian, *pushes.values()]).all():
        return {}
    free = orth(changes)  # the directions that keep every conserved total
    response = -free @ np.linalg.pinv(free.T @ jacobian @ free) @ free.T
    return {name: response @ push for name, push in pushes.items()}
