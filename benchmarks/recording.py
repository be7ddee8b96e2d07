"""Recording on request: the time of a run, over that of the same run without."""

from functools import partial

import traitleap as tl
from benchmarks.timing import rates, report
from benchmarks.workloads import workload


def moran(size: float) -> tl.Model:
    species = {"n": {"initial": 1, "traits": {"x": {"initial": 0, "mutation_probability": 1e-3, "mutation_sd": 0.1}}}}
    run = {"size": size, "until": 1e7 / size, "method": "exact", "seed": 1}
    return tl.Model(species=species, events={"replace": {"effect": "n + n -> n + new n", "rate": 1}}, run=run)


def _events(model: tl.Model, record: str) -> float:
    return float(tl.simulate(model, workers=1, record=f"all,{record}").events.sum())


def main() -> None:
    models = {name: workload(name) for name in ("W1", "W3", "W4")} | {"a Moran population of 1e4": moran(1e4)}
    for name, model in models.items():
        speed = rates(
            {record: partial(_events, model, record) for record in ("all", "genealogy", "morphs", "events")}, 3
        )
        for record in ("genealogy", "morphs", "events"):
            report(f"{record}: {name}", speed["all"] / speed[record], "x", most=2 if record == "genealogy" else None)
