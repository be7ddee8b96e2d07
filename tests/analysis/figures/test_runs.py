"""The figures of runs, sweeps, survival and genealogies."""

import numpy as np
import pytest

import traitleap as tl
from analysis.figures import thinning
from tests.analysis.figures.reading import legend_texts, remarks, y_labels
from tests.support import model, with_traits

DYING = model({"a": 3}, ("a ->", "k * q"), parameters={"k": 1, "q": 1}, run={"until": 1, "seed": 1, "workers": 1})


def mixture(*founders, **trait):
    """Nothing happens, so the shares stay as they are given."""
    species = {"a": {"founders": [{"density": n, "x": x} for n, x in founders], "traits": {"x": trait}}}
    return tl.Model(species=species, parameters={"k": 1}, run={"size": 100, "until": 1, "samples": 3, "workers": 1})


def test_the_panels_show_the_run_in_the_models_words():
    run = tl.simulate("arms-race", size=500, until=50, samples=11, replicates=2, seed=1)
    figure = tl.plot_run(run, replicate=1)
    assert y_labels(figure) == [
        *("density", "mean prey trait", "prey trait, replicate 1"),
        *("mean predator trait", "predator trait, replicate 1"),
    ]
    np.testing.assert_array_equal(figure.axes[0].lines[1].get_ydata(), run.density[1, :, 0])
    assert not remarks(figure)
    one = tl.plot(run.sel(replicate=1, population="predator", trait="prey.x"))
    assert y_labels(one) == ["density of predator", "mean prey trait", "prey trait, replicate 1"]
    with pytest.raises(tl.InputError, match="no replicate 2"):
        tl.plot_run(run, replicate=2)


def test_runs_without_traits_time_or_individuals(tmp_path):
    runs = [
        tl.simulate(DYING),
        tl.simulate("allee", until=0, samples=1, replicates=1),
        tl.simulate("allee", {"prey": 0}, replicates=1),
    ]
    assert [len(tl.plot_run(run, tmp_path / "a.pdf").axes) for run in runs] == [1, 3, 3]


def test_a_type_has_the_colour_of_its_true_share():
    mesh = tl.plot(tl.simulate(mixture((0.86, 0.2), (0.14, 0.05)))).axes[2].collections[0]
    shares, edges = mesh.get_array()[:, -1], mesh.get_coordinates()[:, 0, 1]
    places = (edges[1:] + edges[:-1])[~shares.mask] / 2
    np.testing.assert_allclose(shares.compressed(), np.where(places > 0.1, 0.86, 0.14), rtol=1e-5)
    np.testing.assert_allclose(places, np.where(places > 0.1, 0.2, 0.05), atol=0.15 / 32)


def test_a_discrete_trait_shows_the_share_of_each_value():
    figure = tl.plot(tl.simulate(mixture((0.7, 1), (0.3, 10), values=[1, 10, 1000])))
    shares = {line.get_label(): line.get_ydata()[-1] for line in figure.axes[2].lines}
    assert shares == pytest.approx({"1": 0.7, "10": 0.3, "1000": 0})


def test_a_long_run_keeps_its_peaks_even_with_uneven_samples(monkeypatch):
    monkeypatch.setattr(thinning, "BLOCK", 7000)
    run = tl.simulate(mixture((0.5, 0), (0.5, 1)), samples=30_001)
    run = run.assign_coords(time=run.time**3).copy(deep=True)
    run.density[0, 29_123], run.density[0, 29_124], run.trait_max[0, 28_001] = 9, 0.5, 5
    figure = tl.plot(run)
    times, densities = figure.axes[0].lines[0].get_data()
    assert len(times) <= 2 * thinning.SPANS and (densities.max(), densities.min()) == (9, 0.5)
    assert abs(times[densities.argmax()] - run.time[29_123]) < 1 / thinning.SPANS
    assert figure.axes[2].collections[0].get_paths()[0].vertices[:, 1].max() == 5
    assert figure.axes[2].get_xlim()[1] == 1
    assert "30,001 samples" in remarks(figure)


@pytest.mark.long
def test_what_a_run_leaves_out_is_said():
    traits = {f"x{k}": {"initial": 0, "variance": 0.1 * (k == 7)} for k in range(8)}
    described = model(
        {"a": with_traits(5, **traits)},
        patches={"north": {}, "south": {}},
        corridors={"road": {"between": ["north", "south"]}},
        migration={"a": {"leave": 1, "return": 1}},
        drivers={"rain": {"kind": "draws", "every": 0.01, "value": "normal(0, 1)"}},
        interventions={"cull": {"time": 0.5, "remove": {"a": 1}}, "storm": {"rate": 1, "remove": {"a": 1}}},
    )
    figure = tl.plot(run := tl.simulate(described, until=1, samples=5, seed=1))
    assert y_labels(tl.plot(run.sel(population="a.road", trait=[])))[0] == "density of a.road"
    assert "mean a.x7" in y_labels(figure)
    for words in (
        "2 of the 8 traits not shown: a.x5 and a.x6",
        "in road",
        "mark cull",
        "not marked: storm",
        "rain can",
    ):
        assert words in remarks(figure)


def test_a_sweep_has_one_legend_and_shares_its_axes():
    two = model({"a": "k", "b": 1}, parameters={"k": 1}, labels={"k": {"label": "stock", "unit": "kg"}})
    figure = tl.plot(tl.simulate(two, sweep={"k": [1, 2, 5]}, until=1, samples=2, workers=1))
    assert legend_texts(figure) == ["a", "b"] and figure.axes[2].get_title() == "stock = 5 (kg)"
    assert len({(x.get_xlim(), x.get_ylim()) for x in figure.axes}) == 1 and figure.axes[0].get_ylim()[1] >= 5


def test_a_sweep_shows_the_types_behind_the_mean():
    panel = tl.plot(tl.simulate(mixture((0.5, -1), (0.5, 1)), sweep={"k": [1, 2]})).axes[-1]
    assert set(panel.collections[0].get_array().compressed()) == {0.5} and panel.get_ylim()[1] > 1


@pytest.mark.long
@pytest.mark.parametrize("sweep", [{"k": "0:8:9"}, {"k": [0, 1, 2], "q": [1, 2, 3]}, {"k": [0, 1, 2], "q": "1:6:6"}])
def test_survival_shows_every_cell(sweep):
    found = tl.survival(tl.simulate(DYING, sweep=sweep, replicates=20, samples=11))
    *curves, risks = tl.plot(found).axes
    ends = found.survival.isel(time=-1).values.ravel()
    assert sorted(line.get_ydata()[-1] for panel in curves for line in panel.lines) == sorted(ends)
    # A cell without extinctions has its point too.
    assert sorted(np.concatenate([line.get_ydata() for line in risks.lines])) == sorted(1 - ends)
    assert {type(x).__name__ for panel in curves for x in panel.collections} == {"LineCollection"}  # bars, not bands


def test_the_panels_of_a_genealogy_span_the_same_time():
    trait = {"initial": 0, "mutation_probability": 0.5, "mutation_sd": 0.1}
    moran = model({"a": with_traits(10, x=trait)}, ("a + a -> a + new a", 1))
    figure = tl.genealogy(tl.simulate(moran, until=500, seed=1, method="exact", record="genealogy")).plot()
    assert figure.axes[0].get_xlim() == figure.axes[1].get_xlim() and figure.axes[0].get_xlim()[0] > 300
    assert "single line of ancestors" in remarks(figure)
