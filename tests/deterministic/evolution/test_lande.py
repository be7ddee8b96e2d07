import numpy as np
import pytest

import traitleap as tl
from tests.cases import case
from tests.deterministic.cases import Case, named, of_kind
from tests.support import model, with_traits


def test_allee_equilibria_and_folds():
    case = Case("C_equilibria")
    upper, lower, empty = tl.attractors("allee", {"prey.v": 0.5})
    assert [entry["stable"] for entry in (upper, lower, empty)] == [True, False, True]
    case.check("x_plus", upper["mean"]["prey"])
    case.check("x_minus", lower["mean"]["prey"])
    folds = of_kind(tl.bifurcate("allee", over={"prey.v": (0, 1)}).points, "fold")
    case.check("fold_traits", [point["at"]["prey.v"] for point in folds])


@pytest.mark.parametrize("name", named("C_point"))
def test_allee_sample_points(name):
    case = Case(name)
    for k, survives in enumerate(case["survives"]):
        course = tl.predict(case.model(k), dynamics="lande")
        assert course.outcome == ("extinct" if not survives else "singular" if k else "static")
        if survives:
            assert course.final_traits["prey.v"] == pytest.approx(case["u_at_t200"][k], abs=1e-3)
            assert course.to_dict()["final_densities"]["prey"] == pytest.approx(case["x_at_t200"][k], abs=1e-3)


@pytest.mark.parametrize("name", ["B_example1_slow_passage", "B_example2_slow_passage"])
def test_the_crash_comes_late_at_a_finite_speed(name):
    case = Case(name)
    courses = [tl.predict(case.model(k), dynamics="lande") for k in range(3)]
    assert {course.outcome for course in courses} == {"suicide"}
    case.check("c1_when_n1_reaches_1em3", [course.final_traits["prey.c"] for course in courses])


def test_selection_in_one_state_moves_the_whole_species():
    """Individuals spend half their time in the state in which they are selected, at gradient -2 x."""
    trait = {"initial": 1, "variance": 1e-4}
    events = [
        ("a.out -> a.in", 5),
        ("a.in -> a.out", 5),
        ("a -> a + new a", 2),
        ("a ->", "a"),
        ("a.out ->", "0.01 * x^2"),
    ]
    path = tl.predict(model({"a": with_traits({"out": 1, "in": 1}, x=trait)}, *events)).to_dataset()
    early = path.isel(step=path.traits.values[:, 0] > 0.1)
    np.testing.assert_allclose(early.traits[:, 0], np.exp(-1e-6 * early.time), rtol=3e-3)


def test_a_mean_trait_rests_at_its_bound():
    trait = {"initial": 0.5, "max": 1, "variance": 0.1}
    course = tl.predict(model({"a": with_traits(1, x=trait)}, ("a -> a + new a", "1 + x"), ("a ->", "a")))
    assert course.outcome == "boundary" and course.final_traits["a.x"] == pytest.approx(1)


def test_a_mean_that_never_stops_runs_away():
    events = ("a -> a + new a", "x / (1 + x)"), ("a ->", "a")
    described = model({"a": with_traits(1, x={"initial": 1, "variance": 0.01})}, *events)
    assert tl.predict(described, dynamics="lande").outcome == "runaway"


def test_mutants_that_blend_away_follow_no_canonical_equation():
    mutating = {"prey.v.mutation_probability": 1e-3, "prey.v.mutation_sd": 0.01}
    assert tl.predict("allee", mutating).dynamics == "lande"
    course = tl.predict("allee", mutating, dynamics="canonical")
    assert course.outcome == "undecided" and "breed true" in course.reason
    with pytest.raises(tl.Undecided, match="breed true"):
        tl.outcome_map("allee", mutating, over={"m": (3, 4, 2), "c": (0.4, 0.5, 2)})


def test_a_sink_rests_at_a_balance_of_immigration_and_selection():
    course = tl.predict(case("sink"))
    z, n = course.final_traits["N.z"], course.to_dict()["final_densities"]["N"]
    assert course.outcome == "balance" and "immigration" in course.reason and "singular" not in course.details
    assert (0.01 / n * (2 - z), 0.01 / n + 0.3) == pytest.approx((0.3 * 0.2 * z, 0.3 * n + 0.1 * z**2))
