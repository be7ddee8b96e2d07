"""Bundled models with more states or species, against those that they extend."""

import numpy as np
import pytest

import traitleap as tl
from deterministic.ecology.long_run import settle
from deterministic.ecology.mutant_growth import fitness
from deterministic.equations.mean_field import MeanField
from deterministic.equations.system import System


def attractor_and_fitness(described, mutants):
    regime = settle(*System.at_start(MeanField(described))).regime
    return regime, fitness(regime, regime.system.groups[0], np.array(mutants)[:, None])


def reduced_densities(densities, epsilon):
    foraging, hiding, _, searching, handling = np.transpose(densities)
    return np.transpose([(foraging + hiding) * epsilon, (searching + handling) / epsilon])


def assert_first_order(errors, epsilons):
    print(errors)
    assert (np.diff(np.log(errors), axis=0).T / np.diff(np.log(epsilons)) > 0.9).all()


def test_five_states_approach_the_reduced_equilibrium_and_its_fitness():
    changes, mutants, epsilons, errors = {"alpha": 10, "beta": 7}, [0.1, 0.4], (0.1, 0.01, 0.001), []
    reduced, expected = attractor_and_fitness(tl.load("timidity").with_changes(changes), mutants)
    for epsilon in epsilons:
        full = tl.load("timidity-five-state").with_changes(changes | {"epsilon": epsilon})
        regime, found = attractor_and_fitness(full, mutants)
        densities = reduced_densities(regime.densities[1], epsilon)
        errors.append([np.abs(densities / reduced.densities[1] - 1).max(), np.abs(found / expected - 1).max()])
    assert_first_order(errors, epsilons)


def test_five_states_approach_the_reduced_oscillations():
    epsilons, errors = (0.01, 0.003), []
    reduced = tl.trajectory("timidity", until=12).density.values
    for epsilon in epsilons:
        full = tl.trajectory("timidity-five-state", {"epsilon": epsilon}, until=12).density.values
        errors.append(np.abs(reduced_densities(full, epsilon) - reduced).max())
    assert_first_order(errors, epsilons)


def test_the_well_mixed_model_has_no_fold_where_two_prey_has_one():
    folds = {
        name: [p["at"]["prey.c"] for p in tl.bifurcate(name, over={"prey.c": (0.1, 8)}).points if p["kind"] == "fold"]
        for name in ("two-prey", "well-mixed")
    }
    assert folds == {"two-prey": [pytest.approx(2.53560737, abs=1e-6)], "well-mixed": []}


def test_four_species_keep_suicide_while_the_third_prey_is_scarce():
    ends = [tl.predict("four-species", {"delta3": delta3}) for delta3 in (5, 5000, 0.05)]
    assert [course.outcome == "suicide" for course in ends] == [True, True, False]
    assert ends[0].events[0]["densities"]["third"] > 0.01
    assert ends[1].final_traits["prey.c"] == pytest.approx(2.53560737, abs=1e-3)
