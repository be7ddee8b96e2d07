"""What the leap engine does for sixteen types at once, against numpy, scipy and exact laws."""

import json
import os
import platform
import subprocess
import sys

import numba
import numpy as np
import pytest
from scipy import stats

import traitleap as tl
from ibm.engine.leap import blocks, lane_variates, series
from ibm.engine.leap.lanes import LANES, where
from ibm.engine.leap.linear_law import ROUGHNESS, SMOOTH_VARIANCE, draw_counts
from ibm.engine.structs import Floats2, zeros
from ibm.engine.variates import Stream
from tests.support import FALSE_ALARM, assert_distribution, assert_mean, model, with_traits, z_limit

DRAWS = 200_000
EXP, LOG1P, SIN, MEAN_EXP, POWER, UNIFORM, NORMAL, INVERSION, COUNTS = range(9)


class Bench(Stream):
    numbers: Floats2


@numba.njit(error_model="numpy")
def _run(s, task, n, least):
    for start in range(0, n, LANES):
        at = blocks.block(start, n)
        a, b, c = s.numbers[0][at], s.numbers[1][at], s.numbers[2][at]
        if task == EXP:
            a = series.exp(a)
        elif task == LOG1P:
            a = series.log1p(a)
        elif task == SIN:
            a = series.sin(a)
        elif task == MEAN_EXP:
            a = series.mean_exp_series(a)
        elif task == POWER:
            a = series.power(a, b)
        elif task == UNIFORM:
            a = lane_variates.uniforms(s)
        elif task == NORMAL:
            a = lane_variates.normals(lane_variates.uniforms(s), lane_variates.uniforms(s))
        elif task == INVERSION:
            a = lane_variates.by_inversion(lane_variates.uniforms(s), a, b, c)
        else:
            a, b, c, is_left = draw_counts(s, a, b, c, least)
            a = where(is_left, np.nan, a)
        s.numbers[0][at], s.numbers[1][at], s.numbers[2][at] = a, b, c
    return blocks.dot(n, s.numbers[0], s.numbers[1])


def run(task, *inputs, n=DRAWS, least=SMOOTH_VARIANCE):
    """The three rows of results, and the product of the first two. What lies beyond them is NaN, and must stay so."""
    bench = Bench()
    bench.seed(np.random.SeedSequence(1))
    bench.numbers = zeros((3, blocks.whole_blocks(n + 1)))
    bench.numbers[:, n:] = np.nan
    for row, values in zip(bench.numbers, inputs, strict=False):
        row[:n] = values
    product = _run(bench, task, n, float(least))
    assert np.isnan(bench.numbers[:, n:]).all()
    return *bench.numbers[:, :n], product


def test_a_loop_takes_just_its_types():
    for n in range(2 * LANES + 2):
        assert run(POWER, np.arange(n), 2, n=n)[-1] == 2 * np.sum(np.arange(n) ** 2)


@pytest.mark.parametrize(
    ("task", "function", "x"),
    [
        (EXP, np.exp, np.linspace(-700, 700, 9001)),
        (LOG1P, np.log1p, np.concatenate([np.geomspace(1e-200, 1e200, 4001), np.geomspace(1e-16, 1, 999) - 1])),
        (SIN, np.sin, np.linspace(-np.pi / 2, np.pi / 2, 999)),
        (MEAN_EXP, lambda x: np.expm1(x) / x, np.linspace(-series.MODERATE, series.MODERATE, 1000)),
    ],
)
def test_functions(task, function, x):
    np.testing.assert_allclose(run(task, x, n=len(x))[0], function(x), rtol=2e-13)


def test_powers():
    whole = np.concatenate([np.arange(600), np.geomspace(1, 2**18, 200).round()])
    base = 1 - 1 / (whole + 2)
    np.testing.assert_allclose(run(POWER, base, whole, n=len(whole))[0], base**whole, rtol=2**18 * 2e-16)


@pytest.mark.parametrize(("task", "law"), [(UNIFORM, stats.uniform), (NORMAL, stats.norm)])
def test_lanes_are_independent_and_have_their_law(task, law):
    sample = run(task, n=8 * DRAWS)[0]
    assert stats.kstest(sample, law.cdf).pvalue > FALSE_ALARM
    assert_mean(sample > law.isf(1e-4), 1e-4, 1e-4)
    pairs = sample.reshape(-1, 2 * LANES)
    correlations = np.corrcoef(pairs.T)[np.triu_indices(2 * LANES, 1)]
    assert abs(correlations).max() < z_limit(len(correlations)) / np.sqrt(len(pairs))


@pytest.mark.parametrize(("n", "p"), [(1, 0.3), (2, 0.7), (5, 0.5), (34, 0.7), (200, 0.1), (2e5, 1e-4), (10, 1e-3)])
def test_binomial_by_inversion(n, p):
    sample = run(INVERSION, (1 - p) ** n, n * p / (1 - p), -p / (1 - p))[0]
    assert_distribution(sample, stats.binom(int(n), p))


@pytest.mark.parametrize(("size", "q"), [(0.01, 0.5), (1, 0.1), (24, 0.5), (300, 0.01), (2e10, 1e-9)])
def test_negative_binomial_by_inversion(size, q):
    sample = run(INVERSION, np.exp(size * np.log1p(-q)), size * q, q)[0]
    assert_distribution(sample, stats.nbinom(size, 1 - q))


def kendall(n, birth, death):
    """The chances of the counts within ten standard deviations and 60, from the generating function."""
    growth = birth - death
    exposure = np.expm1(growth) / growth if growth else 1.0
    mean, variance = n * np.exp(growth), n * (birth + death) * exposure * np.exp(growth)
    counts = np.arange(max(int(mean - 10 * variance**0.5 - 60), 0), int(mean + 10 * variance**0.5 + 60))
    angles = 2 * np.pi * np.arange(len(counts)) / len(counts)
    z = np.exp(1j * angles)
    one = 1 + np.exp(growth) * (z - 1) / (1 - birth * exposure * (z - 1))
    chances = np.fft.fft(one**n * np.exp(-1j * angles * counts[0])).real / len(counts)
    return counts, chances, mean, variance, n * birth * exposure


RATES = [(0.1, 0.1), (0.003, 0.002), (0, 0.2), (0.2, 0), (0.45, 0.01), (0.02, 0.5), (0.9, 0.9), (1e-5, 4e-5)]


@pytest.mark.parametrize(("birth", "death"), RATES)
@pytest.mark.parametrize("least", [4, SMOOTH_VARIANCE])
@pytest.mark.parametrize("draws", [20_000, pytest.param(2_000_000, marks=pytest.mark.long)])
def test_counts_have_kendall_s_law(birth, death, least, draws):
    """Exactly, or with the error that the manual states. Dvoretzky, Kiefer and Wolfowitz bound the sampling's share."""
    drawn, sampling = 0, np.sqrt(np.log(2 * 20 / FALSE_ALARM) / (2 * draws))
    for events in (0.1, 1, 3.5, 4.1, 5.5, 8, 23, 40, 100, 210, 280, 5000):
        n = int(np.ceil(events / (birth + death)))
        sample, born, died, _ = run(COUNTS, n, birth, death, n=draws, least=least)
        if np.isnan(sample).all():
            continue
        counts, chances, mean, variance, births = kendall(n, birth, death)
        error = np.bincount((sample - counts[0]).astype(int), minlength=len(counts)) / draws - chances
        assert abs(error.cumsum()).max() < sampling + ROUGHNESS / variance * (variance > least), events
        assert_mean(sample, mean, variance)
        assert_mean((sample - mean) ** 2, variance)
        assert_mean(np.column_stack([born, died]), [births, births + n - mean], 2 * events + 1)
        assert (birth or sample.max() <= n) and (death or sample.min() >= n)
        drawn += 1
    assert drawn >= 6


def test_what_does_not_suit_is_left_for_the_caller():
    """A fast decline, large families, a count that is nearly 0, and a power that would lose its digits."""
    assert np.isnan(run(COUNTS, [5, 5, 30, 1e9], [0, 3, 0.9, 1e-9], [2, 3, 0.9, 1e-9], n=4)[0]).all()


def test_many_types_give_their_own_laws_and_counts_of_events():
    """Their rates and counts reach every way of drawing, and the caller's too."""
    deaths, starts = np.resize([1, 0.2, 3, 30, 1.1], 37), np.resize([1, 4, 20, 90, 700, 1e5, 2], 37)
    founders = [{"count": n, "x": x, "label": k} for k, (n, x) in enumerate(zip(starts, deaths.tolist(), strict=True))]
    described = tl.Model(
        species={"a": {"founders": founders, "traits": {"x": {"initial": 1}, "label": {"initial": 0}}}},
        events={"birth": {"effect": "a -> a + new a", "rate": 1}, "death": {"effect": "a ->", "rate": "x"}},
        run={"method": "leap", "until": 1, "samples": 2, "replicates": 300, "seed": 1},
    )
    recorded = tl.simulate(described, record="events")
    counts, events = recorded["count"].values[:, -1, 0], recorded.event_count.values[:, -1]
    np.testing.assert_array_equal(counts, tl.simulate(described)["count"].values[:, -1, 0])
    lived = np.array([np.expm1(1 - d) / (1 - d) if d != 1 else 1 for d in deaths])
    variance = starts @ ((1 + deaths) * lived * np.exp(1 - deaths))
    assert_mean(counts, starts @ np.exp(1 - deaths), variance)
    assert_mean((counts - starts @ np.exp(1 - deaths)) ** 2, variance)
    assert_mean(events, [starts @ lived, starts @ (deaths * lived)])
    assert abs(events[:, 0] - events[:, 1] - (counts - starts.sum())).max() <= 1


def fingerprints():
    """Of runs with blocks of types in explicit steps, strides, kernels and pairs; and the vector divisions compiled."""
    from ibm.engine.leap.loop import _advance

    x = {"initial": 0, "mutation_probability": 1e-4, "mutation_sd": 0.1}
    fighting = model({"a": with_traits(1, x=x)}, ("a -> a + new a", 1), ("a + a -> a", "a * (1 + partner.x - x / 2)"))
    described = [
        tl.load("timidity").revised({}, {"until": 1000}),
        tl.load("timidity-five-state").revised({"epsilon": 0.05}, {"until": 10}),
        tl.load("branching").revised({"consumer.x.mutation_probability": 1e-4}, {"size": 1e5, "until": 100}),
        fighting.revised({}, {"size": 1e5, "until": 20}),
    ]
    runs = [tl.simulate(own, method="leap", seed=1, replicates=1, workers=1) for own in described]
    numbers = [[own[name].values.tobytes().hex() for name in ("count", "trait_mean", "events")] for own in runs]
    code = _advance.inspect_asm(_advance.signatures[0])
    registers = {line.split("%")[-1][:3] for line in code.splitlines() if "divpd" in line and "{" not in line}
    return {"numbers": numbers, "registers": sorted(registers)}


def on_processor(name, cache):
    environment = os.environ | {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": "", "TRAITLEAP_CACHE": str(cache)}
    program = f"import json, {__name__} as m; print(json.dumps(m.fingerprints()))"
    found = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True, check=True)
    return json.loads(found.stdout)


@pytest.mark.long
@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="it names processors of that family")
def test_vector_instructions_of_any_width_give_the_same_numbers(tmp_path):
    features = numba.core.codegen.get_host_cpu_features().split(",")
    plain = on_processor("x86-64", tmp_path)
    assert plain["registers"] == ["xmm"]
    for name, feature, register in (("haswell", "+avx2", "ymm"), ("skylake-avx512", "+avx512vl", "zmm")):
        if feature in features:
            found = on_processor(name, tmp_path)
            assert register in found["registers"] and found["numbers"] == plain["numbers"]
