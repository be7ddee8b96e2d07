"""Drivers and conditions in the exact engine: the time per event, over that with a constant in their place."""

from functools import partial
from typing import Any

import traitleap as tl
from benchmarks.timing import rates, report

EVENTS = 4e6


def spells(flip: float) -> dict[str, Any]:
    return {"kind": "markov", "values": [2.0, 0.6], "rates": [[0, flip], [flip, 0]]}


def noise(correlation_time: float) -> dict[str, Any]:
    return {"kind": "ou", "mean": 2, "sd": 0.3, "correlation_time": correlation_time}


# Each with its mean, and the target if there is one. In the last two a change comes every few events at size 50.
DRIVERS = {
    "good and bad years": (spells(0.2), 1.3, 1.5),
    "the same, with flip = 1": (spells(1), 1.3, 1.5),
    "a draw each year": ({"kind": "draws", "every": 1, "value": "uniform(1.5, 2.5)"}, 2, 1.5),
    "a noise, correlated over 1": (noise(1), 2, 1.5),
    "seasons, from a linear table": ({"kind": "table", "times": [0, 0.5], "values": [1.5, 2.5], "period": 1}, 2, 1.5),
    "years with flip = 10": (spells(10), 1.3, None),
    "a noise, correlated over 0.1": (noise(0.1), 2, None),
}


def birds(size: float, mean: float, **sections: Any) -> tl.Model:
    """A few immigrants keep them from staying extinct."""
    events = {
        "birth": {"effect": "bird -> bird + new bird", "rate": "fertility"},
        "death": {"effect": "bird ->", "rate": "1 + 0.5 * bird"},
        "arrival": {"effect": "-> new bird", "rate": 0.01},
    }
    run = {"size": size, "until": EVENTS / (4 * mean * (mean - 1) * size), "samples": 2, "method": "exact", "seed": 1}
    constant = {} if "drivers" in sections else {"parameters": {"fertility": mean}}
    return tl.Model(species={"bird": {"initial": 1}}, events=events, run=run, **constant, **sections)


def _events(model: tl.Model) -> float:
    return float(tl.simulate(model, workers=1).events.sum())


def _cost(size: float, mean: float, **sections: Any) -> float:
    models = {"constant": birds(size, mean), "changing": birds(size, mean, **sections)}
    speed = rates({name: partial(_events, model) for name, model in models.items()}, 3)
    return speed["constant"] / speed["changing"]


def main() -> None:
    rescue = {"rescue": {"when": "bird < 0.5", "add": {"bird": 1}}}
    for size in (50, 1000):
        for name, (driver, mean, most) in DRIVERS.items():
            report(f"size {size}: {name}", _cost(size, mean, drivers={"fertility": driver}), "x", most=most)
        report(f"size {size}: watching a condition", _cost(size, 2, interventions=rescue), "x", most=1.5)
