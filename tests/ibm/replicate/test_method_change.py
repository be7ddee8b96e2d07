"""`auto` foresees what the mean path shows, and changes engine for what it does not."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import traitleap as tl
from ibm.ensembles.study import written_out
from ibm.errors import SimulationError
from ibm.replicate import engine_driver, method_change, runners
from ibm.replicate.checkpoint_checks import find_fault
from ibm.replicate.method_choice import choose_method
from ibm.replicate.pilot import run_pilot
from tests.support import FALSE_ALARM, assert_alike, assert_mean, final, model, with_traits

SLOW_GROWTH = ("a -> a + new a", 1), ("a ->", "0.9 + 0.1 * a")
FAST_STATES = ("a.x -> a.y", 1e3), ("a.y -> a.x", 1e3), ("a.x -> a.x + new a.x", 2), SLOW_GROWTH[1]
LIVED = 300 - 10 * np.log(1e7)  # the area under the logistic curve


@pytest.mark.parametrize(
    ("species", "events", "expected"),
    [
        ({"a": 1e-7}, SLOW_GROWTH, 2e9 * LIVED),
        ({"a": {"x": 1e-7, "y": 0}}, FAST_STATES, 1002e9 * LIVED),
        ({"a": 1}, [("a ->", 50)], 1e9),
        ({"a": 0}, [("-> new a", 1), ("a ->", 1e4)], 600e9),
    ],
)
def test_the_pilot_has_the_right_order_of_magnitude(species, events, expected):
    described = model(species, *events, run={"size": 1e9, "until": 300})
    assert 1 / 3 < run_pilot(described).events / expected < 3
    assert choose_method(described)[0] == "leap"


def outbreak():
    """A few hundred individuals, until a mutant among them lets loose a population of 1e9."""
    x = {"initial": 0, "min": 0, "max": 2, "mutation_probability": 0.01, "mutation_sd": 0.5}
    return model(
        {"a": with_traits({"young": 100, "old": 100}, x=x), "pest": 0},
        ("a.young -> a.old", 2),
        ("a.old -> a.old + new a.young", "where(x > 0.5, 0, 3)"),
        ("a.old -> a.old + new pest", "where(x > 0.5, 1e3, 0)"),
        ("pest -> pest + new pest", "max(2 - pest / 1e9, 0)"),
        ("pest ->", 1),
        ("a ->", "a / 200"),
        interventions={"cull": {"time": 45, "remove": {"pest": "pest / 2"}}},
        run={"until": 60, "samples": 13, "seed": 1},
    )


@pytest.fixture
def hasty(monkeypatch):
    monkeypatch.setattr(method_change, "AFFORDABLE_EVENTS", 1e4)
    for module in (method_change, runners):
        monkeypatch.setattr(module, "REVIEW_EVENTS", 1e4)


def test_what_evolution_lets_loose_is_leaped_and_recorded(tmp_path):
    """By the exact engine it would be 6e10 events."""
    run = tl.simulate(outbreak(), replicates=2, output=tmp_path / "a.nc")
    assert run.attrs["method"] == "exact" and (run.method_change_time < 45).all() and (run.events > 1e10).all()
    np.testing.assert_allclose(final(run, "pest"), 1e9, rtol=1e-3)
    assert "2 changed to leap" in str(tl.summarise(run))


def test_a_named_method_is_kept_and_a_run_without_changes_has_no_record_of_them(hasty):
    growing = model({"a": 1e4}, ("a -> a + new a", 1), run={"until": 3, "seed": 1})
    assert "method_change_time" in tl.simulate(growing)
    assert "method_change_time" not in tl.simulate(growing, method="exact")
    assert "method_change_time" not in tl.simulate(tl.simulate(growing), method="exact")
    assert "method_change_time" not in tl.simulate(growing, size=1e-3)


@pytest.mark.parametrize("has_censuses", [True, False])
def test_a_run_with_changes_repeats_extends_and_grows_exactly(has_censuses, hasty, tmp_path):
    plain = model({"a": 1e4}, ("a -> a + new a", 0.1), run={"until": 60, "samples": 13, "seed": 1})
    described, path = outbreak() if has_censuses else plain, tmp_path / "a.nc"
    whole = tl.simulate(described, replicates=3, workers=2)
    assert whole.method_change_time.count() == 3
    xr.testing.assert_equal(tl.simulate(whole, workers=1), whole)
    tl.simulate(described, until=5, samples=2, output=path)
    tl.simulate(path, resume=True, until=40)
    tl.simulate(path, resume=True, until=60)
    xr.testing.assert_equal(tl.simulate(path, resume=True, replicates=3), whole)


def test_a_replicate_resumes_from_either_side_of_a_change(hasty, monkeypatch):
    monkeypatch.setattr(engine_driver, "WORK", 30_000)
    ready, seed = written_out(outbreak(), "exact"), np.random.SeedSequence(1)
    whole, checkpoint, outcome, pauses = runners.EngineRunner(ready, True).run(seed, lambda: True), None, None, 0
    while outcome is None:
        runner = runners.EngineRunner(ready, True)
        if (outcome := runner.run(seed, lambda: False, checkpoint)) is None:
            checkpoint, pauses = runner.checkpoint(), pauses + 1
            assert find_fault(ready, checkpoint) is None
    assert pauses > 5 and outcome.method_change_time == whole.method_change_time
    np.testing.assert_array_equal(outcome.counts, whole.counts)
    np.testing.assert_array_equal(outcome.statistics, whole.statistics)


@pytest.mark.long
def test_changes_back_and_forth_leave_the_law_as_it_is(monkeypatch):
    x = {"initial": 0, "mutation_probability": 0.002, "mutation_sd": 0.1}
    evolving = model(
        {"a": with_traits({"young": 2000, "old": 0}, x=x), "b": 5},
        ("a.young -> a.old", 2),
        ("a.old -> a.old + new a.young", "3 * exp(mean(a, other.x) / 2 + x)"),
        ("a ->", "a / 2000"),
        ("b ->", 0.2),
        interventions={"more": {"time": 8, "add": {"a.old": 300}, "traits": {"a.x": 0.05}}},
        run={"until": 12, "samples": 4, "replicates": 200},
    )
    exact = tl.simulate(evolving, method="exact", seed=1)
    monkeypatch.setattr("ibm.replicate.ancestry.LEAST_EVENTS", 1)
    monkeypatch.setattr("ibm.replicate.ancestry.EVENTS_PER_HEAD", 5)
    monkeypatch.setattr("ibm.replicate.ancestry.LEAST_LEAPS", 1)
    monkeypatch.setattr(method_change.Review, "calls_for_a_change", lambda *_: True)
    mixed = tl.simulate(evolving, seed=2)
    assert mixed.method_change_time.max() < 4
    for name in ("count", "trait_mean", "trait_variance"):
        assert_alike(exact[name][:, 1:], mixed[name][:, 1:])
    assert stats.ks_2samp(*(run.extinction_time[:, 1].fillna(12) for run in (exact, mixed))).pvalue > FALSE_ALARM


def test_leaps_give_way_when_few_individuals_are_left_with_many_types(monkeypatch):
    """The mean path keeps most of the one keeper, who in truth soon dies, and the food goes with it."""
    monkeypatch.setattr(method_change, "AFFORDABLE_EVENTS", 1e6)
    x = {"initial": 0, "mutation_probability": 0.2, "mutation_sd": 0.01}
    events = ("a -> a + new a", 2), ("a ->", "a / 100"), ("food ->", 1), ("keeper -> keeper + new food", 1e8)
    fading = model(
        {"a": with_traits(200, x=x), "food": 0, "keeper": 1}, *events, ("keeper ->", "where(keeper > 0.99, 5, 0)")
    )
    run = tl.simulate(fading, until=1000, samples=2, seed=1)
    assert run.attrs["method"] == "leap" and run.method_change_time < 500
    assert 150 < final(run, "a") < 250


@pytest.mark.parametrize("values", [{"mutation_sd": 1}, {"values": list(range(1000))}])
def test_leaps_that_have_no_room_for_the_types_hand_over_to_the_exact_engine(values, monkeypatch):
    """The counts are those of a Yule process, whichever engine has them."""
    monkeypatch.setattr("ibm.engine.leap.state.MOST_RATES", 100)
    x = {"initial": 0, "mutation_probability": 0.05} | values
    growing = model({"a": with_traits(1000, x=x), "b": 100}, ("a -> a + new a", 1), ("b -> b + new b", 1))
    ready = written_out(growing.revised({}, {"until": 2, "samples": 3, "seed": 1}), "leap")
    runner, counts = runners.EngineRunner(ready, True), []
    for seed in range(100):
        outcome = runner.run(np.random.SeedSequence(seed), lambda: True)
        assert 0 < outcome.method_change_time < 2 and not outcome.counts_types
        counts.append(outcome.counts[-1].copy())
    assert_mean(counts, np.array([1000, 100]) * np.exp(2))
    with pytest.raises(SimulationError, match="no room"):
        runners.EngineRunner(ready).run(np.random.SeedSequence(1), lambda: True)
