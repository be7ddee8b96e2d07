"""Lives in the exact engine: the cost of an event, and how it grows with the population."""

import traitleap as tl
from benchmarks.timing import rates, report
from benchmarks.workloads import Replicates

EVENTS = 3e6  # roughly, in a replicate


def gompertz() -> tl.Model:
    events = {
        "arrival": {"effect": "-> new a", "rate": 0.185},
        "death": {"effect": "a ->", "rate": "0.05 * exp(0.3 * age)"},
    }
    return tl.Model(name="Gompertz deaths", species={"a": {"initial": 1, "age": "uniform(0, 8)"}}, events=events)


def main() -> None:
    for model in (gompertz(), *map(tl.load, ("size-and-age", "maturation", "mate-choice", "host-pathogen"))):
        settings = {"method": "exact", "samples": 2, "seed": 1}
        sized = {x: model.revised({}, settings | {"size": x, "until": EVENTS / (3 * x)}) for x in (1e3, 1e5)}
        small, large = rates({str(size): Replicates(own) for size, own in sized.items()}, 3).values()
        report(f"{model.name}, from size 1e3 to 1e5 ({1e9 / small:.0f} ns at first)", small / large, "x")
