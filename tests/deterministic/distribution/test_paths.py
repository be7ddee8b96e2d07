"""The distribution over time, against closed forms."""

import numpy as np
import pytest
from scipy import integrate, stats

import traitleap as tl
from deterministic.distribution import TOLERANCE, distribution_path
from tests.cases import case
from tests.support import model, with_traits

BIRTH, SEXUAL = ("a -> a + new a", 1), {"inheritance": "infinitesimal"}
STEPS = 1e-3  # what the steps in time leave, relative


def path(described, until, samples=5):
    found = tl.trajectory(described, until=until, samples=samples, dynamics="distribution")
    assert found.attrs["complete"] and found.attrs["error"] <= TOLERANCE
    return found


def assert_within_error(found, name, wanted, scale, column=0):
    """The reported error must cover the true one."""
    gaps = np.abs(found[name].values[:, column] - wanted)
    assert (gaps <= 2 * found[f"{name}_error"].values[:, column].max() + STEPS * scale).all(), gaps


@pytest.mark.parametrize(("unit", "density", "pace"), [(1, 1, 1), (1e-6, 1e9, 1e4), (1e4, 1e-9, 1e-5)])
def test_selection_among_normal_clones_in_any_units(unit, density, pace):
    trait = {"initial": 2 * unit, "variance": 0.25 * unit**2}
    found = path(model({"a": with_traits(density, x=trait)}, ("a ->", f"{pace} * (x / {unit})^2")), 8 / pace)
    narrowing = 1 + 0.5 * pace * found.time.values
    assert_within_error(found, "traits", 2 * unit / narrowing, unit)
    assert_within_error(found, "trait_variance", 0.25 * unit**2 / narrowing, 0.25 * unit**2)
    survivors = density * np.exp(-4 * pace * found.time.values / narrowing) / narrowing**0.5
    np.testing.assert_allclose(found.density[:, 0], survivors, rtol=TOLERANCE)


def test_tails_that_start_far_below_rounding_lead_the_way():
    """Growth at the rate x tilts the mutants' law, whose generating function then gives the mean."""
    trait = {"initial": 0, "mutation_probability": 2.5e-5, "mutation_sd": 0.1}
    found = path(
        model({"a": with_traits(1, x=trait)}, ("a -> a + new a", 4), ("a ->", "4 + 0.1 * (mean(a, other.x) - x)")), 400
    )
    tilt = found.time.values / 10
    wanted = 1e-3 * (np.exp((0.1 * tilt) ** 2 / 2) - 1)
    np.testing.assert_allclose(found.traits[:, 0], wanted, rtol=TOLERANCE)


def test_mutants_reflect_at_the_bounds():
    """A neutral lineage takes a Poisson number of steps, each of which shrinks the cosine modes."""
    trait = {"initial": 0.1, "min": 0, "max": 1, "mutation_probability": 0.5, "mutation_sd": 0.2}
    found = path(model({"a": with_traits(1, x=trait)}, BIRTH, ("a ->", 1)), 20)
    k = np.pi * np.arange(1, 4001, 2)[:, None]
    modes = np.exp(0.5 * found.time.values * (np.exp(-((0.2 * k) ** 2) / 2) - 1))
    assert_within_error(found, "traits", 0.5 - (4 * np.cos(0.1 * k) / k**2 * modes).sum(axis=0), 0.4)


def test_sexual_variance_relaxes_with_mutation_on_top():
    trait = {"initial": 1, "variance": 0.2, "mutation_probability": 0.5, "mutation_sd": 0.4, **SEXUAL}
    found = path(model({"a": with_traits(1, x=trait)}, BIRTH, ("a ->", 1)), 6)
    assert_within_error(found, "trait_variance", 0.36 - 0.16 * np.exp(-found.time.values / 2), 0.36)


def test_both_parents_are_drawn_by_the_rate_of_the_event():
    """Were the mate drawn uniformly, the mean would move half as fast."""
    trait = {"initial": 0, "variance": 0.25, **SEXUAL}
    found = path(model({"a": with_traits(1, x=trait)}, ("a -> a + new a", "exp(x)"), ("a ->", 1)), 0.01, 2)
    assert found.traits[-1, 0] / 0.01 == pytest.approx(0.25 * np.exp(0.125), rel=TOLERANCE)


@pytest.mark.parametrize("second", [{}, SEXUAL])
@pytest.mark.parametrize("first", [{}, SEXUAL])
def test_two_traits_under_one_selection(first, second):
    """With equal births, normal laws stay nearly normal, and their moments follow closed equations."""
    traits = {"x": {"initial": 1, "variance": 0.04, **first}, "y": {"initial": 0.5, "variance": 0.09, **second}}
    found = path(model({"a": with_traits(1, **traits)}, BIRTH, ("a ->", "a + 0.2 * (x + y)^2")), 4)
    kept, founders = np.array([0.5 if own else 1 for own in (first, second)]), np.diag([0.04, 0.09])

    def slopes(_, state):
        mean, covariance = state[:2], state[2:].reshape(2, 2)
        newborn = (np.outer(kept, kept) + np.outer(1 - kept, 1 - kept)) * covariance + (1 - kept) * founders
        pull = covariance.sum(axis=1)
        return [*(-0.4 * pull * mean.sum()), *(newborn - covariance - 0.4 * np.outer(pull, pull)).ravel()]

    wanted = integrate.solve_ivp(slopes, (0, 4), [1, 0.5, *founders.ravel()], t_eval=found.time, rtol=1e-9).y
    np.testing.assert_allclose(found.traits.T, wanted[:2], atol=2e-3)
    np.testing.assert_allclose(found.trait_variance.T, wanted[[2, 5]], rtol=TOLERANCE)


def test_only_members_of_one_clone_tie():
    """Founders who are all different never tie, however many share a cell of the grid."""
    ties = ("a ->", "sum(a, x == other.x)")
    clone, varied = (model({"a": with_traits(1, x={"initial": 0, "variance": v})}, ties) for v in (0, 1))
    assert path(clone, 3).density[-1, 0] == pytest.approx(1 / 4, rel=STEPS)
    assert path(varied, 3).density[-1, 0] == pytest.approx(1)


def test_a_step_within_a_cell():
    found = path(model({"a": with_traits(1, x={"initial": 0, "variance": 1})}, ("a ->", "x > 0.37")), 3)
    above = stats.norm.sf(0.37)
    assert_within_error(found, "density", 1 - above + above * np.exp(-found.time.values), 1)


def test_the_larger_of_two_wins():
    """Ranks are all that matter, so the share below any value falls logistically."""
    found = path(
        model({"a": with_traits(1, x={"initial": 0, "variance": 1})}, ("a + a -> a + new a", "x > partner.x")), 6
    )
    x = np.linspace(-9, 9, 3601)[:, None]
    below = stats.norm.cdf(x) / (stats.norm.cdf(x) + stats.norm.sf(x) * np.exp(found.time.values))
    assert_within_error(found, "traits", 9 - integrate.trapezoid(below, x, axis=0), 2.5)


def test_a_density_slides_along_a_switch():
    culled = model({"a": with_traits(0.1, x={"initial": 0, "variance": 1})}, BIRTH, ("a ->", "3 * (a - 0.5 > 0)"))
    found = path(culled, 8, 9)
    np.testing.assert_allclose(found.density[:, 0], np.minimum(0.1 * np.exp(found.time), 0.5), rtol=TOLERANCE)


def test_a_brief_pulse_is_not_stepped_over():
    pulse = ("a ->", "1e6 * (t > 40) * (t < 40.000001)")
    found = path(model({"a": with_traits(1, x={"initial": 0, "variance": 1})}, pulse), 100)
    assert found.density[-1, 0] == pytest.approx(np.exp(-1), rel=TOLERANCE)


def test_mutation_that_an_intervention_turns_on():
    trait = {"initial": 0, "mutation_probability": "u", "mutation_sd": 0.1}
    sections = {"parameters": {"u": 0}, "interventions": {"radiate": {"time": 2, "set": {"u": 0.5}}}}
    found = path(model({"a": with_traits(1, x=trait)}, BIRTH, ("a ->", 1), **sections), 8)
    assert_within_error(found, "trait_variance", 0.005 * np.maximum(found.time.values - 2, 0), 0.03)


def test_a_rate_that_turns_negative_ends_the_path_with_its_place():
    rising = model({"a": with_traits(1, x={"initial": 0, "variance": 0.01})}, ("a ->", "2 - x"))
    with pytest.warns(tl.ModelWarning, match=r"events.e0.rate is negative"):
        found = tl.trajectory(rising, until=200, dynamics="distribution")
    assert not found.attrs["complete"] and np.isfinite(found.traits[100]) and np.isnan(found.traits[-1])


def test_an_error_above_the_tolerance_is_reported():
    """The budget buys two grids, and the second is not yet fine enough."""
    rough = distribution_path(case("plasmid"), np.linspace(0, 120, 61), budget=3e9)
    assert rough.attrs["complete"] and rough.attrs["error"] > TOLERANCE


def test_bad_dynamics():
    with pytest.raises(tl.InputError, match="did you mean 'distribution'"):
        tl.trajectory("allee", dynamics="distributions")
    with pytest.raises(tl.InputError, match="individuals never differ"):
        tl.predict("allee", {"prey.v.variance": 0}, dynamics="distribution")
