"""A replicate that is advanced and changed by hand is the one that `simulate` gives."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import traitleap as tl
from ibm.ensembles import LiveRun

BIRTH = {"effect": "a -> a + new a", "rate": "r"}
DEATH = {"effect": "a ->", "rate": "a"}


def logistic(events=None, **more):
    events = events or {"birth": BIRTH, "death": DEATH}
    sections = {"parameters": {"r": 1.0, "q": 1.0}, "species": {"a": {"initial": 1.0}}, "run": {"size": 100}}
    return tl.Model(**sections | {"events": events} | more)


def assert_repeats(live):
    xr.testing.assert_identical(live.to_dataset(), tl.simulate(live.model, record=live.record))


def play(live, parameter, population, traits=None):
    """Every kind of change, some of them in the middle of a step."""
    value = live.parameters[parameter]
    live.intervene(add={population: 0.1})
    parts = [live.advance(7)]
    live.intervene(set={parameter: 1.1 * value})
    live.intervene(remove={population: f"0.3 * {population}"})
    parts += [live.advance(5), live.advance(1, seconds=0)]
    live.intervene(add={population: 0.2}, traits=traits)
    parts.append(live.advance(4))
    live.intervene(set={population: 0.7, parameter: 0.9 * value})
    parts.append(live.advance(9))
    assert live.parameters[parameter] == 0.9 * value
    return parts


@pytest.mark.parametrize("method", ["exact", "leap"])
def test_simulate_repeats_it(method):
    live = LiveRun("fixed-predator", {"size": 3000, "prey.c.mutation_probability": 0.01}, spacing=0.3, method=method)
    parts = play(live, "p", "prey", {"prey.c": 2.5})
    assert_repeats(live)
    seen = np.concatenate([part.trait_mean for part in parts])
    np.testing.assert_array_equal(seen, live.to_dataset().trait_mean[0])


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "method", "spacing", "parameter", "population"),
    [
        ("fixed-predator", "leap", 1000, "p", "prey"),
        ("branching", "exact", 20, "niche_width", "consumer"),
        ("landscape-cyclic", "exact", 0.1, "gamma_x", "prey.patch2"),
        ("landscape-cyclic", "leap", 0.1, "gamma_x", "prey.patch2"),
        ("bad-spells", "exact", 0.5, None, None),
        ("bet-hedging", "leap", 2, None, None),
        ("maturation", "exact", 0.5, None, None),
        ("host-pathogen", "exact", 0.5, None, None),
        ("mate-choice", "exact", 0.5, None, None),
    ],
)
def test_simulate_repeats_it_for_all_kinds_of_model(name, method, spacing, parameter, population):
    sections = tl.load(name).to_dict()
    model = tl.Model(**sections | {"parameters": sections.get("parameters", {}) | {"spare": 1.0}})
    live = LiveRun(model, spacing=spacing, method=method, seed=3)
    play(live, parameter or "spare", population or model.populations[0].label)
    assert_repeats(live)


@pytest.mark.parametrize("method", ["exact", "leap"])
def test_beside_the_models_own_interventions(method):
    own = {
        "tiring": {"every": 0.7, "set": {"r": "0.99 * r"}},
        "storm": {"rate": 1, "remove": {"a": "uniform(0, 0.2) * a"}},
        "change_1": {"time": "12 * 0.1", "add": {"a": 0.5}},
    }
    live = LiveRun(
        logistic({"birth": BIRTH, "death": DEATH | {"rate": "q * a"}}, interventions=own),
        spacing=0.1,
        method=method,
        seed=1,
    )
    play(live, "q", "a")
    assert live.parameters["r"] == pytest.approx(0.99**3)
    assert_repeats(live)


@pytest.mark.parametrize("time", [0, 1, 1.1])
def test_a_replicate_that_stops(time):
    live = LiveRun(logistic(interventions={"end": {"time": time, "stop": True}}), spacing=0.25, seed=1)
    assert live.advance(20).stop_reason == "condition"
    assert not live.advance().sizes["time"]
    assert_repeats(live)


def test_it_goes_on_after_extinction():
    live = LiveRun(logistic(), spacing=1, seed=1)
    live.advance(2)
    assert live.intervene(set={"a": 0}) == 2
    assert live.advance(2).extinction_time == 2
    assert_repeats(live)
    live.intervene(add={"a": 1})
    assert live.advance(2).density[-1] > 0
    assert_repeats(live)


def test_what_came_before_a_fault_is_kept():
    live = LiveRun(logistic({"death": DEATH | {"rate": "0.01 * (2.5 - t)"}}), spacing=1, method="exact", seed=1)
    assert live.advance(50).sizes["time"] == 3
    with pytest.raises(tl.SimulationError, match="negative"):
        live.advance()
    assert_repeats(live)


def test_a_refused_change_changes_nothing():
    live = LiveRun(logistic(), spacing=1, seed=1)
    live.advance(3)
    for keys, words in (({"set": {"s": 1}}, "unknown"), ({"add": {"a": "uniform(0, 1)"}}, "random")):
        with pytest.raises(tl.InputError, match=words):
            live.intervene(**keys)
    live.advance(2)
    assert not live.model.interventions
    assert_repeats(live)


def test_morphs():
    live = LiveRun("branching", {"size": 100}, spacing=1, method="exact", seed=1)
    live.intervene(add={"consumer": 0.3}, traits={"consumer.x": 0.5})
    live.advance()
    assert [(x["traits"]["consumer.x"], x["density"]) for x in live.morphs()] == [(-1, 0.6), (0.5, 0.3)]


@pytest.mark.parametrize("method", ["exact", "leap"])
def test_a_morph_is_one_over_all_its_populations(method):
    species = {
        "a": {"initial": {"young": 1, "old": 0, "gone": 0}, "traits": {"x": {"initial": 0}}},
        "b": {"initial": 2},
        "c": {"initial": 0},
    }
    live = LiveRun(logistic({"death": DEATH}, species=species), spacing=1, method=method, seed=1)
    live.intervene(add={"a.young": 0.25, "a.old": 0.5}, traits={"a.x": 1})
    live.advance()
    assert [x["densities"] for x in live.morphs()] == [{"a.young": 1}, {"a.young": 0.25, "a.old": 0.5}, {"b": 2}]


@pytest.mark.long
def test_memory_does_not_grow_with_the_samples():
    live = LiveRun("branching", {"size": 20}, spacing=1, method="exact", seed=1)
    live.advance(100)
    tracemalloc.start()
    for _ in range(100):
        live.advance(100)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 0.1 * 10_000 * 168  # the bytes of those samples


def test_changes_may_be_a_row_of_a_table():
    assert LiveRun(logistic(), pd.Series({"r": 2.0, "q": 3.0}), spacing=1).model.parameters == {"r": 2, "q": 3}
