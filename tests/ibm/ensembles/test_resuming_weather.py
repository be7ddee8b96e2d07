"""A replicate in a changing world goes on exactly, from a checkpoint, from its end, or on the other engine."""

import numpy as np
import pytest
import xarray as xr

import traitleap as tl
from ibm.engine.weather import INDEX
from ibm.ensembles import dispatch
from ibm.files.packing import pack, unpack
from ibm.replicate import Weather, engine_driver, method_change, runners
from ibm.replicate.checkpoint_checks import find_fault
from ibm.replicate.pilot import run_pilot
from tests.ibm.replicate.test_checkpoint_checks import checkpoints_of
from tests.support import final, model, with_traits, z_limit

ENGINES = pytest.mark.parametrize("method", ["exact", "leap"])
SPELLS = {"kind": "markov", "values": [1, 0.5], "rates": [[0, 1], [2, 0]]}


def stormy():
    return model(
        {"a": with_traits(1, x={"initial": 0, "mutation_probability": 0.01, "mutation_sd": 0.1})},
        ("a -> a + new a", "2 * spell * year"),
        ("a ->", "season * a + (x - best)^2 + effort"),
        parameters={"effort": 0},
        drivers={
            "spell": SPELLS,
            "season": {"kind": "table", "times": [0, 1], "values": [0.5, 1.5], "period": 2.3},
            "best": {"kind": "ou", "mean": 0, "sd": 0.2, "correlation_time": 8},
            "year": {"kind": "draws", "every": 0.9, "value": "uniform(0.8, 1.2)"},
        },
        interventions={
            "storm": {"rate": 0.2, "remove": {"a": "uniform(0, 0.5) * a"}},
            "open": {"every": 7, "set": {"effort": "effort + 0.3"}},
            "close": {"when": "a < 0.7 + 0.1 * sin(t) or mean(a, other.x) > 0.5", "set": {"effort": 0}},
            "gift": {"time": 11, "add": {"a": "spell"}},
        },
        run={"size": 300, "seed": 1, "workers": 1},
    )


@ENGINES
def test_checkpoints_change_nothing(method, monkeypatch):
    settings = {"until": 40, "samples": 9, "method": method}
    unbroken = tl.simulate(stormy(), **settings)
    monkeypatch.setattr(dispatch, "CHECKPOINT_EVERY", 0)
    monkeypatch.setattr(engine_driver, "WORK", 3000)
    xr.testing.assert_identical(tl.simulate(stormy(), **settings), unbroken)


@ENGINES
def test_a_run_is_extended_from_its_end(method, tmp_path, monkeypatch):
    monkeypatch.setattr(runners, "DEAR_EVENTS", 0)
    monkeypatch.setattr(runners, "DEAR_LEAPS", 0)
    unbroken = tl.simulate(stormy(), until=42, samples=7, replicates=2, method=method)
    tl.simulate(stormy(), until=14, samples=3, replicates=2, method=method, output=tmp_path / "a.nc")
    monkeypatch.delattr(runners.Schedule, "start")
    xr.testing.assert_identical(tl.simulate(tmp_path / "a.nc", resume=True, until=42), unbroken)


def test_stopped_replicates_stay_stopped_in_a_longer_run(tmp_path):
    ending = model({"a": 0}, ("-> new a", 1), interventions={"end": {"when": "a >= 10", "stop": True}})
    settings = {"replicates": 8, "seed": 1, "workers": 1}
    shorter = tl.simulate(ending, until=10, samples=3, output=tmp_path / "a.nc", **settings)
    assert set(shorter.stop_reason.values) == {"condition", "until"}
    assert "stopped on a condition in" in str(tl.summarise(shorter))
    extended = tl.simulate(tmp_path / "a.nc", resume=True, until=20)
    xr.testing.assert_identical(extended, tl.simulate(ending, until=20, samples=5, **settings))


@ENGINES
def test_the_weather_of_a_checkpoint_is_checked(method):
    ready, made = checkpoints_of(stormy(), method, 3000, 12, until=40)
    assert len(made) > 10 and not any(find_fault(ready, checkpoint) for checkpoint in made)
    arrays = unpack(made[-1])
    weather = arrays["weather"].copy()
    weather[0, INDEX] = 2
    assert "weather" in find_fault(ready, pack(arrays | {"weather": weather}))


def test_a_change_of_engine_keeps_the_world(monkeypatch):
    monkeypatch.setattr(method_change.Review, "calls_for_a_change", lambda *_: True)
    rules = {
        "strike": {"rate": 5, "add": {"strikes": "1 / size"}},
        "turn": {"when": "spell < 1", "add": {"spells": "1 / size"}},
        "double": {"when": "t >= 1", "set": {"k": "2 * k"}},
    }
    species, arrival = {"a": 0, "strikes": 0, "spells": 0}, ("-> new a", "k * spell")
    described = model(species, arrival, parameters={"k": 1}, drivers={"spell": SPELLS}, interventions=rules)
    run, weather = tl.simulate(described, size=2e5, until=10, seed=1), Weather(described, 1)
    times, values = weather.path(0, 10)
    assert 1 < run.method_change_time.item() < 9
    assert final(run, "strikes") == len(weather.strikes(described.recurring[0], 10))
    assert final(run, "spells") == np.sum(values < 1)
    mean = 2e5 * values @ np.diff(np.interp([*times, 10], [0, 1, 10], [0, 1, 19]))
    assert abs(final(run, "a") - mean) < z_limit() * mean**0.5


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ({"every": np.log(10), "set": {"a": 1}}, 100 * 9 / np.log(10)),
        ({"when": "a > 10", "set": {"a": 1}}, 100 * 9 / np.log(10)),
        ({"when": "a > 1000", "stop": True}, 1000),
    ],
)
def test_the_pilot_knows_what_holds_growth_back(rule, expected):
    described = model({"a": 1}, ("a -> a + new a", 1), interventions={"rule": rule}, run={"until": 100})
    assert 1 / 4 < run_pilot(described).events / expected < 4
