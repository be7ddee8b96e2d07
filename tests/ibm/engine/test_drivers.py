"""Drivers: their own laws, and what the engines make of them."""

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import traitleap as tl
from ibm.language.drivers import STEPS_PER_CORRELATION_TIME
from ibm.replicate import Weather
from tests.support import FALSE_ALARM, assert_mean, assert_share, final, model, with_traits, z_limit

ENGINES = pytest.mark.parametrize("method", ["exact", "leap"])
CHAIN = {"kind": "markov", "values": [1, 4, 0], "rates": [[0, 2, 1], [0.5, 0, 1.5], [3, 0, 0]]}
NOISE = {"kind": "ou", "mean": 3, "sd": 0.4, "correlation_time": 0.7}
SERIES = {"kind": "table", "times": [-1, 0.5, 1.2, 3], "values": [2, 0, 5, 1]}
DRIVERS = {
    "linear": SERIES,
    "step": SERIES | {"interpolation": "step"},
    "repeating line": {"kind": "table", "times": [10.2, 10.5], "values": [0, 3], "period": 0.9},
    "repeating step": {"kind": "table", "times": [0.1, 0.4], "values": [0, 3], "period": 0.7, "interpolation": "step"},
    "markov": CHAIN,
    "ou": NOISE,
    "draws": {"kind": "draws", "every": 0.3, "value": "bernoulli(0.7) * lognormal(0, 0.5)"},
}


def arrivals(driver, **sections):
    return model({"a": 0}, ("-> new a", "w"), drivers={"w": driver}, **sections)


def path(driver, until, seed=1):
    return Weather(arrivals(driver), seed).path(0, until)


def test_a_chain_waits_and_moves_by_its_rates():
    times, values = path(CHAIN, 20_000)
    assert values[0] == 1
    for value, row in zip(CHAIN["values"], CHAIN["rates"], strict=True):
        own = np.flatnonzero(values[:-1] == value)
        assert stats.kstest(np.diff(times)[own] * sum(row), "expon").pvalue > FALSE_ALARM
        for target, rate in zip(CHAIN["values"], row, strict=True):
            assert_share(values[own + 1] == target, rate / sum(row))


def test_a_noise_is_stationary_from_the_start():
    weather = Weather(arrivals(NOISE), 1)
    x = (np.array([weather.of_replicate(k).at([0, 0.7, 2.1])[:, 0] for k in range(4000)]) - 3) / 0.4
    assert stats.kstest(x[:, 0], "norm").pvalue > FALSE_ALARM
    assert_mean(x[:, :1] * x, np.exp([0, -1, -3]))


@pytest.mark.parametrize(
    ("value", "law"),
    [
        ("normal(2, 3)", stats.norm(2, 3)),
        ("uniform(-1, 4)", stats.uniform(-1, 5)),
        ("exponential(3)", stats.expon(scale=3)),
        ("lognormal(1, 0.5)", stats.lognorm(0.5, scale=np.e)),
        ("normal(0, 1) - normal(0, 1)", stats.norm(0, 2**0.5)),
        ("normal(normal(1, 3), 4)", stats.norm(1, 5)),
        ("where(bernoulli(0.5), 1, -1) * exponential(1)", stats.laplace()),
    ],
)
def test_draws_have_their_law(value, law):
    times, values = path({"kind": "draws", "every": 0.5, "value": value}, 2000)
    assert np.array_equal(times, 0.5 * np.arange(4001))
    assert stats.kstest(values, law.cdf).pvalue > FALSE_ALARM


@pytest.mark.parametrize("name", [name for name, driver in DRIVERS.items() if driver["kind"] == "table"])
def test_tables_are_followed(name):
    described, times = arrivals(DRIVERS[name]), np.sort(np.random.default_rng(1).uniform(0, 3, 200))
    assert Weather(described, 1).at(times)[:, 0] == pytest.approx(described.drivers[0].at(times), abs=1e-12)


@ENGINES
@pytest.mark.parametrize("name", DRIVERS)
def test_each_replicate_lives_in_its_recorded_weather(name, method):
    """Arrivals are Poisson, with the integral of the driver as their mean."""
    described, size = arrivals(DRIVERS[name]), 20_000
    run = tl.simulate(described, size=size, until=3, samples=4, replicates=5, method=method, seed=7, workers=1)
    for k in range(5):
        weather = Weather(described, 7, k)
        assert np.array_equal(run.driver.sel(replicate=k).values, weather.at(run.time))
        edges = np.union1d(weather.path(0, 3)[0], run.time)
        integral = np.cumsum(np.diff(edges) * weather.at((edges[1:] + edges[:-1]) / 2)[:, 0])
        mean = size * integral[np.isin(edges[1:], run.time)]
        assert np.all(abs(run["count"].values[k, 1:, 0] - mean) <= z_limit(15) * np.sqrt(mean) + 1e-6)


def test_the_weather_is_the_same_in_every_cell_and_beside_other_drivers():
    settings = {"until": 5, "samples": 30, "replicates": 3, "seed": 3, "workers": 1}
    alone = tl.simulate(arrivals(CHAIN), method="exact", **settings).driver.sel(name="w")
    crowded = model({"a": 0}, ("-> new a", "w * k"), drivers={"v": NOISE, "w": CHAIN}, parameters={"k": 1})
    swept = tl.simulate(crowded, method="leap", sweep={"size": [10, 1000], "k": [1, 2]}, **settings)
    assert (swept.driver.sel(name="w") == alone).all()
    assert len(np.unique(alone.values, axis=0)) == 3


def test_a_change_that_misses_a_sample_by_rounding_is_shown():
    described = arrivals({"kind": "draws", "every": 0.1, "value": "uniform(0, 1)"})
    run = tl.simulate(described, until=3, samples=31, seed=1)
    assert np.array_equal(run.driver.values.ravel(), Weather(described, 1).path(0, 3)[1])


@ENGINES
def test_a_driver_inside_a_sum_and_beside_a_trait(method):
    """Each of the two types dies at its own rate, and the arrivals count the survivors."""
    species = {"a": with_traits(0, x={"initial": 1}), "b": 0}
    species["a"]["founders"] = [{"density": 1, "x": 0.1}, {"density": 1, "x": 0.5}]
    events = [("a ->", "w * x"), ("-> new b", "sum(a, other.x * w)")]
    run = tl.simulate(
        model(species, *events, drivers={"w": SERIES}),
        size=500,
        until=3,
        replicates=40,
        samples=2,
        method=method,
        seed=1,
    )
    exposure = np.trapezoid([2 / 3, 0, 5, 1], [0, 0.5, 1.2, 3])
    alive = 500 * (np.exp(-0.1 * exposure) + np.exp(-0.5 * exposure))
    assert_mean(np.column_stack([final(run, "a"), final(run, "b")]), [alive, 1000 - alive])


@pytest.mark.parametrize("until", [1, 10, 100])
def test_a_noise_is_resolved_finely_enough(until):
    """The variance of its integral sets that of a population's growth. Times are in correlation times."""
    steps = round(until * STEPS_PER_CORRELATION_TIME)
    held = linalg.toeplitz(np.exp(-np.arange(steps) / STEPS_PER_CORRELATION_TIME)).mean() * until**2
    assert held == pytest.approx(2 * (until - 1 + np.exp(-until)), rel=1e-3)


@ENGINES
def test_survival_under_a_noise_is_that_of_the_continuous_process(method):
    described = model(
        {"a": 1}, ("a ->", "w^2"), drivers={"w": {"kind": "ou", "mean": 0, "sd": 1, "correlation_time": 1}}
    )
    run = tl.simulate(described, size=100, until=2, samples=2, replicates=3000, method=method, seed=1)
    # Feynman and Kac: from w, the chance of surviving is exp(-a w^2 - b).
    a, b = integrate.solve_ivp(lambda _, y: [1 - 2 * y[0] - 4 * y[0] ** 2, 2 * y[0]], (0, 2), [0, 0], rtol=1e-9).y[
        :, -1
    ]
    assert_mean(final(run) / 100, np.exp(-b) / np.sqrt(1 + 2 * a))


@ENGINES
def test_a_bad_rate_shows_the_drivers(method):
    with pytest.raises(tl.InputError, match=r"e0.rate is negative .* and w = -"):
        tl.simulate(arrivals(NOISE | {"mean": 1}), until=1000, method=method, seed=1)


@ENGINES
def test_a_pause_in_the_weather_is_not_the_end(method):
    lull = {"kind": "table", "times": [0, 2, 3], "values": [0, 100, 0], "interpolation": "step"}
    run = tl.simulate(arrivals(lull), until=3, samples=4, method=method, seed=1)
    assert (run["count"].values.ravel() > 0).tolist() == [False, False, False, True]
    assert tl.simulate(arrivals(lull), until=1, method=method).stop_reason.item() == "until"
