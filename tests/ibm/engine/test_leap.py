"""The leap engine against the exact one, and against the mean field."""

import numpy as np
import pytest
from scipy import integrate, stats

import traitleap as tl
from tests.support import FALSE_ALARM, assert_alike, assert_mean, final, model

CASES = {
    "fixed-predator": ({"prey.c.mutation_probability": 0.005, "prey.c.mutation_sd": 0.3}, {"size": 1000, "until": 40}),
    "two-prey": ({}, {"size": 1000, "until": 20}),
    "arms-race": ({"prey.x.mutation_sd": 0.2, "predator.y.mutation_sd": 0.2}, {"size": 1000, "until": 30}),
    "branching": ({"consumer.x.mutation_sd": 0.1}, {"size": 500, "until": 30}),
    "timidity": ({"prey": 0.05, "predator": 0.08, "prey.btau.mutation_probability": 0.001}, {"size": 2e4, "until": 10}),
}


def both(name, changes, replicates, **settings):
    return [
        tl.simulate(name, changes, method=method, replicates=replicates, seed=seed, **settings)
        for seed, method in enumerate(("exact", "leap"))
    ]


@pytest.mark.parametrize("replicates", [500, pytest.param(5000, marks=pytest.mark.long)])
@pytest.mark.parametrize("name", CASES)
def test_means_and_variances_match_the_exact_engine(name, replicates):
    changes, settings = CASES[name]
    exact, leap = both(name, changes, replicates, samples=3, **settings)
    for variable in ("count", "trait_mean", "trait_variance"):
        assert_alike(exact[variable][:, 1:], leap[variable][:, 1:])


@pytest.mark.parametrize("replicates", [2000, pytest.param(20_000, marks=pytest.mark.long)])
def test_extinction_times_match_the_exact_engine_and_the_chain(replicates):
    """Escape over a barrier is exponentially sensitive to the noise. The chain's own mean time is 589.5."""
    runs = both("fixed-predator", {"prey.c.mutation_probability": 0}, replicates, size=50, until=2e4, samples=2)
    exact, leap = (run.extinction_time.values[:, 0] for run in runs)
    assert stats.ks_2samp(exact, leap).pvalue > FALSE_ALARM
    assert_mean(exact, 589.5)
    assert_mean(leap, 589.5)


def test_the_variance_at_a_stiff_equilibrium():
    """By the linear noise approximation, count variance = birth rate * size / return rate."""
    steep = model({"a": 1}, ("a -> a + new a", 1), ("a ->", "a^20"))
    run = tl.simulate(steep, size=1e10, until=2, samples=2, replicates=20_000, method="leap", seed=1)
    assert_mean((final(run) - 1e10) ** 2, 1e10 / 20)


ODES = {
    "plain": (
        model({"n": 1, "p": 0.5}, ("n -> n + new n", 1), ("n ->", "p"), ("p -> p + new p", "n"), ("p ->", 0.8)),
        lambda t, n, p: [n * (1 - p), p * (n - 0.8)],
    ),
    "coupled": (
        model({"n": 1, "p": 0.5}, ("n -> n + new n", 1), ("n + p -> p + 0.6 new p", "p"), ("p ->", 0.8)),
        lambda t, n, p: [n * (1 - p), p * (0.6 * n - 0.8)],
    ),
    "partner eaten": (
        model(
            {"n": 1, "p": 0.5}, ("n -> n + new n", "1 - n / 5"), ("p + n -> p + new p", "n / (1 + n)"), ("p ->", 0.3)
        ),
        lambda t, n, p: [n * (1 - n / 5) - p * n / (1 + n), p * (n / (1 + n) - 0.3)],
    ),
    "infection": (
        model({"h": {"s": 1, "i": 0.05}}, ("h.s + h.i -> h.i + h.i", "3 * h.i"), ("h.i -> h.s", 0.5)),
        lambda t, s, i: [0.5 * i - 3 * s * i, 3 * s * i - 0.5 * i],
    ),
    "young of the partner's state": (
        model(
            {"h": {"s": 1, "i": 0.05}}, ("h.i + h.s -> h.i + h.s + new h.s", "h.s"), ("h.s -> h.i", 0.3), ("h.i ->", 1)
        ),
        lambda t, s, i: [i * s - 0.3 * s, 0.3 * s - i],
    ),
    "states and seasons": (
        model(
            {"a": {"young": 1, "old": 0}},
            ("a.young -> a.old", "1 + sin(t) / 2"),
            ("a.old -> a.old + 2 new a.young", 1),
            ("a.old + a.old ->", "a.old"),
        ),
        lambda t, y, o: [2 * o - (1 + np.sin(t) / 2) * y, (1 + np.sin(t) / 2) * y - 2 * o * o],
    ),
}


@pytest.mark.parametrize("name", ODES)
def test_second_order_in_the_mean(name):
    described, field = ODES[name]
    start, times = [population.initial for population in described.populations], np.linspace(0, 6, 3)
    truth = integrate.solve_ivp(lambda t, x: field(t, *x), (0, 6), start, t_eval=times, rtol=1e-11, atol=1e-12).y.T
    tolerances = [0.1, 0.05, 0.025, 0.0125]
    errors = [
        abs(
            tl.simulate(described, size=1e14, until=6, samples=3, method="leap", tolerance=x, seed=1).density[0] - truth
        ).max()
        for x in tolerances
    ]
    assert np.polyfit(np.log(tolerances), np.log(errors), 1)[0] == pytest.approx(2, abs=0.25)


def timidity(btau):
    changes = {"prey.btau": btau, "prey.btau.mutation_probability": 0}
    return tl.simulate("timidity", changes, size=1e12, until=3000, samples=3001, replicates=1, seed=1)


@pytest.mark.parametrize(("btau", "period"), [(0.17, 14.177542), (0.27, 11.4852699)])
def test_timidity_stays_on_its_cycle(btau, period):
    prey = np.log(timidity(btau).density[0, 1000:, 0].values / 0.02)
    rises = np.flatnonzero((prey[:-1] < 0) & (prey[1:] >= 0))
    assert np.ptp(prey[-100:]) > 5
    assert (rises[-1] - rises[0]) / (len(rises) - 1) == pytest.approx(period, rel=0.01)


def test_timidity_keeps_no_cycle_beyond_the_fold():
    late = timidity(0.30).density[0, -200:]
    assert (late.std("time") / late.mean("time") < 1e-3).all()
    np.testing.assert_allclose(late.mean("time"), [0.02678, 0.08183], rtol=1e-3)
