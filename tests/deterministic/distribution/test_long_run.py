"""Where the distribution ends."""

import numpy as np
import pytest
from scipy import linalg

import traitleap as tl
from tests.cases import case
from tests.support import model, with_traits

BIRTH, SEXUAL = ("a -> a + new a", 1), {"inheritance": "infinitesimal"}


def predicted(described):
    return tl.predict(described, dynamics="distribution")


def test_rescue(tmp_path):
    path = tl.trajectory(case("rescue"), dynamics="distribution")
    assert path.density[-1, 0] == pytest.approx(0.572, abs=1e-3) and "trait variance" in str(tl.summarise(path))
    course = predicted(case("rescue"))
    # At the optimum, the load is all that keeps the density below 1.
    assert course.outcome == "balance" and "error from the grid" in str(course)
    assert course.to_dict()["final_densities"]["N"] == pytest.approx(
        1 - course.details["trait_variance"]["N.z"], rel=1e-3
    )
    assert predicted(case("rescue", V=2)).outcome == "extinct"
    tl.save(course.to_dataset(), tmp_path / "a.nc")
    assert tl.plot(tmp_path / "a.nc").axes[0].get_ylabel() == "distance from the optimum\n(mean ± sd)"


def test_mutation_selection_balance_is_the_leading_eigenvector():
    trait = {"initial": 0.5, "mutation_probability": 0.2, "mutation_sd": 0.1}
    course = predicted(model({"a": with_traits(1, x=trait)}, BIRTH, ("a ->", "a + x^2")))
    x = np.linspace(-1.5, 1.5, 301)
    mutants = np.exp(-((x - x[:, None]) ** 2) / 0.02) / np.sqrt(0.02 * np.pi) * (x[1] - x[0])
    rates, shapes = linalg.eigh(np.diag(0.8 - x**2) + 0.2 * mutants)
    assert course.to_dict()["final_densities"]["a"] == pytest.approx(rates[-1], rel=1e-3)
    assert course.details["trait_variance"]["a.x"] == pytest.approx(np.average(x**2, weights=shapes[:, -1]), rel=0.01)


def test_weak_selection_is_not_taken_for_rest():
    trait = {"initial": 1, "variance": 0.01, **SEXUAL}
    course = predicted(model({"a": with_traits(0.5, x=trait)}, BIRTH, ("a ->", "a + 1e-4 * x^2")))
    assert course.outcome == "balance" and course.final_traits["a.x"] == pytest.approx(0, abs=0.01)


def test_a_rest_on_a_ridge_is_not_an_outcome():
    trait = {"initial": 0, "variance": 0.01, "min": -1, "max": 1, **SEXUAL}
    course = predicted(
        model({"a": with_traits(1, x=trait)}, BIRTH, ("a ->", "a + 1 - 0.5 * x^2"), ("a -> a + new a", 1))
    )
    assert "least disturbance" in course.reason or abs(course.final_traits["a.x"]) > 0.5


def test_a_cycle_has_the_period_of_the_mean_field():
    """The trait is neutral."""
    prey = with_traits(0.5, x={"initial": 0, "variance": 1, **SEXUAL})
    capture = ("b + a -> b + new b", "3 * a / (1 + 3 * a)")
    described = model({"a": prey, "b": 0.3}, BIRTH, ("a ->", "a"), capture, ("b ->", 0.4))
    course, wanted = predicted(described), next(own for own in tl.attractors(described) if own["kind"] == "cycle")
    assert course.outcome == "cycle"
    assert course.details["cycle"]["period"] == pytest.approx(wanted["period"], rel=0.01)


def test_suicide():
    assert predicted(tl.load("fixed-predator")).outcome == "suicide"


def test_a_step_in_fitness_points_here():
    assert "--dynamics distribution" in tl.predict(case("contest")).reason


@pytest.mark.long
def test_a_contest_ends_as_a_mixture_in_which_all_do_equally_well():
    """A fifth of the contestants are spread evenly from 0 to 2/3, and the rest are at 2."""
    found = predicted(case("contest")).to_dict()
    ends = [*found["final_traits"].values(), *found["trait_variance"].values(), *found["final_densities"].values()]
    assert found["outcome"] == "balance" and ends == pytest.approx([5 / 3, 4 / 9, 2 / 3], rel=0.02)


@pytest.mark.long
def test_a_slowly_damped_wave_is_no_cycle():
    """Plasmid loads end spread evenly from 0 to 2 tau, where what a load costs is what it gains by transfer."""
    found = predicted(case("plasmid")).to_dict()
    ends = [*found["final_traits"].values(), *found["trait_variance"].values(), *found["final_densities"].values()]
    assert found["outcome"] == "balance" and ends == pytest.approx([1 / 2, 1 / 12, 5], rel=0.002)


def test_a_slight_oscillation_that_grows_is_no_rest():
    """It starts on an equilibrium just beyond a Hopf point, which is at a death rate of 0.5."""
    death = 0.49
    prey = death / (3 - 3 * death)
    start = {"a": with_traits(prey, x={"initial": 0, "variance": 1, **SEXUAL}), "b": (1 - prey) * (1 + 3 * prey) / 3}
    capture = ("b + a -> b + new b", "3 * a / (1 + 3 * a)")
    assert predicted(model(start, BIRTH, ("a ->", "a"), capture, ("b ->", death))).outcome in ("cycle", "undecided")
