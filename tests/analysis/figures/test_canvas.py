"""The user's own axes, labels of any kind, and files for a journal."""

import functools

import numpy as np
import pytest
from matplotlib import rc_context
from matplotlib.figure import Figure

import traitleap as tl
from tests.analysis.figures.reading import legend_texts, remarks, y_labels
from tests.support import model, with_traits

ODD = r"_$\nocommand{ 5% {x} $"
TRAIT = {"initial": 0.5, "mutation_probability": 0.01, "mutation_sd": 0.05, "label": ODD, "unit": "$"}
MODEL = model(
    {"a": with_traits(1, x=TRAIT) | {"label": ODD, "unit": "$^$"}, "b": {"initial": 1, "label": "$b_$"}},
    *(("a -> a + new a", "k - (x - 1)^2"), ("a ->", "a"), ("-> new b", 1), ("b ->", 1)),
    name="$_$",
    parameters={"k": {"value": 2, "label": ODD}},
    time_unit="$_$",
    run={"size": 20, "until": 2, "samples": 5, "replicates": 2, "seed": 1, "workers": 1, "method": "exact"},
)
OVER = {"a.x": (0, 2)}
RESULTS = {
    "run": lambda: tl.simulate(MODEL, record="all,genealogy"),
    "sweep": lambda: tl.simulate(MODEL, sweep={"k": [2, 3]}),
    "survival": lambda: tl.survival(result("sweep")),
    "genealogy": lambda: tl.genealogy(result("run"), species="a"),
    "attractors": lambda: tl.attractors(MODEL),
    "bifurcate": lambda: tl.bifurcate(MODEL, over=OVER),
    "chart": lambda: tl.bifurcate(MODEL, over={"k": (2, 3, 3), "a.x": (0, 2, 3)}),
    "pip": lambda: tl.pip(MODEL, over=OVER, grid=5),
    "fitness": lambda: tl.fitness(MODEL, over=OVER),
    "predict": lambda: tl.predict(MODEL),
    "trajectory": lambda: tl.trajectory(MODEL),
    "map": lambda: tl.outcome_map(MODEL, over={"k": (2, 3, 2), "a.x": (0.2, 0.4, 2)}, workers=1),
    "basin": lambda: tl.basin(MODEL, over={"a.x": (0, 1, 2), "a": (1, 2, 2)}),
    "compare": lambda: tl.compare(result("run"), dynamics="canonical"),
}
KINDS = [x if x == "run" else pytest.param(x, marks=pytest.mark.long) for x in RESULTS]


@functools.cache
def result(kind):
    return RESULTS[kind]()


def contents(axes):
    return [(len(x.lines), len(x.collections)) for x in axes]


@pytest.mark.parametrize("kind", KINDS)
def test_odd_labels_are_printed_as_written(kind, tmp_path):
    with rc_context({"svg.fonttype": "none"}):
        tl.plot(result(kind), tmp_path / "a.svg")
    assert r"_$\nocommand{" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize("kind", KINDS)
def test_given_axes_get_what_a_new_figure_gets(kind):
    own = tl.plot(result(kind))
    draw = functools.partial(tl.plot, result(kind)) if hasattr(result(kind), "data_vars") else result(kind).plot
    each, one = Figure(), Figure()
    assert draw(ax=each.subplots(len(own.axes))) is each and contents(each.axes) == contents(own.axes)
    neighbour, given = one.subplots(1, 2)
    assert draw(ax=given) is one and one.axes[1] is given and contents(one.axes[1:]) == contents(own.axes)
    assert not neighbour.has_data() and not one.get_suptitle() and not one.legends
    assert set(legend_texts(one)) == set(legend_texts(own))
    with pytest.raises(tl.InputError, match=f"has {len(own.axes)} panels?, but 9 axes"):
        draw(ax=Figure().subplots(3, 3))


def test_none_skips_a_panel_and_remarks_come_along():
    run = tl.simulate(MODEL, samples=5001)
    figure = Figure()
    tl.plot(run, ax=[None, figure.add_subplot(), None])
    np.testing.assert_allclose(figure.axes[0].dataLim.y1, run.trait_mean.max())
    assert len(figure.axes) == 1 and "5,001 samples" in remarks(figure)


def test_units_go_to_the_axis_if_they_are_shared_and_else_to_the_legend():
    def drawn(unit):
        species = {"a": {"initial": 1, "label": "hares", "unit": "1/ha"}, "b": {"initial": 1, "unit": unit}}
        return tl.plot(tl.trajectory(model(species, ("a ->", 1), ("b ->", 1), time_unit="years"), until=1))

    same, mixed = drawn("1/ha"), drawn("kg")
    assert (y_labels(same), legend_texts(same)) == (["density (1/ha)"], ["hares", "b"])
    assert (y_labels(mixed), legend_texts(mixed)) == (["density"], ["hares (1/ha)", "b (kg)"])
    assert same.axes[0].get_xlabel() == "time (years)"


def test_a_pdf_has_real_fonts_and_a_notebook_gets_a_picture(tmp_path):
    figure = result("attractors").plot(tmp_path / "a.pdf")
    assert b"/CIDFontType2" in (pdf := (tmp_path / "a.pdf").read_bytes()) and b"/Type3" not in pdf
    assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda run: tl.plot(run, ax=Figure()), "expected matplotlib axes"),
        (lambda run: tl.plot(run, Figure().add_subplot()), "give axes as ax="),
        (lambda run: tl.plot(run, ax=Figure().add_axes((0, 0, 1, 1))), "has 3 panels"),
        (lambda run: tl.plot(run.density), "found DataArray"),
        (lambda run: tl.plot(run.isel(time=0)), "select a range"),
        (tl.plot_comparison, r"call compare\(run\)"),
        (tl.plot_survival, "what `survival` gave"),
        (tl.plot_basin, "what `basin` gave"),
        (tl.plot_result, "`plot` draws that"),
        (lambda run: tl.plot_result("nothing.nc"), "no such file"),
    ],
)
def test_a_wrong_argument_gets_a_plain_message(call, message):
    with pytest.raises(tl.InputError, match=message):
        call(result("run"))


def test_a_legend_does_not_cover_a_given_panel_if_the_figure_makes_room():
    axes = Figure(figsize=(3.4, 4), layout="constrained").add_subplot()
    result("attractors").plot(ax=axes).draw_without_rendering()
    assert 0 <= axes.get_legend().get_window_extent().y0 < axes.get_legend().get_window_extent().y1
    assert axes.get_legend().get_window_extent().y1 < axes.xaxis.label.get_window_extent().y0
