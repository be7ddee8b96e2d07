"""Random numbers. The generator is numpy's SFC64, written out so that it inlines into the engines."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibm.engine.compiling import inlined, kernel
from ibm.engine.structs import Struct, Word

# Above this variance a count is a rounded normal with the right skew; its distribution function is
# then off by less than 1e-5, and the exact samplers' log-gamma differences start to lose digits.
LARGE_VARIANCE = 2000.0


class Stream(Struct):
    word_a: Word
    word_b: Word
    word_c: Word
    counter: Word

    def seed(self, sequence: np.random.SeedSequence) -> None:
        self.word_a, self.word_b, self.word_c, self.counter = np.random.SFC64(sequence).state["state"]["state"]

    @contextmanager
    def generator(self) -> Iterator[np.random.Generator]:
        """The same stream, for numpy to draw from."""
        words = np.array([self.word_a, self.word_b, self.word_c, self.counter], np.uint64)
        with generator_on(words) as random:
            yield random
        self.word_a, self.word_b, self.word_c, self.counter = words


@contextmanager
def generator_on(words: NDArray[np.uint64]) -> Iterator[np.random.Generator]:
    """One that starts from these words, and leaves its last ones in them."""
    bits = np.random.SFC64(0)
    state: Any = bits.state
    state["state"]["state"][:] = words
    bits.state = state
    yield np.random.Generator(bits)
    words[:] = bits.state["state"]["state"]


def drawn_without_replacement(counts: NDArray[Any], n: int, random: np.random.Generator) -> NDArray[np.int64]:
    """How many of each kind are among n individuals. numpy's own sampler stops at 1e9 of them.

    Each is drawn with the same chance, and what is too much or too little is put right in the same way.
    """
    counts, drawn = counts.astype(np.int64), np.zeros(len(counts), np.int64)
    while missing := n - int(drawn.sum()):
        pool = counts - drawn if missing > 0 else drawn
        drawn += np.sign(missing) * random.binomial(pool, abs(missing) / pool.sum())
    return drawn


Words = tuple[Word, Word, Word, Word]


@inlined
def next_word(words: Words) -> tuple[Word, Words]:
    """One step of the generator, for a loop that holds the state in registers."""
    a, b, c, counter = words
    result = a + b + counter
    rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
    return result, (b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), rotated + result, counter + np.uint64(1))


@inlined
def get_words(s: Stream) -> Words:
    return s.word_a, s.word_b, s.word_c, s.counter


@inlined
def set_words(s: Stream, words: Words) -> None:
    s.word_a, s.word_b, s.word_c, s.counter = words


@inlined
def bits(s: Stream) -> Word:
    result, words = next_word(get_words(s))
    set_words(s, words)
    return result


@inlined
def fraction(word: Word) -> float:
    return float(np.int64(word >> np.uint64(11))) * 2.0**-53


@inlined
def uniform(s: Stream) -> float:
    """In [0, 1)."""
    return fraction(bits(s))


@inlined
def below(s: Stream, n: float) -> int:
    """A whole number in [0, n)."""
    return int(uniform(s) * n)


def _ziggurat(
    density: Callable[[float], float], inverse: Callable[[float], float], edge: float, tail: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Widths and heights of 256 layers of equal area under a falling density (Marsaglia and Tsang 2000)."""
    area = edge * density(edge) + tail
    widths = [area / density(edge), edge]
    while len(widths) < 256:
        widths.append(inverse(density(widths[-1]) + area / widths[-1]))
    widths.append(0.0)
    return np.array(widths), np.array([density(x) for x in widths])


_EXP_EDGE = 7.69711747013104972
_EXP_WIDTH, _EXP_HEIGHT = _ziggurat(lambda x: math.exp(-x), lambda y: -math.log(y), _EXP_EDGE, math.exp(-_EXP_EDGE))
_EXP_SCALE = _EXP_WIDTH * 2.0**-42
_NORMAL_EDGE = 3.6541528853610088
_NORMAL_WIDTH, _NORMAL_HEIGHT = _ziggurat(
    lambda x: math.exp(-x * x / 2),
    lambda y: math.sqrt(-2 * math.log(y)),
    _NORMAL_EDGE,
    math.sqrt(math.pi / 2) * math.erfc(_NORMAL_EDGE / math.sqrt(2)),
)


@inlined
def exponential_in_layer(word: Word) -> tuple[float, bool]:
    """A candidate from the low 50 bits, and whether it stands. If not, `exponential_margin` decides."""
    layer = np.int64(word & np.uint64(255))
    x = np.int64((word >> np.uint64(8)) & np.uint64(2**42 - 1)) * _EXP_SCALE[layer]
    return x, x < _EXP_WIDTH[layer + 1]


@kernel
def exponential_margin(s: Stream, word: Word, x: float) -> float:
    layer = np.int64(word & np.uint64(255))
    height = _EXP_HEIGHT[layer] + uniform(s) * (_EXP_HEIGHT[layer + 1] - _EXP_HEIGHT[layer])
    if layer > 0 and height < math.exp(-x):
        return x
    return (_EXP_EDGE if layer == 0 else 0.0) - math.log(1 - uniform(s))


@inlined
def exponential(s: Stream) -> float:
    word = bits(s)
    x, stands = exponential_in_layer(word)
    return x if stands else exponential_margin(s, word, x)


@kernel
def normal(s: Stream) -> float:
    while True:
        word = bits(s)
        layer = np.int64(word & np.uint64(255))
        sign = 1.0 - float(np.int64(word & np.uint64(256))) / 128
        x = fraction(word) * _NORMAL_WIDTH[layer]
        if x < _NORMAL_WIDTH[layer + 1]:
            return sign * x
        if layer == 0:
            while True:
                excess = -math.log(1 - uniform(s)) / _NORMAL_EDGE
                if -2 * math.log(1 - uniform(s)) > excess * excess:
                    return sign * (_NORMAL_EDGE + excess)
        height = _NORMAL_HEIGHT[layer] + uniform(s) * (_NORMAL_HEIGHT[layer + 1] - _NORMAL_HEIGHT[layer])
        if height < math.exp(-x * x / 2):
            return sign * x


@kernel
def exponential_below(s: Stream, limit: float) -> float:
    """A unit exponential, given that it is below `limit`."""
    return -math.log1p(uniform(s) * math.expm1(-limit))


@inlined
def large_count(s: Stream, mean: float, variance: float, third_cumulant: float) -> float:
    """A count with these cumulants, by the Cornish-Fisher expansion."""
    z = normal(s)
    deviation = z * math.sqrt(variance - 1 / 12) + (z * z - 1) * third_cumulant / (6 * variance)
    return max(0.0, np.floor(mean + deviation + 0.5))


@kernel
def gamma(s: Stream, shape: float) -> float:
    """With unit scale (Marsaglia and Tsang 2000)."""
    boost = 1.0
    if shape < 1:
        boost = (1 - uniform(s)) ** (1 / shape)
        shape += 1
    d = shape - 1 / 3
    c = 1 / math.sqrt(9 * d)
    while True:
        z = normal(s)
        v = (1 + c * z) ** 3
        if v > 0:
            u = 1 - uniform(s)
            if u < 1 - 0.0331 * z**4 or math.log(u) < z * z / 2 + d * (1 - v + math.log(v)):
                return boost * d * v


@kernel
def poisson(s: Stream, mean: float) -> float:
    """By inversion, or by transformed rejection (Hörmann 1993)."""
    if mean > LARGE_VARIANCE:
        return large_count(s, mean, mean, mean)
    if mean < 20:
        k, mass = 0.0, math.exp(-mean)
        u = uniform(s)
        while u >= mass > 0:
            u -= mass
            k += 1
            mass *= mean / k
        return k
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(s) - 0.5, uniform(s)
        edge = 0.5 - abs(u)
        k = np.floor((2 * a / edge + b) * u + mean + 0.43)
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return k
        if k >= 0:
            v *= (1.1239 + 1.1328 / (b - 3.4)) / (a / edge**2 + b)
            if math.log(v) <= k * math.log(mean) - mean - math.lgamma(k + 1):
                return k


@kernel
def binomial(s: Stream, n: float, p: float) -> float:
    if p > 0.5:
        return n - _binomial_of_the_rarer(s, n, 1 - p)
    return _binomial_of_the_rarer(s, n, p)


@kernel
def _binomial_of_the_rarer(s: Stream, n: float, p: float) -> float:
    """By inversion, or by transformed rejection (Hörmann 1993)."""
    variance = n * p * (1 - p)
    if variance > LARGE_VARIANCE:
        return large_count(s, n * p, variance, variance * (1 - 2 * p))
    odds = p / (1 - p)
    if n * p < 20:
        k, mass = 0.0, math.exp(n * math.log1p(-p))
        u = uniform(s)
        while u >= mass > 0 and k < n:
            u -= mass
            k += 1
            mass *= odds * (n - k + 1) / k
        return k
    spread = math.sqrt(variance)
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p
    mode = np.floor((n + 1) * p)
    while True:
        u, v = uniform(s) - 0.5, uniform(s)
        edge = 0.5 - abs(u)
        k = np.floor((2 * a / edge + b) * u + n * p + 0.5)
        if 0 <= k <= n:
            if edge >= 0.07 and v <= 0.92 - 4.2 / b:
                return k
            v *= (2.83 + 5.1 / b) * spread / (a / edge**2 + b)
            ratio = _log_factorial_ratio(mode, k) + _log_factorial_ratio(n - mode, n - k)
            if math.log(v) <= ratio + (k - mode) * math.log(odds):
                return k


@kernel
def _log_factorial_ratio(x: float, y: float) -> float:
    """log(x! / y!), by Stirling's series where a difference of log-gammas would cancel."""
    if min(x, y) < 1000:
        return math.lgamma(x + 1) - math.lgamma(y + 1)
    return (x - y) * (math.log(y) - 1) + (x + 0.5) * math.log1p((x - y) / y) + (1 / x - 1 / y) / 12
