"""What a released traitleap stored opens whole, and its unfinished work can be finished."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import traitleap as tl
from ibm.ensembles import tasks

FILES = Path(__file__).parent / "release_0_1_0" / "files"
RUNS = ["exact", "leap", "tss", "sweep", "landscape", "stopped.partial"]
OLD, NEW = "0.1.0", tl.__version__


@pytest.fixture(autouse=True)
def copies(tmp_path, monkeypatch):
    shutil.copytree(FILES, tmp_path / "files")
    monkeypatch.chdir(tmp_path / "files")


@pytest.fixture
def other_streams(monkeypatch):
    """As in a release whose engines draw differently."""
    usual = np.random.SeedSequence
    monkeypatch.setattr(tasks.np.random, "SeedSequence", lambda seed, spawn_key: usual(seed + 1, spawn_key=spawn_key))


def assert_kept(before, after):
    """Every number of the earlier replicates. Later ones may need more rows for their substitutions."""
    after = after.sel(replicate=before.replicate).isel(substitution=slice(before.sizes["substitution"]))
    xr.testing.assert_equal(after[list(before)], before)


@pytest.mark.filterwarnings("ignore:the run was interrupted")
@pytest.mark.parametrize("name", RUNS)
def test_a_run_opens_whole(name):
    run, stored = tl.open_run(f"{name}.nc"), xr.load_dataset(f"{name}.nc")
    xr.testing.assert_identical(run, stored)
    assert run.attrs["traitleap_version"] == OLD and "seed 1" in str(tl.summarise(run)) and tl.plot(run).axes
    for _, cell in tl.cells(run):
        assert tl.load(cell).size == cell.attrs["size"] and tl.survival(cell, "prey").replicates == 2


@pytest.mark.parametrize("name", ["attractors", "bifurcate", "pip", "predict", "trajectory", "map.partial"])
def test_a_result_is_drawn(name):
    assert tl.plot(f"{name}.nc").axes


@pytest.mark.parametrize("name", ["exact", "leap", "tss", "sweep"])
def test_replicates_are_added(name, other_streams):
    before = tl.open_run(f"{name}.nc")
    tl.simulate(f"{name}.nc", resume=True, replicates=3, workers=1)
    after = tl.simulate(f"{name}.nc", resume=True, replicates=4, workers=1)
    assert_kept(before, after)
    assert (after.replicate_release == [OLD, OLD, NEW, NEW]).all()


def test_an_unfinished_run_is_finished(other_streams):
    run = tl.simulate("stopped.nc", resume=True)
    assert_kept(tl.open_run("stopped.partial.nc"), run)
    assert tl.open_run("stopped.nc").replicate_release.values.tolist() == [OLD, OLD, NEW, NEW, NEW]
    later = {"replicate": [2, 3, 4]}
    xr.testing.assert_equal(run["count"].sel(later), tl.simulate(run)["count"].sel(later))
    assert run.attrs["complete"] and not Path("stopped.nc.unfinished").exists()


def test_an_unfinished_extension_is_finished_and_loses_nothing(other_streams):
    with pytest.warns(tl.ModelWarning, match="the shorter run is kept as extending-2.nc"):
        run = tl.simulate("extending.nc", resume=True)
    assert_kept(tl.open_run("extending.partial.nc"), run)
    assert run.replicate_release.values.tolist() == [OLD, OLD, NEW, NEW, NEW] and run.time[-1] == 60
    assert Path("extending-2.nc").read_bytes() == (FILES / "extending.nc").read_bytes()


def test_a_finished_run_is_not_extended_along_other_paths(other_streams):
    with pytest.raises(tl.InputError, match=r"another course than under traitleap 0\.1\.0"):
        tl.simulate("exact.nc", resume=True, until=60)
    assert Path("exact.nc").read_bytes() == (FILES / "exact.nc").read_bytes()


def test_an_unfinished_map_is_finished():
    over, before = {"p": (0.3, 0.45, 2), "b": (0.9, 1, 2)}, xr.load_dataset("map.partial.nc")
    tl.outcome_map("fixed-predator", over=over, output="map.nc", resume=True, workers=1)
    after = xr.load_dataset("map.nc")
    assert after.cell_release.values.tolist() == [[OLD, OLD], [NEW, NEW]] and (after.outcome_index >= 0).all()
    xr.testing.assert_equal(after.courses[after.outcome_index[0]], before.courses[before.outcome_index[0]])
