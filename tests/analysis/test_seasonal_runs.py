"""Runs under periodic forcing against the theory."""

import numpy as np
import pytest

import traitleap as tl
from tests.support import model, with_traits

CULL = {"cull": {"every": 5, "remove": {"n": "0.5 * n"}}}


def seasonal(trait, **sections):
    events = ("n -> n + new n", "1.5 + sin(2 * pi * t / 5)"), ("n ->", "0.5 + n + x^2")
    return model({"n": with_traits(1, x={"initial": 0, **trait})}, *events, **sections)


@pytest.mark.parametrize("sections", [{}, {"interventions": CULL}])
def test_samples_that_always_fall_in_one_season(sections):
    """The densities there are far from their means over the year, which the canonical equation gives."""
    described = seasonal({"mutation_probability": 1e-4, "mutation_sd": 0.01}, **sections)
    run = tl.simulate(described, size=2000, until=500, samples=51, replicates=10, seed=1, workers=1, method="leap")
    found = tl.compare(run)
    np.testing.assert_allclose(found.theory.density[1:], tl.trajectory(tl.load(run)).density[1:], rtol=1e-3)
    # The drift of the trait, which ten replicates need not pin down, is another matter.
    assert {gap["verdict"] for gap in found.to_dict()["gaps"] if gap["name"] == "n"} == {"agree"}
    assert abs(found.theory.density[-1, 0] / found.prediction.to_dict()["final_densities"]["n"] - 1) > 0.2


def test_a_substitution_sequence_is_compared_by_its_means():
    described = seasonal({"mutation_probability": 1e-4, "mutation_sd": 0.01})
    found = tl.compare(tl.simulate(described, size=2000, until=500, replicates=2, seed=1, workers=1, method="tss"))
    assert found.to_dict()["verdict"] == "agree" and found.theory.density.values == pytest.approx(1)


def test_one_run_with_pulses_and_no_evolution():
    run = tl.simulate(seasonal({}, interventions=CULL), size=1e5, until=100, seed=1, workers=1)
    assert tl.compare(run).to_dict()["verdict"] == "agree"
