"""Fixed-predator without mutation is a birth-death chain, which gives exact values."""

import functools

import numpy as np
import pytest
from scipy import linalg, stats

import traitleap as tl
from tests.support import FALSE_ALARM, assert_share, model, z_limit

STILL = {"prey.c.mutation_probability": 0}
long = pytest.mark.long


@functools.cache
def chain(size, until, threshold=0):
    """The chance of reaching the threshold by `until`, and the mean time to it."""
    n = np.arange(threshold + 1, 5 * size)
    births, deaths = 0.75 * n * (n < n[-1]), n * (0.1 + 0.25 * n / size + 1.35 / (1 + 3 * n / size))
    generator = np.diag(np.append(0, births[:-1]), 1) + np.diag(deaths, -1) - np.diag(np.append(0, births + deaths))
    start = round(1.8 * size) - threshold
    return linalg.expm(generator * until)[start, 0], -linalg.solve(generator[1:, 1:], np.ones(len(n)))[start - 1]


def estimate(size, until=200, seed=1, **more):
    return tl.extinction("fixed-predator", STILL, size=size, until=until, seed=seed, **more)


def assert_near(found, truth):
    assert abs(np.log(found["probability"] / truth)) < z_limit() * found["rel_error"], found


def test_the_chain_gives_the_published_values():
    assert [*chain(50, 200), *chain(100, 200)] == pytest.approx([0.26925, 589.5, 0.010944, 15467], rel=1e-4)


@pytest.mark.parametrize(
    ("size", "truth", "method"),
    [
        (50, 0.26925, "plain"),
        pytest.param(100, 0.010944, "plain", marks=long),
        pytest.param(200, 1.2881e-5, "splitting", marks=long),
        pytest.param(400, 1.7113e-11, "splitting", marks=long),
    ],
)
def test_exact_probabilities(size, truth, method):
    found = estimate(size, rel_error=0.2)
    assert (found["method"], found["stopped_by"], found["warnings"]) == (method, "rel_error", [])
    assert found["rel_error"] <= 0.2
    assert_near(found, truth)


@long
def test_splitting_is_used_on_request_where_it_does_not_pay():
    found = estimate(100, rel_error=0.2, estimator="splitting")
    assert found["method"] == "splitting"
    assert_near(found, 0.010944)


@pytest.mark.parametrize("estimator", ["plain", "splitting"])
def test_a_threshold_counts_at_its_first_passage(estimator):
    assert_near(estimate(50, 10, threshold=1.1, estimator=estimator, rel_error=0.03), chain(50, 10, 55)[0])


def test_a_threshold_is_for_all_states_together():
    dying = model({"a": {"x": 30, "y": 30}}, ("a ->", 1), ("a.x -> a.y", 3), ("a.y -> a.x", 3))
    assert_near(tl.extinction(dying, until=0.2, threshold=35, seed=1), stats.binom.cdf(35, 60, np.exp(-0.2)))


@pytest.mark.long
def test_splitting_on_the_leap_engine():
    assert_near(estimate(200, 50, method="leap", tolerance=0.05, rel_error=0.2), chain(200, 50)[0])


def logistic_dip(size, threshold, until):
    """The chance that births at rate 2 and deaths at 1 + density take the density from 1 to the threshold."""
    n = np.arange(round(threshold * size) + 1, size + 8 * np.sqrt(2 * size))
    births, deaths = 2 * n * (n < n[-1]), n * (1 + n / size)
    rates, modes = linalg.eigh_tridiagonal(
        births + deaths, -np.sqrt(births[:-1] * deaths[1:]), select="v", select_range=(0, 40 / until)
    )
    root, start = np.exp(np.append(0, np.cumsum(np.log(births[:-1] / deaths[1:]))) / 2), int(size - n[0])
    return 1 - (modes[start] * np.exp(-rates * until)) @ (root @ modes) / root[start]


LOGISTIC = model({"a": 1}, ("a -> a + new a", 2), ("a ->", "1 + a"))


def test_leaps_see_a_brief_dip_below_a_threshold():
    truth = logistic_dip(1e5, 0.98, 100)
    assert truth == pytest.approx(0.00730, rel=2e-3)
    found = tl.extinction(LOGISTIC, size=1e5, until=100, threshold=0.98, seed=1)
    assert (found["engine"], found["tolerance"], found["warnings"]) == ("leap", 0.05, [])
    assert_near(found, truth)


@long
@pytest.mark.parametrize(("estimator", "threshold"), [("plain", 0.955), ("splitting", 0.93)])
def test_intervals_from_leaps_cover_the_truth(estimator, threshold):
    truth, settings = logistic_dip(1e4, threshold, 5), {"size": 1e4, "until": 5, "method": "leap", "rel_error": 0.2}
    found = [tl.extinction(LOGISTIC, threshold=threshold, estimator=estimator, seed=k, **settings) for k in range(100)]
    covered = sum(x["low"] <= truth <= x["high"] for x in found)
    print(estimator, truth, covered, np.mean([x["probability"] for x in found]) / truth)
    assert stats.binomtest(covered, 100, 0.95, alternative="less").pvalue > FALSE_ALARM


def test_the_tolerance_is_halved_until_the_bias_of_the_mean_is_lost_in_the_noise():
    """Deaths at the rate t^2 leave a binomial count, whose mean the default tolerance misses by many deviations."""
    size, left = 1e8, np.exp(-(1.5**3) / 3)
    threshold = round(size * left - np.sqrt(size * left * (1 - left)))
    fading = model({"a": size}, ("a ->", "t^2"))
    found = tl.extinction(fading, until=1.5, threshold=threshold, estimator="plain", seed=1)
    assert found["tolerance"] < 0.05 and not found["warnings"]
    assert_near(found, stats.binom.cdf(threshold, size, left))


def test_a_species_that_is_gone_only_for_a_moment_is_seen_among_many():
    """The last of three dies, or not, before a newcomer arrives: a chain on the count."""
    events = ("a ->", 1), ("-> new a", 5), ("rest -> rest + new rest", 1), ("rest ->", 1)
    n = np.arange(1, 40)
    generator = np.diag(5.0 + 0 * n[1:], 1) + np.diag(n[1:], -1) - np.diag(n + 5.0)
    found = tl.extinction(model({"a": 3, "rest": 1e9}, *events), species="a", until=4, rel_error=0.05, seed=1)
    assert found["engine"] == "leap"
    assert_near(found, 1 - linalg.expm(4 * generator)[2].sum())


def test_leaps_say_so_when_their_bias_is_unchecked():
    with pytest.warns(tl.ModelWarning, match="does not allow for the bias of leaps"):
        found = tl.extinction(LOGISTIC, size=1e9, until=100, estimator="plain", budget=0.3, seed=1)
    assert (found["probability"], found["stopped_by"]) == (None, "budget")


@long
@pytest.mark.parametrize("measure", [None, "prey * mean(prey, other.c)"])
def test_splitting_agrees_with_plain_sampling_on_an_evolving_model(measure):
    evolving = {"prey.c.mutation_probability": 0.05, "prey.c.mutation_sd": 0.3}
    plain, split = (
        tl.extinction("fixed-predator", evolving, size=70, until=50, estimator=estimator, measure=measure, seed=1)
        for estimator in ("plain", "splitting")
    )
    assert abs(np.log(plain["probability"] / split["probability"])) < z_limit() * np.hypot(
        plain["rel_error"], split["rel_error"]
    )


@long
@pytest.mark.parametrize(("estimator", "size"), [("plain", 20), ("splitting", 60)])
def test_intervals_cover_the_truth(estimator, size):
    truth = chain(size, 15)[0]
    found = [estimate(size, 15, seed, estimator=estimator, rel_error=0.2) for seed in range(200)]
    covered = [x["low"] <= truth <= x["high"] for x in found]
    print(estimator, truth, np.mean(covered), np.mean([x["probability"] for x in found]) / truth)
    assert_share(covered, 0.95)


@pytest.mark.parametrize("estimator", ["plain", "splitting"])
def test_the_workers_do_not_matter(estimator):
    one, three = (estimate(30, 20, estimator=estimator, rel_error=0.3, workers=n) for n in (1, 3))
    assert one == three


def test_no_extinction_gives_a_bound_and_says_that_the_budget_ran_out():
    found = estimate(400, 5, estimator="plain", budget=0.3)
    assert (found["probability"], found["stopped_by"]) == (None, "budget")
    assert (1 - found["high"]) ** found["trials"] == pytest.approx(0.05) or not found["trials"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"species": "pray"}, "did you mean 'prey'"),
        ({"rel_error": 0}, "rel_error: must be at least"),
        ({"threshold": 2}, "extinct already"),
        ({"measure": "-prey"}, "fall as prey declines"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(tl.InputError, match=message):
        estimate(50, **arguments)


def test_survival_over_a_sweep(tmp_path):
    run = tl.simulate(
        model({"a": 1}, ("a ->", "k"), parameters={"k": 1}), sweep={"k": [1, 2, 50]}, until=1, replicates=2000, seed=1
    )
    found = tl.survival(run)
    for cell in (found.sel(k=k) for k in (1, 2, 50)):
        k, lives = float(cell.k), run.extinction_time.sel(k=cell.k).fillna(1).values[:, 0]
        assert stats.binomtest(2000 - int(cell.censored), 2000, -np.expm1(-k) - 1e-15).pvalue > FALSE_ALARM
        assert [cell.low, cell.high] == pytest.approx(
            list(stats.binomtest(2000 - int(cell.censored), 2000).proportion_ci())
        )
        assert [cell.mean_time_low, cell.mean_time_high] == pytest.approx(
            stats.t.interval(0.95, 1999, lives.mean(), stats.sem(lives))
        )
    assert tl.plot_survival(found, tmp_path / "a.png").axes[1].get_xlabel() == "k"


def test_an_explosion_is_not_given_the_fate_of_those_that_stayed_small():
    """A lone egg hatches into an explosion at rate 1, and dies at rate 1."""
    events = ("a.egg -> a.adult", 1), ("a.egg ->", 1), ("a.adult -> a.adult + 1000 new a.adult", 100)
    with pytest.warns(tl.ModelWarning, match="stopped early"):
        run = tl.simulate(model({"a": {"egg": 1, "adult": 0}}, *events), until=30, replicates=200, seed=1)
    with pytest.warns(tl.ModelWarning, match="counts as surviving"):
        found = tl.survival(run)
    assert_share(np.arange(200) < round(200 * float(found.probability)), 0.5)


def test_survival_in_the_first_part_of_a_run_is_that_of_a_shorter_one():
    lone = model({"a": 1}, ("a ->", 1), run={"replicates": 100, "seed": 1})
    whole, short = tl.simulate(lone, until=4, samples=41), tl.simulate(lone, until=1, samples=11)
    assert tl.survival(whole.sel(time=slice(1))).equals(tl.survival(short))


def test_an_interrupted_run_is_not_taken_for_a_fair_sample():
    run = tl.simulate(model({"a": 5}, ("a ->", 1)), until=1, replicates=4, seed=1).assign_attrs(complete=0)
    with pytest.warns(tl.ModelWarning, match="interrupted"):
        tl.survival(run)
    assert "incomplete" in [finding["kind"] for finding in tl.compare(run).to_dict()["findings"]]


def test_the_restricted_mean_is_covered_when_extinctions_are_few():
    rates = 0.02 + 1e-9 * np.arange(100)  # a cell for each repeat, with about one extinction
    lone = model({"a": 1}, ("a ->", "k"), parameters={"k": 1})
    found = tl.survival(tl.simulate(lone, sweep={"k": rates}, until=1, replicates=50, seed=1))
    truth = -np.expm1(-rates) / rates
    covered = (found.mean_time_low <= truth) & (truth <= found.mean_time_high)
    assert stats.binomtest(int(covered.sum()), 100, 0.95, alternative="less").pvalue > FALSE_ALARM


@pytest.mark.parametrize("size", [50, pytest.param(100, marks=long)])
def test_mean_times(size):
    found = tl.survival(
        tl.simulate("fixed-predator", STILL, size=size, until=1e6, method="exact", replicates=200, seed=1)
    )
    print(found.mean_time.values, found.mean_time_low.values, found.mean_time_high.values)
    assert not found.censored and abs(found.mean_time - chain(size, 200)[1]) < z_limit() / 1.97 * (
        found.mean_time_high - found.mean_time
    )
