"""Chaos, and what it must be told from."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import traitleap as tl
from deterministic.ecology.limit_sets import Regime
from deterministic.errors import Undecided
from deterministic.fluctuating.exponents import lasting
from tests.cases import case
from tests.deterministic.fluctuating.examples import community_of, covers, predator_and_prey
from tests.support import model


def lorenz(rho, x=31, y=31, z=20):
    """Lorenz's equations, moved to positive values: A = x + 30 and B = y + 30. Each loss is at a density's own rate."""
    gains = {"A": "10 * B", "B": f"{rho} * A + 30 * C + 30", "C": "A * B + 900"}
    losses = {"A": "10", "B": f"1 + ({30 * rho} + A * C) / B", "C": "8 / 3 + 30 * (A + B) / C"}
    events = [(f"-> new {k}", gains[k]) for k in gains] + [(f"{k} ->", losses[k]) for k in losses]
    return model({"A": x, "B": y, "C": z}, *events)


def test_the_exponent_of_lorenz():
    found = lasting(community_of(lorenz(28)))
    assert found.kind == "chaotic" and covers(found.exponent.low, found.exponent.high, 0.9056)
    assert found.exponent.margin < 0.03


@pytest.mark.long
def test_a_chaotic_transient_is_not_chaos():
    """Below rho = 24.06 the paths wander chaotically for hundreds of turns, and then rest."""
    described = lorenz(22.5)
    assert tl.trajectory(described, until=30).density[100:, 0].std() > 3
    found = lasting(community_of(described))
    assert isinstance(found, Regime) and found.densities[1, 2] == pytest.approx(21.5)


@pytest.mark.long
def test_two_cycles_side_by_side_are_quasi_periodic():
    first, second = predator_and_prey(), predator_and_prey("grass", "vole", np.sqrt(2))
    found = lasting(community_of(model(first[0] | second[0], *first[1], *second[1])))
    assert found.kind == "quasi-periodic" and covers(found.exponent.low, found.exponent.high, 0)


@pytest.mark.long
def test_a_neutral_family_is_no_attractor():
    events = [("a -> a + new a", 1), ("b + a -> b + new b", "a"), ("b ->", 1)]
    with pytest.raises(Undecided, match="neutrally stable"):
        lasting(community_of(model({"a": 2, "b": 1}, *events)))


def test_two_periods_without_a_common_one():
    """The mean density is the mean birth rate, and a disturbance fades at that rate."""
    entry, _ = tl.attractors(model({"a": 1}, ("a -> a + new a", "3 + sin(t) + sin(sqrt(2) * t)"), ("a ->", "a")))
    assert entry["kind"] == "quasi-periodic" and entry["stable"]
    assert covers(entry["low"]["mean"]["a"], entry["high"]["mean"]["a"], 3)
    assert covers(entry["low"]["largest_exponent"], entry["high"]["largest_exponent"], -3)


@pytest.mark.long
def test_the_food_chain_is_chaotic():
    found = tl.attractors(case("food-chain"))
    (entry,) = (own for own in found if own["kind"] == "chaotic")
    assert entry["stable"] and entry["reached"] and entry["largest_exponent"] == pytest.approx(0.007, abs=0.001)
    assert entry["gradient"]["Z.a"] == pytest.approx(0.002, abs=1e-6)
    assert "stable chaotic attractor" in str(found) and not any("settle on no" in note for note in found.notes)
    found.plot()


@pytest.mark.long
def test_chaos_under_seasons_against_scipy():
    def slopes(t, w):
        x, y = np.exp(w[:2])
        return [1 + 0.7 * np.sin(t / 1.2) - x - 2 * y / (0.3 + x), 2 * x / (0.3 + x) - 1, y]

    species, events = predator_and_prey(growth="1 + 0.7 * sin(t / 1.2)")
    (entry,) = (own for own in tl.attractors(model(species, *events)) if own["reached"])
    path = solve_ivp(slopes, (0, 6000), [*np.log([0.5, 0.2]), 0], "DOP853", np.linspace(1000, 6000, 11), rtol=1e-7)
    means = np.diff(path.y[2]) / 500
    assert entry["kind"] == "chaotic"
    assert abs(entry["mean"]["predator"] - means.mean()) < 6.6 * means.std(ddof=1) / np.sqrt(10)  # Student, 1e-4
