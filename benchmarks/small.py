"""The exact engine on few individuals, on a stiff network and on many species, on one core."""

from collections.abc import Callable
from functools import partial

import numpy as np

import traitleap as tl
from benchmarks import handwritten, peers
from benchmarks.timing import rates, report
from benchmarks.workloads import UNTIL, Replicates, workload
from tests.cases import case

# The mass-action reactions of `circadian`: a constant, the reactants and the products.
CIRCADIAN = [
    *((1, "Da A", "Da2"), (50, "Da2", "Da A"), (1, "Dr A", "Dr2"), (100, "Dr2", "Dr A")),
    *((50, "Da", "Da Ma"), (500, "Da2", "Da2 Ma"), (0.01, "Dr", "Dr Mr"), (50, "Dr2", "Dr2 Mr")),
    *((50, "Ma", "Ma A"), (5, "Mr", "Mr R"), (2, "A R", "C"), (1, "C", "R")),
    *((1, "A", ""), (0.2, "R", ""), (10, "Ma", ""), (0.5, "Mr", "")),
]
EVENTS = 3e6  # in each timing of many replicates


def _repeated(replicate: Callable[[], float]) -> float:
    events = 0.0
    while events < EVENTS:
        events += replicate()
    return events


def _ensemble(model: tl.Model, replicates: int) -> float:
    return float(tl.simulate(model, replicates=replicates, workers=1).events.sum())


def _few_individuals() -> None:
    """The hand-written loops keep no samples. An ensemble also finds substitutions, and makes a dataset."""
    random = np.random.Generator(np.random.SFC64(1))
    for size in (20.0, 100.0):
        loops = {
            "W1": partial(handwritten.predator_prey, size, UNTIL, random),
            "W3": partial(handwritten.fixed_predator, size, UNTIL, 1e-3, 0.0, random),
        }
        for name, loop in loops.items():
            ours = Replicates(workload(name, size))
            ensemble = partial(_ensemble, workload(name, size), round(4e4 / size))
            speed = rates({"ours": partial(_repeated, ours), "loop": partial(_repeated, loop), "all": ensemble}, 3)
            what = f"{name} at size {size:g}"
            report(f"{what}: million events", speed["ours"] / 1e6, "/s")
            report(f"{what}, over hand-written", speed["ours"] / speed["loop"], least=0.6)
            report(f"{what}, as a whole ensemble, over hand-written", speed["all"] / speed["loop"])


def _circadian() -> None:
    model = case("circadian").revised({}, {"method": "exact", "seed": 1})
    ours = Replicates(model)
    contenders: dict[str, Callable[[], float]] = {"ours": ours}
    if peers.installed("rebop"):
        import rebop

        peer, events = rebop.Gillespie(), float(np.mean([ours() for _ in range(5)]))  # it does not count its own
        for constant, reactants, products in CIRCADIAN:
            peer.add_reaction(constant, reactants.split(), products.split())

        def run() -> float:
            peer.run({"Da": 1, "Dr": 1}, model.settings.times()[-1], model.settings.samples - 1)
            return events

        contenders["rebop"] = run
    speed = rates(contenders)
    report("circadian: million events", speed["ours"] / 1e6, "/s")
    if "rebop" in speed:
        report("circadian, over rebop", speed["ours"] / speed["rebop"], least=1.5)


def _seasons(rate: str, size: float) -> Replicates:
    events = {"birth": {"effect": "n -> n + new n", "rate": rate}, "death": {"effect": "n ->", "rate": "n"}}
    run = {"size": size, "until": min(200, 2e6 / size), "method": "exact", "seed": 1}
    return Replicates(tl.Model(species={"n": {"initial": 1}}, events=events, run=run))


def main() -> None:
    _few_individuals()
    _circadian()
    fifty = Replicates(case("fifty-species").revised({}, {"method": "exact", "seed": 1}))
    report("fifty-species: million events", rates({"": fifty}, 3)[""] / 1e6, "/s", least=19.2)
    large = Replicates(workload("W3", 1e6).revised({}, {"until": 10, "samples": 11}))
    speed = rates({"usual": Replicates(workload("W3")), "large": large}, 3)
    report("W3 at size 1e6, over its rate at 1e4", speed["large"] / speed["usual"], least=0.5)
    for size in (50, 1e3, 1e5):
        speed = rates({x: partial(_repeated, _seasons(x, size)) for x in ("1", "1 + 0.5 * sin(t)")}, 3)
        report(f"the cost of sin(t) in a rate, at size {size:g}", speed["1"] / speed["1 + 0.5 * sin(t)"], "x")
