"""Fitness, establishment and evolution under periodic forcing."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import traitleap as tl
from deterministic.fitness.establishment import effective_density, establishment_flow
from tests.cases import case
from tests.deterministic.models import MUTATING, attractor
from tests.support import assert_mean, model, with_traits


def evolving(x, density=1, **keys):
    return with_traits(density, x={"initial": x, **MUTATING, **keys})


def kinds(course):
    return [event["kind"] for event in course.events]


def test_gleaners_and_opportunists():
    course = tl.predict(case("seasonal"))
    assert (course.outcome, course.final_traits["N.mu"]) == ("singular", pytest.approx(0.811303, abs=1e-6))


@pytest.mark.parametrize(
    ("year", "density", "unit"), [pytest.param(1, 1, 1, marks=pytest.mark.long), (3.2e7, 1e-8, 1e4)]
)
def test_a_date_of_emergence(year, density, unit):
    """It pays to emerge when births, 8 t, outweigh the extra deaths, 1.6."""
    date = f"(mod(t, {year}) / {year})"
    awake = f"({date} > x / {unit})"
    events = ("n -> n + new n", f"8 * {date} * {awake} * ({date} < 0.8) / {year}")
    trait = evolving(0.24 * unit, density, min=0, max=0.8 * unit, mutation_sd=0.02 * unit)
    described = model({"n": trait}, events, ("n ->", f"(0.1 + n / {density} + 1.6 * {awake}) / {year}"))
    mutants = np.array([0.05, 0.2, 0.2401, 0.7])
    expected = 4 * (0.24**2 - mutants**2) + 1.6 * (mutants - 0.24)
    np.testing.assert_allclose(tl.fitness(described)(mutants * unit) * year, expected, atol=1e-9)
    course = tl.predict(described)
    assert (course.details["singular"]["type"], course.final_traits["n.x"]) == ("CSS", pytest.approx(0.2 * unit))
    assert course.details["singular"]["curvature"] * year * unit**2 == pytest.approx(-8, rel=1e-3)


def test_a_mutant_whose_brief_season_the_residents_do_not_share():
    birth = "100 * exp(-(mod(t, 1) - x)^2 / 2e-6) * (1 + mod(t, 1))"
    found = tl.fitness(model({"n": evolving(0.3)}, ("n -> n + new n", birth), ("n ->", "n")))([0.1234, 0.71])
    np.testing.assert_allclose(found, 0.1 * np.sqrt(2 * np.pi) * (np.array([0.1234, 0.71]) - 0.3), rtol=1e-6)


def serial_transfer(x=1.0, dilution="n / 100"):
    transfer = {"transfer": {"every": 8, "set": {"n": dilution, "R": 1}}}
    growth = ("n + R -> n + new n", "x * R / (R + 0.2 * x^2)")
    return model({"R": 1, "n": evolving(x, 0.01, min=0.1)}, growth, interventions=transfer)


@pytest.mark.long
def test_a_dilution_hits_mutants_too():
    def growth(resident, mutant):
        def slopes(_, y):
            own, other = (x * max(y[0], 0) / (max(y[0], 0) + 0.2 * x**2) for x in (resident, mutant))
            return [-own * y[1], own * y[1], other]

        start = 0.01
        for _ in range(8):
            _, end, log = solve_ivp(slopes, (0, 8), [1, start, 0], "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
            start = end / 100
        return (log - np.log(100)) / 8

    assert tl.fitness(serial_transfer())(1.4) == pytest.approx(growth(1, 1.4), rel=1e-7)
    singular = brentq(lambda x: growth(x, x + 1e-3) - growth(x, x - 1e-3), 1.5, 2.5, xtol=1e-7)
    assert tl.predict(serial_transfer(1.8)).final_traits["n.x"] == pytest.approx(singular, abs=1e-5)


def test_a_density_that_is_set_must_not_add_newcomers():
    assert tl.predict(serial_transfer(1.9, 0.01)).outcome == "singular"
    refilled = model({"n": evolving(1)}, ("n ->", "x^2"), interventions={"fill": {"every": 1, "set": {"n": 1}}})
    assert "keeps adding newcomers" in tl.predict(refilled).reason


def test_establishment_depends_on_the_season():
    """Against Kendall's equation for the chance q of a lineage, -q' = (b - d) q - b q^2, with a cull of 40% a year."""
    events = ("n -> n + new n", "x * (3 + 2.5 * sin(2 * pi * t))"), ("n ->", "n")
    regime = attractor(
        model({"n": evolving(1)}, *events, interventions={"cull": {"every": 1, "remove": {"n": "0.4 * n"}}})
    )

    def birth(t):
        return 3 + 2.5 * np.sin(2 * np.pi * t)

    def flow(x):
        n = 1.0
        for _ in range(12):
            year = solve_ivp(lambda t, n: n * (birth(t) - n), (0, 1), [n], rtol=1e-10, atol=1e-12, dense_output=True)
            n = 0.6 * year.y[0, -1]

        def back(q):
            def slope(t, q):
                return -(x * birth(t) * (1 - q) - year.sol(t)) * q

            return solve_ivp(slope, (1, 0), [0.6 * q], rtol=1e-10, atol=1e-14, dense_output=True)

        q = brentq(lambda q: back(q).y[0, -1] / q - 1, 1e-7, 1)
        chance = back(q).sol
        return quad(lambda t: birth(t) * year.sol(t)[0] * chance(t)[0], 0, 1)[0]

    assert establishment_flow(regime, 0, np.array([1.2]), 0.6) == pytest.approx(flow(1.2), rel=1e-3)
    assert effective_density(regime, 0) == pytest.approx(flow(1.0001) / 3e-4, rel=1e-3)


@pytest.mark.long
def test_a_substitution_sequence_keeps_the_canonical_pace():
    events = ("n -> n + new n", "x * (3 + 2.5 * sin(2 * pi * t))"), ("n ->", "n")
    described = model({"n": evolving(1, mutation_sd=0.002, max=1.02)}, *events, run={"size": 1e4})
    path = tl.predict(described).to_dataset()
    until = np.interp(1.008, path.traits.values[:, 0], path.time.values)
    run = tl.simulate(described, method="tss", until=until, replicates=25, seed=1, workers=1)
    assert_mean(run.trait_mean.values[:, -1, 0], 1.008)


@pytest.mark.long
@pytest.mark.parametrize(("start", "best", "periods"), [(0.5, 1.2, (1, 2)), (1.2, 0.5, (2, 1))])
def test_evolution_through_a_period_doubling(start, best, periods):
    """n is x, which makes the resource's exponent 1.5 + 0.6 x. That doubles its period at 2."""
    pulse = {"breed": {"every": 1, "set": {"r": "r * exp(2.5 + 0.6 * n - exp(1) * r)"}}}
    events = (
        ("r ->", 1),
        ("n -> n + new n", f"5 + mean(n, other.x) - (x - {best})^2"),
        ("n ->", f"5 + n - (mean(n, other.x) - {best})^2"),
    )
    course = tl.predict(model({"r": 1, "n": evolving(start)}, *events, interventions=pulse))
    assert kinds(course) == ["period_doubling", "singular"] and course.final_traits["n.x"] == pytest.approx(best)
    assert course.events[0]["traits"]["n.x"] == pytest.approx(5 / 6, abs=1e-4)
    assert tuple(course.to_dataset().period.values[[0, -1]]) == periods


@pytest.mark.long
def test_seasons_let_two_specialists_coexist():
    """Each season favours one end of the trait, and the places that deaths free go to those who breed then."""
    birth = "exp(-(x - where(mod(t, 20) < 10, 1, -1))^2 / 1.2)"
    crowding = "sum(n, exp(-(other.x - where(mod(t, 20) < 10, 1, -1))^2 / 1.2))"
    described = model({"n": evolving(0.2)}, ("n -> n + new n", f"{birth} / {crowding}"), ("n ->", 0.05))
    described = described.with_changes({"n": 20})
    course = tl.predict(described, morphs=2)
    low, high = sorted(morph["traits"]["n.x"] for morph in course.morphs)
    assert (course.outcome, kinds(course)[:2]) == ("coalition", ["singular", "branching"]) and low == pytest.approx(
        -high
    )

    def births(x, season):
        return np.exp(-((x - season) ** 2) / 1.2)

    def slopes(_, y, season):
        """Two residents, and the logs of two mutants of the second."""
        rates = births(np.array([low, high, high - 1e-3, high + 1e-3]), season)
        return (rates / (rates[:2] @ y[:2]) - 0.05) * [*y[:2], 1, 1]

    state = [10, 10, 0, 0]
    for season in [1, -1] * 60:
        start = [*state[:2], 0, 0] if season == 1 else state
        state = solve_ivp(slopes, (0, 10), start, args=(season,), rtol=1e-11, atol=1e-12).y[:, -1]
    assert state[2] < 0 and state[2] == pytest.approx(state[3], rel=0.01)


def test_landes_mean_follows_the_seasons():
    trait = with_traits(1, x={"initial": 0.5, "variance": 0.01})
    course = tl.predict(model({"n": trait}, ("n -> n + new n", 2), ("n ->", "n + (x - sin(t))^2 / 2")))
    assert course.details["cycle"]["max"]["n.x"] == pytest.approx(0.01 / np.hypot(1, 0.01), rel=1e-4)


def test_a_mutant_in_two_patches_of_which_one_is_harvested():
    """A cost that is paid everywhere and always sets a mutant back by just that, whatever the residents' cycle."""
    events = ("n -> n + new n", "k * (1 + 0.5 * sin(t))"), ("n ->", "n + x^2")
    places = {
        "patches": {"a": {}, "b": {"parameters": {"k": 2}}},
        "migration": {"n": {"leave": 0.5, "return": 2, "mortality": "x^2"}},
        "corridors": {"way": {"between": ["a", "b"]}},
    }
    harvest = {"harvest": {"every": "pi", "remove": {"n.a": "0.3 * n.a"}}}
    described = model({"n": evolving(0.5)}, *events, parameters={"k": 1}, interventions=harvest, **places)
    assert tl.fitness(described)([0.2, 0.5, 0.9]) == pytest.approx([0.21, 0, -0.56], abs=1e-7)
