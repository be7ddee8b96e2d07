"""Under random weather the theory has a path for each replicate: the one in that replicate's own weather."""

from collections.abc import Callable, Sequence

import xarray as xr

from deterministic.equations import has_random_weather
from ibm import Model

from .assumptions import Finding

MOST_MEAN_FIELDS, MOST_DISTRIBUTIONS = 100, 10  # replicates that are compared, since each needs a path of its own


def affordable(run: xr.Dataset, model: Model, most: int) -> tuple[xr.Dataset, list[Finding]]:
    """The replicates to compare, and what is to be said of that."""
    if not has_random_weather(model):
        return run, []
    text = "Each replicate is set against the theory in its own weather. The theory's values are the mean of those."
    text += f" Only the first {most} are used." * (run.sizes["replicate"] > most)
    return run.isel(replicate=slice(most)), [{"kind": "weather", "text": text}]


def in_each_weather(
    model: Model, replicates: Sequence[int], path: Callable[[int], xr.Dataset]
) -> tuple[xr.Dataset, xr.Dataset | None]:
    """The mean of the replicates' paths, and those paths if they differ. Its attributes are those of the worst."""
    if not has_random_weather(model):
        return path(0), None
    paths = [path(k).drop_vars(["driver", "name"], errors="ignore") for k in replicates]
    worst = max(paths, key=lambda own: (bool(own.attrs.get("reason")), own.attrs.get("error", 0)))
    own = xr.concat(paths, "replicate")
    return own.mean("replicate", skipna=False).assign_attrs(worst.attrs), own


def without_weather(run: xr.Dataset, own: xr.Dataset | None) -> xr.Dataset:
    """Each replicate less what its weather does in theory, so that only the chances of its individuals scatter it."""
    if own is None:
        return run
    luck = (own - own.mean("replicate", skipna=False)).fillna(0)
    return run.assign(density=run.density - luck.density.values, trait_mean=run.trait_mean - luck.traits.values)
