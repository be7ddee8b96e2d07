"""The exact engine's bounds, and its independence of pauses and of the sampling grid."""

import copy

import numpy as np
import pytest

import traitleap as tl
from ibm.engine.planning import make_plan
from ibm.replicate import engine_driver
from ibm.replicate.intervention_schedule import Schedule
from tests.ibm.engine.ways import take_way
from tests.support import assert_alike, assert_mean, model, with_traits, z_limit


def engine_for(model, seed=1, **settings):
    model = model.revised({}, {"method": "exact", "samples": 2} | settings)
    engine = engine_driver.new_engine(model, make_plan(model))
    engine.seed(np.random.SeedSequence(seed, spawn_key=(0,)))
    return engine, model


def kernel(x):
    return np.exp(-((x[:, None] - x) ** 2)).mean(axis=1)


# Each takes another route to its bounds. `a` is 1, and `size` the number of individuals.
RATES = {
    "kept": ("x^2 / (1 + sum(a, other.x^2))", lambda x: x**2 / (1 + np.mean(x**2))),
    "overshooting": ("50 * x^2 / (1 + 100 * x^2 * a)", lambda x: 50 * x**2 / (1 + 100 * x**2)),
    "linear": ("0.1 + near * exp(x)", lambda x: 0.1 + kernel(x) * np.exp(x)),
    "linear, with a negative estimate": ("0.8 - near", lambda x: 0.8 - kernel(x)),
    "squared": ("near * near", lambda x: kernel(x) ** 2),
    "reciprocal": ("0.01 / near", lambda x: 0.01 / kernel(x)),
    "crowd": ("sum(a, 1 / (1 + other.x^2 * a))^3", lambda x: np.mean(1 / (1 + x**2)) ** 3 + 0 * x),
    "nested": (
        "sum(a, exp(-(other.x - mean(a, other.x))^2))^2",
        lambda x: np.mean(np.exp(-((x - x.mean()) ** 2))) ** 2 + 0 * x,
    ),
    "guarded": ("where(x > 0, sqrt(x), 0)", lambda x: np.sqrt(np.maximum(x, 0))),
    "pole": ("1 / sqrt(abs(x))", lambda x: np.abs(x) ** -0.5),
    "two traits": ("sum(a, exp(-(x - other.x)^2) * (other.z < 100))^2", lambda x: kernel(x) ** 2),
}


@pytest.mark.parametrize(("n", "way"), [(20, "direct"), (20, "brackets"), (1500, "brackets")])
@pytest.mark.parametrize("name", RATES)
def test_events_happen_at_the_true_rate(name, n, way, monkeypatch):
    """Nobody is born or dies, so a tally of events is Poisson with a mean that the founders fix."""
    take_way(monkeypatch, way)
    rate, truth = RATES[name]
    varied = {"initial": 0.3, "variance": 1}
    tallying = model(
        {"a": with_traits(1, x=varied, z=varied), "tally": 0},
        ("a -> a + new tally", rate),
        environment={"near": "sum(a, exp(-(x - other.x)^2))"},
    )
    until = 1e5 / n
    engine, tallying = engine_for(tallying, size=n, until=until)
    engine_driver.finish(engine, Schedule(tallying))
    expected = until * truth(engine.rows[0, :n, 0]).sum()
    assert abs(engine.counts[-1, 1] - expected) < z_limit() * np.sqrt(expected)


@pytest.mark.long
def test_bins_follow_a_changing_population():
    """Large enough for two levels of bins. The leap engine adds up its sums in full."""
    trait = {"initial": 1, "min": 0, "mutation_probability": 0.002, "mutation_sd": 2}
    crowded = model(
        {"a": with_traits(1, x=trait), "b": 0.2},
        ("a -> a + new a", "(1 + x) / (1 + sum(a, other.x / (1 + other.x * b))^2)"),
        ("a ->", 1),
        ("-> new b", 0.3),
        ("b ->", "a"),
        run={"size": 1e4, "until": 1.5, "samples": 2, "replicates": 100},
    )
    exact, leap = (tl.simulate(crowded, method=method, seed=1, tolerance=0.02) for method in ("exact", "leap"))
    assert_alike(exact["count"][:, -1], leap["count"][:, -1])


@pytest.mark.parametrize("rate", ["where(a > 30, 1e12, 0)", "exp(20 * (a - 30.5))", "1e-9 / (31.000000000001 - a)^2"])
@pytest.mark.parametrize("way", ["direct", "brackets"])
def test_steep_rates(rate, way, monkeypatch):
    """A cliff holds the count at 30; below it, arrivals are a Poisson process."""
    take_way(monkeypatch, way)
    run = tl.simulate(model({"a": 0}, ("-> new a", 1), ("a ->", rate)), until=100, samples=11, replicates=500, seed=2)
    assert_mean(run["count"][:, 1, 0], 10, 10)
    assert (run["count"][:, -1] == 30).mean() > 0.99


@pytest.mark.parametrize("name", ["arms-race", "allee", "timidity"])
def test_the_path_does_not_depend_on_the_sampling_grid(name):
    settings = {"size": 2000, "method": "exact", "seed": 3, "replicates": 2}
    short, fine = (
        tl.simulate(name, until=2, samples=3, **settings),
        tl.simulate(name, until=4, samples=33, **settings),
    )
    for variable in ("count", "trait_mean"):
        np.testing.assert_array_equal(short[variable], fine[variable].sel(time=short.time))


@pytest.mark.parametrize("method", ["exact", "leap"])
def test_a_run_split_and_resumed_from_a_copy_equals_the_unbroken_run(method):
    settings = {"until": 10, "samples": 5, "method": method}
    (whole, racing), (first, _) = (engine_for(tl.load("arms-race"), **settings) for _ in range(2))
    engine_driver.finish(whole, Schedule(racing))
    while first.time < 3.7:
        first.advance(7)
        if first.status:
            first.make_room()
    second = copy.deepcopy(first)
    del first
    engine_driver.finish(second, Schedule(racing))
    assert second.events == whole.events
    np.testing.assert_array_equal(second.counts, whole.counts)
    np.testing.assert_array_equal(second.statistics, whole.statistics)


@pytest.mark.parametrize("method", ["exact", "leap"])
def test_memory_follows_the_living_and_not_the_births(method):
    steady = tl.load("fixed-predator").with_changes({"prey.c.mutation_probability": 0.01, "prey.c.mutation_sd": 1e-6})

    def memory(until):
        engine, resolved = engine_for(steady, until=until, method=method, size=1000)
        engine_driver.finish(engine, Schedule(resolved))
        return sum(value.nbytes for value in vars(engine).values() if isinstance(value, np.ndarray))

    assert memory(10_000) <= 1.5 * memory(1000)  # one step of growth, against ten times the births
