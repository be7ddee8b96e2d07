"""Founders on or near a peak of fitness, around which mutants gather within much less than one mutational step."""

import numpy as np
import pytest
from scipy import linalg, stats

import traitleap as tl
from deterministic.distribution.grids import make_grids
from deterministic.distribution.inheritance import Inheritance
from tests.support import model, with_traits

STEPS = 1e-3  # what the steps in time leave, relative


def house_of_cards(chance, load="0.5 * x^2", **trait):
    x = {"initial": 0, "mutation_probability": chance, "mutation_sd": 1, **trait}
    return model({"a": with_traits(0.1, x=x)}, ("a -> a + new a", 1), ("a ->", f"a + {load}"))


def balance(chance, load=lambda x: x**2 / 2):
    """Density and variance, from the leading eigenvector on points that crowd towards 0."""
    edges = 1e-4 * np.sinh(np.linspace(-12, 12, 401))
    x, roots = (edges[1:] + edges[:-1]) / 2, np.sqrt(np.diff(edges))
    mutants = roots[:, None] * stats.norm.pdf(x[:, None] - x) * roots
    rates, shapes = linalg.eigh(np.diag(1 - chance - load(x)) + chance * mutants)
    return rates[-1], np.average(x**2, weights=roots * shapes[:, -1])


def assert_ends_at(described, density, variance):
    """The reported error must be small, and cover the true one."""
    found = tl.predict(described, dynamics="distribution").to_dict()
    assert found["outcome"] == "balance" and found["error"] <= 0.01
    assert found["final_densities"]["a"] == pytest.approx(density, abs=STEPS)
    assert abs(found["trait_variance"]["a.x"] - variance) <= 2 * found["trait_variance_error"]["a.x"] + STEPS * variance


@pytest.mark.parametrize("chance", [0.05, *(pytest.param(x, marks=pytest.mark.long) for x in (0.1, 0.003))])
@pytest.mark.long
def test_founders_on_the_optimum_give_way_to_mutants_near_it(chance):
    assert_ends_at(house_of_cards(chance), *balance(chance))


@pytest.mark.long
def test_founders_beside_the_optimum_do_not_hold_the_mean():
    assert_ends_at(house_of_cards(0.05, initial=0.02), *balance(0.05))


def test_founders_on_a_cusp_last():
    assert_ends_at(house_of_cards(0.05, "sqrt(abs(x))"), 0.95, balance(0.05, lambda x: np.abs(x) ** 0.5)[1])


def test_a_path_reaches_the_same_balance():
    found = tl.trajectory(house_of_cards(0.01), until=1e5, samples=3, dynamics="distribution")
    assert found.trait_variance[-1, 0] == pytest.approx(balance(0.01)[1], rel=0.005)


def test_slivers_leave_the_law_of_mutation_as_it_is():
    (grid,) = make_grids(house_of_cards(1, initial=0.3, min=-40, max=47), level=1)
    offspring = Inheritance(grid, grid.traits).mutated(grid.shares([0.3]))
    (axis,) = grid.axes
    slivers = slice(len(axis.atoms), axis.first_cell)
    assert offspring[slivers, 0] / axis.widths[slivers] == pytest.approx([stats.norm.pdf(0)] * 10, rel=0.02)
    assert (offspring >= 0).all()
    assert [offspring.sum(), *grid.moments(0, offspring)] == pytest.approx([1, 0.3, 1], rel=1e-9)
