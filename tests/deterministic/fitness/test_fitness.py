"""Fitness and establishment, against plain integration and closed forms."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import traitleap as tl
from deterministic.ecology.mutant_growth import fitness
from deterministic.fitness.establishment import effective_density
from deterministic.fitness.gradients import gradient
from tests.deterministic.models import MUTATING, attractor
from tests.support import model, with_traits


@pytest.mark.parametrize(("capacity", "kind"), [(1.5, "equilibrium"), (8, "cycle")])
def test_fitness_with_states_against_plain_integration(capacity, kind):
    hiding = model(
        {"prey": with_traits({"out": 1, "in": 0}, shy={"initial": 0.2, **MUTATING}), "hunter": 0.5},
        ("prey.out -> prey.out + new prey", 1),
        ("prey ->", f"prey / {capacity}"),
        ("prey.out -> prey.in", "shy * hunter"),
        ("prey.in -> prey.out", 2),
        ("hunter + prey.out -> hunter + new hunter", "prey.out / (1 + prey.out)"),
        ("hunter ->", 0.4),
    )
    regime = attractor(hiding)
    group, span = regime.system.groups[0], regime.period or 10

    def growth(shy):
        def slopes(_, y):
            (out, hidden, hunter), mutants = y[:3], y[3:].reshape(2, 2)
            risk, crowding = hunter / (1 + out), (out + hidden) / capacity
            matrices = [
                np.array([[1 - crowding - risk - x * hunter, 2], [x * hunter, -2 - crowding]]) for x in (0.2, shy)
            ]
            return [*matrices[0] @ y[:2], risk * out - 0.4 * hunter, *(matrices[1] @ mutants).ravel()]

        start = [*regime.system.densities(regime.nodes[0]), 1, 0, 0, 1]
        end = solve_ivp(slopes, (0, span), start, "DOP853", rtol=1e-11, atol=1e-13).y[3:, -1]
        return np.log(np.abs(np.linalg.eigvals(end.reshape(2, 2))).max()) / span

    assert regime.kind == kind
    np.testing.assert_allclose(
        fitness(regime, group, np.array([[0.2], [0], [1.5]])), [0, growth(0), growth(1.5)], atol=1e-6
    )
    assert gradient(regime, group, np.array([0.2]))[0] == pytest.approx(
        (growth(0.2001) - growth(0.1999)) / 2e-4, abs=1e-6
    )


def test_the_establishment_factor():
    regime = attractor(tl.load("timidity"))
    (prey, predator), weights = regime.system.densities(regime.orbit.states).T, regime.orbit.weights
    free = 1 / (1 + 0.25 * predator)
    birth, death = (2 - 2 * prey * free) * free, 1 + 16 * predator * free / (1 + 16 * prey * free)
    assert effective_density(regime, 0) == pytest.approx((weights @ birth) / (weights @ (death / prey)), rel=1e-6)
    # Litters of 3: 3 births and a variance of 9 + 3 per unit of time, at density 3.
    litters = model({"a": with_traits(1, x={"initial": 0})}, ("a -> a + 3 new a", 1), ("a ->", "a"))
    assert effective_density(attractor(litters), 0) == pytest.approx(3 * 2 * 3 / 12)
