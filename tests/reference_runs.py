"""Writes the runs in runs/reference/. Run `make reference` only after a deliberate change to a random stream."""

from pathlib import Path

import traitleap as tl

FOLDER = Path(__file__).parents[1] / "runs" / "reference"
RUNS = {
    "exact": ("arms-race", {"prey.x.mutation_probability": 0.02}, {"size": 300, "until": 30}),
    "leap": ("two-prey", {"prey.c.mutation_probability": 1e-4}, {"size": 1e5, "until": 60}),
    "tss": ("arms-race", {}, {"size": 1e4, "until": 500}),
}

if __name__ == "__main__":
    for method, (name, changes, settings) in RUNS.items():
        path = FOLDER / f"{method}.nc"
        tl.simulate(name, changes, method=method, samples=7, replicates=2, seed=1, output=path, **settings)
