import numpy as np
import pytest
import xarray as xr

import traitleap as tl
from ibm.ensembles.ensemble import ensemble
from ibm.replicate.runners import EngineRunner
from tests.support import assert_mean, final, model

SETTINGS = {"until": 1, "samples": 3, "seed": 1, "method": "exact"}
DECAY = model({"A": 1}, ("A ->", "p"), parameters={"p": 1, "time": 0}, run=SETTINGS | {"size": 1000})


def test_each_cell_runs_with_its_own_values():
    run = tl.simulate(DECAY, sweep={"p": "0.1:0.5:3", "size": [100, 400]}, replicates=100)
    assert run["count"].dims[:3] == ("p", "size", "replicate")
    for values, cell in tl.cells(run):
        n, alive = values["size"], np.exp(-values["p"])
        assert_mean(final(cell), n * alive, n * alive * (1 - alive))
        assert cell.attrs["size"] == tl.load(cell).size == n
    assert tl.load(run.sel(p=0.3, size=400)).parameters["p"] == 0.3
    for unclear in (run, run.sel(p=0.3), run.sel(p=0.3, size=400, drop=True)):
        with pytest.raises(tl.InputError, match="select"):
            tl.load(unclear)


def test_streams_follow_the_cell_and_the_file_repeats_them(tmp_path):
    run = tl.simulate(DECAY, sweep={"time": [1, 2]}, replicates=5, workers=2, output=tmp_path / "a.nc")
    xr.testing.assert_identical(run, tl.simulate(tmp_path / "a.nc", workers=1))
    (_, first), (_, second) = tl.cells(run)
    assert (final(first) != final(second)).any()
    xr.testing.assert_identical(second, tl.simulate(second))
    alone = tl.simulate(DECAY, sweep={"time": [2]}, replicates=5)
    xr.testing.assert_equal(alone, run.sel(swept_time=[2]))


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({"p": []}, "no values"),
        ({"p": "1:2"}, "from:to:n"),
        ({"p": "1:2:0"}, "at least 2"),
        ({"p": "1,1"}, "twice"),
        ({"p": [1, -1]}, "p=-1"),
        ({"q": [1]}, "unknown name"),
        ({"A": [1]}, "both set and swept"),
    ],
)
def test_bad_sweeps(sweep, message):
    with pytest.raises(tl.InputError, match=message):
        tl.simulate(DECAY, {"A": 2}, sweep=sweep)


def test_an_interruption_keeps_finished_replicates(tmp_path):
    budget = [1, 2, 3]

    class Stopping(EngineRunner):
        def run(self, *arguments):
            if not budget:
                raise KeyboardInterrupt
            budget.pop()
            return super().run(*arguments)

    with pytest.raises(tl.Interrupted) as caught:
        ensemble(DECAY, {}, replicates=2, workers=1, sweep={"p": [1, 2, 3]}, new_runner=Stopping)
    tl.save(caught.value.finished, path := tmp_path / "a.nc")
    assert [cell["replicates"] for cell in tl.summarise(path)["cells"]] == [2, 1, 0]
    assert [panel.get_title() for panel in tl.plot_run(path).axes] == ["p = 1", "p = 2", "p = 3"]
