"""Means and shares over replicates, with their intervals."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats


def estimate(values: ArrayLike, predicted: float | None = None) -> dict[str, Any]:
    """The mean of the finite values, with Student's 95% interval, which needs at least two."""
    sample = np.asarray(values, float)
    sample = sample[np.isfinite(sample)]
    n = len(sample)
    mean = float(sample.mean()) if n else np.nan
    margin = float(stats.t.ppf(0.975, n - 1) * sample.std(ddof=1) / np.sqrt(n)) if n > 1 else np.nan
    predicted = np.nan if predicted is None else float(predicted)
    return {
        "mean": mean,
        "low": mean - margin,
        "high": mean + margin,
        "n": n,
        "predicted": predicted,
        "error": mean - predicted,
    }


def share_interval(counts: Any, n: int) -> tuple[Any, Any]:
    """Clopper and Pearson's 95% interval for each count out of n. scipy's takes one count at a time."""
    low, high = stats.beta.ppf(0.025, counts, n - counts + 1), stats.beta.ppf(0.975, counts + 1, n - counts)
    return np.nan_to_num(low), np.nan_to_num(high, nan=1)


def differs(found: dict[str, Any], least: float) -> bool:
    """Whether the prediction lies outside the interval, and the error is more than `least`."""
    return bool(abs(found["error"]) > max(least, found["high"] - found["mean"]) and found["n"] > 1)
