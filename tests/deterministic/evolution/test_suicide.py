"""Vitale (2016), and Vitale and Kisdi (2018)."""

import numpy as np
import pytest

import traitleap as tl
from tests.deterministic.cases import Case, named, of_kind
from tests.deterministic.models import MUTATING
from tests.support import model, with_traits


def places(points):
    return [point["at"]["prey.c"] for point in points]


@pytest.mark.parametrize("name", named("B_fixed"))
def test_fixed_predator(name):
    case = Case(name)
    points = tl.bifurcate(case.model(), over={"prey.c": (0, 70)}).points
    folds, singular = of_kind(points, "fold"), of_kind(points, "singular")
    case.check("fold_c", places(folds))
    case.check("fold_n", [point["mean"]["prey"] for point in folds])
    case.check("gradient_at_fold", [point["gradient"]["prey.c"] for point in folds])
    case.check("transcritical_c", places(of_kind(points, "transcritical")))
    case.check("singular_c", places(singular))
    case.check("singular_n", [point["mean"]["prey"] for point in singular])
    assert [point["type"] for point in singular] == case["singular_type"]
    course = tl.predict(case.model())
    assert course.outcome == {"suicide_at_fold": "suicide", "ESS": "singular"}[case["outcome"]]
    case.check("final_c", course.final_traits["prey.c"])


@pytest.mark.parametrize("name", [n for n in named("B_example") if "suicide_c1" in Case(n)])
def test_suicide_from_an_equilibrium(name):
    case = Case(name)
    course = tl.predict(case.model(), invade=True)
    route = case["outcome"].removeprefix("suicide_at_").replace("saddle_node", "fold")
    assert (course.outcome, course.details) == ("suicide", {"route": route, "indirect": "indirect" in name})
    case.check("suicide_c1", course.final_traits["prey.c"])
    case.check("densities_at_suicide", course.events[-2]["densities"])
    case.check("final_densities", course.events[-1]["densities"])


@pytest.mark.parametrize("name", ["B_fig2", "B_thesis_fig22"])
def test_suicide_at_a_fold_of_cycles(name):
    case = Case(name)
    course = tl.predict(case.model())
    assert (course.outcome, course.details["route"]) == ("suicide", "fold_of_cycles")
    case.check("fold_of_cycles_c1", course.final_traits["prey.c"])
    at_fold = course.to_dataset().isel(step=-2)
    case.check("period", at_fold.period)
    case.check("cycle_min_at_fold", at_fold["min"])
    case.check("cycle_max_at_fold", at_fold["max"])


def test_no_suicide_if_the_alternative_prey_never_arrives():
    case = Case("B_example2_indirect")
    course = tl.predict(case.model())
    opening, end = course.events
    assert (course.outcome, opening["kind"], end["type"]) == ("singular", "invasion", "CSS")
    case.check("n2_can_invade_below_c1", opening["traits"]["prey.c"])
    case.check("densities_at_invasion", opening["densities"])
    case.check("control_ESS_c1_if_n2_never_arrives", course.final_traits["prey.c"])
    case.check("control_densities", end["densities"])
    case.check("suicide_c1", course.if_invaded.final_traits["prey.c"])


def test_two_bifurcations_close_together_are_both_found_in_order():
    case = Case("B_example2_subcritical_hopf")
    fold, hopf = [p for p in tl.bifurcate(case.model(), over={"prey.c": (6, 8)}).points if p["on"] == "equilibrium"]
    assert (fold["kind"], fold["on_attractor"], hopf["kind"], hopf["on_attractor"]) == (
        "fold",
        False,
        "subcritical_hopf",
        True,
    )
    case.check("fold_c1_not_reached", fold["at"]["prey.c"])
    case.check("suicide_c1", hopf["at"]["prey.c"])
    case.check("hopf_omega", hopf["frequency"])


def test_three_interior_equilibria():
    case = Case("B_thesis_fig29")
    model = case.model(**{"prey.c": 2})
    interior = [e for e in of_kind(tl.attractors(model), "equilibrium") if min(e["min"].values()) > 0][::-1]
    case.check("equilibria_at_c1_2", [list(e["mean"].values()) for e in interior])
    case.check("max_real_eigenvalue_at_c1_2", [e["eigenvalues"][0][0] for e in interior])
    case.check("gradients_at_c1_2", [e["gradient"]["prey.c"] for e in interior])
    lower, upper = (tl.predict(model, e["mean"]) for e in interior[::2])
    case.check("ESS_from_lower_branch_c1", lower.final_traits["prey.c"])
    assert [event["kind"] for event in upper.events] == ["transcritical", "extinction", "singular"]
    case.check("n2_lost_at_c1", upper.events[0]["traits"]["prey.c"])
    case.check("ESS_from_upper_branch_c1", upper.final_traits["prey.c"])
    case.check("densities_at_that_ESS", upper.events[-1]["densities"])


@pytest.mark.long
def test_a_specialist_predator_never_drives_suicide():
    random = np.random.default_rng(1)
    for _ in range(5):
        changes = {"alpha": random.uniform(0.55, 0.9), "b": random.uniform(0.7, 1.3), "prey.c": random.uniform(0.5, 6)}
        assert tl.predict("specialist-predator", changes, invade=True).outcome == "singular"
    assert not of_kind(tl.bifurcate("specialist-predator", over={"prey.c": (0, 8)}).points, "fold")


def test_the_canonical_equation_is_in_the_simulators_time():
    """By quadrature of its closed form, from c = 3 down to the fold."""
    c = 1.58378084 + np.linspace(1e-4, np.sqrt(3 - 1.58378084), 4001) ** 2
    excess = c * (c / (1 + c) - 0.1) - 0.25
    n = (excess + np.sqrt(excess**2 + excess + 0.25 - 0.45 * c**2)) / (0.5 * c)
    slowness = 1 / (0.02 * 0.03**2 * n * (0.45 / (1 + c * n) - (1 + c) ** -2) / 2)
    course = tl.predict("fixed-predator", {"prey.c.mutation_probability": "0.02 / size"})
    assert course.events[-1]["time"] == pytest.approx(np.sum((slowness[1:] + slowness[:-1]) / 2 * np.diff(c)), rel=1e-3)


def test_a_gradual_extinction_that_evolution_only_approaches():
    """Selection is constant, and the density 0.5 + x - x^2 falls to zero."""
    greed = with_traits(1, x={"initial": 0.1, **MUTATING})
    course = tl.predict(model({"N": greed}, ("N -> N + new N", "1 + x"), ("N ->", "0.5 + N + mean(N, other.x)^2")))
    assert (course.outcome, course.details["route"]) == ("suicide", "transcritical")
    assert course.final_traits["N.x"] == pytest.approx((1 + 3**0.5) / 2, abs=1e-5)
