"""The leap engine beside its peers on W1 at size 1e7, among many types, and where time scales are far apart."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import traitleap as tl
from benchmarks import peers
from benchmarks.timing import report, seconds
from benchmarks.workloads import Replicates, workload
from ibm.ensembles.study import resolved
from ibm.replicate import engine_driver
from ibm.replicate.intervention_schedule import Schedule

SIZE, RUNS = 1e7, 100  # enough for the noise of the mean to be about 1e-4


def _measure(what: str, run: Callable[[], Any], expected: Any) -> tuple[float, float]:
    """The median time of a replicate, and the root mean square distance of the ensemble's mean from the mean field."""
    paths, times = [run()], []
    for _ in range(RUNS):
        start = time.perf_counter()
        paths.append(np.array(run()))
        times.append(time.perf_counter() - start)
    error = float(np.sqrt(np.mean((np.mean(paths[1:], axis=0) / SIZE - expected) ** 2)))
    report(f"{what}, with error {error:.2g}", 1e3 * float(np.median(times)), "ms")
    return float(np.median(times)), error


def _stiff() -> None:
    chemostat = tl.Model(
        species={"R": {"initial": 1e9}, "N": {"initial": 1e6}},
        events={
            "inflow": {"effect": "-> new R", "rate": "0.2 * 1e9"},
            "growth": {"effect": "N + R -> N + new N", "rate": "0.7726 * R / (3.6e4 + R)"},
            "outflow": {"effect": "R ->", "rate": 0.2},
            "washout": {"effect": "N ->", "rate": 0.2},
        },
        run={"size": 30, "until": 100, "seed": 1},
    )
    report("a chemostat of 3e10 cells, until 100", seconds(lambda: tl.simulate(chemostat)), "s", most=0.3)
    cells = tl.simulate(chemostat).density[0].sel(population="N")
    expected = tl.trajectory(chemostat).density.sel(population="N").values
    report(
        "  its cells' largest distance from the mean field", 100 * float(abs(cells / expected - 1).max()), "%", most=1
    )

    # The prey number 1 / epsilon, and so do their mutants unless the probability falls too.
    for what, probability in (
        ("no mutants", "0"),
        ("as many mutants", "5e-7 * epsilon"),
        ("ten times the mutants", "1e-7"),
    ):
        model = tl.load("timidity-five-state").with_changes({"prey.btau.mutation_probability": probability})
        slow, fast = (seconds(Replicates(model.with_changes({"epsilon": x}))) for x in (0.2, 0.02))
        report(f"timidity-five-state, with {what}: epsilon 0.2", slow, "s")
        report("  epsilon 0.02, over that", fast / slow, most=3)


def _many_types() -> None:
    def whole_run(model: tl.Model) -> float:
        return seconds(lambda: tl.simulate(model, replicates=1, seed=1, workers=1), rounds=1)

    crowded = tl.load("fixed-predator").revised({"prey.c.mutation_probability": 1e-3}, {"size": 1e8, "until": 20})
    crowded = crowded.revised({}, {"method": "leap"})
    report("fixed-predator at size 1e8, with 5e5 types, until 20", whole_run(crowded), "s", most=3)
    report("timidity: a replicate", whole_run(tl.load("timidity")), "s", most=3)

    timidity = resolved(tl.load("timidity").revised({}, {"seed": 1}))
    schedule = Schedule(timidity)
    engine = engine_driver.new_engine(timidity, schedule.plans[0])
    schedule.start(engine, np.random.SeedSequence(1))
    marks = [(0, 2)]  # steps and types, at each return to Python
    start = time.perf_counter()
    engine_driver.finish(engine, schedule, lambda: not marks.append((engine.steps, engine.types.sum())))
    taken, (steps, types) = time.perf_counter() - start, np.transpose(marks)
    work = np.diff(steps) @ (types[1:] + types[:-1]) / 2
    what = f"  per type and step, with {work / steps[-1]:.0f} types in {engine.steps:.2g} steps"
    report(what, 1e9 * taken / work, "ns", most=50)


def main() -> None:
    _stiff()
    _many_types()
    model = workload("W1", SIZE, "leap")
    expected = tl.trajectory(model).density.values
    ours = []
    for tolerance in (0.1, 0.05, 0.025):
        runs = Replicates(model.revised({}, {"tolerance": tolerance}))
        ours.append(_measure(f"W1, tolerance {tolerance}", lambda runs=runs: runs() and runs.outcome.counts, expected))
    for peer in peers.installed("GillesPy2", "COPASI"):
        for tolerance in {"GillesPy2": (0.03, 0.003), "COPASI": (0.03, 0.001)}[peer]:  # with its default among them
            with peers.started(peer, "W1", SIZE, tolerance) as (run, _):
                theirs, error = _measure(f"W1, {peer} at tolerance {tolerance}", run, expected)
            fastest = min((own for own, own_error in ours if own_error <= error), default=np.inf)
            report("  its time over ours, at no larger error", theirs / fastest, least=1)
