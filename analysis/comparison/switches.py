"""Attractor switches and evolutionary cycles, read from the samples alone."""

import itertools
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

WINDOW = 9  # samples
LEAST_CYCLE = 0.3  # the range of log density below which nothing counts as a cycle


class Switch(NamedTuple):
    time: float
    reaches: str  # "cycle" or "equilibrium"
    traits: NDArray[np.float64]


def unrest(replicate: xr.Dataset) -> NDArray[np.float64]:
    """The widest range of any population's log density round each sample, beyond its trend and its noise.

    Samples far apart catch a cycle at random phases, which serves as well as following it.
    """
    counts = replicate["count"].values
    if len(counts) < WINDOW:
        return np.full(len(counts), np.nan)
    windows = sliding_window_view(np.log(np.maximum(counts, 1)), WINDOW, axis=0)
    rises, falls = (np.maximum(sign * np.diff(windows), 0).sum(axis=-1) for sign in (1, -1))
    ranges = np.minimum(np.ptp(windows, axis=-1), np.minimum(rises, falls)) - 10 * np.exp(-windows.mean(axis=-1) / 2)
    return np.pad(np.maximum(ranges, 0).max(axis=-1), WINDOW // 2, mode="edge")


def find_switches(replicate: xr.Dataset) -> list[Switch]:
    """Where the densities pass between calm and large cycles, while all species that have traits live."""
    replicate = replicate.isel(time=replicate.trait_mean.notnull().all("trait").values)
    level, times, traits = unrest(replicate), replicate.time.values, replicate.trait_mean.values
    if len(level) < 2 * WINDOW or not (high := np.quantile(level, 0.95)) > LEAST_CYCLE:
        return []
    clear = np.flatnonzero((level > 0.3 * high) | (level < 0.08 * high))
    switches = []
    for before, after in itertools.pairwise(clear):
        if (cycles := level[after] > 0.3 * high) != (level[before] > 0.3 * high):
            # A window is restless as soon as its edge is.
            k = np.clip(after + WINDOW // 2 - 1 if cycles else before - WINDOW // 2 + 1, 0, len(times) - 1)
            switches.append(Switch(float(times[k]), "cycle" if cycles else "equilibrium", traits[k]))
    return switches


def cycle_lengths(replicate: xr.Dataset, switches: list[Switch], cycle: dict[str, Any] | None) -> list[float]:
    """The times between switches of one kind; without switches, between a trait's rises through its cycle."""
    if len(switches) > 2:
        return np.diff([switch.time for switch in switches[::2]]).tolist()
    if cycle is None:
        return []
    label = max(cycle["min"], key=lambda name: cycle["max"][name] - cycle["min"][name])
    height = (replicate.trait_mean.sel(trait=label).values - cycle["min"][label]) / (
        cycle["max"][label] - cycle["min"][label]
    )
    clear = np.flatnonzero(np.abs(height - 0.5) > 0.2)
    return np.diff(replicate.time.values[clear[1:][np.diff(np.sign(height[clear] - 0.5)) > 0]]).tolist()
