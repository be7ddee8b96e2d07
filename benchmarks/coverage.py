"""How often the 95% intervals of long-run averages cover the exact value, over many seeds.

Run it as `python -m benchmarks.coverage [SEEDS]`. The runs are the shortest that the theory ever makes.
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np

import traitleap as tl
from deterministic.fluctuating.averages import Average
from deterministic.fluctuating.selection import fitness, input_scales
from deterministic.fluctuating.singular_points import locate
from deterministic.fluctuating.worlds import SECOND
from tests.deterministic.fluctuating.examples import best_hedge, community_of, hedging_growth, lottery, noise, spells
from tests.support import model

Trial = Callable[[int], Average]


def _invasion(described: tl.Model, seed: int) -> Average:
    community = community_of(described, seed)
    return community.invasion_rate(community.absent[0], 0)


def _mutant(flip: float, seed: int) -> Average:
    community = community_of(tl.load("bet-hedging").with_changes({"flip": flip}), seed)
    return fitness(community, 0, np.array([[0.1]]), 0).at(0)


def _place(seed: int) -> Average:
    community = community_of(tl.load("bet-hedging").with_changes({"cell.q": 0.06}), seed)
    found = locate(community, [1], input_scales(community), np.ones(1), 0.1 * SECOND, reach=1)
    assert found is not None
    low, high = (found.facts[key]["cell.q"] for key in ("low", "high"))
    return Average((low + high) / 2, (high - low) / 2, True)


def _competitor(driver: dict[str, object], pace: float = 1.0) -> tl.Model:
    """The resident's mean density is the mean of its birth rate, so the other grows at 1 less the driver's mean."""
    events = [("a -> a + new a", f"{pace} * (1 + w)"), ("a ->", f"{pace} * a"), ("b -> b + new b", 2), ("b ->", "a")]
    return model({"a": 1, "b": 0}, *events, drivers={"w": driver})


def cases() -> dict[str, tuple[Trial, float]]:
    culled = model(
        {"a": 0},
        ("a -> a + new a", 1),
        interventions={"fire": {"rate": 0.3, "remove": {"a": "uniform(0, 1) * a"}}},
    )
    years = {"kind": "draws", "every": 1, "value": "lognormal(0, 1)"}
    invaders = {
        "lottery": (lottery(0.5).with_changes({"b": 0}), 0.2 * np.expm1(0.25)),
        "noise, correlation time 1": (_competitor(noise(0.2)), 1.0),
        "noise, correlation time 100": (_competitor(noise(0.2, 100)), 1.0),
        "a resident 100 times slower than the weather": (_competitor(spells(1, 1, (-0.5, 0.5)), 0.01), 1.0),
        "rare spells": (_competitor(spells(0.001, 0.099, (0, 10))), 0.9),
        "lognormal years": (model({"a": 0}, ("a -> a + new a", "w"), drivers={"w": years}), np.exp(0.5)),
        "fires at random times": (culled, 0.7),
    }
    found: dict[str, tuple[Trial, float]] = {
        f"invader, {name}": (partial(_invasion, described), exact) for name, (described, exact) in invaders.items()
    }
    for flip in (0.1, 0.005):
        exact = hedging_growth(0.1, flip) - hedging_growth(0.3, flip)
        found[f"mutant in bet-hedging, spells of {1 / flip:g}"] = partial(_mutant, flip), exact
    return found | {"singular strategy of bet-hedging": (_place, best_hedge(0.1))}


def covered(trial: Trial, exact: float, seeds: int) -> int:
    return sum(bool(abs(x.mean - exact) <= x.margin) for x in map(trial, range(seeds)))


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if sys.argv[1:] else 200
    for name, (trial, exact) in cases().items():
        print(f"{name}: {covered(trial, exact, seeds)} of {seeds} intervals cover {exact:.6g}", flush=True)
