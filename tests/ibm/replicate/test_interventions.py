import numpy as np
import pytest
from scipy import stats

import traitleap as tl
from ibm.engine.variates import drawn_without_replacement
from tests.support import assert_distribution, assert_mean, assert_share, final, model, with_traits, z_limit

METHODS = pytest.mark.parametrize("method", ["exact", "leap"])


def dying(start=1000, **interventions):
    return model({"a": start}, ("a ->", "2 * d"), parameters={"d": 0.5}, interventions=interventions)


@METHODS
def test_a_parameter_changes_at_its_time(method):
    described = dying(storm={"time": 0.33, "set": {"d": "4 * d"}}, calm={"time": 0.5, "set": {"d": 0}})
    run = tl.simulate(described, until=1, samples=2, replicates=3000, method=method, seed=1)
    assert_distribution(final(run), stats.binom(1000, np.exp(-0.33 - 4 * 0.17)))
    assert tl.trajectory(described, until=1).density[-1, 0] == pytest.approx(1000 * np.exp(-1.01))


@METHODS
def test_a_sample_at_the_time_shows_the_state_after(method):
    described = dying(0, first={"time": [0, 0.3], "add": {"a": 5}}, late={"time": 9, "set": {"a": 0}})
    run = tl.simulate(described, {"d": 0}, until=0.7, samples=8, method=method)
    assert run["count"].values.ravel().tolist() == [5, 5, 5, 10, 10, 10, 10, 10]
    np.testing.assert_allclose(tl.trajectory(run).density, run.density[0])


@METHODS
def test_a_species_comes_back_and_is_lost_again(method):
    described = dying(1, release={"time": 30, "add": {"a": 3}})
    run = tl.simulate(described, until=31, samples=32, replicates=3000, method=method, seed=1)
    assert not run["count"][:, 29].any() and (run["count"][:, 30] == 3).all()
    assert_share(run.extinction_time.notnull().values, (1 - np.exp(-1)) ** 3)
    assert run.extinction_time.min() > 30


@METHODS
def test_removal_is_at_random_and_added_individuals_have_their_traits(method):
    interventions = {
        "release": {"time": 1, "add": {"a.old": 300}, "traits": {"a.x": 1}},
        "cull": {"time": 2, "remove": {"a": "a / 4"}},
        "end": {"time": 3, "set": {"a": 0}},
    }
    described = model({"a": with_traits({"young": 50, "old": 50}, x={"initial": 0})}, interventions=interventions)
    run = tl.simulate(described, until=3, samples=4, replicates=2000, method=method, seed=1)
    assert_distribution(run["count"][:, 2, 0].values, stats.hypergeom(400, 50, 300))
    assert_distribution(np.rint(300 * run.trait_mean[:, 2, 0].values), stats.hypergeom(400, 300, 300))
    assert (run.extinction_time == 3).all()
    np.testing.assert_allclose(run.trait_at_collapse, run.trait_mean[:, 2])
    theory = tl.trajectory(run)
    np.testing.assert_allclose(theory.density, [[50, 50], [50, 350], [37.5, 262.5], [0, 0]])
    np.testing.assert_allclose(theory.traits[:, 0], [0, 0.75, 0.75, np.nan])


def test_removal_from_counts_beyond_numpys_sampler():
    random, counts = np.random.default_rng(1), np.array([4e12, 0, 1e12])
    draws = np.array([drawn_without_replacement(counts, 2 * 10**12, random) for _ in range(2000)])
    assert (draws.sum(axis=1) == 2e12).all() and not draws[:, 1].any()
    variance = 2e12 * 0.8 * 0.2 * 0.6
    assert_mean(draws[:, 0], 1.6e12, variance)
    assert_mean((draws[:, 0] - 1.6e12) ** 2, variance)


@METHODS
def test_sums_litters_and_mutation_follow_a_new_parameter(method):
    x = {"initial": 1, "mutation_probability": "u", "mutation_sd": 1}
    described = model(
        {"a": with_traits(10, x=x), "tally": 0},
        ("-> k new tally", "sum(a, k * other.x^0)"),
        ("a -> new a", 50),
        parameters={"k": 1, "u": 0},
        interventions={"more": {"time": 1, "set": {"k": 2.5, "u": 0.1}}},
    )
    run = tl.simulate(described, until=2, samples=3, replicates=100, method=method, seed=1)
    assert_mean(run["count"][:, 1:, 1], np.array([10, 72.5]))
    assert not run.trait_variance[:, 1].any() and (run.trait_mean[:, 2] != 1).all()


def test_a_parameter_changes_in_one_patch():
    later = {"shelter": {"time": 1, "set": {"north.d": 0}}, "storm": {"time": 2, "set": {"d": 1}}}
    tables = dying().to_dict() | {"interventions": later}
    described = tl.Model(**tables, patches={"north": {}, "south": {}}, run={"until": 3, "samples": 2})
    expected = 1000 * np.exp([-1, -4])
    np.testing.assert_allclose(tl.trajectory(described).density[-1], expected)
    assert_mean(tl.simulate(described, replicates=200, seed=1)["count"][:, -1], expected)


def test_splitting_passes_through_an_intervention():
    described = dying(15, storm={"time": 0.5, "set": {"d": 1}, "add": {"a": 2}})
    found = tl.extinction(described, until=0.8, estimator="splitting", rel_error=0.2, seed=1)
    truth = (1 - np.exp(-1.1)) ** 15 * (1 - np.exp(-0.6)) ** 2
    early = (1 - np.exp(-0.5)) ** 15  # a first passage counts, even if the species is brought back
    assert abs(np.log(found["probability"] / (truth + early))) < z_limit() * found["rel_error"]


def test_landes_means_are_mixed_by_a_release():
    events = ("a -> a + new a", "1 + 0.1 * x"), ("a ->", "1 + 0.1 * mean(a, other.x)")
    x = {"initial": 0, "variance": 0.5, "inheritance": "infinitesimal"}
    release = {"time": 2, "add": {"a": 3}, "traits": {"a.x": 1}}
    described = model({"a": with_traits(1, x=x)}, *events, interventions={"release": release})
    assert tl.trajectory(described, until=4).traits[-1, 0] == pytest.approx((0.1 + 3) / 4 + 0.1)


def test_the_long_run_is_that_after_the_last_intervention():
    logistic = model(
        {"a": 0},
        ("a -> a + new a", "r"),
        ("a ->", "a"),
        parameters={"r": 1},
        interventions={"release": {"time": 2, "set": {"r": 3, "a": 0.1}}},
    )
    found = tl.attractors(logistic)
    assert [entry["mean"]["a"] for entry in found if entry["reached"]] == [pytest.approx(3)]
    assert "after the last intervention" in found.notes[0]
    rows = tl.compare(tl.simulate(logistic, size=1e4, until=4, replicates=20, seed=1)).to_dict()["density_error"]
    assert rows["a"][-1]["predicted"] == pytest.approx(3 / (1 + 29 * np.exp(-6)))


def test_methods_that_cannot_honour_an_intervention_say_so():
    described = tl.Model(**tl.load("fixed-predator").to_dict(), interventions={"cull": {"time": 1, "set": {"p": 0}}})
    assert "cannot honour interventions" in tl.predict(described, dynamics="canonical").reason
    with pytest.raises(tl.InputError, match="tss method cannot honour interventions"):
        tl.simulate(described, method="tss")


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"time": -1, "add": {"a": 1}}, "interventions.cull.time: must be at least 0, but is -1"),
        ({"time": 1}, "interventions.cull: it does nothing"),
        ({"time": 1, "set": {"dd": 1}}, "unknown population or parameter 'dd'; did you mean 'd'"),
        ({"time": 1, "remove": {"a": -1}}, "remove.a: a density must be finite and not negative"),
        ({"time": 1, "set": {"d": -1}}, "after interventions.cull: events.e0.rate: the rate is -2"),
        ({"time": 1, "add": {"a": "-a"}}, "interventions.cull.add.a is -[0-9]+ at t = 1"),
    ],
)
def test_bad_interventions(entry, message):
    with pytest.raises(tl.InputError, match=message):
        tl.simulate(dying(cull=entry), until=2)


def test_a_release_blends_under_infinitesimal_inheritance_without_variance():
    blending = {"a": with_traits(1, x={"initial": 0, "inheritance": "infinitesimal"})}
    release = {"time": 1, "add": {"a": 1}, "traits": {"a.x": 1}}
    described = model(blending, ("a -> a + new a", 1), ("a ->", "a"), interventions={"release": release})
    run = tl.simulate(described, size=1000, until=30, seed=1)
    assert run.trait_variance[0, -1, 0] < 1e-3  # it would be a quarter among clones
    with pytest.raises(tl.InputError, match=r"infinitesimal inheritance of a\.x"):
        tl.simulate(described, until=30, method="leap")
    with pytest.raises(tl.Undecided, match=r"values that blend, .* of a\.x"):
        tl.trajectory(described, until=30)
