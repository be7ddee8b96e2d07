import numpy as np
import pytest
import xarray as xr
from traitleap._analysis.comparison.switches import find_switches
from traitleap._analysis.demos.suicide import routes

import traitleap as tl
from tests.support import assert_mean, model

long = pytest.mark.long


def kinds(report):
    return {finding["kind"] for finding in report["findings"]}


def test_a_run_without_evolution_is_compared_with_the_mean_field(tmp_path):
    run = tl.simulate(model({"a": 0.1}, ("a -> a + new a", 1), ("a ->", "a")), size=1e4, until=5, replicates=50, seed=1)
    comparison = tl.compare(run)
    rows = comparison.to_dict()["density_error"]["a"]
    assert [row["predicted"] for row in rows] == pytest.approx([1 / (1 + 9 * np.exp(-row["time"])) for row in rows])
    assert rows[-1]["mean"] == pytest.approx(float(run.density[:, -1].mean())) and rows[-1]["low"] < rows[-1]["mean"]
    assert tl.plot_comparison(comparison, tmp_path / "a.png").axes[0].get_ylabel() == "density of a"


def test_noise_and_drift_are_named_in_a_small_population():
    run = tl.simulate(
        "fixed-predator", {"prey.c.mutation_probability": 1e-4}, size=100, until=1e6, method="exact", seed=1
    )
    report = tl.compare(run).to_dict()
    assert {"drift", "early_end"} <= kinds(report) and "concurrent_sweeps" not in kinds(report)
    assert [cause["kind"] for cause in report["causes"]] == ["early_end"]
    assert report["collapse"]["prey"]["traits"]["prey.c"]["predicted"] == pytest.approx(1.58378, abs=1e-5)


def test_the_slowdown_is_reported_with_its_cause(tmp_path):
    run = tl.simulate("fixed-predator", {"prey.c": 2.0, "prey": 1.3}, size=1e6, until=2e5, replicates=4, seed=1)
    comparison = tl.compare(run, dynamics="canonical")
    report = comparison.to_dict()
    assert "concurrent_sweeps" in kinds(report) and "drift" not in kinds(report) and report["slowdown"]["low"] > 1
    assert [cause["kind"] for cause in report["causes"]] == ["concurrent_sweeps"] and not report["unexplained"]
    pip = tl.plot_comparison(comparison, tmp_path / "a.png").axes[3]
    (marks,) = (line for line in pip.lines if line.get_label() == "substitutions")
    np.testing.assert_array_equal(marks.get_ydata(), run.substitution_traits.values.ravel())


def test_switches_are_read_from_the_samples_even_at_the_cycles_period():
    run = tl.simulate(
        "timidity", {"prey.btau.mutation_probability": 0}, until=2000 * 12.2144 / 10, samples=201, replicates=1, seed=1
    )

    on_cycle = run.isel(replicate=0)
    assert not find_switches(tl.load(run), on_cycle)
    calm = tl.simulate(run, {"prey": 0.026708, "predator": 0.0822068}).isel(replicate=0)
    spliced = xr.concat(
        [on_cycle.isel(time=slice(120)), calm.isel(time=slice(120, None))],
        "time",
        data_vars="minimal",
        compat="override",
        coords="minimal",
    )
    (switch,) = find_switches(tl.load(run), spliced)
    assert switch.reaches == "equilibrium" and run.time[119] < switch.time < run.time[120]


def test_files_that_cannot_be_compared(tmp_path):
    tl.simulate("allee", {"prey": 0}, replicates=2, output=tmp_path / "empty.nc")
    (tmp_path / "short.nc").write_bytes((tmp_path / "empty.nc").read_bytes()[:5000])
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "other.nc")
    for name, message in {"empty": "extinct from the start", "short": "cut short", "other": "not a run"}.items():
        with pytest.raises(tl.InputError, match=message):
            tl.compare(tmp_path / f"{name}.nc")


@long
@pytest.mark.parametrize("route", routes())
def test_suicide_by_each_route(route):
    report = tl.compare(tl.simulate(routes()[route], replicates=2, seed=1)).to_dict()
    found = report["collapse"]["prey"]["traits"]["prey.c"]
    print(route, found)
    assert found["n"] == 2 and found["mean"] == pytest.approx(found["predicted"], rel=0.03)


@long
def test_leap_tss_and_the_canonical_equation_agree_when_mutants_are_rare():
    rare = tl.load("fixed-predator").with_changes({"size": 1e5, "prey.c.mutation_probability": "0.02 / size"})
    runs = [tl.simulate(rare, method=m, until=3e7, replicates=n, seed=1) for m, n in (("leap", 8), ("tss", 40))]
    times = [float(run.extinction_time.mean(skipna=False)) for run in runs] + [tl.predict(rare).events[-1]["time"]]
    print(times)
    assert max(times) < 1.25 * min(times) and not kinds(tl.compare(runs[0]).to_dict()) & {
        "concurrent_sweeps",
        "drift",
    }


@long
def test_coevolution_follows_the_canonical_equation():
    rare = {f"{label}.mutation_probability": "0.05 / size" for label in ("prey.x", "predator.y")}
    run = tl.simulate("arms-race", rare, size=1e5, until=1.2e6, samples=4, replicates=8, seed=1)
    theory = tl.compare(run).theory.traits
    print(run.trait_mean.mean("replicate").values, theory.values)
    assert (abs(theory[-1] - theory[0]) > 0.1).any()
    assert_mean(run.trait_mean[:, 1:], theory.values[1:])


@pytest.mark.parametrize(("size", "verdict"), [(1e9, "agree"), (100, "disagree")])
def test_a_discrete_trait_is_held_against_the_mean_field(size, verdict, tmp_path):
    """That lets mutants spread at once, while a small population waits for the first."""
    x = {"values": [0, 1], "initial": 1, "mutation_probability": 1e-5}
    described = model({"a": {"initial": 1, "traits": {"x": x}}}, ("a -> a + new a", 2), ("a ->", "a + x"))
    comparison = tl.compare(tl.simulate(described, size=size, until=30, replicates=10, seed=1, workers=1))
    assert (comparison.to_dict()["theory"], comparison.to_dict()["verdict"]) == ("mean field", verdict)
    assert comparison.plot(tmp_path / "a.png").axes
