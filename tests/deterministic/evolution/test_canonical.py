"""Models that are not from the papers, against closed forms and plain integration."""

import numpy as np
import pytest

import traitleap as tl
from deterministic.evolution.canonical_equation import Blocked, CanonicalEquation
from tests.deterministic.models import MUTATING
from tests.support import model, with_traits


@pytest.mark.parametrize(("niche_width", "kind"), [(0.5, "branching point"), (0.99, "branching point"), (1.01, "CSS")])
def test_the_branching_models_singular_point(niche_width, kind):
    course = tl.predict("branching", {"niche_width": niche_width})
    singular = course.details["singular"]
    assert (course.outcome, singular["type"]) == ("singular" if kind == "CSS" else "branching", kind)
    assert singular["curvature"] == pytest.approx(niche_width**-2 - 1, rel=1e-5)
    assert course.final_traits["consumer.x"] == pytest.approx(0, abs=1e-6)


def test_invasibility_against_its_closed_form():
    plot = tl.pip("branching", over={"consumer.x": (-1, 1)}, grid=20).to_dataset().isel(attractor=0)
    x, y = plot.resident, plot.mutant
    truth = 1 - np.exp(-2 * (x - y) ** 2 - x**2 / 2 + y**2 / 2)
    np.testing.assert_allclose(plot.fitness, truth, atol=1e-9)
    np.testing.assert_array_equal(plot.mutually_invasible, (truth.values > 1e-12) & (truth.values.T > 1e-12))


def test_two_traits_of_which_one_stops_at_its_bound():
    traits = {"x": {"initial": 0, "max": 0.5, **MUTATING}, "y": {"initial": -1, **MUTATING}}
    course = tl.predict(
        model({"a": with_traits(1, **traits)}, ("a -> a + new a", "5 + x"), ("a ->", "a + (y - x)^2 / 4"))
    )
    assert course.outcome == "boundary" and list(course.final_traits.values()) == pytest.approx([0.5, 0.5], abs=1e-5)


def test_a_stretch_is_crossed_where_only_continuation_finds_the_attractor(monkeypatch):
    """As beside a period doubling, in generated model 238."""
    attractor_at = CanonicalEquation.attractor_at

    def hindered(equation, near, x):
        if near.inputs[0] < 0.5001 and x[0] > 0.5:
            raise Blocked
        return attractor_at(equation, near, x)

    monkeypatch.setattr(CanonicalEquation, "attractor_at", hindered)
    species = {"a": with_traits(1, x={"initial": 0, **MUTATING})}
    course = tl.predict(model(species, ("a -> a + new a", 2), ("a ->", "a + (x - 1)^2")))
    assert course.outcome == "singular" and course.final_traits["a.x"] == pytest.approx(1, abs=1e-6)


def test_a_red_queen_cycle():
    """The gradients are the normal form of a Hopf bifurcation, whose cycle is the unit circle."""
    growth = "{own} * ({mine} * (1 - X^2 - Y^2) {sign} {theirs}) - {mine} * ({mine} * (1 - X^2 - Y^2) {sign} {theirs})"
    chase = model(
        {"a": with_traits(1, x={"initial": 0.3, **MUTATING}), "b": with_traits(1, y={"initial": 0.2, **MUTATING})},
        ("a -> a + new a", "1 + " + growth.format(own="x", mine="X", sign="-", theirs="Y")),
        ("b -> b + new b", "1 + " + growth.format(own="y", mine="Y", sign="+", theirs="X")),
        ("a ->", "a"),
        ("b ->", "b"),
        environment={"X": "mean(a, other.x)", "Y": "mean(b, other.y)"},
    )
    course = tl.predict(chase)
    assert course.outcome == "cycle"
    assert course.details["cycle"]["period"] == pytest.approx(2 * np.pi / (1e-3 * 0.02**2 / 2), rel=1e-3)
    assert course.details["cycle"]["min"]["a.x"] == pytest.approx(-1, abs=1e-3)


def test_runaway():
    assert (
        tl.predict(
            model({"a": with_traits(1, x={"initial": 1, **MUTATING})}, ("a -> a + new a", "x"), ("a ->", "a"))
        ).outcome
        == "runaway"
    )


@pytest.mark.parametrize(
    ("events", "reason"),
    [
        ([("a -> a + new a", "2 + x + exp(-t)"), ("a ->", "a")], "depends on time"),
        ([("a -> a + new a", "1 + x")], "grows without limit"),
        ([("a -> a + new a", "1 + x"), ("a + b -> b + new b", "b"), ("b ->", 2)], "neutrally stable"),
    ],
)
def test_what_cannot_be_decided_is_said(events, reason):
    species = {"a": with_traits(1, x={"initial": 0, **MUTATING}), "b": float(len(events) == 3)}
    course = tl.predict(model(species, *events), dynamics="canonical")
    assert course.outcome == "undecided" and reason in course.reason


@pytest.mark.parametrize("dynamics", ["canonical", "lande"])
@pytest.mark.parametrize(
    ("birth", "outcome"),
    [("1 + x**2", "singular"), ("1 + x**3", "singular"), ("1 - x**2", "boundary"), ("1 - x + x**2", "boundary")],
)
def test_a_bound_does_not_hold_a_trait_at_a_fitness_minimum(dynamics, birth, outcome):
    heredity = {"variance": 0.01} if dynamics == "lande" else {"mutation_probability": 1e-3, "mutation_sd": 0.01}
    species = {"a": with_traits(1, x={"initial": 0, "min": 0, "max": 1} | heredity)}
    course = tl.predict(model(species, ("a -> a + new a", birth), ("a ->", "a")), dynamics=dynamics)
    assert course.outcome == outcome
    assert outcome == "boundary" or course.to_dict()["singular"]["type"] in ("repellor", "degenerate")


def two_traits(birth, death):
    traits = {"x": {"initial": 0.2, **MUTATING}, "y": {"initial": 0.7, **MUTATING}}
    return tl.predict(model({"N": with_traits(1, **traits)}, ("N -> N + new N", birth), ("N ->", death)))


def test_a_step_holds_one_of_two_traits():
    course = two_traits("3 + x - (y - 1)^2 / 2", "1 + N + (x > 1)")
    assert (course.details["singular"]["type"], course.details["singular"]["shape"]) == ("CSS", "step")
    assert list(course.final_traits.values()) == pytest.approx([1, 1], abs=1e-4)


def test_a_ridge_that_only_joint_mutations_climb():
    course = two_traits("2 + min(x, y)", "N + (x^2 + 2 * y^2) / 4")
    assert course.outcome == "undecided" and "ridge" in course.reason


@pytest.mark.parametrize("bound", [0, -131.224, 0.1 + 0.2])
def test_a_singular_strategy_that_lies_on_a_bound(bound):
    trait = with_traits(1, x={"initial": bound + 0.3, "min": bound, **MUTATING})
    course = tl.predict(model({"a": trait}, ("a -> a + new a", "2"), ("a ->", f"a + sqrt(1 + (x - {bound})^2)")))
    assert (course.outcome, course.final_traits["a.x"]) == ("singular", pytest.approx(bound, abs=1e-7))
