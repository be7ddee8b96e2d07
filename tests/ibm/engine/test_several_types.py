"""Founders of several types and discrete traits in the engines, against closed forms."""

import itertools

import numpy as np
import pytest
from scipy.linalg import expm

import traitleap as tl
from tests.support import assert_mean, assert_share, model

ENGINES = pytest.mark.parametrize("method", ["exact", "leap"])
LEAP_ERROR = 0.1**2  # the square of the tolerance


def founded(founders, traits, *events, **sections):
    return model({"a": {"initial": 0, "founders": founders, "traits": traits}}, *events, **sections)


def run(described, method, **settings):
    return tl.simulate(described, method=method, **{"seed": 1, "workers": 1, "samples": 2} | settings)


@ENGINES
def test_a_variance_scatters_listed_founders_around_their_own_values(method):
    described = founded([{"count": 30, "x": 0}, {"count": 10, "x": 4}], {"x": {"variance": 0.25}})
    start = run(described, method, until=1, replicates=200).isel(time=0, trait=0)
    assert_mean(start.trait_mean, 1)
    assert_mean(start.trait_variance, 3 + 0.25 * 39 / 40)


def test_a_file_gives_exact_values_though_offspring_segregate():
    traits = {"x": {"variance": 2, "inheritance": "infinitesimal"}}
    described = founded({"text": "x,count\n1,200"}, traits, ("a -> new a", "t < 1"))
    variance = run(described, "exact", until=0.01, replicates=300).trait_variance.values[..., 0]
    # A hundredth are newborn, with half the variance; the sample's own mean and later births change that by under 1%.
    assert not variance[:, 0].any()
    assert_mean(variance[:, 1], 0.01)


@ENGINES
def test_fixation_in_a_moran_population(method):
    """Of 2 among 10, with a relative fitness of 1.5."""
    described = founded([{"count": 8, "x": 1}, {"count": 2, "x": 1.5}], {"x": {}}, ("a + a -> a + new a", "x"))
    ends = run(described, method, until=200, replicates=2000).trait_mean.values[:, -1, 0]
    assert set(ends) == {1, 1.5}
    assert_share(ends == 1.5, (1 - 1.5**-2) / (1 - 1.5**-10))


def mutation_matrix(*traits):
    """From column to row, for traits given as (number of values, probability)."""
    matrix = np.ones((1, 1))
    for n, p in traits:
        matrix = np.kron(matrix, np.where(np.eye(n), 1 - p, p / (n - 1)))
    return matrix


@pytest.mark.parametrize(("method", "size", "replicates"), [("exact", 50, 300), ("leap", 50, 300), ("leap", 1e9, 1)])
def test_mutation_and_selection_among_values(method, size, replicates):
    """Without competition the mean counts are linear. Litters of two, of which both may mutate, in either trait."""
    xs, ys, chance = [0.5, 0, 2], [0, 1], 1e-4 if size > 1e6 else 0.2
    traits = {
        "x": {"values": xs, "initial": 0, "mutation_probability": 0.3},
        "y": {"values": ys, "initial": 0, "mutation_probability": chance},
    }
    described = founded([{"density": 1}], traits, ("a -> 2 new a", "1 + y"), ("a ->", "1 + x"))
    x, y = np.transpose(list(itertools.product(xs, ys)))
    growth = 2 * mutation_matrix((3, 0.3), (2, chance)) * (1 + y) - np.diag(2 + x + y)
    wanted = (size * expm(growth)[:, 2]).reshape(3, 2)
    end = run(described, method, size=size, until=1, replicates=replicates).isel(time=-1)
    found = np.nan_to_num(end.trait_frequency.values) * end["count"].values[:, None]
    found, wanted = np.hstack([found[:, 0], found[:, 1, :2]]), np.append(wanted.sum(1), wanted.sum(0))
    if replicates > 1:
        assert_mean(found, wanted)
    else:
        np.testing.assert_allclose(found[0], wanted, rtol=LEAP_ERROR)


def test_leaps_resolve_a_mutant_that_dies_at_once():
    """At mutation-selection balance its share is the probability over its excess death rate, from the first sample."""
    traits = {"x": {"values": [0, 1], "initial": 0, "mutation_probability": 1e-3}}
    described = founded([{"density": 1}], traits, ("a -> a + new a", 1), ("a ->", "a + 200 * x"))
    shares = run(described, "leap", size=1e12, until=2, samples=11).trait_mean.values[0, 1:, 0]
    np.testing.assert_allclose(shares, 1e-3 / 200, rtol=LEAP_ERROR)


@ENGINES
def test_frequencies_tell_close_values_apart_and_histograms_keep_their_bins(method):
    founders = [{"count": n, "x": x} for n, x in [(1, 1), (2, 0.001), (5, 0.002)]]
    start = run(founded(founders, {"x": {"values": [1, 0.001, 0.002, 5]}}), method, until=1).isel(time=0).squeeze()
    assert (8 * start.trait_frequency).values.tolist() == [1, 2, 5, 0]
    assert (8 * start.trait_distribution).values.tolist() == [7, *[0] * 30, 1]
