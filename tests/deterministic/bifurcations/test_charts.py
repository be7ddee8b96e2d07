"""Curves of bifurcations over two ranges."""

import numpy as np
import pytest

import traitleap as tl
from tests.deterministic.cases import Case, of_kind
from tests.support import model, with_traits


def test_a_cusp_and_a_bogdanov_takens_point_in_closed_form():
    # With y = a - 2, the slope is u + v y - y^3, and the folds meet at u = v = 0.
    cubic = "u + v * (a - 2) - (a - 2)^3"
    events = ("-> new a", f"max({cubic}, 0) + a"), ("a ->", f"(max(-({cubic}), 0) + a) / a")
    chart = tl.bifurcate(model({"a": 2}, *events, parameters={"u": 0, "v": 0}), over={"u": (-1, 1, 5), "v": (-1, 1, 5)})
    (cusp,), (fold,) = chart.points, chart.curves
    assert cusp["kind"] == "cusp" and [*cusp["at"].values()] == pytest.approx([0, 0], abs=1e-6)
    np.testing.assert_allclose(27 * np.square(fold["at"]["u"]), 4 * np.power(fold["at"]["v"], 3), atol=1e-6)
    assert chart.regions.stable_equilibria.sel(x=0).values[[0, 1, 3, 4]].tolist() == [1, 1, 2, 2]
    # With x = a - 5 and y = b - 5, the normal form x' = y, y' = u + v x + x^2 - x y.
    events = ("-> new a", "b"), ("a ->", "5 / a"), ("-> new b", "50 + u + (a - 5) * (v + a - b)"), ("b ->", "50 / b")
    chart = tl.bifurcate(
        model({"a": 4.5, "b": 5}, *events, parameters={"u": 0, "v": 0}), over={"u": (-0.2, 0.3, 3), "v": (-1, 0.7, 3)}
    )
    (point,) = chart.points
    assert point["kind"] == "bogdanov_takens" and [*point["at"].values()] == pytest.approx([0, 0], abs=1e-6)
    (hopf,) = of_kind(chart.curves, "hopf")
    assert hopf["kind"] == "supercritical_hopf" and np.abs(hopf["at"]["u"]).max() < 1e-7


@pytest.mark.parametrize(
    ("name", "over"),
    [
        ("B_example1_codim2", {"alpha1": (0.012, 0.024, 5), "prey.c": (3.7, 4.3, 5)}),
        ("B_example2_codim2", {"alpha1": (0.1, 0.55, 5), "prey.c": (2, 8, 5)}),
    ],
)
@pytest.mark.long
def test_zero_hopf_and_generalised_hopf_points(name, over):
    case = Case(name)
    chart = tl.bifurcate(case.model(), over=over)
    points = chart.points
    assert not of_kind(chart.curves, "zero_hopf")
    for kind in ("zero_hopf", "generalised_hopf"):
        (point,) = of_kind(points, kind)
        case.check(f"{kind}_c1", point["at"]["prey.c"])
        case.check(f"{kind}_alpha1", point["at"]["alpha1"])
    case.check("zero_hopf_densities", of_kind(points, "zero_hopf")[0]["mean"])


@pytest.mark.long
def test_timidity_over_cannibalism(tmp_path):
    case = Case("A_beta18")
    chart = tl.bifurcate(case.model(), over={"prey.btau": (0, 2, 9), "alpha": (3, 15, 9)})
    (point,) = chart.points
    assert point["kind"] == "generalised_hopf"
    case.check("generalised_hopf_alpha", point["at"]["alpha"])
    case.check("generalised_hopf_btau", point["at"]["prey.btau"])
    curves = {curve["kind"]: curve["at"] for curve in chart.curves}
    assert sum(curve["on_attractor"] for curve in chart.curves) == 4 and set(curves) == {
        "subcritical_hopf",
        "supercritical_hopf",
        "fold_of_cycles",
        "singular",
    }
    case.check("alpha_where_hopf_reaches_btau0", max(curves["subcritical_hopf"]["alpha"]))
    case.check("alpha_where_fold_reaches_btau0", max(curves["fold_of_cycles"]["alpha"]))
    at_zero = chart.regions.sel(x=0, y=[9, 12, 15], trait="prey.btau")
    assert (at_zero.stable_cycles.values.tolist(), at_zero.stable_equilibria.values.tolist()) == ([1, 1, 0], [0, 1, 1])
    assert at_zero.least_gradient[1] < 0 < at_zero.greatest_gradient[1]
    assert tl.plot_result(chart, tmp_path / "a.png").axes[0].get_ylabel() == "rate of cannibalism"


def test_every_node_has_its_attractor_up_to_the_corners():
    """Algae alone are stable where grazers cannot invade, which is below attack = 0.8 exp(defence)."""
    events = (
        ("algae -> algae + new algae", "exp(-0.5 * defence^2)"),
        ("algae ->", "algae"),
        ("algae + grazer -> grazer + 0.5 new grazer", "attack * exp(-defence) * grazer"),
        ("grazer ->", 0.4),
    )
    species = {"algae": with_traits(0.5, defence={"initial": 0.1, "min": 0}), "grazer": 0.2}
    pond = model(species, *events, parameters={"attack": 3})
    chart = tl.bifurcate(pond, over={"attack": (0.5, 5, 16), "algae.defence": (0, 1.2, 5)})  # a node is at (0.8, 0)
    assert (chart.regions.stable_equilibria == 1).all() and not chart.regions.stable_cycles.any()


@pytest.mark.long
def test_a_node_just_past_a_hopf_curve_has_its_tiny_cycle():
    """At (0.85, 1.95) the focus repels at the rate 6e-6, and `attractors` finds a cycle round it."""
    chart = tl.bifurcate("timidity", {"beta": 11}, over={"prey.btau": (0.8, 1, 5), "alpha": (1.8, 2.4, 5)})
    assert (chart.regions.stable_cycles + chart.regions.stable_equilibria == 1).all()
    assert chart.regions.stable_cycles.isel(x=1, y=1) == 1
    axes = chart.plot().axes[0]
    (hatching,) = axes.patches
    assert hatching.get_path().contains_point((0.81, 1.85)) and not hatching.get_path().contains_point((0.95, 2.3))
    assert hatching.zorder > axes.collections[0].zorder
