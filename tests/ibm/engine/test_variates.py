import numba
import numpy as np
import pytest
from scipy import stats

from ibm.engine import variates
from tests.support import FALSE_ALARM, assert_distribution, assert_share


@numba.njit
def _draw(s, law, a, b, out):
    for i in range(len(out)):
        if law == 0:
            out[i] = variates.uniform(s)
        elif law == 1:
            out[i] = variates.exponential(s)
        elif law == 2:
            out[i] = variates.normal(s)
        elif law == 3:
            out[i] = variates.gamma(s, a)
        elif law == 4:
            out[i] = variates.poisson(s, a)
        else:
            out[i] = variates.binomial(s, a, b)


def draw(law, a=0.0, b=0.0, n=500_000):
    stream, out = variates.Stream(), np.empty(n)
    stream.seed(np.random.SeedSequence(1))
    _draw(stream, ["uniform", "expon", "norm", "gamma", "poisson", "binom"].index(law), float(a), float(b), out)
    return out


def test_the_stream_is_numpys_sfc64():
    np.testing.assert_array_equal(draw("uniform", n=100), np.random.Generator(np.random.SFC64(1)).random(100))


@pytest.mark.parametrize(("law", "args"), [("expon", ()), ("norm", ()), *(("gamma", (a,)) for a in (0.3, 1, 7, 1e6))])
def test_continuous_laws_and_their_tails(law, args):
    sample, truth = draw(law, *args, n=2_000_000), getattr(stats, law)(*args)
    assert stats.kstest(sample, truth.cdf).pvalue > FALSE_ALARM
    for tail in (1e-2, 1e-4):
        assert_share(sample > truth.isf(tail), tail)


@pytest.mark.parametrize("mean", [0.1, 3, 19.9, 20, 300, 2001, 1e13])
def test_poisson(mean):
    assert_distribution(draw("poisson", mean), stats.poisson(mean) if mean < 1e9 else stats.norm(mean, mean**0.5))


@pytest.mark.parametrize(
    ("n", "p"), [(1, 0.3), (30, 0.5), (41, 0.5), (100, 0.97), (5000, 0.2), (1e5, 0.9), (1e12, 3e-12), (1e12, 1e-10)]
)
def test_binomial(n, p):
    assert_distribution(draw("binom", n, p), stats.binom(int(n), p))
