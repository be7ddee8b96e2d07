"""Trajectories with ages, against closed forms and delay equations."""

import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.special import erf
from scipy.stats import lognorm

import traitleap as tl
from tests.deterministic.ages.references import adult_blowflies, blowflies
from tests.support import model, with_traits

GOMPERTZ = ("a ->", "0.05 * exp(0.3 * age)")
AIM = 1e-3  # of a population's peak


def assert_follows(path, right, population=0):
    """To the accuracy that is aimed at, and to about the error that is reported."""
    gap = np.abs(path.density.values[:, population] - right).max() / np.max(right)
    assert path.attrs["age_error"] <= AIM
    assert gap <= min(AIM, 3 * path.attrs["age_error"] + 1e-5)


def test_gompertz_life_expectancy():
    path = tl.trajectory(model({"a": 1}, GOMPERTZ), until=20, samples=101)
    assert_follows(path, np.exp(-np.expm1(0.3 * path.time.values) / 6))
    assert simpson(path.density[:, 0], x=path.time) == pytest.approx(5.41266, 1e-4)


def test_gompertz_growth():
    path = tl.trajectory(model({"a": 1}, GOMPERTZ, ("a -> a + new a", "age > 2")), until=60, samples=7)
    assert np.log(path.density[-1, 0] / path.density[-2, 0]) / 10 == pytest.approx(0.301758, 1e-4)


@pytest.mark.parametrize(("second", "fly"), [(1, 1), (86400, 1e-9)])
def test_blowflies_follow_their_delay_equation(second, fly):
    path = tl.trajectory(blowflies(second, fly), until=42 * second, samples=29)
    assert_follows(path, fly * adult_blowflies(path.time.values / second), 1)


def test_generations_that_never_overlap():
    path = tl.trajectory(model({"a": 1}, ("a -> 3 new a", None, {"age": 1.37}), ("a ->", 0.5)), until=9, samples=31)
    assert_follows(path, 3 ** (path.time.values // 1.37) * np.exp(-path.time.values / 2))


@pytest.mark.parametrize(
    ("ages", "older"),
    [
        ("uniform(0, 3)", lambda x: 1 - np.clip(x / 3, 0, 1)),
        ("lognormal(0, 0.5)", lognorm(0.5).sf),
        ("0.4 + 2 * bernoulli(0.25)", lambda x: 0.75 * (x <= 0.4) + 0.25),
    ],
)
def test_founders_beyond_an_events_age_never_meet_it(ages, older):
    described = model({"a": {"initial": 1, "age": ages}}, ("a ->", None, {"age": 2}))
    path = tl.trajectory(described, until=2.5, samples=12)
    assert_follows(path, 1 - older(2 - path.time.values) + older(np.array(2.0)))


def test_listed_founders_keep_their_ages_and_traits():
    founders = [{"density": 1, "x": 1, "age": 0.25}, {"density": 3, "x": 3, "age": 1}]
    species = {"a": with_traits(0, x={"initial": 1}) | {"founders": founders}}
    path = tl.trajectory(model(species, ("a ->", None, {"age": "x"})), until=3, samples=6)
    assert path.density.values[:, 0] == pytest.approx([4, 4, 3, 3, 0, 0])
    assert path.traits.values[:4, 0] == pytest.approx([2.5, 2.5, 3, 3])


def test_interventions_remove_all_ages_alike_and_add_newborn():
    changes = {"cull": {"time": 2.6, "remove": {"a": 1}, "set": {"inflow": 0}}, "stock": {"time": 3.1, "add": {"a": 5}}}
    described = model(
        {"a": 0}, ("-> new a", "inflow"), ("a ->", None, {"age": 2}), parameters={"inflow": 1}, interventions=changes
    )
    t = (path := tl.trajectory(described, until=6, samples=25)).time.values
    assert_follows(path, np.where(t < 2.6, np.minimum(t, 2), np.maximum(4.6 - t, 0) / 2) + 5 * ((t > 3.1) & (t < 5.1)))


@pytest.mark.long
def test_brief_dangers_in_age_and_in_time_are_not_missed():
    dangers = [
        ("a ->", "50 * exp(-((age - 3.3) / 0.01)^2)"),
        ("a ->", "400 * exp(-((t - 5.2) / 0.001)^2)"),
        ("a ->", 0.1),
    ]
    t = (path := tl.trajectory(model({"a": 1}, *dangers), until=8, samples=9)).time.values
    assert_follows(path, np.exp(-0.1 * t - np.sqrt(np.pi) * (0.25 * (1 + erf(100 * (t - 3.3))) + 0.4 * (t > 5.2))))


@pytest.mark.long
def test_a_path_at_rest_is_not_followed_for_ever():
    path = tl.trajectory("maturation", until=1e9, samples=3)
    assert path.density.sum("population")[-1] == pytest.approx(8 / np.e - 1, 1e-4)


def test_a_rate_that_turns_negative_ends_the_path():
    with pytest.warns(tl.ModelWarning, match=r"beyond t = 2.*negative"):
        path = tl.trajectory(model({"a": 1}, ("a ->", "1 - age / 2")), until=4, samples=5)
    assert np.isfinite(path.density[:2]).all() and np.isnan(path.density[3:]).all()
