"""Two parents, choice and infection."""

import itertools

import numpy as np
import pytest
from scipy import integrate, optimize

import traitleap as tl
from deterministic.distribution import TOLERANCE
from tests.support import assert_mean, model, with_traits

SEXUAL, BOTH = {"inheritance": "infinitesimal"}, {"parents": "both"}
MATING, DEATH = "a + a -> a + a + new a", ("a ->", 1)


def path(described, until):
    found = tl.trajectory(described, until=until, samples=5, dynamics="distribution")
    assert found.attrs["complete"] and found.attrs["error"] <= TOLERANCE
    return found


def test_discrete_types_against_a_sum_over_all_pairs():
    values, switching = {"x": [0, 1], "y": [0, 1, 3]}, {"x": 0.1, "y": 0.2}
    traits = {
        name: {"initial": 0, "values": own, "mutation_probability": switching[name]} for name, own in values.items()
    }
    described = model(
        {"a": with_traits({"well": 0.8, "ill": 0.2}, **traits)},
        ("a.well + a -> a.well + a + 2 new a.well", "1 + x * partner.y", BOTH | {"choice": "1 + 4 * (y == partner.y)"}),
        (
            "a.well + a.ill -> a.ill + a.ill",
            "(1 + partner.y) / (1 + x + partner.x)",
            {"catch": ["y"], "choice": "1 + x * partner.y"},
        ),
        ("a ->", "2 * a + 0.3 * y"),
    )
    found, types = path(described, 4), list(itertools.product(*values.values()))
    x, y = np.transpose(types)

    def mutants(name, own):
        kept = 1 - switching[name]
        return np.where({"x": x, "y": y}[name] == own, kept, switching[name] / (len(values[name]) - 1))

    def slopes(_, state):
        well, ill = state = state.reshape(2, -1)
        changes = -state * (2 * state.sum() + 0.3 * y)
        for i, j in np.ndindex(len(types), len(types)):
            mates, sources = (well + ill) * (1 + 4 * (y == y[i])), ill * (1 + x[i] * y)
            litter = 2 * well[i] * (1 + x[i] * y[j]) * mates[j] / mates.sum()
            changes[0] += (
                litter * (mutants("x", x[i]) + mutants("x", x[j])) * (mutants("y", y[i]) + mutants("y", y[j])) / 4
            )
            infections = well[i] * (1 + y[j]) / (1 + x[i] + x[j]) * sources[j] / sources.sum()
            changes[0, i] -= infections
            changes[1] += infections * (x == x[i]) * mutants("y", y[j])
        return changes.ravel()

    start = np.outer([0.8, 0.2], np.eye(len(types))[0]).ravel()
    wanted = integrate.solve_ivp(slopes, (0, 4), start, t_eval=found.time, rtol=1e-8, atol=1e-12).y.T.reshape(5, 2, -1)
    labels = ["a.well", "a.ill"]
    np.testing.assert_allclose(found.density.sel(population=labels), wanted.sum(axis=2), rtol=1e-3)
    np.testing.assert_allclose(found.traits, wanted.sum(axis=1) @ types / wanted.sum(axis=(1, 2))[:, None], atol=1e-3)


def test_like_mating_with_like_widens_a_normal_law():
    """A mate's trait regresses on the chooser's with the slope V / (V + tolerance^2)."""
    trait = {"initial": 3, "variance": 0.1, **SEXUAL}
    choosy = model({"a": with_traits(1, x=trait)}, (MATING, 1, BOTH | {"choice": "exp(-(x - partner.x)^2 / 2)"}), DEATH)

    def gain(variance):
        slope = variance / (variance + 1)
        return variance * ((1 + slope) ** 2 + 1 - slope) / 4 + 0.05 - variance

    assert path(choosy, 40).trait_variance[-1, 0] == pytest.approx(optimize.brentq(gain, 0.1, 0.3), rel=1e-3)


@pytest.mark.parametrize(
    ("first", "second", "rate"),
    [
        ({}, {}, "1"),
        ({}, SEXUAL, "1"),
        (SEXUAL, SEXUAL, "1"),
        ({}, {}, "exp(1e-9 * x * partner.x)"),
        (SEXUAL, {}, "exp(1e-9 * x * partner.x)"),
        pytest.param({}, SEXUAL, "exp(1e-9 * x * partner.x)", marks=pytest.mark.long),
        pytest.param(SEXUAL, SEXUAL, "exp(1e-9 * (x + y) * (partner.x + partner.y))", marks=pytest.mark.long),
    ],
)
def test_two_parents_halve_the_covariance_of_two_traits(first, second, rate):
    """The other rates are 1 too, but have to be worked out pair by pair. Normal laws stay nearly normal."""
    traits = {"x": {"initial": 1, "variance": 0.04, **first}, "y": {"initial": 0.5, "variance": 0.09, **second}}
    found = path(model({"a": with_traits(1, **traits)}, (MATING, rate, BOTH), ("a ->", "a + 0.2 * (x + y)^2")), 2)
    blends, founders = np.array([bool(first), bool(second)]), np.diag([0.04, 0.09])

    def slopes(_, state):
        mean, covariance = state[:2], state[2:].reshape(2, 2)
        newborn = (covariance + np.where(blends, founders, np.diag(np.diag(covariance)))) / 2
        pull = covariance.sum(axis=1)
        return [*(-0.4 * pull * mean.sum()), *(newborn - covariance - 0.4 * np.outer(pull, pull)).ravel()]

    wanted = integrate.solve_ivp(slopes, (0, 2), [1, 0.5, *founders.ravel()], t_eval=found.time, rtol=1e-9).y
    np.testing.assert_allclose(found.traits.T, wanted[:2], atol=2e-4)
    np.testing.assert_allclose(found.trait_variance.T, wanted[[2, 5]], rtol=2e-3)


@pytest.mark.parametrize("variance", [0, 0.25])
def test_a_trait_is_caught_from_another_species(variance):
    """Choosing by exp(x) shifts a normal law by its variance. Each taker is then a mutant, with the chance 1/2."""
    species = {
        "a": with_traits(1, x={"initial": 0, "mutation_probability": 0.5, "mutation_sd": 0.4}),
        "b": with_traits(2, x={"initial": 5, "variance": variance}),
    }
    found = path(model(species, ("a + b -> a + b", 1, {"catch": ["x"], "choice": "exp(partner.x)"})), 3)
    taken, mean = 1 - np.exp(-found.time.values), 5 + variance
    np.testing.assert_allclose(found.traits[:, 0], taken * mean, rtol=1e-3)
    np.testing.assert_allclose(
        found.trait_variance[:, 0], taken * (variance + 0.08 + (1 - taken) * mean**2), rtol=TOLERANCE
    )


def test_nothing_happens_without_a_choice_and_a_negative_one_is_named():
    def culled(choice):
        return model({"a": with_traits(1, x={"initial": 0, "variance": 1})}, ("a + a -> a", 1, {"choice": choice}))

    assert path(culled("0 * partner.x"), 1).density[-1, 0] == pytest.approx(1)
    with pytest.raises(tl.Undecided, match="rate or its choice is negative"):
        path(culled("2 + partner.x"), 1)


@pytest.mark.parametrize("dynamics", ["lande", "distribution"])
def test_mothers_come_to_have_as_many_sons_as_daughters(dynamics):
    """Those who have more sons pass that on to them, so males have a mean that is higher by twice the variance."""
    found = tl.predict("sex-ratio", dynamics=dynamics)
    assert found.details["means"]["bird.sons"] == pytest.approx({"bird.female": 0.5, "bird.male": 0.506}, abs=1e-4)
    assert found.to_dict()["final_densities"] == pytest.approx({"bird.female": 0.5, "bird.male": 0.5}, rel=1e-4)
    assert "bird.sons: bird.female = 0.5," in str(found)


def test_lande_selects_both_parents_by_half():
    """The mean moves at 0.01 * (3 - 1) / 2 * exp(2 x)."""
    trait = {"initial": 0, "variance": 0.01, **SEXUAL}
    found = tl.trajectory(
        model({"a": with_traits(1, x=trait)}, (MATING, "exp(3 * x - partner.x)", BOTH), DEATH), until=10
    )
    assert found.traits[-1, 0] == pytest.approx(-np.log(1 - 0.2) / 2, rel=1e-6)


@pytest.mark.long
def test_hosts_and_their_pathogen():
    found = tl.predict("host-pathogen", dynamics="distribution").to_dict()
    ends = [*found["final_traits"].values(), *found["final_densities"].values()]
    assert ends == pytest.approx([0.30672, 0.48870, 0.60899, 0.83450], rel=0.005)
    assert "host.virulence leaves out host.healthy" in found["reason"]


@pytest.mark.long
@pytest.mark.parametrize("tolerance", [0.05, 10])
def test_choosy_individuals_spread_as_the_distribution_does(tolerance):
    choosy = tl.load("mate-choice").with_changes({"tolerance": tolerance})
    run = tl.simulate(choosy, method="exact", until=300, samples=61, replicates=6, seed=1)
    wanted = tl.predict(choosy, dynamics="distribution").details["trait_variance"]["fish.x"]
    assert_mean(run.trait_variance[:, 20:, 0].mean("time"), wanted)
