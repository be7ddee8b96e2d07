"""Founders of several types and discrete traits in the theory, against closed forms."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import fsolve

import traitleap as tl
from tests.support import assert_mean, assert_share, model, with_traits

PATH = 1e-6  # the integrators keep 1e-9 a step
DISTRIBUTION = 1e-2  # the error at which its grids are no longer refined
LOGISTIC = ("a -> a + new a", 2), ("a ->", "a + x")


def founded(founders, *events, x=None, **sections):
    """`founders` has the density of each value of x."""
    listed = [{"density": density, "x": value} for value, density in founders.items()]
    return model({"a": {"initial": 0, "founders": listed, "traits": {"x": x or {}}}}, *events, **sections)


def game(competition, start=0, probability=1e-6, size=1e4):
    """Lotka-Volterra competition among the values 0, 1, ..., with the effect of each column on each row."""
    terms = (f"{c} * (x == {i}) * (other.x == {j})" for (i, j), c in np.ndenumerate(competition))
    x = {"values": list(range(len(competition))), "mutation_probability": probability}
    events = ("a -> a + new a", 1), ("a ->", f"sum(a, {' + '.join(terms)})")
    return founded({start: 1}, *events, x=x, run={"size": size})


def values_and_densities(course):
    return [x for morph in course.morphs for x in (morph["traits"]["a.x"], morph["density"])]


def test_one_founder_replaces_another_logistically():
    path = tl.trajectory(founded({0.1: 0.001, 0.8: 0.5}, *LOGISTIC), until=20)
    odds = 0.002 * np.exp(0.7 * path.time)
    np.testing.assert_allclose(path.traits[:, 0], 0.8 - 0.7 * odds / (1 + odds), PATH)
    course = tl.predict(founded({0.1: 0.001, 0.8: 0.5}, *LOGISTIC))
    assert course.outcome == "static" and values_and_densities(course) == pytest.approx([0.1, 1.9])
    assert "a.x = 0.8" in str(course)


def test_clones_with_a_variance_keep_their_own_means():
    """Under linear selection each normal clone moves at its variance, and the two keep their difference."""
    path = tl.trajectory(founded({1: 0.1, 1.5: 0.5}, *LOGISTIC, x={"variance": 0.01}), until=10)
    odds = 0.2 * np.exp(0.5 * path.time)
    np.testing.assert_allclose(path.traits[:, 0], 1.5 - 0.5 * odds / (1 + odds) - 0.01 * path.time, PATH)


def test_founders_that_interbreed_start_from_their_mean():
    x = {"variance": 0.01, "inheritance": "infinitesimal", "initial": 5}
    described = founded({0.4: 0.3, 0.6: 0.1}, ("a -> a + new a", 2), ("a ->", "a + x^2"), x=x)
    path, course = tl.trajectory(described, until=50), tl.predict(described).to_dataset()
    for own in (path, course):
        np.testing.assert_allclose(own.traits[:, 0], 0.45 * np.exp(-0.02 * own.time), atol=PATH)


def test_newcomers_have_the_initial_value_and_not_a_founders():
    described = founded({0: 1, 1.5: 1}, *LOGISTIC, ("-> new a", 0.25), x={"initial": 1})
    # The best founder holds the total at 2, where newcomers decline at the rate 1.
    assert values_and_densities(tl.predict(described)) == pytest.approx([0, 1.75, 1, 0.25])
    with pytest.warns(tl.ModelWarning, match="1.5 dies out"):
        assert [x["density"] for x in tl.fitness(described).residents] == pytest.approx([1.75, 0.25])
    assert tl.trajectory(described, until=60).traits[-1, 0] == pytest.approx(0.125)


NICHE = ("a -> a + new a", "exp(-x^2 / 2)"), ("a ->", "sum(a, exp(-(x - other.x)^2 / (2 * 0.8^2)))")
MUTATION = {"mutation_probability": 1e-4, "mutation_sd": 0.01}


def test_founders_that_coexist_evolve_as_several_types():
    """They end where a single founder does after branching, and a third that cannot live with them is lost."""
    course = tl.predict(founded({-0.4: 0.3, 0.6: 0.3, 0.7: 0.1}, *NICHE, x=MUTATION, run={"size": 1e4}))
    # For a symmetric pair the gradient vanishes where the kernel between them is w^2 / (2 - w^2).
    end = 0.8 * np.sqrt(np.log(2 / 0.8**2 - 1) / 2)
    assert values_and_densities(course)[::2] == pytest.approx([-end, end], abs=1e-5)
    assert course.outcome in ("coalition", "branching") and "branching" not in [x["kind"] for x in course.events]


def test_a_sequence_starts_from_the_founders_that_coexist():
    run = tl.simulate(founded({-0.5: 0.9, 0.5: 0.1}, *NICHE), method="tss", size=1e9, until=1, samples=2, workers=1)
    assert run.density[0, -1, 0] == pytest.approx(2 * np.exp(-1 / 8) / (1 + np.exp(-1 / 1.28)))
    assert run.trait_variance[0, -1, 0] == pytest.approx(0.25)


def test_a_pip_takes_founders_that_differ_in_its_trait_alone():
    described = founded({-0.5: 0.9, 0.5: 0.1}, *NICHE)
    assert tl.pip(described, over={"a.x": (-1, 1)}, grid=10).points[0]["type"] == "branching point"


def test_attractors_have_a_population_for_each_type(tmp_path):
    """Lotka-Volterra competition, with the kernel c between the two."""
    found, (a, b), c = tl.attractors(founded({-0.4: 0.3, 0.6: 0.3}, *NICHE)), np.exp([-0.08, -0.18]), np.exp(-1 / 1.28)
    assert found.types == {"a#1": {"a.x": -0.4}, "a#2": {"a.x": 0.6}} and "a#2 is the type with a.x = 0.6" in str(found)
    both = np.array([a - c * b, b - c * a]) / (1 - c**2)
    np.testing.assert_allclose([[*x["mean"].values()] for x in found], [both, [a, 0], [0, b], [0, 0]])
    assert [(x["stable"], x["reached"]) for x in found] == [(True, True)] + 3 * [(False, False)]
    assert found[1]["invasion_rates"] == pytest.approx({"a#2": b - c * a})
    assert found[0]["gradient"]["a#1.x"] == pytest.approx(0.4 * a - both[1] * c / 0.64)
    assert found.plot(tmp_path / "a.png").axes


def test_types_that_mate_invade_at_their_own_rates():
    """The share of each among the partners cancels, but for rounding."""
    events = ("a + a -> a + a + new a", "2.3541 * exp(-x^2 / 2)"), ("a ->", "0.3 + a")
    nobody = tl.attractors(founded({0.6426: 0.64, 0.5528: 0.27, 0.1: 0.1}, *events))[-1]
    assert [*nobody["invasion_rates"].values()] == pytest.approx(
        2.3541 * np.exp(-np.square([0.6426, 0.5528, 0.1]) / 2) - 0.3
    )


def test_newcomers_are_a_type_among_the_attractors():
    found = tl.attractors(founded({0: 1}, *LOGISTIC, ("-> new a", 0.25), x={"initial": 1}))
    assert found.types == {"a#1": {"a.x": 1}, "a#2": {"a.x": 0}}
    assert [x["mean"] for x in found if x["stable"]] == [pytest.approx({"a#1": 0.25, "a#2": 1.75})]


def test_a_bifurcation_in_which_one_type_joins_another():
    """The weaker type invades where exp(-x^2 / 2) exceeds the kernel, which is at a width of 1."""
    events = NICHE[0], ("a ->", "sum(a, exp(-(x - other.x)^2 / (2 * w^2)))")
    described = founded({0: 0.3, 0.6: 0.3}, *events, x={"initial": 0}, parameters={"w": 0.8})
    (point,) = tl.bifurcate(described, over={"w": (0.5, 2)}).points
    assert (point["kind"], point["invader"], point["at"]["w"]) == ("transcritical", "a#2", pytest.approx(1))


def test_a_total_that_the_types_share_follows_its_parameter():
    """The type that needs less food leaves 0.1 of the total."""
    founders = [{"density": "d", "x": 0.1}, {"density": 0.02, "x": 0.3}]
    species = {"a": {"initial": 0, "founders": founders, "traits": {"x": {}}}, "food": 0.01}
    described = model(species, ("a + food -> a + new a", "food"), ("a -> new food", "x"), parameters={"d": 0.5})
    points = tl.bifurcate(described, over={"d": (0.01, 1)}).points
    assert {x["invader"]: x["at"]["d"] for x in points} == pytest.approx({"a#1": 0.07, "a#2": 0.27})


def test_a_trait_that_each_type_has_is_varied_in_one():
    traits = {"x": {}, "y": {"initial": 0}}
    species = {"a": {"initial": 0, "founders": [{"density": 1, "x": 0}, {"density": 1, "x": 0.6}], "traits": traits}}
    described = model(species, NICHE[0], ("a ->", f"y + {NICHE[1][1]}"))
    with pytest.raises(tl.InputError, match=r"name one, such as a#1\.y"):
        tl.bifurcate(described, over={"a.y": (0, 0.5)})
    with pytest.raises(tl.Undecided, match=r"differ in a\.x, and this needs one type"):
        tl.pip(described, over={"a.y": (0, 0.5)})
    (point,) = tl.bifurcate(described, over={"a#2.y": (0, 0.5)}).points
    assert point["at"]["a#2.y"] == pytest.approx(np.exp(-0.18) - np.exp(-0.36 / 1.28))


def test_under_lande_clones_meet_at_one_optimum():
    course = tl.predict(founded({0.4: 0.3, -0.6: 0.1}, LOGISTIC[0], ("a ->", "a + x^2"), x={"variance": 0.01}))
    assert (course.outcome, course.details["singular"]["type"]) == ("singular", "CSS")
    assert values_and_densities(course) == pytest.approx([0, 2], abs=1e-8)
    path = course.to_dataset().isel(trait=0).dropna("step", subset=["morph_traits"])
    assert path.time[-1] > 200
    np.testing.assert_allclose(path.morph_traits, np.outer(np.exp(-0.02 * path.time), [0.4, -0.6]), atol=PATH)


def test_under_lande_clones_rest_side_by_side():
    course = tl.predict(founded({-0.4: 0.3, 0.6: 0.3}, *NICHE, x={"variance": 0.01}))
    end = 0.8 * np.sqrt(np.log(2 / 0.8**2 - 1) / 2)
    assert course.outcome == "coalition" and values_and_densities(course)[::2] == pytest.approx([-end, end])


def test_patches_give_founder_types_too():
    landscape = {
        "patches": {"north": {}, "south": {"initial": {"a.x": 0.6}}},
        "corridors": {"road": {"between": ["north", "south"]}},
        "migration": {"a": {"leave": 1, "return": 1}},
    }
    end = 0.8 * np.sqrt(np.log(2 / 0.8**2 - 1) / 2)
    for x in (MUTATION, {"variance": 0.01}):
        described = model({"a": with_traits(0.3, x={"initial": -0.4, **x})}, *NICHE, run={"size": 1e4}, **landscape)
        assert values_and_densities(tl.predict(described))[::2] == pytest.approx([-end, end], abs=1e-5)
    assert tl.trajectory(described, until=5000).density[-1].values == pytest.approx(
        [*tl.predict(described).to_dict()["final_densities"].values()], 1e-4
    )
    assert tl.attractors(described).types == {"a#1": {"a.x": -0.4}, "a#2": {"a.x": 0.6}}


def test_a_trajectory_turns_to_the_distribution():
    """A normal trait under linear selection falls at its variance, whatever the neutral discrete one does."""
    traits = {"x": {"initial": 1, "variance": 0.01}, "y": {"values": [0, 1], "initial": 0, "mutation_probability": 0.1}}
    described = model({"a": with_traits(1, **traits)}, *LOGISTIC)
    with pytest.warns(tl.ModelWarning, match="the whole distribution is followed, since"):
        path = tl.trajectory(described, until=5, samples=2)
    assert 1 - path.traits[-1, 0].item() == pytest.approx(0.05, DISTRIBUTION)


def test_the_distribution_takes_over_where_no_dynamics_are_named():
    """Newcomers with x = 1 keep a balance with mutants to 0, whose equations are solved here."""
    x = {"values": [0, 1], "initial": 1, "mutation_probability": 0.1}
    described = founded({1: 1}, *LOGISTIC, ("-> new a", 0.25), x=x)
    rest = fsolve(
        lambda n: 2 * np.array([[0.9, 0.1], [0.1, 0.9]]) @ n - (n.sum() + np.arange(2)) * n + [0, 0.25], [1, 1]
    )
    course = tl.predict(described)
    assert (course.dynamics, course.outcome) == ("distribution", "balance")
    assert "the whole distribution was followed, since the canonical equation cannot honour the newcomers" in str(
        course
    )
    assert values_and_densities(course) == pytest.approx([rest[1] / rest.sum(), rest.sum()], DISTRIBUTION)
    for asked in ({"dynamics": "canonical"}, {"morphs": 2}):
        assert tl.predict(described, **asked).outcome == "undecided"


def test_mutation_and_selection_among_values():
    """Competition is the same for all, so the shares are those of the linear process. Mutation stops halfway."""
    x, chance = {"values": [0.5, 0, 1], "mutation_probability": "u"}, 0.1
    later = {"stop": {"time": 5, "set": {"u": 0}}}
    path = tl.trajectory(founded({1: 1}, *LOGISTIC, x=x, parameters={"u": chance}, interventions=later), until=10)
    deaths = np.diag(x["values"])
    growth = 2 * np.where(np.eye(3), 1 - chance, chance / 2) - deaths
    counts = np.array([expm(-deaths * max(t - 5, 0)) @ expm(growth * min(t, 5))[:, 2] for t in path.time.values])
    shares = counts / counts.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(path.trait_frequency[:, 0], shares, PATH)
    np.testing.assert_allclose(path.traits[:, 0], shares @ x["values"], PATH)


def test_a_very_rare_mutation_sweeps_on_time():
    path = tl.trajectory(founded({1: 1}, *LOGISTIC, x={"values": [0, 1], "mutation_probability": 1e-15}), until=50)
    odds = 2e-15 * np.expm1(path.time)
    np.testing.assert_allclose(path.trait_frequency[:, 0, 0], odds / (1 + odds), 1e-5)


CYCLIC = [[1, 1.3, 0.5], [0.5, 1, 1.3], [1.3, 0.5, 1]]


def test_frequent_mutants_in_a_game():
    path = tl.trajectory(game(CYCLIC, probability=0.01), until=30, samples=4)
    offspring = np.where(np.eye(3), 0.99, 0.005)
    plain = solve_ivp(
        lambda _, n: offspring @ n - n * (CYCLIC @ n), (0, 30), [1, 0, 0], t_eval=path.time, rtol=1e-10, atol=1e-13
    )
    np.testing.assert_allclose(path.trait_frequency[:, 0] * path.density.values, plain.y.T, PATH)


@pytest.mark.parametrize(
    ("competition", "outcome", "end"),
    [
        ([[1, 2], [0.5, 0.8]], "uninvadable", [1, 1.25]),
        ([[1, 0.5], [2, 0.4]], "uninvadable", [0, 1]),
        ([[1, 0.5], [0.5, 1]], "coalition", [0, 2 / 3, 1, 2 / 3]),
        ([[1, 2, 2], [0.5, 1, 2], [2, 0.5, 1]], "uninvadable", [2, 1]),  # by way of 1
    ],
)
def test_substitution_among_values(competition, outcome, end, tmp_path):
    course = tl.predict(game(competition))
    assert (course.dynamics, course.outcome, course.globally_stable) == ("substitution", outcome, True)
    assert values_and_densities(course) == pytest.approx(end)
    assert outcome != "coalition" or course.plot(tmp_path / "a.png").axes


@pytest.mark.parametrize(
    ("competition", "reason"),
    [
        ([[1, 2, 2], [0.5, 1, 2], [0.75, 2, 1]], "depends on which mutant comes first: a.x = 1; or a.x = 2"),
        ([[1, 2, 0.5], [0.5, 1, 2], [2, 0.5, 1]], "keep replacing one another"),
        ([[1, 1], [1, 1]], "is neutral there"),
    ],
)
def test_where_chance_decides_there_is_no_prediction(competition, reason):
    course = tl.predict(game(competition))
    assert course.outcome == "undecided" and reason in course.reason


def test_a_sequence_has_the_chances_and_the_waits():
    """Mutants with the advantages 0.5 and 0.25 arise at 0.005 each, establish with those chances, and then stay."""
    described = game([[1, 2, 2], [0.5, 1, 2], [0.75, 2, 1]])
    run = tl.simulate(described, method="tss", until=1e5, samples=2, replicates=150, seed=1, workers=1)
    assert_share(run.trait_frequency.values[:, -1, 0, 1] == 1, 2 / 3)
    assert_mean(run.substitution_time.values[:, 0], 1 / 0.00375)
    assert tl.predict(game([[1, 2], [0.5, 1]])).to_dict()["time"] == pytest.approx(1 / 0.005)


def test_two_mutations_at_once_could_cross_a_valley():
    locus = {"values": [0, 1], "initial": 0, "mutation_probability": 1e-6}
    events = ("a -> a + new a", "2 - 0.5 * (x != y) + 0.3 * x * y"), ("a ->", "a")
    course = tl.predict(model({"a": {"initial": 1, "traits": {"x": locus, "y": locus}}}, *events))
    assert course.outcome == "uninvadable" and course.globally_stable is False
    assert course.details["distant_mutant"]["fitness"] == pytest.approx(0.3)


def test_invasion_fitness_is_given_at_the_values(tmp_path):
    described, wanted = game(CYCLIC), 1 - np.transpose(CYCLIC)
    plot = tl.pip(described, over={"a.x": (0, 2)})
    np.testing.assert_allclose(plot.fitness, [wanted], atol=1e-9)
    assert "a.x = 0 can be invaded by 1" in str(plot) and plot.plot(tmp_path / "a.png").axes
    np.testing.assert_allclose(tl.fitness(described).to_dataset().fitness, wanted[0], atol=1e-9)
    assert np.isnan(tl.attractors(described)[0]["gradient"]["a.x"])
    with pytest.raises(tl.InputError, match="is discrete"):
        tl.bifurcate(described, over={"a.x": (0, 2)})


def test_the_whole_distribution_has_the_same_types():
    """With nothing but founders and values, its equations are those of `trajectory`, which the tests above hold."""
    for described in (founded({0.1: 0.001, 0.8: 0.5}, *LOGISTIC), game(CYCLIC, probability=0.01)):
        plain, whole = (tl.trajectory(described, until=20, **own) for own in ({}, {"dynamics": "distribution"}))
        np.testing.assert_allclose(whole.traits, plain.traits, atol=DISTRIBUTION)
        np.testing.assert_allclose(whole.density, plain.density, DISTRIBUTION)
