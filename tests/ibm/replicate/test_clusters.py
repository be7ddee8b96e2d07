"""The rule that divides a species into morphs, on clouds whose clusters are known."""

import numpy as np
import pytest
from scipy import stats

import traitleap as tl
from ibm.replicate import find_morphs
from tests.support import FALSE_ALARM, model, with_traits

MOST_SPLIT = 0.01  # of samples from one cloud; docs/recording.md promises it


def morphs(values, counts=None, /, **trait):
    values = np.reshape(values, (len(values), -1)).astype(float)
    traits = tl.load(model({"a": with_traits(1, x={"initial": 0, **trait})}, ("a ->", 1))).traits * values.shape[1]
    return find_morphs(traits, values, np.ones(len(values)) if counts is None else np.array(counts))


@pytest.mark.parametrize("law", ["normal", "random", "laplace", "exponential", "lognormal"])
def test_one_cloud_is_one_morph(law):
    draw = getattr(np.random.default_rng(1), law)
    split = [len(morphs(draw(size=shape))[1]) > 1 for shape in (30, 300, 3000, (300, 2)) for _ in range(15)]
    assert stats.binomtest(sum(split), len(split), MOST_SPLIT, "greater").pvalue > FALSE_ALARM


def test_a_cloud_of_clones_is_one_morph():
    random = np.random.default_rng(2)
    split = [len(morphs(random.normal(size=100), np.ceil(random.exponential(100, 100)))[1]) > 1 for _ in range(40)]
    assert stats.binomtest(sum(split), len(split), MOST_SPLIT, "greater").pvalue > FALSE_ALARM


@pytest.mark.parametrize("unit", [1e-200, 1, 1e9])
@pytest.mark.parametrize("centres", [[0, 10], [0, 10, 5000], range(0, 200, 20)])
def test_separate_clouds_are_found_in_any_unit(centres, unit):
    values = np.add.outer(centres, np.random.default_rng(3).normal(size=300))
    means, counts = morphs(unit * values.ravel())
    np.testing.assert_allclose(means[:, 0], unit * values.mean(axis=1))
    assert (counts == 300).all()


def test_clouds_that_overlap_in_each_trait_are_found():
    along, across = np.random.default_rng(4).normal(size=(2, 1000)) * [[10], [0.3]]
    across[:400] += 4
    assert sorted(morphs(np.transpose([along + across, along - across]))[1]) == [400, 600]


def test_strays_are_no_morph_and_hide_none():
    assert morphs([0, 1, 2], [1000, 4, 20])[1].tolist() == [1024]
    assert morphs([0, 1, 1e6], [500, 500, 3])[1].tolist() == [500, 503]
    assert morphs([0, 1], [1e12, 1e10])[1].tolist() == [1e12, 1e10]


def test_a_mutant_and_its_parent_are_one_morph():
    mutation = {"mutation_probability": 0.01, "mutation_sd": 0.02}
    assert len(morphs([0, 0.09], [500, 500], **mutation)[1]) == 1
    assert len(morphs([0, 0.11], [500, 500], **mutation)[1]) == 2


def test_each_value_of_a_discrete_trait_is_a_morph():
    means, counts = morphs(range(60), [100] * 59 + [1], values=list(range(60)))
    assert means[:, 0].tolist() == list(range(59)) and counts[-1] == 101


def test_nobody_is_no_morph():
    assert not len(morphs([1], [0])[1])
