"""The equations of a set of types, against differences and large populations."""

import numpy as np
import pytest

import traitleap as tl
from deterministic.equations.mean_field import MeanField
from deterministic.equations.system import System
from tests.deterministic.cases import of_kind
from tests.ibm.engine.test_against_oracle import COMMUNITY
from tests.support import model


def test_the_jacobian_of_several_types_against_differences():
    field = MeanField(COMMUNITY)
    system, random = System.of(field, field.all_groups * 2), np.random.default_rng(1)
    state, inputs = random.uniform(0.1, 0.6, system.dimension), random.uniform(0.1, 0.9, system.input_count)
    _, by_state, by_inputs = system.equations.linearise(state, inputs)
    for k, d in enumerate(1e-6 * np.eye(len(state))):
        np.testing.assert_allclose(
            by_state[:, k],
            (system.equations.field(state + d, inputs) - system.equations.field(state - d, inputs)) / 2e-6,
            atol=1e-7,
        )
    for k, d in enumerate(1e-6 * np.eye(len(inputs))):
        np.testing.assert_allclose(
            by_inputs[:, k],
            (system.equations.field(state, inputs + d) - system.equations.field(state, inputs - d)) / 2e-6,
            atol=1e-7,
        )


def test_the_mean_field_is_what_a_large_population_does():
    fixed = {f"{trait.label}.{key}": 0 for trait in COMMUNITY.traits for key in ("mutation_probability", "variance")}
    described = COMMUNITY.with_changes(fixed)
    run = tl.simulate(described, size=1e13, until=3, method="leap", tolerance=0.005, seed=1)
    system, state, inputs = System.at_start(MeanField(described))
    np.testing.assert_allclose(
        system.densities(system.equations.integrate(state, inputs, (0, 3))[-1, 1:]), run.density[0, -1], rtol=1e-4
    )


def test_newcomers_leave_no_empty_equilibrium():
    (only,) = tl.attractors(model({"a": 0}, ("-> 2 new a", 3), ("a ->", 4)))
    assert only["stable"] and only["mean"] == {"a": pytest.approx(1.5)} and not of_kind([only], "cycle")
