"""Long series, cut down to what a page can show without losing a peak."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

MOST_SAMPLES = 5000  # that are drawn as they are
SPANS = 2000  # of equal time, each narrower than a printed dot
BLOCK = 4_000_000  # numbers read at once, since a large run stays in its file


def remark_on_thinning(data: xr.Dataset) -> list[str]:
    if (count := data.sizes["time"]) <= MOST_SAMPLES:
        return []
    return [f"of the {count:,} samples, lines show the least and greatest in each of {SPANS:,} spans of time"]


def extremes(data: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    """Each span keeps two samples, with the least and the greatest value of each series. Other variables stay whole."""
    return _thinned(data, names, _least_and_greatest)


def picked(data: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    """The first and last sample of each span, for what has no extremes, such as a histogram."""
    return _thinned(data, names, lambda values, starts, ends: (values[starts], values[ends]))


def cell_edges(samples: Any) -> Any:
    """For an image: halfway between the samples, and no farther than the first and the last."""
    return np.concatenate([samples[:1], (samples[1:] + samples[:-1]) / 2, samples[-1:]])


def _thinned(data: xr.Dataset, names: Iterable[str], two_of: Any) -> xr.Dataset:
    names, rest = [name for name in names if name in data], data.drop_dims("time")
    if data.sizes["time"] <= MOST_SAMPLES:
        return rest.assign({name: data[name] for name in names}).assign_coords(time=data.time).compute()
    times = data.time.values
    starts = np.unique(np.searchsorted(times, np.linspace(times[0], times[-1], SPANS + 1)[:-1]))
    ends = np.append(starts[1:], len(times)) - 1
    kept = rest.assign_coords(time=times[np.column_stack([starts, ends]).ravel()])
    for name in names:
        variable, parts = data[name].variable, []
        for spans in _blocks(starts, BLOCK * len(times) // max(variable.size, 1)):
            first, last = starts[spans.start], ends[spans.stop - 1]
            block = variable.isel(time=slice(first, last + 1)).compute().transpose("time", ...)
            pairs = np.stack(two_of(block.values, starts[spans] - first, ends[spans] - first), axis=1)
            parts.append(pairs.reshape(2 * len(pairs), *pairs.shape[2:]))
        kept[name] = xr.Variable(block.dims, np.concatenate(parts)).transpose(*variable.dims)
    return kept


def _blocks(starts: Any, samples: int) -> Iterator[slice]:
    """Runs of spans, each of about so many samples."""
    firsts = np.unique(starts // max(samples, 1), return_index=True)[1].tolist()
    return map(slice, firsts, [*firsts[1:], len(starts)])


def _least_and_greatest(values: Any, starts: Any, ends: Any) -> tuple[Any, Any]:
    """In the order in which the series moves, so that a smooth one stays smooth."""
    least, greatest = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    rises = values[ends] > values[starts]
    return np.where(rises, least, greatest), np.where(rises, greatest, least)
