"""Samples at times of the user's choice."""

import numpy as np
import pytest

import traitleap as tl
from tests.support import assert_mean, model

TIMES = [0.01, 0.1, 1, 3]
DECAY = model({"a": 1}, ("a ->", 1))
METHODS = pytest.mark.parametrize("method", ["exact", "leap"])


@pytest.mark.parametrize(
    ("own", "given", "expected"),
    [
        ({"until": 50, "samples": 3}, {"times": "10, 1,1"}, [0, 1, 10]),
        ({}, {"times": np.array([1, 2]), "until": 5}, [0, 1, 2, 5]),
        ({}, {"times": "0:0.3:4,1:1e3:4:log"}, [0, 0.1, 0.2, 0.3, 1, 10, 100, 1000]),
        ({}, {"times": [0.1 + 0.2], "until": 0.3}, [0, 0.3]),
        ({}, {"times": 0}, [0]),
        ({"times": [1, 4]}, {}, [0, 1, 4]),
        ({"times": [1, 4]}, {"until": 2}, [0, 1, 2]),
        ({"times": [1, 4]}, {"samples": 3}, [0, 2, 4]),
    ],
)
def test_which_times(own, given, expected):
    path = tl.trajectory(model({"a": 1}, ("a ->", 0.01), run=own), **given)
    assert path.time.values.tolist() == expected
    np.testing.assert_allclose(path.density[:, 0], np.exp(-0.01 * path.time), rtol=1e-6)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"times": [1, 9], "until": 5}, "9 is after the end"),
        ({"times": [1], "samples": 5}, "either samples"),
        ({"times": [-1, 1]}, "cannot be negative"),
        ({"times": []}, "expected 1 to"),
        ({"times": "0:10"}, "from:to:n"),
        ({"times": "0:10:3:log"}, "above 0"),
        ({"samples": [1, 2], "until": 2}, "give --times"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(tl.InputError, match=message):
        tl.simulate(DECAY, **given)


@METHODS
def test_samples_and_counts_of_events_have_their_law(method):
    run = tl.simulate(DECAY, size=1000, times=TIMES, replicates=50, seed=1, method=method, record="events", workers=1)
    alive = np.exp(-np.array([0, *TIMES]))
    assert_mean(run["count"][..., 0], 1000 * alive, 1000 * alive * (1 - alive))
    assert np.abs(run.event_count[..., 0] + run["count"][..., 0] - 1000).max() <= (method == "leap")
    assert tl.simulate(run).equals(run)


@METHODS
def test_an_extended_run_is_the_longer_one(method, tmp_path):
    settings, path = {"size": 1000, "seed": 1, "method": method, "record": "all,events"}, tmp_path / "a.nc"
    tl.simulate(DECAY, until=1, samples=3, output=path, **settings)
    tl.simulate(path, resume=True, times=[1.1, 2])
    for given, message in [({"times": [0.7, 4]}, "no sample at t = 0.7"), ({"samples": 9}, "with --times")]:
        with pytest.raises(tl.InputError, match=message):
            tl.simulate(path, resume=True, **given)
    longer = tl.simulate(path, resume=True, until=3.3, replicates=2)
    assert longer.equals(tl.simulate(DECAY, times=[0.5, 1, 1.1, 2, 3.3], replicates=2, **settings))


def test_survival_and_compare():
    run = tl.simulate(DECAY, times=TIMES, replicates=400, seed=1, method="exact", workers=1)
    curves = tl.survival(run)
    np.testing.assert_allclose(curves.survival, run["count"][..., 0].mean("replicate"))
    assert curves.mean_time == pytest.approx(float(run.extinction_time.fillna(3).mean()))
    large = tl.simulate(DECAY, size=1e5, times=TIMES, replicates=4, seed=1, method="leap", workers=1)
    assert tl.compare(large).to_dict()["verdict"] == "agree"
    large["density"][:, 3] *= 1.2
    assert tl.compare(large).to_dict()["verdict"] == "disagree"


def test_a_sequence_of_substitutions_is_the_same_whenever_it_is_sampled():
    settings = {"method": "tss", "seed": 1, "until": 5e3, "workers": 1}
    even = tl.simulate("fixed-predator", samples=11, **settings)
    listed = tl.simulate("fixed-predator", times=[500, 4000], **settings)
    assert listed.trait_mean.equals(even.trait_mean.sel(time=[0, 500, 4000, 5000]))
    assert len(np.unique(listed.trait_mean)) > 2
