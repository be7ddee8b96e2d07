"""Extinction in a random world, against the master equation of the population and the world together."""

import numpy as np
import pytest

import traitleap as tl
from tests.analysis.test_risk import assert_near
from tests.analysis.weather_chains import chance_of_extinction, generator, mean_time
from tests.cases import case
from tests.support import assert_mean, assert_share, model

long = pytest.mark.long
ENGINES = pytest.mark.parametrize("method", ["exact", "leap"])
YEARS = [(0.2, 50, 0.875094), (1, 200, 0.177531)]
FERTILITIES = [2, 0.6]


def birds(fertility="w", **sections):
    return model({"bird": 1}, ("bird -> bird + new bird", fertility), ("bird ->", "1 + 0.5 * bird"), **sections)


def spells(switches):
    return birds(drivers={"w": {"kind": "markov", "values": FERTILITIES, "rates": switches}})


def truth(size, until, *world):
    return chance_of_extinction(*generator(size, *world), until)[size - 1]


def estimate(described, **settings):
    return tl.extinction(described, **{"seed": 1, "workers": 1, "method": "exact", "budget": 1e4} | settings)


@pytest.mark.parametrize(("flip", "size", "published"), YEARS)
def test_the_master_equation_gives_the_published_values(flip, size, published):
    assert truth(size, 50, FERTILITIES, [[0, flip], [flip, 0]]) == pytest.approx(published, abs=1e-6)


@ENGINES
@pytest.mark.parametrize("replicates", [600, pytest.param(8000, marks=long)])
@pytest.mark.parametrize(("flip", "size", "published"), YEARS)
def test_good_and_bad_years(flip, size, published, method, replicates):
    settings = {"size": size, "method": method, "replicates": replicates, "samples": 2, "seed": 1, "workers": 1}
    run = tl.simulate(case("good-and-bad-years", flip=flip), **settings)
    assert_share(np.isfinite(run.extinction_time), published)


@ENGINES
def test_the_estimate_in_good_and_bad_years(method):
    assert_near(estimate(case("good-and-bad-years", flip=1), size=200, method=method, rel_error=0.15), 0.177531)


@ENGINES
def test_the_mean_time_in_good_and_bad_years(method):
    settings = {"until": 500, "method": method, "replicates": 500, "samples": 2, "seed": 1, "workers": 1}
    run = tl.simulate(case("good-and-bad-years"), **settings)
    curves = tl.survival(run)
    assert curves.censored == 0 and curves.mean_time == pytest.approx(run.extinction_time.mean())
    assert_mean(run.extinction_time.values, mean_time(generator(50, FERTILITIES, [[0, 0.2], [0.2, 0]])[0])[49])


@pytest.mark.parametrize(
    ("size", "recovery", "until", "method"),
    [
        (100, 3.5, 8, "exact"),
        (100, 3.5, 8, "leap"),
        pytest.param(2000, 1.2, 20, "exact", marks=long),
    ],
)
def test_a_rare_extinction_in_a_long_bad_spell(size, recovery, until, method):
    switches = [[0, 0.2], [recovery, 0]]
    expected = truth(size, until, FERTILITIES, switches)
    found = estimate(spells(switches), size=size, until=until, method=method, rel_error=0.3)
    assert expected < 1e-6 and found["method"] == "splitting" and not found["warnings"]
    assert_near(found, expected)


@long
def test_a_rare_run_of_catastrophes():
    struck = birds(2, interventions={"storm": {"rate": 0.02, "set": {"bird": "0.1 * bird"}}})
    assert_near(estimate(struck, size=500, until=20, rel_error=0.2), truth(500, 20, [2], [[0]], (0.02, 0.1)))


@long
@pytest.mark.parametrize(("size", "correlation_time"), [(40, 5), (100, 200)])
def test_a_rare_excursion_of_a_noise(size, correlation_time):
    """The slow one has to start far out. The oracle's noise is a chain on a grid, which is right to 2%."""
    z, spacing = np.linspace(-7.2, 3.6, 55, retstep=True)
    chances = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()
    ups = np.sqrt(chances[1:] / chances[:-1])
    switches = (np.diag(ups, 1) + np.diag(1 / ups, -1)) / correlation_time / spacing**2
    by_start = chance_of_extinction(*generator(size, np.clip(2 + z / 4, 0, 2.2), switches), 20, 200)
    noise = {"kind": "ou", "mean": 2, "sd": 0.25, "correlation_time": correlation_time}
    found = estimate(birds("min(max(w, 0), 2.2)", drivers={"w": noise}), size=size, until=20, rel_error=0.2)
    assert_near(found, chances @ by_start[size - 1 :: len(by_start) // len(z)])


def test_a_path_that_is_stopped_survives():
    """A gambler's ruin: from 1, with births twice as likely as deaths, 0 comes before 3 with the chance 3 / 7."""
    enough = {"enough": {"when": "a >= 3", "stop": True}}
    gambler = model({"a": 1}, ("a -> a + new a", 2), ("a ->", 1), interventions=enough)
    found = estimate(gambler, until=100, rel_error=0.04)
    assert not found["warnings"]
    assert_near(found, 3 / 7)
    with pytest.warns(tl.ModelWarning, match="stopped on a condition"):
        tl.survival(tl.simulate(gambler, until=100, replicates=20, seed=1))
