"""The exact engine beside its peers and hand-written loops, at size 1e4 on one core."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

import numpy as np

from benchmarks import handwritten, peers
from benchmarks.timing import rates, report
from benchmarks.workloads import UNTIL, Replicates, workload

SIZE = 1e4


def _credited(run: Callable[[], object], events: float) -> float:
    run()
    return events


def main() -> None:
    random = np.random.Generator(np.random.SFC64(1))
    names, others = ("W1", "W2", "W3", "W3-many", "W4"), peers.installed(*peers.MODULES)
    contenders: dict[str, Callable[[], float]] = {name: Replicates(workload(name)) for name in names}
    contenders["W1, hand-written"] = partial(handwritten.predator_prey, SIZE, UNTIL, random)
    for name, spread in (("W3", 0.0), ("W3-many", 0.1)):
        contenders[f"{name}, hand-written"] = partial(handwritten.fixed_predator, SIZE, UNTIL, 1e-3, spread, random)
    with ExitStack() as stack:
        for name in names[:2]:
            # The peers do not count their events, and simulate the same process.
            events = float(np.mean([contenders[name]() for _ in range(20)]))
            for peer in others:
                run, start_up = stack.enter_context(peers.started(peer, name, SIZE))
                contenders[f"{name}, {peer}"] = partial(_credited, run, events)
                report(f"{name}, {peer}: start-up", start_up, "s")
        speed = rates(contenders)
    for name in sorted(speed):
        report(f"{name}: million events", speed[name] / 1e6, "/s")
    report("W1 over hand-written", speed["W1"] / speed["W1, hand-written"])
    for name in names[2:4]:
        report(f"{name} over hand-written", speed[name] / speed[f"{name}, hand-written"], least=0.75)
    if "rebop" in others:
        report("W1 over the fastest peer", speed["W1"] / max(speed[f"W1, {peer}"] for peer in others), least=3)
        report("W2 over rebop", speed["W2"] / speed["W2, rebop"], least=1)
        for name, least in (("W3", 2.5), ("W3-many", 2.5), ("W4", 1.5)):
            report(f"{name} over rebop on W1", speed[name] / speed["W1, rebop"], least=least)
