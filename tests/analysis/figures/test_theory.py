"""The figures of the theory."""

import numpy as np
import pytest

import traitleap as tl
from tests.analysis.figures.reading import arrows, legend_texts, remarks, y_labels
from tests.cases import case
from tests.support import model, with_traits

EVOLVING = {"initial": 0.2, "mutation_probability": 0.01, "mutation_sd": 0.05}


def logistic(count):
    """Species that do not meet. The trait of the first is best at 1."""
    species = {"s0": with_traits(1, x=EVOLVING)} | {f"s{k}": 1 for k in range(1, count)}
    births = [(f"s{k} -> s{k} + new s{k}", k + 1 if k else "2 - (x - 1)^2") for k in range(count)]
    return model(species, *births, *((f"{name} ->", name) for name in species))


@pytest.mark.long
def test_a_prediction_has_a_line_of_its_own_colour_for_each_of_many_species():
    densities = tl.predict(logistic(20)).plot().axes[1]
    assert [line.get_ydata()[-1] for line in densities.lines] == pytest.approx([2, *range(2, 21)], rel=1e-3)
    assert len({line.get_color() for line in densities.lines}) == 20
    assert densities.child_axes[0].get_yticklabels()[-1].get_text() == "s19"


@pytest.mark.long
def test_attractors_show_every_population():
    figure = tl.attractors(logistic(5)).plot()
    assert {*y_labels(figure), *(x.get_xlabel() for x in figure.axes)} == {f"density of s{k}" for k in range(5)}
    (stable,) = (line for line in figure.axes[1].lines if line.get_label() == "stable equilibrium")
    np.testing.assert_allclose(stable.get_xydata(), [[3, 4]])


def test_an_undecided_attractor_is_not_called_unstable():
    data = tl.attractors(logistic(2)).to_dataset().isel(attractor=[0])
    data.stable[0], data.undecided[0] = False, True
    assert legend_texts(tl.plot(data)) == ["undecided equilibrium"]


def test_a_long_cycle_is_a_curve_through_its_peak():
    found = tl.attractors(case("long-cycles"), {"alpha": 0.95})
    (cycle,) = (entry for entry in found if entry["kind"] == "cycle")
    (points,) = (x.get_xydata() for x in found.plot().axes[0].lines if x.get_label() == "stable cycle")
    np.testing.assert_allclose(points.max(axis=0), [*cycle["max"].values()], rtol=1e-4)
    assert (np.abs(np.diff(points, axis=0)) < 0.05 * points.max(axis=0)).all()


def test_a_diagram_names_the_populations_that_it_leaves_out():
    stages = model(
        {"a": {"initial": {f"s{k}": 1 for k in range(8)}}},
        ("-> new a.s0", "k"),
        *((f"a.s{k} ->" + f" a.s{k + 1}" * (k < 7), 1) for k in range(8)),
        parameters={"k": 1},
    )
    figure = tl.bifurcate(stages, over={"k": (1, 2)}).plot()
    assert len(figure.axes) == 6 and "2 of the 8 populations not shown: a.s6 and a.s7" in remarks(figure)


@pytest.mark.long
def test_a_diagram_with_ages_says_that_it_has_no_cycles():
    figure = tl.bifurcate("blowflies", over={"eggs": (3, 5)}).plot()
    assert "cycles are left out" in figure.get_suptitle() and "the cycles born at eggs = 4.05" in remarks(figure)


@pytest.mark.parametrize("analysis", [tl.bifurcate, tl.pip])
def test_arrows_point_the_way_of_evolution(analysis):
    heads = arrows(analysis(logistic(1), over={"s0.x": (0, 2.1)}).plot().axes[0])
    assert {rises for _, rises in heads} == {True, False} and all(rises == (x < 1) for x, rises in heads)


def test_a_discrete_trait_has_a_cell_for_each_pair():
    described = model(
        {"a": with_traits(1, x={"initial": 0, "values": [0, 1, 5]})}, ("a -> a + new a", "1 + x"), ("a ->", "a")
    )
    (axes,) = tl.pip(described, over={"a.x": (0, 5)}).plot().axes
    np.testing.assert_array_equal(axes.collections[0].get_array(), np.tri(3, k=-1))  # the larger value invades
    assert [x.get_text() for x in axes.get_xticklabels()] == ["0", "1", "5"]


def test_a_chart_does_not_take_the_lack_of_selection_for_the_lack_of_an_attractor():
    described = model(
        {"a": with_traits(1, x=EVOLVING)}, ("a -> a + new a", "k - x^2"), ("a ->", "a"), parameters={"k": 2}
    )
    texts = legend_texts(tl.bifurcate(described, over={"k": (2, 3, 3), "a.x": (0, 1, 3)}).plot())
    assert "a.x is not selected" in texts and not any("no attractor" in text for text in texts)


def test_a_resident_pathogen_that_dies_out_is_not_shown_to_resist_mutants():
    described = model(
        {"host": with_traits({"S": 0.5, "I": 0.5}, v=EVOLVING)},
        ("host.I -> host.S", "1 + v^2"),
        ("host.S + host.I -> host.I + host.I", "4 * partner.v * host.I", {"catch": ["v"]}),
    )
    figure = tl.pip(described, over={"host.v": (1, 5)}, grid=9).plot()
    shaded = ~figure.axes[0].collections[-1].get_array().mask
    assert (shaded == (np.linspace(1, 5, 9) > 2 + np.sqrt(3))).all()
    assert "no selection, or no carrier survives" in legend_texts(figure)
