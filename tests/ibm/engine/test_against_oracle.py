"""Both engines against a slow engine that lists every possible event of every individual."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
import pytest

import traitleap as tl
from tests.ibm.engine.ways import take_way
from tests.oracle import gillespie, reflected
from tests.support import assert_alike, model, with_traits

SIZE = 10


@dataclass(eq=False)
class Animal:
    kind: str
    x: float = 0.0
    shy: float = 0.0


COMMUNITY = model(
    {
        "prey": with_traits(
            {"out": 1.0, "in": 0.4},
            x={"initial": 0.3, "variance": 0.25, "mutation_probability": 0.3, "mutation_sd": 0.4},
            shy={"initial": 0.5, "min": 0, "max": 1, "mutation_probability": 0.5, "mutation_sd": 0.4},
        ),
        "hunter": with_traits(0.5, y={"initial": -0.4, "mutation_probability": 0.5, "mutation_sd": 0.5}),
    },
    ("prey.out -> prey.out + new prey.in", "3 * shy / (1 + near)"),
    ("prey ->", "0.3 * near + 0.2 * x^2"),
    ("prey.out -> prey.in", "2 * shy * hunter"),
    ("prey.in -> prey.out", "1 + abs(x - mean(prey, other.x))"),
    ("hunter + prey -> hunter + 0.6 new hunter", "2 * prey * exp(-(y - partner.x)^2) / (1 + visible)"),
    ("hunter + hunter -> hunter", "0.2 + 0.3 * (y > partner.y)"),
    ("-> 1.5 new hunter", "0.05"),
    environment={"near": "sum(prey, exp(-(x - other.x)^2))", "visible": "sum(prey.out, 1 / (1 + other.shy * hunter))"},
    run={"size": SIZE, "until": 2, "samples": 2},
)


def community_events(random, animals):
    prey = [a for a in animals if a.kind != "hunter"]
    hunters = [a for a in animals if a.kind == "hunter"]
    visible = sum(1 / (1 + a.shy * len(hunters) / SIZE) for a in prey if a.kind == "out") / SIZE

    def step(chance, sd):
        return random.normal(0, sd) if random.random() < chance else 0

    def bear(a):
        animals.append(Animal("in", a.x + step(0.3, 0.4), reflected(a.shy + step(0.5, 0.4), 0, 1)))

    def eat(hunter, victim):
        animals.remove(victim)
        if random.random() < 0.6:
            animals.append(replace(hunter, x=hunter.x + step(0.5, 0.5)))

    yield 0.05 * SIZE, lambda: animals.extend(Animal("hunter", -0.4) for _ in range(1 + (random.random() < 0.5)))
    for a in prey:
        near = sum(math.exp(-((a.x - b.x) ** 2)) for b in prey) / SIZE
        yield 0.3 * near + 0.2 * a.x**2, functools.partial(animals.remove, a)
        if a.kind == "out":
            yield 3 * a.shy / (1 + near), functools.partial(bear, a)
            yield 2 * a.shy * len(hunters) / SIZE, functools.partial(setattr, a, "kind", "in")
        else:
            yield 1 + abs(a.x - sum(b.x for b in prey) / len(prey)), functools.partial(setattr, a, "kind", "out")
    for a in hunters:
        for b in prey:
            yield 2 / SIZE * math.exp(-((a.x - b.x) ** 2)) / (1 + visible), functools.partial(eat, a, b)
        for b in hunters:
            if b is not a:
                yield (0.2 + 0.3 * (a.x > b.x)) / (len(hunters) - 1), functools.partial(animals.remove, b)


def moments(values):
    return [np.mean(values), np.var(values)] if values else [np.nan, np.nan]


def outcomes(run):
    end = run.isel(time=-1)
    traits = np.stack([end.trait_mean, end.trait_variance], axis=-1).reshape(run.sizes["replicate"], -1)
    return np.hstack([end["count"], traits])


@functools.cache
def community_by_oracle():
    random, results = np.random.default_rng(1), []
    for _ in range(1500):
        animals = [Animal(kind, random.normal(0.3, 0.5), 0.5) for kind in ["out"] * 10 + ["in"] * 4]
        animals += [Animal("hunter", -0.4) for _ in range(5)]
        gillespie(animals, lambda now: list(community_events(random, now)), 2, random)
        prey = [a for a in animals if a.kind != "hunter"]
        counts = [sum(a.kind == kind for a in animals) for kind in ("out", "in", "hunter")]
        traits = ([a.x for a in prey], [a.shy for a in prey], [a.x for a in animals if a.kind == "hunter"])
        results.append(counts + [moment for values in traits for moment in moments(values)])
    return results


@pytest.mark.xdist_group("community")  # so that one worker asks the oracle, once
@pytest.mark.long
@pytest.mark.parametrize(("method", "way"), [("exact", "changing"), ("exact", "direct"), ("leap", None)])
def test_polymorphic_community(method, way, monkeypatch):
    take_way(monkeypatch, way)
    run = tl.simulate(COMMUNITY, method=method, replicates=10_000, seed=2)
    assert_alike(outcomes(run), community_by_oracle())


def test_infinitesimal_inheritance_draws_both_parents_by_birth_rate():
    random, results = np.random.default_rng(3), []

    def events(values):
        births = np.array([4 * v**2 for v in values])

        def bear(v):
            mate = random.choice(values, p=births / births.sum())
            values.append(reflected((v + mate) / 2 + random.normal(0, math.sqrt(0.05 / 2)), 0, 1))

        deaths = [(len(values) / SIZE, functools.partial(values.remove, v)) for v in values]
        return deaths + [(rate, functools.partial(bear, v)) for rate, v in zip(births, values, strict=True)]

    for _ in range(1500):
        founders = [reflected(random.normal(0.4, math.sqrt(0.05)), 0, 1) for _ in range(SIZE)]
        values = gillespie(founders, events, 1.5, random)
        results.append([len(values), *moments(values)])

    trait = {"initial": 0.4, "min": 0, "max": 1, "variance": 0.05, "inheritance": "infinitesimal"}
    sexual = model({"a": with_traits(1, v=trait)}, ("a -> a + new a", "4 * v^2"), ("a ->", "a"))
    assert_alike(outcomes(tl.simulate(sexual, size=SIZE, until=1.5, samples=2, replicates=10_000, seed=4)), results)
