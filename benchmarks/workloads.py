"""The models that are timed."""

from typing import NamedTuple

import numpy as np

import traitleap as tl
from ibm.ensembles.study import resolved
from ibm.replicate.runners import EngineRunner


class Reaction(NamedTuple):
    effect: str
    per_head: str  # the rate, in densities
    prey: int  # the changes in the counts
    predators: int
    propensity: str  # in counts, with K the size
    mass_action: tuple[float, str] | None = None  # the constant and the reactants, where the peers can use them


REACTIONS = {
    "W1": [
        Reaction("n -> n + new n", "1", 1, 0, "1.0*n", (1.0, "n")),
        Reaction("n ->", "0.1 + 0.9 * n", -1, 0, "0.1*n+0.9*n*n/K"),
        Reaction("n ->", "2 * p / (1 + 2 * n)", -1, 0, "2.0*n*p/(K+2.0*n)"),
        Reaction("p -> p + new p", "1.5 * n / (1 + 2 * n)", 0, 1, "1.5*n*p/(K+2.0*n)"),
        Reaction("p ->", "0.3", 0, -1, "0.3*p", (0.3, "p")),
    ],
    "W2": [
        Reaction("n -> n + new n", "1", 1, 0, "1.0*n", (1.0, "n")),
        Reaction("n + p -> p + new p", "p / 0.3", -1, 1, "1.0*n*p/(0.3*K)", (1 / 0.3, "np")),
        Reaction("p ->", "1", 0, -1, "1.0*p", (1.0, "p")),
    ],
}
UNTIL, SAMPLES = 200.0, 201


def workload(name: str, size: float = 1e4, method: str = "exact") -> tl.Model:
    run = {"size": size, "until": UNTIL, "samples": SAMPLES, "method": method, "replicates": 1, "seed": 1}
    if name in REACTIONS:
        events = {f"e{k}": {"effect": r.effect, "rate": r.per_head} for k, r in enumerate(REACTIONS[name])}
        return tl.Model(name=name, species={"n": {"initial": 0.3}, "p": {"initial": 0.3}}, events=events, run=run)
    if name == "W4":
        return tl.load("branching").revised({}, run | {"until": 500})
    changes = {"prey.c.mutation_probability": 1e-3, "prey.c.variance": 0.01 * (name == "W3-many")}
    return tl.load("fixed-predator").revised(changes, run)


def ring(patches: int) -> tl.Model:
    """The optimal forager."""
    tables = tl.load("landscape-cyclic").to_dict()
    tables["patches"] = {f"p{k}": {"parameters": {"k_x": 80 + k % 7}} for k in range(patches)}
    tables["corridors"] = {f"c{k}": {"between": [f"p{k}", f"p{(k + 1) % patches}"]} for k in range(patches)}
    tables["parameters"]["r_x"] = 4.5
    tables["species"]["prey"]["initial"] = 20
    return tl.Model(**tables | {"run": {"size": 30, "until": 100 / patches, "method": "exact", "seed": 1}})


class Replicates:
    """Calling it runs the next replicate, without the start-up, and returns its events."""

    def __init__(self, model: tl.Model) -> None:
        self.runner, self.count = EngineRunner(resolved(model)), 0

    def __call__(self) -> float:
        self.count += 1
        self.outcome = self.runner.run(np.random.SeedSequence(self.count), lambda: True)
        return float(self.outcome.events)
