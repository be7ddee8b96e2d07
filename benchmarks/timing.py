"""Timing things side by side, so that a busy machine slows them alike."""

import statistics
import time
from collections.abc import Callable


def rates(contenders: dict[str, Callable[[], float]], rounds: int = 5) -> dict[str, float]:
    """The median work per second of each contender, which returns the work that it did. A first call warms it up."""
    samples: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(1 + rounds):
        for name, contender in contenders.items():
            start = time.perf_counter()
            work = contender()
            samples[name].append(work / (time.perf_counter() - start))
    return {name: statistics.median(values[1:]) for name, values in samples.items()}


def seconds(task: Callable[[], object], rounds: int = 3) -> float:
    def once() -> float:
        task()
        return 1.0

    return 1 / rates({"": once}, rounds)[""]


def report(what: str, value: float, unit: str = "", least: float | None = None, most: float | None = None) -> None:
    target = f"at least {least:g}" if least else f"at most {most:g}" if most else ""
    missed = bool((least is not None and value < least) or (most is not None and value > most))
    print(f"  {what:<66}{value:>9.3g} {unit:<6}{target}{'  MISSED' * missed}", flush=True)
