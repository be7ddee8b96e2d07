"""Timing things side by side, so that a busy machine slows them alike."""

import statistics
import time
from collections.abc import Callable


def rates(contenders: dict[str, Callable[[], float]], rounds: int = 7) -> dict[str, float]:
    """The median work per second of each contender, which returns the work that it did. A first call warms it up."""
    samples: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(1 + rounds):
        for name, contender in contenders.items():
            start = time.perf_counter()
            work = contender()
            samples[name].append(work / (time.perf_counter() - start))
    return {name: statistics.median(values[1:]) for name, values in samples.items()}
