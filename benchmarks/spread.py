"""The exact engine on populations that have spread out, in trait space and on a plane, on one core."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

import traitleap as tl
from benchmarks import handwritten
from benchmarks.timing import rates, report
from benchmarks.workloads import Replicates, workload
from tests.cases import case

ROUNDS = 3


def _replicates(model: tl.Model, changes: Mapping[str, Any], **settings: Any) -> Replicates:
    return Replicates(model.revised(changes, {"method": "exact", "seed": 1} | settings))


def _traits() -> None:
    branching = tl.load("branching")
    shares = {
        f"branching from 0 with variance {variance}": (
            _replicates(branching, {"consumer.x.initial": 0, "consumer.x.variance": variance}, size=1e4, until=100),
            0.4,
        )
        for variance in (0.25, 1)
    }
    shares["branching as bundled"] = _replicates(branching, {}), 0.6
    shares["asymmetric-competition"] = _replicates(case("asymmetric-competition"), {}, size=1e4, until=100), 0.7
    contenders: dict[str, Callable[[], float]] = {name: own for name, (own, _) in shares.items()}
    contenders["seed-size"] = _replicates(case("seed-size"), {}, size=1e4, until=100)
    speed = rates(contenders | {"W4": Replicates(workload("W4"))}, ROUNDS)
    for name, (_, least) in shares.items():
        report(f"{name} ({speed[name] / 1e6:.1f} M/s) over W4", speed[name] / speed["W4"], least=least)
    report("seed-size: million events", speed["seed-size"] / 1e6, "/s", least=2)


def _space() -> None:
    plants = case("plants-in-space")
    untils = {10: 100, 30: 20, 100: 5}
    speed = rates({str(side): _replicates(plants, {"side": side}, until=untils[side]) for side in untils}, ROUNDS)
    report("plants-in-space: million events", speed["30"] / 1e6, "/s", least=1)
    report(f"from side 10 to 100 ({1e9 / speed['10']:.0f} ns at first)", speed["10"] / speed["100"], "x", most=2)


def _lives() -> None:
    random = np.random.Generator(np.random.SFC64(1))
    loops = {"size-and-age": (handwritten.size_and_age, 0.8), "mate-choice": (handwritten.mate_choice, 0.5)}
    for name, (loop, least) in loops.items():
        model = tl.load(name)
        by_hand = partial(loop, float(model.size), float(model.settings.until), random)
        ours, theirs = rates({"ours": _replicates(model, {}), "theirs": by_hand}, ROUNDS).values()
        report(f"{name} ({ours / 1e6:.1f} M/s) over hand-written", ours / theirs, least=least)


def main() -> None:
    _traits()
    _space()
    _lives()
