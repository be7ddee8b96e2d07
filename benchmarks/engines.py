"""The exact engine beside a hand-written loop, and its cost as phenotypes multiply."""

from functools import partial

import numpy as np

import ibm
from benchmarks import handwritten
from benchmarks.timing import rates


def _events(name: str, changes: dict[str, float], size: float, until: float) -> float:
    run = ibm.simulate(name, changes, size=size, until=until, samples=2, method="exact", replicates=1, seed=1)
    return float(run.events.sum())


def main() -> None:
    print("exact engine at size 1e4, in millions of events per second")
    for label, variance in (("fixed-predator", 0.0), ("fixed-predator, all founders differ", 0.01)):
        changes = {"prey.c.mutation_probability": 1e-3, "prey.c.variance": variance}
        random = np.random.Generator(np.random.SFC64(1))
        speed = rates(
            {
                "ours": partial(_events, "fixed-predator", changes, 1e4, 400),
                "hand": partial(handwritten.fixed_predator, 1e4, 400.0, 1e-3, variance**0.5, random),
            }
        )
        ours, hand = speed["ours"] / 1e6, speed["hand"] / 1e6
        print(f"  {label}: {ours:.1f}; hand-written {hand:.1f}; ratio {ours / hand:.2f}")
