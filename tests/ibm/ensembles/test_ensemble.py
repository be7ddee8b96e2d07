import re

import numpy as np
import pytest
import xarray as xr

import traitleap as tl
from ibm.replicate.method_choice import choose_method
from tests.support import final, model, with_traits

both_methods = pytest.mark.parametrize("method", ["exact", "leap"])


@both_methods
def test_a_replicate_depends_on_the_seed_and_its_number_alone(method):
    def run(**settings):
        return tl.simulate("arms-race", size=2000, until=20, samples=5, method=method, **settings)

    one = run(seed=5, workers=1, replicates=9)
    for workers in (2, 4):
        xr.testing.assert_identical(one, run(seed=5, workers=workers, replicates=9))
    xr.testing.assert_equal(one.isel(replicate=[0, 1]), run(seed=5, replicates=2))
    assert len(set(one.events.values)) > 5 and not one.equals(run(seed=6, replicates=9))


def test_a_drawn_seed_is_stored_and_the_file_repeats_the_run(tmp_path):
    def run(**more):
        return tl.simulate("allee", {"prey.v": 0.4}, until=1, replicates=3, **more)

    first = run(output=tmp_path / "run.nc")
    assert first.attrs["seed"] != run().attrs["seed"]
    xr.testing.assert_identical(first, xr.load_dataset(tmp_path / "run.nc"))
    xr.testing.assert_equal(first, tl.simulate(tmp_path / "run.nc"))


def test_a_long_seed_is_kept_whole():
    runs = [tl.simulate("allee", until=1, replicates=1, seed=str(2**100 + k)) for k in (0, 1)]
    assert runs[1].attrs["seed"] == str(2**100 + 1) and not runs[0].equals(runs[1])


def test_layout_of_a_run_file(tmp_path):
    hiding = model(
        {"prey": with_traits({"out": 1, "hiding": 0}, c={"initial": 2, "variance": 1}), "b": 1}, ("prey ->", 9)
    )
    tl.simulate(hiding, size=500, until=3, samples=4, replicates=2, seed=1, output=tmp_path / "new" / "run.nc")
    run = xr.load_dataset(tmp_path / "new" / "run.nc")
    assert run["count"].dims == run.density.dims == ("replicate", "time", "population")
    assert run["count"].dtype == np.int64 and run["count"].encoding["zlib"]
    assert list(run.population) == ["prey.out", "prey.hiding", "b"] and list(run.trait) == ["prey.c"]
    assert run.density[0, 0].values.tolist() == [1, 0, 1] and run.events.values.tolist() == [500, 500]
    assert run.trait_mean[:, -1].isnull().all() and run.trait_at_collapse.notnull().all()
    assert run.extinction_time.notnull().values.tolist() == [[True, False]] * 2
    start = run.isel(replicate=0, time=0, trait=0)
    edges = np.linspace(float(start.trait_min), float(start.trait_max), run.sizes["bin"] + 1)
    assert float(start.trait_distribution.sum()) == pytest.approx(1)
    assert (
        abs(start.trait_distribution.values @ (edges[1:] + edges[:-1]) / 2 - start.trait_mean)
        < (edges[1] - edges[0]) / 2
    )
    assert (
        run.attrs["format_version"] == 1 and run.attrs["method"] == "exact" and run.attrs["method_requested"] == "auto"
    )


@both_methods
@pytest.mark.parametrize(("until", "samples"), [(0.3, 4), (0, 3), (0, 1)])
def test_the_grid_is_whole(method, until, samples, tmp_path):
    run = tl.simulate(
        model({"a": 3}, ("a ->", 1e3)), until=until, samples=samples, method=method, seed=1, output=tmp_path / "a.nc"
    )
    assert tl.open_run(tmp_path / "a.nc").time.values.tolist() == [k / 10 * bool(until) for k in range(samples)]
    assert run["count"].values.ravel().tolist() == [3] + [0 if until else 3] * (samples - 1)


@both_methods
def test_nothing_to_do(method):
    idle = tl.simulate(model({"a": 3}, ("a ->", 0)), until=1e12, method=method)
    assert (idle["count"] == 3).all() and idle.stop_reason == "no_events" and idle.extinction_time.isnull()
    empty = tl.simulate(model({"a": with_traits(0, x={"initial": 1})}, ("a ->", "t / a")), until=1e12, method=method)
    assert empty.stop_reason == "extinct" and empty.extinction_time == 0 and empty.trait_at_collapse.isnull()
    assert tl.simulate(model({"a": 3}), until=1, method=method).events == 0


@both_methods
def test_a_species_that_is_back_is_not_extinct(method):
    run = tl.simulate(model({"a": 1}, ("-> new a", 1), ("a ->", 1)), until=20, replicates=50, method=method, seed=1)
    np.testing.assert_array_equal(run.extinction_time[:, 0].isnull(), final(run) > 0)
    assert run.extinction_time.min() > 10


@both_methods
@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("exp(1000 * prey)", r"too large \(inf\) at t = 0, with densities prey = 0.9"),
        ("0 * prey / (prey - 0.9)", "not a number at t = 0, with densities prey = 0.9"),
        ("1 - prey", r"negative \(-.*\) at t = .*, with densities prey = 1\."),
        ("0.5 - t", r"negative \(-.*\) at t = "),
        ("log(x)", "(not a number|negative).*for an individual with x = "),
        ("max(sqrt(x - 3), 1)", "not a number"),
        ("sum(prey, sqrt(other.x - 3))", "not a number"),
    ],
)
def test_a_bad_rate_is_named_with_time_and_state(method, rate, message):
    trait = {"initial": 2, "mutation_probability": 0.1, "mutation_sd": 3}
    faulty = model({"prey": with_traits(0.9, x=trait)}, ("prey -> prey + new prey", rate), ("-> new prey", 0.5))
    with pytest.raises(tl.SimulationError, match=f"events.e0.rate is {message}"):
        tl.simulate(faulty, size=100, until=2, method=method, seed=1)


@both_methods
def test_a_rate_that_just_touches_zero_is_no_fault(method):
    logistic = model({"a": 0.1}, ("a -> a + new a", "1 - a"))
    assert (final(tl.simulate(logistic, size=490, until=50, replicates=200, method=method, seed=1)) == 490).all()


@both_methods
def test_a_clock_that_cannot_advance_is_an_error(method):
    frantic = model({"a": {"x": 100, "y": 0}}, ("a.x -> a.y", "where(t > 1, 1e30, 1)"), ("a.y -> a.x", 1e30))
    with pytest.raises(tl.SimulationError, match="too small to advance the clock"):
        tl.simulate(frantic, until=2, method=method, seed=1)


@both_methods
def test_an_explosion_stops_with_its_reason(method):
    with pytest.warns(tl.ModelWarning, match="1 of 1 replicates stopped early"):
        run = tl.simulate(model({"a": 1}, ("a -> a + 1000 new a", 1)), until=100, samples=11, method=method, seed=1)
    assert run.stop_reason == "population_limit" and run.stop_time < 100
    assert final(run) == -1 and run.density[0, -1].isnull() and run.extinction_time.isnull()


@pytest.mark.parametrize(
    ("name", "settings", "method"),
    [
        ("fixed-predator", {}, "leap"),
        ("fixed-predator", {"until": 10}, "exact"),
        ("branching", {}, "exact"),
        ("allee", {"size": 1e6}, "exact"),
        ("timidity", {"until": 1e-6}, "leap"),
    ],
)
def test_the_automatic_choice(name, settings, method):
    assert choose_method(tl.load(name).revised({}, settings))[0] == method


def test_the_automatic_choice_foresees_growth():
    growing = model({"a": 1}, ("a -> a + new a", 1), ("a ->", "a / 1e10"), run={"until": 100})
    assert choose_method(growing)[0] == "leap"


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("allee", {"method": "leap"}, "infinitesimal inheritance of prey.v; use the exact method"),
        ("timidity", {"method": "exact"}, "use the leap method"),
        ("allee", {"size": 1e9}, "no method can run this"),
        ("allee", {"samples": 1}, "at least 2"),
        ("allee", {"samples": 1e6, "replicates": 1e6}, "ask for fewer samples"),
        ("allee", {"until": -1}, "until: cannot be negative"),
        ("alee", {}, "did you mean 'allee'?"),
    ],
)
def test_refusals(name, settings, message):
    with pytest.raises(tl.InputError, match=re.escape(message)):
        tl.simulate(name, **settings)


@pytest.mark.parametrize(("niche_width", "splits"), [(0.5, True), (1.5, False)])
def test_branching(niche_width, splits):
    end = tl.simulate("branching", {"niche_width": niche_width}, until=5000, samples=2, replicates=2, seed=1).isel(
        time=-1, trait=0
    )
    for replicate in (end.isel(replicate=k) for k in range(2)):
        edges = np.linspace(float(replicate.trait_min), float(replicate.trait_max), 33)
        below = np.interp([-0.2, 0.2], edges, np.append(0, replicate.trait_distribution.cumsum()))
        left, middle, right = np.diff([0, *below, 1])
        assert (min(left, right) > 0.25 and middle < 0.1) if splits else (replicate.trait_variance < 0.01)
