"""The exact engine on kernels that its cells bound poorly, among 3,000 fixed individuals on a plane, on one core."""

from typing import Any

import numpy as np

import traitleap as tl
from benchmarks.timing import rates, report
from benchmarks.workloads import Replicates

COUNT, SIDE = 3000, 100
APART = "((x - other.x)^2 + (y - other.y)^2)"
FROM_PARTNER = APART.replace("other", "partner")
NEIGHBOURS = f"sum(a, exp(-{APART} / 4))"  # about 5


def _speed(places: Any, until: float, **event: str) -> float:
    founders = [{"count": 1, "x": x, "y": y} for x, y in places.tolist()]
    model = tl.Model(
        species={"a": {"founders": founders, "traits": {"x": {}, "y": {}}}},
        events={"tally": {"effect": "a -> a"} | event},
        run={"until": until, "samples": 2, "method": "exact", "seed": 1},
    )
    return rates({"": Replicates(model)}, 1)[""]


def main() -> None:
    even = np.random.default_rng(1).uniform(0, SIDE, (COUNT, 2))
    stray, pair = np.vstack([even[1:], [1e6, 0]]), "a + a -> a + a"
    speeds = {
        "a Gaussian sum": _speed(even, 10, rate=NEIGHBOURS),
        "the same, with one individual far away": _speed(stray, 0.5, rate=NEIGHBOURS),
        "a rate that falls with the sum": _speed(even, 50, rate=f"1 / (1 + {NEIGHBOURS})"),
        "the square of the sum": _speed(even, 1e-3, rate=f"{NEIGHBOURS}^2"),
        "a narrow choice": _speed(even, 3, effect=pair, rate="1", choice=f"exp(-4 * {FROM_PARTNER})"),
        "a choice with fat tails": _speed(even, 3, effect=pair, rate="1", choice=f"(0.1 + {FROM_PARTNER})^-1.5"),
        "a partner's trait times a kernel": _speed(
            even, 3e-4, effect=pair, rate=f"x * partner.y * exp(-{FROM_PARTNER} / 4)"
        ),
    }
    for name, speed in speeds.items():
        report(f"{name}: thousand events", speed / 1e3, "/s")
