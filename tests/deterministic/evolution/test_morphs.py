"""Several types of a species, against closed forms and plain integration."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import traitleap as tl
from tests.cases import case
from tests.deterministic.models import MUTATING
from tests.support import model, with_traits

KERNEL = "exp(-({}) / 0.72)"  # the niches of width 0.6
PAIR, PAIR_DENSITY = 0.28221, 0.56036


def niches(width):
    return tl.load("niches").with_changes({"width": width})


def types(course, species=None):
    own = (morph for morph in course.morphs if species in (None, morph["species"]))
    return np.array([[*morph["traits"].values(), morph["density"]] for morph in own])


def kinds(course):
    return [event["kind"] for event in course.events]


@pytest.mark.parametrize(
    ("width", "outcome", "expected"),
    [
        (0.8, "singular", [[0, 1]]),
        (0.6, "coalition", [[-PAIR, PAIR_DENSITY], [PAIR, PAIR_DENSITY]]),
        (0.4, "coalition", [[-0.45541, 0.51083], [0, 0.46564], [0.45541, 0.51083]]),
    ],
)
def test_narrower_niches_hold_more_types(width, outcome, expected):
    course = tl.predict(niches(width), morphs=5)
    assert (course.outcome, course.globally_stable) == (outcome, True)
    np.testing.assert_allclose(types(course), expected, atol=1e-5)


def test_a_coalition_that_only_a_distant_mutant_can_invade():
    course = tl.predict(niches(0.45), morphs=5)
    np.testing.assert_allclose(types(course)[:, 0], [-0.34926, 0.34926], atol=1e-5)
    invader = course.details["distant_mutant"]
    assert course.globally_stable is False and "a distant mutant could still invade" in str(course)
    assert (invader["traits"]["consumer.x"], invader["fitness"]) == pytest.approx((0, 0.00031), abs=5e-6)


def test_cooperators_and_defectors_end_at_the_bounds():
    course = tl.predict(case("snowdrift"), morphs=4)
    assert course.events[0]["traits"]["P.x"] == pytest.approx(0.6)
    np.testing.assert_allclose(types(course), [[0, 29 / 70], [1, 41 / 70]], atol=1e-6)


def test_the_limit_ends_a_radiation_that_never_would(tmp_path):
    course = tl.predict("branching", morphs=3)
    assert (course.outcome, len(course.morphs)) == ("branching", 3) and "limit of 3 types" in course.reason
    assert "leave out the wait" in str(course)
    tree = course.to_dataset()
    np.testing.assert_allclose(tree.morph_density.sum("morph"), tree.density)
    assert course.plot(tmp_path / "tree.png").axes[0].get_ylabel() == "niche position"


def test_the_path_after_a_branching_follows_the_canonical_equation():
    def slopes(_, x):
        kernel = np.exp(-((x - x[:, None]) ** 2) / 0.72)
        densities = np.linalg.solve(kernel, 1 - x**2)
        return 1e-3 * 0.02**2 * 1e4 / 2 * densities * (-2 * x + (kernel * (x[:, None] - x)) @ densities / 0.36)

    tree = tl.predict(niches(0.6), morphs=2).to_dataset()
    pair = tree.morph_traits.isel(trait=0).dropna("step")[1:-1]
    truth = solve_ivp(slopes, pair.time[[0, -1]], pair[0], dense_output=True, rtol=1e-10, atol=1e-12).sol(pair.time)
    np.testing.assert_allclose(pair, truth.T, atol=1e-4)


def test_two_traits_split_along_the_disruptive_direction():
    along, across = "(0.6 * {0}x + 0.8 * {0}y)", "(0.8 * {0}x - 0.6 * {0}y)"
    distance = f"({along.format('')} - {along.format('other.')})^2"
    death = f"{along.format('')}^2 + 2 * {across.format('')}^2 + sum(a, {KERNEL.format(distance)})"
    traits = {"x": {"initial": -0.4, **MUTATING}, "y": {"initial": 0.3, **MUTATING}}
    course = tl.predict(model({"a": with_traits(1, **traits)}, ("a -> a + new a", "1"), ("a ->", death)), morphs=4)
    assert (course.outcome, course.globally_stable) == ("coalition", True)
    expected = [[sign * 0.6 * PAIR, sign * 0.8 * PAIR, PAIR_DENSITY] for sign in (-1, 1)]
    np.testing.assert_allclose(types(course), expected, atol=1e-5)


def test_a_symmetric_radiation_does_not_stop_on_a_saddle():
    traits = {"x": {"initial": -0.5, **MUTATING}, "y": {"initial": 0, **MUTATING}}
    death = "x^2 + 1.3 * y^2 + sum(a, exp(-((x - other.x)^2 + (y - other.y)^2) / 0.6))"
    course = tl.predict(model({"a": with_traits(1, **traits)}, ("a -> a + new a", "1"), ("a ->", death)), morphs=3)
    assert "saddle" in kinds(course) and course.details["singular"]["convergence_stable"]
    places, densities = np.split(types(course), [2], axis=1)
    gaps = places[:, None] - places
    repulsion = (gaps * np.exp(-(gaps**2).sum(axis=2, keepdims=True) / 0.6) * densities).sum(axis=1) / 0.3
    np.testing.assert_allclose(repulsion, places * [2, 2.6], atol=1e-6)


def test_each_species_branches_by_itself():
    species = {name: with_traits(1, x={"initial": x, **MUTATING}) for name, x in (("a", -0.3), ("b", 0.5))}
    events = [(f"{name} -> {name} + new {name}", "1") for name in species]
    events += [(f"{name} ->", f"x^2 + sum({name}, {KERNEL.format('(x - other.x)^2')})") for name in species]
    course = tl.predict(model(species, *events), morphs=3)
    for name in species:
        np.testing.assert_allclose(types(course, name), [[-PAIR, PAIR_DENSITY], [PAIR, PAIR_DENSITY]], atol=1e-5)


def test_branching_on_a_cycle():
    """A cycle of other species adds a death rate, of which only the mean counts in this kind of competition."""
    clock = [("N -> N + new N", "1"), ("N ->", "N / 4 + P / (1 + N)"), ("P -> P + new P", "N / (1 + N)")]
    crowding = f"sum(a, {KERNEL.format('(x - other.x)^2')})"
    seasons = model(
        {"N": 1, "P": 1, "a": with_traits(1, x={"initial": -0.1, **MUTATING})},
        *(*clock, ("P ->", "0.5"), ("a -> a + new a", "1.25"), ("a ->", f"x^2 + 0.5 * N / (1 + N) + {crowding}")),
    )
    course = tl.predict(seasons, morphs=3)
    assert course.outcome == "coalition" and np.isfinite(course.to_dataset().period[-1])
    np.testing.assert_allclose(types(course), [[-PAIR, PAIR_DENSITY], [PAIR, PAIR_DENSITY]], atol=1e-4)


def test_types_that_branch_and_die_out_in_a_cycle():
    """Large types gain by being larger than the others of their kind, until there is too little to live on."""
    large = "(sum(a, max(other.x - 0.2, 0)^4 * other.x) / (1e-30 + sum(a, max(other.x - 0.2, 0)^4)))"
    race = f"8 * max(x - 0.2, 0) * tanh(x - {large})"
    crowding = f"sum(a, {KERNEL.format('(x - other.x)^2')})"
    size = with_traits(1, x={"initial": -0.1, **MUTATING})
    rivals = model({"a": size}, ("a -> a + new a", f"101 + {race}"), ("a ->", f"100 + x^2 + {crowding}"))
    course = tl.predict(rivals, morphs=2)
    assert course.outcome == "cycle" and kinds(course).count("branching") == 2
    (loss,) = (event for event in course.events if event["kind"] == "morph_extinction")
    large, small = loss["morph"]["a.x"], loss["traits"]["a.x"]
    assert 1 - large**2 == pytest.approx(np.exp(-((large - small) ** 2) / 0.72) * (1 - small**2), abs=1e-3)


def test_fitness_among_given_residents():
    residents = np.array([-0.4, 0.2])
    densities = np.linalg.solve(np.exp(-((residents - residents[:, None]) ** 2) / 0.32), 1 - residents**2)
    mutants = np.linspace(-1, 1, 12).reshape(3, 4)
    truth = 1 - mutants**2 - np.exp(-((mutants[..., None] - residents) ** 2) / 0.32) @ densities
    fitness = tl.fitness("niches", residents={"consumer.x": residents})
    for found in (fitness(mutants), fitness(x=mutants), fitness({"consumer.x": mutants})):
        np.testing.assert_allclose(found, truth, atol=1e-9)
    assert [own["density"] for own in fitness.residents] == pytest.approx(densities)
    assert fitness.plot().axes[0].get_xlabel() == "mutant niche position"


def test_a_resident_that_cannot_coexist_is_named():
    with pytest.warns(tl.ModelWarning, match="consumer.x = 0.9 dies out"):
        fitness = tl.fitness(niches(2), residents={"consumer.x": [0, 0.9]})
    assert fitness(0.5) == pytest.approx(0.75 - np.exp(-0.25 / 8))


@pytest.mark.parametrize(
    ("residents", "message"), [({"consumer.y": [0]}, "consumer.x"), ({"consumer.x": ["wide"]}, "wide"), ([3], "traits")]
)
def test_bad_residents(residents, message):
    with pytest.raises(tl.InputError, match=f"residents.*{message}"):
        tl.fitness("niches", residents=residents)


def test_the_isoclines_of_two_types_cross_at_their_coalition():
    plot = tl.pip(niches(0.6), over={"consumer.x": (-0.6, 0.6)}, grid=41, coexistence=True)
    slopes = plot.to_dataset().pair_gradient.isel(attractor=0)
    first, mirrored = slopes["first"].values[22:], np.diag(slopes.values[:, ::-1])[22:]
    assert brentq(lambda x: np.interp(x, first, mirrored), 0.1, 0.5) == pytest.approx(PAIR, abs=1e-3)
    assert plot.plot().axes[0].get_xlabel() == "first type's niche position"
