"""How the exact engine's cost per event grows with phenotypes, size and patches."""

import numpy as np

import traitleap as tl
from benchmarks.timing import rates, report
from benchmarks.workloads import Replicates, ring, workload


def with_phenotypes(model: tl.Model, count: int, spread: float) -> tl.Model:
    """As many phenotypes, over the same range. Few are released in equal numbers; many are founders."""
    (trait,), species = model.traits, model.species[0].name
    still = model.with_changes({f"{trait.label}.mutation_probability": 0})
    if count >= model.starting_counts()[0]:
        return still.with_changes({f"{trait.label}.variance": spread**2})
    share, values = model.populations[0].initial / count, trait.initial + spread * np.linspace(-1.6, 1.6, count)
    releases = {f"r{k}": {"time": 0, "add": {species: share}, "traits": {trait.label: x}} for k, x in enumerate(values)}
    return tl.Model(**still.with_changes({species: 0}).to_dict(), interventions=releases)


def _growth(what: str, small: tl.Model, large: tl.Model, most: float) -> None:
    speed = rates({"small": Replicates(small), "large": Replicates(large)}, 3)
    report(f"{what} ({1e9 / speed['small']:.0f} ns at first)", speed["small"] / speed["large"], "x", most=most)


def main() -> None:
    # Of 180,000 founders, about one in 1 + t leaves descendants, so over 10,000 phenotypes last.
    calm = {"prey": 0.0267, "predator": 0.082, "prey.btau": 0.3}
    models = {
        "W3": (workload("W3", 1e5).revised({}, {"until": 10}), 0.1),
        "W4": (workload("W4", 3e5).revised({}, {"until": 10}), 0.05),
        "timidity": (tl.load("timidity").revised(calm, {"size": 7e6, "until": 5, "method": "exact"}), 0.02),
    }
    for name, (model, spread) in models.items():
        few, many = (with_phenotypes(model.revised({}, {"samples": 2}), count, spread) for count in (10, 10**9))
        _growth(f"{name}, from 10 phenotypes to over 10,000", few, many, 2)
    for name in ("W1", "W3", "W4"):
        _growth(f"{name}, from size 1e4 to 1e5", workload(name), workload(name, 1e5), 1.5)
    _growth("a ring, from 3 patches to 100", ring(3), ring(100), 3)
