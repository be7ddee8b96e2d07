"""Steps and kinks in fitness, and traits in any units."""

import numpy as np
import pytest

import traitleap as tl
from tests.cases import case
from tests.deterministic.models import MUTATING
from tests.support import model, with_traits


def evolving(birth, start=0.2, **keys):
    species = {"a": with_traits(1, x={"initial": start, **MUTATING, **keys})}
    return model(species, ("a -> a + new a", birth), ("a ->", "a"))


@pytest.mark.parametrize(("name", "end", "words"), [("contest", 2, "its bound"), ("plasmid", 3, "dies out")])
def test_a_step_at_every_resident(name, end, words):
    course = tl.predict(case(name))
    step = course.details["step"]
    assert course.outcome == "undecided" and step["invaders"] == ["larger"] and "tss" in course.reason
    assert step["leads_to"] == pytest.approx(end, abs=1e-5) and words in course.reason
    (entry,) = (x for x in tl.attractors(case(name)) if x["reached"])
    assert np.isnan(entry["gradient"][step["trait"]]) and "larger mutants invade" in entry["no_gradient"][step["trait"]]


def test_the_methods_that_a_step_points_to_follow_it():
    run = tl.simulate(case("contest"), method="tss", until=1e4, replicates=1, seed=1)
    assert run.trait_mean[0, -1, 0] > 1.95
    plot = tl.pip(case("contest"), over={"A.x": (0, 2)}, grid=11)
    assert (np.diagonal(plot.fitness[0], 1) > 0).all() and "step" in plot.notes[0]


def test_lande_does_not_pass_over_a_step():
    varying = case("contest", **{"A.x.variance": 0.01, "A.x.mutation_probability": 0})
    assert "step in fitness" in tl.predict(varying).reason
    with pytest.raises(tl.Undecided, match="step in fitness"):
        tl.trajectory(varying, until=1)


@pytest.mark.parametrize("drop", [0.5, 0.001])
def test_a_step_down_at_one_value_holds_the_trait(drop):
    course = tl.predict(evolving(f"2 + x - {drop} * (x > 1)", max=3))
    assert course.outcome == "singular" and course.final_traits["a.x"] == pytest.approx(1, abs=1e-4)
    assert (course.details["singular"]["type"], course.details["singular"]["shape"]) == ("CSS", "step")


def test_a_step_up_at_one_value_is_passed():
    course = tl.predict(evolving("2 + x + 0.5 * (x > 1)", max=3))
    assert course.outcome == "boundary" and course.final_traits["a.x"] == 3


def test_a_maximum_at_a_kink():
    course = tl.predict(case("essential-resources"))
    # u (1 - n) = (1 - u) (2 - n) = 0.2
    assert course.final_traits["N.u"] == pytest.approx(0.3 + np.sqrt(0.29), abs=1e-7)
    found = course.details["singular"]
    assert (found["type"], found["shape"], found["curvature"]) == ("CSS", "kink", None)
    (point,) = (x for x in tl.pip(case("essential-resources"), over={"N.u": (0.3, 0.88)}, grid=5).points if "type" in x)
    assert point["type"] == "CSS" and point["at"]["N.u"] == pytest.approx(0.3 + np.sqrt(0.29), abs=1e-6)


@pytest.mark.parametrize("heredity", [{}, {"variance": 0.01, "mutation_probability": 0}])
def test_a_kink_in_the_trait_alone(heredity):
    course = tl.predict(evolving("3 - abs(x - 1) + 0.3 * x", **heredity))
    assert course.outcome == "singular" and course.final_traits["a.x"] == pytest.approx(1, abs=1e-4)
    assert (course.details["singular"]["type"], course.details["singular"]["shape"]) == ("CSS", "kink")


def test_one_trait_rests_on_a_kink_while_another_moves_on():
    traits = {"x": {"initial": 0.8, **MUTATING}, "y": {"initial": -1, **MUTATING}}
    described = model({"a": with_traits(1, **traits)}, ("a -> a + new a", "9 - abs(x - 1) - (y - 1)^2"), ("a ->", "a"))
    course = tl.predict(described)
    assert course.outcome == "singular" and [*course.final_traits.values()] == pytest.approx([1, 1], abs=1e-4)


def test_a_pointed_kernel_has_no_curvature():
    found = tl.predict(case("pointed-kernel")).to_dict()["singular"]
    assert (found["shape"], found["curvature"], found["evolutionarily_stable"]) == ("kink", None, False)


@pytest.mark.parametrize("unit", [1e-9, 1e-5, 1e6])
def test_the_unit_of_a_trait(unit):
    course = tl.predict(case("small-trait", unit=unit))
    assert course.details["singular"]["type"] == "CSS" and course.final_traits["A.v"] == pytest.approx(unit / 2)
    assert course.details["singular"]["curvature"] == pytest.approx(-16 / unit**2, rel=1e-5)


@pytest.mark.parametrize(("origin", "sd"), [(1e4, 0.02), (0, 1e-7)])
def test_the_origin_of_a_trait_and_the_size_of_its_mutations(origin, sd):
    course = tl.predict(evolving(f"1 + exp(-(x - {origin} - 1)^2)", origin, mutation_sd=sd))
    assert course.final_traits["a.x"] - origin == pytest.approx(1, abs=1e-6)
    assert course.details["singular"]["curvature"] == pytest.approx(-2, rel=1e-4)


@pytest.mark.parametrize(("start", "gain", "end"), [(0, 1, 1), (0.5, 0.2, 0)])
def test_a_state_that_only_some_traits_lead_to(start, gain, end):
    """Time in the second state pays or costs, and nobody enters it at x = 0."""
    species = {"a": with_traits({"home": 1, "away": 0}, x={"initial": start, "min": 0, "max": 1, **MUTATING})}
    events = ("a.home -> a.away", "x"), ("a.away -> a.home", 3), ("a ->", "a")
    births = ("a.home -> a.home + new a.home", 0.5), ("a.away -> a.away + new a.home", gain)
    course = tl.predict(model(species, *events, *births))
    assert course.outcome == "boundary" and course.final_traits["a.x"] == end
    assert (course.to_dict()["final_densities"]["a.away"] > 0) == bool(end)
