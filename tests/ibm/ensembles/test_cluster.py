"""Against a real scheduler and worker processes, on loopback."""

import os
import signal

import pytest
import xarray as xr
from distributed import Client, LocalCluster

import traitleap as tl
from ibm.ensembles import dispatch

pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": True}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as own:
        yield own


def test_a_sweep_equals_the_local_one_though_a_worker_is_killed(client, monkeypatch, tmp_path):
    settings = {"sweep": {"attack": [1.8, 2]}, "until": 100, "replicates": 6, "seed": 1, "method": "exact"}
    local = tl.simulate("arms-race", **settings)
    victims, accept = [min(client.run(os.getpid).values())], dispatch.Dispatch._accept

    def killing(own, piece):
        accept(own, piece)
        if victims:
            os.kill(victims.pop(), signal.SIGKILL)

    monkeypatch.setattr(dispatch, "CHECKPOINT_EVERY", 0.05)
    monkeypatch.setattr(dispatch.Dispatch, "_accept", killing)
    remote = tl.simulate("arms-race", scheduler=client.scheduler.address, output=tmp_path / "a.nc", **settings)
    assert not victims
    xr.testing.assert_identical(remote, local)


@pytest.mark.parametrize("estimator", ["plain", "splitting"])
def test_extinction(client, estimator):
    settings = {"size": 30, "until": 20, "rel_error": 0.3, "seed": 1, "estimator": estimator}
    assert tl.extinction("fixed-predator", scheduler=client, **settings) == tl.extinction("fixed-predator", **settings)


@pytest.mark.long
def test_a_map_and_substitution_sequences(client):
    over = {"p": (0.3, 0.5, 2), "b": (0.5, 1, 2)}
    remote, local = (tl.outcome_map("fixed-predator", over=over, **x) for x in ({"scheduler": client}, {"workers": 1}))
    assert remote.to_dict() == local.to_dict()
    settings = {"method": "tss", "until": 200, "replicates": 4, "seed": 1}
    runs = [tl.simulate("arms-race", **settings, **x) for x in ({"scheduler": client}, {"workers": 2}, {"workers": 1})]
    for run in runs[:2]:
        xr.testing.assert_identical(run, runs[2])


def test_a_fault_on_a_worker_is_reported_as_here(client):
    with pytest.raises(tl.SimulationError, match=r"replicate 0 of seed 1: events.death.rate is negative"):
        tl.simulate("allee", {"c": -1}, replicates=1, seed=1, scheduler=client)


def test_a_scheduler_that_is_no_address():
    for scheduler, message in ((" ", "the address is empty"), (3, "expected an address")):
        with pytest.raises(tl.InputError, match=message):
            tl.simulate("allee", scheduler=scheduler)
