"""Seconds taken by the deterministic layer, once compiled."""

import time

import traitleap as tl
from tests.deterministic.cases import CASES, Case


def main() -> None:
    tl.pip("timidity", over={"prey.btau": (0, 0.1)}, grid=2)
    seconds = {}
    for name in (name for name in CASES if "outcome" in Case(name) or "scenario" in Case(name)):
        for changes in [{"prey.btau": 0.0}, {"prey.btau": 1.0}] if name.startswith("A") else [{}]:
            start = time.perf_counter()
            tl.predict(Case(name).model(), changes)
            seconds[name] = max(seconds.get(name, 0), time.perf_counter() - start)
    slowest = max(seconds, key=seconds.get)
    print(f"predict, slowest of {len(seconds)} published cases: {seconds[slowest]:.1f} s ({slowest})")
    start = time.perf_counter()
    tl.pip("timidity", over={"prey.btau": (0, 0.28)}, grid=200)
    print(f"200 x 200 PIP on timidity's cycles: {time.perf_counter() - start:.1f} s")
