"""Runs of a contest tend to the distribution, but only with the logarithm of their size.

The trait climbs as a front, which is pulled by mutants far ahead of the bulk. No engine can hold the types of 1e15
individuals who all meet, so `on_a_lattice` stands in for them there. It is held against the engine where both can go.
"""

import numpy as np
import pytest
from scipy.ndimage import convolve1d
from scipy.special import exprel

import traitleap as tl
from deterministic.distribution import distribution_path
from tests.cases import case
from tests.support import assert_mean

UNTIL = 400
MUTATION_PROBABILITY, MUTATION_SD = 1e-4, 0.02  # as in the case
SPACING, STEP = MUTATION_SD / 5, 0.2
COUNTLESS = 1e12  # individuals, among whom chance is left out


def on_a_lattice(size, replicates):
    """The mean trait at the end. In each step, every clone is a linear birth-death process."""
    random, x = np.random.default_rng(1), np.arange(0, 2 + SPACING / 2, SPACING)
    counts = np.tile(size * np.isclose(x, 0.5), (replicates, 1))
    birth, jumps = 1 - 0.2 * x, np.exp(-((np.arange(-50, 51) * SPACING / MUTATION_SD) ** 2) / 2)

    def death(counts):
        smaller = np.cumsum(counts, axis=1) - counts / 2
        return (1.5 * counts.sum(axis=1, keepdims=True) - smaller) / size

    for _ in range(round(UNTIL / STEP)):
        midway = counts * np.exp((birth - death(counts)) * STEP / 2)
        growth = (birth - death(midway)) * STEP
        ratio = 1 / (1 + birth * STEP * exprel(growth))  # of the geometric size of a surviving family
        few, after = (counts > 0) & (counts < COUNTLESS), counts * np.exp(growth)
        families = random.binomial(counts[few].astype(int), (ratio * np.exp(growth))[few])
        after[few] = families + (families > 0) * random.negative_binomial(np.maximum(families, 1), ratio[few])
        mutated = MUTATION_PROBABILITY * birth * STEP * midway * np.exp(growth / 2)
        mutants = convolve1d(mutated, jumps / jumps.sum(), mode="mirror")
        few = (mutants > 0) & (mutants < COUNTLESS)
        mutants[few] = random.poisson(mutants[few])
        counts = after + mutants
    return counts @ x / counts.sum(axis=1)


def in_theory(size=np.inf):
    end = distribution_path(case("contest"), np.linspace(0, UNTIL, 3), size=size).isel(time=-1, trait=0)
    return float(end.traits), float(end.traits_error)


def test_ever_larger_runs_come_to_the_limit():
    limit, error = in_theory()
    gaps = limit - np.array([on_a_lattice(size, 3).mean() for size in (1e4, 1e6, 1e8, 1e15, 1e30)])
    assert (np.diff(gaps[:-1]) < 0).all() and gaps[2] > 5 * error
    assert abs(gaps[-1]) < error < 0.01


@pytest.mark.long
@pytest.mark.parametrize(("size", "method", "replicates"), [(1e4, "exact", 32), (1e6, "leap", 16)])
def test_the_engines_lag_as_the_lattice_does_and_compare_says_why(size, method, replicates):
    run = tl.simulate(case("contest"), size=size, until=UNTIL, method=method, replicates=replicates, samples=21, seed=1)
    ends, lattice = run.trait_mean[:, -1, 0].values, on_a_lattice(size, 64)
    assert_mean(ends, lattice.mean(), lattice.var(ddof=1) * (1 + replicates / len(lattice)))
    (cause,) = tl.compare(run).to_dict()["causes"]
    assert cause["kind"] == "empty_tails"
    # Holding the tails back is only an estimate, which must account for most of the gap.
    assert abs(in_theory(size)[0] - ends.mean()) < (in_theory()[0] - ends.mean()) / 3
