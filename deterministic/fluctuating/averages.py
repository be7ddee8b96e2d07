"""Long-run averages and their 95% intervals, by the method of batch means.

A *series* has a row for each of `BLOCKS` equal spans of time, with the mean over that span. A sum or difference of
series is a series, so whatever is linear in them gets its interval in the same way.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.special import stdtrit

from deterministic.compiled.programs import Array

T = TypeVar("T")
BATCHES, BLOCKS_IN_A_BATCH = 20, 16
BLOCKS = BATCHES * BLOCKS_IN_A_BATCH
STUDENT = float(stdtrit(BATCHES - 1, 0.975))
BEYOND_DOUBT = float(stdtrit(BATCHES - 1, 0.9995)) / STUDENT  # margins, where one of many tests must not err
MOST_INFLATION = 1.6  # of the error, from blocks to batches; independent blocks exceed it once in 5000 times
MOST_SKEW = 3.0  # of the blocks; beyond it a few rare ones carry the average
LONGER = 4  # the factor by which a run that will not do is lengthened


class Average(NamedTuple):
    """Numbers, or arrays of one shape."""

    mean: Any
    margin: Any
    is_sound: Any  # whether the blocks were long enough for the margin to be trusted

    @property
    def low(self) -> Any:
        return self.mean - self.margin

    @property
    def high(self) -> Any:
        return self.mean + self.margin

    @property
    def sign(self) -> Any:
        """0 where the interval does not settle it."""
        return np.where(np.abs(self.mean) > self.margin, np.sign(self.mean), 0)[()]

    @property
    def sure_sign(self) -> Any:
        """The same at a level of 99.9%."""
        return self._replace(margin=BEYOND_DOUBT * self.margin).sign

    def is_within(self, share: float) -> bool:
        """Whether all margins can be trusted, and are at most this share of their means."""
        return bool(np.all(self.is_sound & (self.margin <= share * np.abs(self.mean))))

    def at(self, index: Any) -> "Average":
        return Average(*(np.asarray(part)[index] for part in self))

    def times(self, factor: Any) -> "Average":
        return Average(self.mean * factor, self.margin * np.abs(factor), self.is_sound)

    def in_words(self) -> str:
        return with_interval(self.mean, self.low, self.high)


def with_interval(mean: float, low: float, high: float) -> str:
    """With the digits that the interval calls for."""
    if not high > low:
        return f"{mean:.6g}"
    reach = max(abs(low), abs(high)) / (high - low)
    digits = int(np.clip(np.nan_to_num(np.ceil(np.log10(reach))) + 2, 2, 8))
    return f"{mean:.{digits}g} ({low:.{digits}g} to {high:.{digits}g})"


def average(series: Array, resolution: Any = 0.0) -> Average:
    """`resolution` is the error that the integration itself may leave, which no length of run lessens."""
    batches = series.reshape(BATCHES, BLOCKS_IN_A_BATCH, *series.shape[1:]).mean(axis=1)
    error, mean, spread = batches.std(axis=0, ddof=1) / np.sqrt(BATCHES), series.mean(axis=0), series.std(axis=0)
    skew = (((series - mean) / np.where(spread > 0, spread, 1)) ** 3).mean(axis=0)
    is_mixed = (error <= MOST_INFLATION * spread / np.sqrt(BLOCKS)) & (np.abs(skew) <= MOST_SKEW)
    # Batches that keep step with an oscillation all err alike, but by no more than the swing of its running sum.
    swing = np.ptp(np.cumsum(series - mean, axis=0), axis=0) / BLOCKS
    return Average(
        mean, np.maximum(STUDENT * error, swing) + resolution, is_mixed | (error <= resolution) | np.isnan(mean)
    )


def controlled(series: Array, control: Array) -> Array:
    """Without the noise that its columns share with a series whose long-run average is known to be zero."""
    centred = control - control.mean()
    if not abs(control.mean()) < centred.std():  # it shows no noise, only rounding
        return series
    return np.asarray(series - np.outer(control, centred @ series / (centred @ centred)))


def lengthened(
    measure: Callable[[float], tuple[T, float]], block: float, will_do: Callable[[T], Any], budget: float
) -> tuple[T, float]:
    """The first result that will do, or the last within the budget, and the length of its blocks.

    `measure` takes that length, and also returns its work.
    """
    while True:
        found, work = measure(block)
        if will_do(found) or LONGER * work > budget:
            return found, block
        block *= LONGER
