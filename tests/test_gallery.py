"""The known answers of docs/gallery.md that no other test has."""

import numpy as np
import pytest
from scipy import integrate, special

import traitleap as tl


def test_the_red_queen_follows_jacobis_functions():
    """With u and v twice the alleles' shares less 1, u' = -s (1 - u²) v / 2 and v' = s (1 - v²) u / 2."""
    path = tl.trajectory("red-queen")
    sn, cn, dn, _ = special.ellipj(0.5 * path.time.values / 2, 0.36)
    np.testing.assert_allclose(2 * path.traits.values - 1, 0.6 * np.transpose([cn / dn, sn]), atol=1e-7)
    assert 8 * special.ellipk(0.36) / 0.5 == pytest.approx(28.01, abs=0.005)


@pytest.mark.parametrize("recovery", [0.3, 0.1])
def test_virulence_maximises_the_cases_for_each_case(recovery):
    course = tl.predict("virulence", {"recovery": recovery})
    assert course.details["singular"]["type"] == "CSS"
    assert course.final_traits["host.virulence"] == pytest.approx(0.2 + recovery, rel=1e-4)


def test_rescue_under_landes_equation():
    """The growth rate is 0.1 - 0.4 exp(-0.2 t) - 0.1 N, so the equation of 1 / N is linear."""

    def growth(t):
        return np.exp(0.1 * t - 2 * (1 - np.exp(-0.2 * t)))

    path = tl.trajectory("rescue")
    times = path.time.values
    density = np.array([growth(t) / (1 + 0.1 * integrate.quad(growth, 0, t)[0]) for t in times])
    np.testing.assert_allclose(path.traits[:, 0], 2 * np.exp(-0.1 * times), atol=1e-7)
    np.testing.assert_allclose(path.density[:, 0], density, rtol=1e-6)


@pytest.mark.parametrize(("g", "variance", "leaving"), [(0.01, 1, 0.005), (1, 0.001, 1e-4)])
def test_patches_rest_at_a_balance_of_movement_and_selection(g, variance, leaving):
    """Half of those who leave arrive in the other patch: leaving / 2 * 2 x = g variance (1 - x)."""
    course, pull = tl.predict("local-adaptation", {"g": g, "V": variance, "leaving": leaving}), g * variance
    assert course.outcome == "balance"
    assert course.details["means"]["A.x"]["A.north"] == pytest.approx(pull / (pull + leaving), rel=1e-3)
