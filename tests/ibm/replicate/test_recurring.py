"""Interventions that repeat, strike at random or follow a condition."""

import numpy as np
import pytest
from scipy import stats

import traitleap as tl
from ibm.replicate import Weather
from tests.support import FALSE_ALARM, assert_alike, assert_distribution, assert_mean, final, model, with_traits

ENGINES = pytest.mark.parametrize("method", ["exact", "leap"])
TALLY = {"add": {"tally": "1 / size"}}
SPELLS = {"kind": "markov", "values": [0, 1], "rates": [[0, 1], [1, 0]]}


def run(described, method, **settings):
    return tl.simulate(described, **{"method": method, "seed": 1, "workers": 1, "samples": 2} | settings)


def counts(result, population):
    return result["count"].sel(population=population).values


@ENGINES
@pytest.mark.parametrize(("timing", "first"), [({}, 1), ({"time": 0}, 0), ({"time": 0.7}, 7)])
def test_repeats_show_at_the_samples_that_they_meet(method, timing, first):
    described = model({"tally": 0}, interventions={"mark": {"every": 0.1, **timing, **TALLY}})
    result = run(described, method, until=3, samples=31)
    assert counts(result, "tally")[0].tolist() == np.maximum(np.arange(31) + 1 - first, 0).tolist()


@ENGINES
def test_those_at_one_time_come_as_written(method):
    steps = {
        "double": {"every": 1, "add": {"a": "a"}},
        "gift": {"time": 2, "add": {"a": 1}},
        "triple": {"when": "t >= 2", "add": {"a": "2 * a"}},
        "tax": {"every": 2, "remove": {"a": 5}},
    }
    assert final(run(model({"a": 1}, interventions=steps), method, until=2)) == (1 * 2 * 2 + 1) * 3 - 5


@ENGINES
def test_strikes_and_their_amounts_are_those_of_the_weather(method):
    described = model({"a": 0}, interventions={"rain": {"rate": 2, "add": {"a": "uniform(0, 1)"}}})
    result = run(described, method, size=1000, until=3, replicates=300)
    (rain,), strikes = described.recurring, []
    for k, count in enumerate(final(result)):
        weather = Weather(described, 1, k)
        strikes.append(len(weather.strikes(rain, 3)))
        assert count == np.rint(1000 * weather.generator(rain).random(strikes[-1])).sum()
    assert_distribution(strikes, stats.poisson(6))


@ENGINES
def test_a_stop_comes_at_the_very_event(method):
    described = model({"a": 0}, ("-> new a", 1), interventions={"full": {"when": "a >= 1", "stop": True}})
    result = run(described, method, size=3000, until=2, samples=5, replicates=200, record="individuals")
    assert set(result.stop_reason.values) == {"condition"}
    assert (result.individual_count.sum("individual") == 3000).all()
    assert stats.kstest(result.stop_time * 3000, stats.gamma(3000).cdf).pvalue > FALSE_ALARM
    assert ((counts(result, "a") == -1) == (result.time.values > result.stop_time.values[:, None])).all()


@ENGINES
@pytest.mark.parametrize(
    ("timing", "time"),
    [
        ({"when": "t >= 1.5"}, 1.5),
        ({"time": 1.5}, 1.5),
        ({"when": "a > 0"}, 0),
        ({"when": "t > 0 and t^2 >= 0.25"}, 0.5),
        ({"when": "exp(-(1e4 * (t - 1.3))^2) > 0.5"}, 1.3 - 1e-4 * np.log(2) ** 0.5),
        ({"when": "heat > 30 and a > 0.1"}, 2 / 3),
        ({"when": "mean(a, other.x * t) > 0.5"}, 0.25),
        ({"when": "t > 1 and a / b > 2"}, 1),
    ],
)
def test_a_condition_of_time_is_met_exactly(method, timing, time):
    heat = {"kind": "table", "times": [0, 1, 2], "values": [10, 40, 0]}
    species, life = {"a": with_traits(1, x={"initial": 2}), "b": 0}, [("a -> a + new a", 1), ("a ->", "a")]
    described = model(species, *life, drivers={"heat": heat}, interventions={"end": {**timing, "stop": True}})
    result = run(described, method, size=200, until=2, samples=5)
    assert result.stop_time.item() == pytest.approx(time, rel=1e-12)
    assert (counts(result, "a")[0] >= 0).tolist() == (result.time.values <= time * (1 + 1e-12)).tolist()


@ENGINES
def test_a_condition_acts_each_time_that_it_turns_true(method):
    described = model({"tally": 0}, drivers={"dry": SPELLS}, interventions={"mark": {"when": "dry > 0", **TALLY}})
    assert final(run(described, method, until=50)) == Weather(described, 1).path(0, 50)[1].sum()


@ENGINES
@pytest.mark.parametrize("test", ["mean(a, other.x) > 0.75", "mean(a, (other.x - mean(a, other.x))^2) < 3 / 16"])
def test_a_condition_of_traits_is_caught(method, test):
    """Only those with x = 0 die, so both turn true when fewer than a third of them are left."""
    species = with_traits(0, x={"initial": 0}) | {"founders": [{"count": 1000, "x": x} for x in (0, 1)]}
    described = model({"a": species}, ("a ->", "1 - x"), interventions={"end": {"when": test, "stop": True}})
    result = run(described, method, until=10, replicates=10, record="individuals")
    left = result.individual_count.where(result.individual_count > 0).sum("individual").values
    assert (left == 1333).all() if method == "exact" else ((left <= 1333) & (left >= 1328)).all()


@ENGINES
@pytest.mark.parametrize(
    ("test", "is_met"),
    [("mean(a, other.x) != 0.1", False), ("a.young + a.old < 0.8", False), ("a >= 0.8 and a.old > 0.1", True)],
)
def test_rounding_turns_no_condition(method, test, is_met):
    species = {"a": with_traits({"young": 0.7, "old": 0.1}, x={"initial": 0.1})}
    described = model(species, ("a.young -> a.old", 1), interventions={"end": {"when": test, "stop": True}})
    assert (run(described, method, size=100, until=5).stop_reason.item() == "condition") == is_met


def test_a_condition_of_age_is_met_exactly():
    described = model(
        {"a": 10}, ("-> new a", 0), interventions={"end": {"when": "mean(a, other.age) >= 1.5", "stop": True}}
    )
    assert run(described, "exact", until=2).stop_time.item() == pytest.approx(1.5, rel=1e-12)


@pytest.mark.parametrize("test", ["sum(a, other.x) >= 50", "sum(a, other.x + 0 * t) >= 50"])
def test_a_condition_sees_traits_that_change_in_life(test):
    learning = {"learn": {"effect": "a -> a", "rate": 1, "set": {"x": "x + 1"}}}
    rule = {"end": {"when": test, "stop": True}}
    described = tl.Model(species={"a": with_traits(100, x={"initial": 0})}, events=learning, interventions=rule)
    assert (run(described, "exact", until=5, replicates=5).events == 50).all()


@ENGINES
def test_a_rule_switches_a_parameter_off_and_on(method):
    rules = {
        "close": {"when": "a <= 0.5", "set": {"effort": 0}, **TALLY},
        "open": {"when": "a >= 1", "set": {"effort": 2}},
    }
    events = [("-> new a", "1 - fishing / 2"), ("a ->", "fishing / 2 / a")]
    parameters = {"effort": 2, "fishing": "effort"}
    described = model({"a": 1, "tally": 0}, *events, parameters=parameters, interventions=rules)
    result = run(described, method, size=1000, until=10, samples=101, replicates=3)
    assert counts(result, "a").min() >= 500 and counts(result, "a").max() <= 1000
    assert (final(result, "tally") == 10).all()  # each way takes 0.5, give or take 0.02


@ENGINES
def test_parameters_follow_both_listed_and_repeated_changes(method):
    rules = {"halve": {"every": 1, "set": {"k": "k / 2"}}, "boost": {"time": 1.5, "set": {"k": "8 * k"}}}
    described = model({"a": 0}, ("-> new a", "k"), parameters={"k": 1}, interventions=rules)
    mean = 1000 * (1 + 0.5 / 2 + 4 / 2 + 2)
    assert_mean(final(run(described, method, size=1000, until=3, replicates=30)), mean, mean)


def test_leaps_cross_a_threshold_by_chance_as_often_as_events_do():
    rule = {"restock": {"when": "a < 0.955", "set": {"a": 1}, **TALLY}}
    described = model({"a": 1, "tally": 0}, ("a -> a + new a", 1), ("a ->", "a"), interventions=rule)
    assert_alike(*(final(run(described, x, size=2000, until=50, replicates=150), "tally") for x in ("exact", "leap")))


@ENGINES
def test_conditions_that_undo_one_another_are_reported(method):
    rules = {"up": {"when": "a < 1", "set": {"a": 3}}, "down": {"when": "a > 2", "set": {"a": 0}}}
    with pytest.raises(tl.InputError, match="is set off again and again at t = 0"):
        run(model({"a": 0}, interventions=rules), method, until=1)
