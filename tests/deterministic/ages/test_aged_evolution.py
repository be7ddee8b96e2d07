"""Fitness and evolution with ages."""

import numpy as np
import pytest

import traitleap as tl
from deterministic.ages.mutants import AgedMutant
from deterministic.ecology.limit_sets import solve
from deterministic.equations import MeanField, System
from deterministic.fitness.establishment import effective_density
from tests.deterministic.ages.references import MUTATION, maturation_fitness, maturing
from tests.support import model, with_traits


@pytest.mark.parametrize("described", ["maturation", maturing()], ids=["event", "step"])
def test_fitness_solves_euler_and_lotkas_equation(described):
    mutants, found = np.linspace(0.1, 30, 40), tl.fitness(described)
    assert found(mutants) == pytest.approx([maturation_fitness(2, x) for x in mutants], abs=1e-6)
    assert "discretising age" in found.notes[-1]


@pytest.mark.parametrize(
    ("described", "year", "fish"),
    [
        ("maturation", 1, 1),
        (maturing(3e7, 1e-8, 6), 3e7, 1e-8),
    ],
)
@pytest.mark.long
def test_maturity_comes_to_its_css(described, year, fish):
    found = tl.predict(described).to_dict()
    assert (found["outcome"], found["singular"]["type"], found["globally_stable"]) == ("singular", "CSS", True)
    assert found["final_traits"]["fish.maturity"] == pytest.approx(4 * year, 1e-6)
    assert sum(found["final_densities"].values()) == pytest.approx(3.33073 * fish, 1e-5)
    assert found["singular"]["curvature"] == pytest.approx(-1 / 48 / year**3, 1e-4) and found["age_error"] < 1e-6


def at_equilibrium(described):
    """The density, and the effective one."""
    field = MeanField(tl.load(described))
    system = System.of(field, field.all_groups)
    regime = solve(system, field.start, np.zeros(system.count), iterations=30)
    return regime.densities[1].sum(), effective_density(regime, 0)


def test_establishment_follows_the_variance_of_offspring():
    """A mutant establishes with the chance 2 s T / variance (Haldane 1927), and births come at density / 2.

    One in e matures, at the age 2, and then has a geometric number of offspring with the mean e.
    """
    density, effective = at_equilibrium("maturation")
    assert effective == pytest.approx(density / 2 * 2 * (2 + 2) / (2 * np.e), 1e-6)


def test_establishment_with_one_litter_in_a_life():
    """Each has 3 offspring with the chance 1 / 3, at the age 1."""
    events = [("a -> 3 new a", None, {"age": "x"}), ("a ->", "a")]
    density, effective = at_equilibrium(model({"a": with_traits(1, x={"initial": 1})}, *events))
    assert effective == pytest.approx(density * np.log(3) * 1.5 * 2 / 2, 1e-5)


@pytest.mark.long
def test_pip_of_maturation():
    found = tl.pip("maturation", over={"fish.maturity": (0.5, 12)}, grid=12)
    table = found.fitness[0].dropna("resident", how="all")
    right = [[maturation_fitness(x, y) for y in table.mutant.values] for x in table.resident.values]
    assert table.values == pytest.approx(np.array(right), abs=1e-6) and len(table) == 10
    assert [x["type"] for x in found.points if x["kind"] == "singular"] == ["CSS"]


def test_lives_followed_step_by_step_contradict_a_wrong_gradient(monkeypatch):
    rates = AgedMutant.growth_rates
    monkeypatch.setattr(AgedMutant, "growth_rates", lambda *given: -rates(*given))
    found = tl.predict("maturation")
    assert found.outcome == "undecided" and "in the plain equations larger mutants" in found.reason


@pytest.mark.long
def test_competitors_that_age_branch_as_others_do():
    """Age only adds deaths that are the same for all, and these scale both types' competition alike."""
    trait = {"initial": 0.1, **MUTATION, "mutation_sd": 0.02}
    events = [("a -> a + new a", "(age > 0.5) * 2"), ("a ->", "0.1 * age")]
    events.append(("a ->", "exp(x^2 / 2) * sum(a, exp(-(x - other.x)^2 / (2 * 0.7^2)))"))
    found = tl.predict(model({"a": with_traits(1, x=trait)}, *events), morphs=2)
    apart = 0.7 * np.sqrt(np.log(2 / 0.49 - 1) / 2)
    assert [x["traits"]["a.x"] for x in found.morphs] == pytest.approx([-apart, apart], 1e-5)


def test_on_a_cycle_fitness_is_refused():
    cycling = tl.load("blowflies").to_dict()
    cycling["species"]["fly"]["traits"] = {"x": {"initial": 0, **MUTATION}}
    assert "cycle with period 18.5" in tl.predict(tl.Model(**cycling)).reason
