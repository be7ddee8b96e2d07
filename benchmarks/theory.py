"""Seconds taken by the deterministic layer, once compiled."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from scipy.integrate import solve_ivp

import traitleap as tl
from benchmarks.timing import report, seconds
from tests.cases import case
from tests.deterministic.cases import CASES, Case


def _kinetics(_: float, y: Any) -> list[float]:
    slow, fast, back = 0.04 * y[0], 3e7 * y[1] ** 2, 1e4 * y[1] * y[2]
    return [back - slow, slow - fast - back, fast]


def _chemostat(_: float, y: Any) -> list[float]:
    growth = 0.7726 * y[0] / (3.6e4 + y[0]) * y[1]
    return [0.2 * (1e9 - y[0]) - growth, growth - 0.2 * y[1]]


# The equations for scipy, their start, the end, and an absolute tolerance that keeps the smallest density right.
STIFF: dict[str, tuple[Callable[..., Any], list[float], float, float]] = {
    "stiff-kinetics": (_kinetics, [1, 0, 0], 1e11, 1e-20),
    "chemostat": (_chemostat, [1e9, 1e6], 5000, 1e-5),
}


def _published() -> None:
    taken: dict[str, float] = {}
    for name in (name for name in CASES if "outcome" in Case(name) or "scenario" in Case(name)):
        for changes in [{"prey.btau": 0.0}, {"prey.btau": 1.0}] if name.startswith("A") else [{}]:
            start = time.perf_counter()
            tl.predict(Case(name).model(), changes)
            taken[name] = max(taken.get(name, 0), time.perf_counter() - start)
    slowest = max(taken, key=taken.__getitem__)
    report(f"predict, slowest of {len(taken)} published cases ({slowest})", taken[slowest], "s")
    report("predict, all of them", sum(taken.values()), "s")


def main() -> None:
    tl.pip("timidity", over={"prey.btau": (0, 0.1)}, grid=2)
    _published()
    plot = partial(tl.pip, "timidity", over={"prey.btau": (0, 0.28)}, grid=200)
    report("200 x 200 PIP on timidity's cycles", seconds(plot, 1), "s")
    report(
        "predict a coalition of four", seconds(partial(tl.predict, "niches", {"width": 0.3}, morphs=6), 1), "s", most=10
    )
    tl.attractors("bet-hedging")  # which compiles the long runs
    for name, model in (("bet-hedging", "bet-hedging"), ("food-chain", case("food-chain"))):
        report(f"predict {name}", seconds(partial(tl.predict, model), 1), "s", most=60)
    tl.predict(case("seasonal"), {"N.mu": 0.81})
    report("predict seasonal", seconds(partial(tl.predict, case("seasonal")), 1), "s", most=10)
    for name, (slopes, start, until, floor) in STIFF.items():
        ours = seconds(partial(tl.trajectory, case(name), until=until), 9)
        theirs = seconds(partial(solve_ivp, slopes, (0, until), start, "LSODA", rtol=1e-9, atol=floor), 9)
        report(f"trajectory of {name}, over LSODA ({theirs:.2g} s)", ours / theirs, "x", most=5)
    for name, most in (("circadian", 10), ("fifty-species", 15), ("measles", 15)):
        report(f"attractors of {name}", seconds(partial(tl.attractors, case(name)), 1), "s", most=most)
