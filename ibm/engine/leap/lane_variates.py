"""Random numbers for sixteen types at once. Each takes uniform numbers, which lanes with other laws may share."""

import math

from ibm.engine.compiling import inlined
from ibm.engine.leap.lanes import Lanes, bits_of, floor, fractions_from, sqrt, where
from ibm.engine.leap.series import log1p, sin
from ibm.engine.variates import Stream, bits

MOST_INVERTED = 24.0  # the largest mean for `by_inversion`, whose cost is in proportion to it
_NEGLIGIBLE = 1e-18  # a chance; it is reached only where rounding has kept the chances from adding up to 1


@inlined
def uniforms(s: Stream) -> Lanes:
    """In [0, 1), from one word of the stream."""
    return fractions_from(bits(s))


@inlined
def normals(first: Lanes, second: Lanes) -> Lanes:
    """By Box and Muller's transform."""
    return sqrt(-2 * log1p(-first)) * sin(math.pi * (second - 0.5))


@inlined
def skewed_counts(z: Lanes, mean: Lanes, variance: Lanes, third_cumulant: Lanes) -> Lanes:
    """As `large_count` does from a normal z, but with the variance right even where it is only a few."""
    unrounded = variance - 1 / 12
    bend = third_cumulant / (6 * unrounded)
    return max(floor(mean + (z * sqrt(unrounded - 2 * bend * bend) + (z * z - 1) * bend) + 0.5), 0.0)


@inlined
def by_inversion(draw: Lanes, none: Lanes, ratio: Lanes, slope: Lanes) -> Lanes:
    """A count with P(0) = none, and P(k + 1) / P(k) = (ratio + k * slope) / (k + 1).

    That is binomial for a negative slope, and negative binomial for a positive one, which must be at most 1 / 2.
    """
    draw -= none
    counts, draw, mass = _three_terms(where(draw >= 0, 1.0, 0.0), draw, none, ratio, slope, 0)
    k = 3
    while bits_of((draw >= 0) & (mass > _NEGLIGIBLE)):
        counts, draw, mass = _three_terms(counts, draw, mass, ratio + k * slope, slope, k)
        k += 3
    return counts


@inlined
def _three_terms(counts: Lanes, draw: Lanes, mass: Lanes, ratio: Lanes, slope: Lanes, k: int) -> tuple[Lanes, ...]:
    """Those after the k-th, unasked: the processor could not predict where each lane stops."""
    first = mass * (ratio * (1 / (k + 1)))
    second = first * ((ratio + slope) * (1 / (k + 2)))
    third = second * ((ratio + 2 * slope) * (1 / (k + 3)))
    counts = where(draw >= first, k + 2, counts)
    counts = where(draw - first >= second, k + 3, counts)
    draw = draw - first - second - third
    return where(draw >= 0, k + 4, counts), draw, third
