import netCDF4
import numpy as np
import pytest
import xarray as xr

import traitleap as tl
from ibm.ensembles import dispatch, ensemble
from ibm.ensembles.tasks import Piece
from ibm.files import storage
from ibm.replicate import engine_driver, runners
from tests.ibm.language.test_landscapes import two_habitats
from tests.support import model

METHODS = pytest.mark.parametrize("method", ["exact", "leap"])


def eventful():
    """With patches, mutants that take over, kept sums and an intervention."""
    tables = two_habitats().with_changes({"a.x.mutation_probability": 0.003}).to_dict()
    tables["events"]["e1"]["rate"] = "sum(a, exp(-(x - other.x)^2 / 9)) / k + 0.01 * mean(a, other.x^2)"
    storm = {"storm": {"time": 55.5, "set": {"k": 1.2}, "remove": {"a": "a / 3"}}}
    return tl.Model(**tables | {"interventions": storm, "run": {"size": 200, "seed": 1}})


@METHODS
def test_checkpoints_change_nothing(method, monkeypatch):
    settings = {"until": 900, "samples": 7, "replicates": 2, "method": method}
    unbroken = tl.simulate(eventful(), **settings)
    pauses, accept = [], dispatch.Dispatch._accept
    monkeypatch.setattr(dispatch, "CHECKPOINT_EVERY", 0)
    monkeypatch.setattr(engine_driver, "WORK", 50_000)
    monkeypatch.setattr(
        dispatch.Dispatch, "_accept", lambda own, piece: (pauses.append(piece.checkpoint), accept(own, piece))
    )
    xr.testing.assert_identical(tl.simulate(eventful(), **settings), unbroken)
    assert len(set(pauses)) > 20 and unbroken.sizes["substitution"] > 1


@METHODS
@pytest.mark.parametrize("dear", [True, False])
def test_a_run_is_extended_in_time_and_replicates(method, dear, tmp_path, monkeypatch):
    if dear:
        monkeypatch.setattr(runners, "DEAR_EVENTS", 0)
        monkeypatch.setattr(runners, "DEAR_LEAPS", 0)
    path, sweep = tmp_path / "a.nc", {"best": [0, 0.2]}
    tl.simulate(eventful(), sweep=sweep, until=70, samples=4, replicates=2, method=method, output=path)
    with netCDF4.Dataset(path) as file:
        assert ("end_states" in file.groups) == dear
    starts, start = [], runners.Schedule.start
    monkeypatch.setattr(runners.Schedule, "start", lambda *arguments: (starts.append(1), start(*arguments)))
    tl.simulate(path, resume=True, replicates=3)
    assert len(starts) == 2
    extended = tl.simulate(path, resume=True, until=210, replicates=4)
    assert len(starts) == 2 + (2 if dear else 8)
    unbroken = tl.simulate(eventful(), sweep=sweep, until=210, samples=10, replicates=4, method=method)
    xr.testing.assert_identical(extended, unbroken)
    xr.testing.assert_identical(tl.open_run(path), unbroken)


def test_a_substitution_sequence_is_extended(tmp_path):
    settings = {"method": "tss", "replicates": 2, "seed": 1}
    tl.simulate("arms-race", until=200, samples=3, output=tmp_path / "a.nc", **settings)
    extended = tl.simulate(tmp_path / "a.nc", until=500, resume=True)
    xr.testing.assert_identical(extended, tl.simulate("arms-race", until=500, samples=6, **settings))


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"changes": {"k": 2}}, "parameters.k: was 1, is now 2"),
        ({"seed": 2}, "run.seed: was 1, is now 2"),
        ({"size": 5}, "run.size: was 1.0, is now 5.0"),
        ({"sweep": {"k": [1, 2]}}, "sweep: was"),
        ({"until": 0.5}, "less than before"),
        ({"until": 1.3}, "must be a multiple of that"),
        ({"until": 2, "samples": 3}, "must keep their spacing"),
    ],
)
def test_what_cannot_be_resumed(more, message, tmp_path):
    path = tmp_path / "a.nc"
    tl.simulate(model({"a": 9}, ("a ->", "k"), parameters={"k": 1}), until=1, samples=3, seed=1, output=path)
    before = path.read_bytes()
    with pytest.raises(tl.InputError, match=message):
        tl.simulate(path, resume=True, **more)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_starting_afresh_sets_unfinished_work_aside(tmp_path, monkeypatch):
    dying, accept = model({"a": 99}, ("a ->", 1), run={"until": 1, "replicates": 50}), dispatch.Dispatch._accept

    def once(own, piece: Piece):
        accept(own, piece)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(tl.Interrupted) as caught:
        patch.setattr(dispatch.Dispatch, "_accept", lambda own, piece: None if own.saved.finished else once(own, piece))
        tl.simulate(dying, output=tmp_path / "a.nc")
    with pytest.warns(tl.ModelWarning, match="resume it as .*a-2.nc"):
        tl.simulate(dying, output=tmp_path / "a.nc")
    resumed = tl.simulate(tmp_path / "a-2.nc", resume=True)
    xr.testing.assert_identical(resumed, tl.simulate(dying, seed=caught.value.finished.attrs["seed"]))


def test_a_large_run_is_streamed_and_read_as_needed(tmp_path, monkeypatch):
    settings = {"sweep": {"k": [1, 2]}, "until": 5, "samples": 9, "replicates": 5, "method": "exact"}
    whole = tl.simulate(eventful(), **settings)
    monkeypatch.setattr(ensemble, "IN_MEMORY", 0)
    monkeypatch.setattr(storage, "READ_WHOLE", 0)
    with tl.simulate(eventful(), output=tmp_path / "a.nc", **settings) as streamed:
        assert not streamed["count"].variable._in_memory
        assert tl.summarise(streamed) == tl.summarise(whole)
        xr.testing.assert_identical(streamed, whole)
        assert streamed["count"].dtype == np.int64


def test_choosing_what_to_record(tmp_path):
    full, bare = (tl.simulate(eventful(), until=5, record=record) for record in (None, "none"))
    left_out = {str(name).split("_")[0] for name in set(full) - set(bare)}
    assert left_out == {"trait", "patch", "substitution", "substitutions"} and "trait_distribution" not in bare
    xr.testing.assert_equal(bare.trait_mean, full.trait_mean)
    assert "trait_distribution" not in tl.simulate(bare) and tl.plot_run(bare, tmp_path / "a.png").axes


def test_a_run_that_cannot_fit_is_refused_before_it_starts(tmp_path):
    with pytest.raises(tl.InputError, match="GB of the disk is free"):
        tl.simulate("allee", samples=1e5, replicates=1e8, output=tmp_path / "a.nc")
    assert not list(tmp_path.iterdir())
