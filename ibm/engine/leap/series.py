"""Functions that every leap needs for each type, by series. Those for lanes are right to about 1e-14."""

import math

from ibm.engine.compiling import inlined
from ibm.engine.leap.lanes import Lanes, bits_of, exponent_of, floor, has_bit, polynomial, power_of_two, where

SMALL = 0.25  # below it, the terms that `mean_exp_series` leaves out are lost in rounding
MODERATE = 0.5  # and below this they are under 1e-13
LARGEST_EXPONENT = 100.0
_EXPONENT_RANGE = 700.0  # of floats
_LOG_2 = math.log(2)

_exp_series = polynomial([1 / math.factorial(k) for k in range(12)])
_atanh_series = polynomial([2 / (2 * k + 1) for k in range(9)])
_sin_series = polynomial([(-1) ** k / math.factorial(2 * k + 1) for k in range(9)])


@inlined
def mean_exp(x: float) -> float:
    """(exp(x) - 1) / x: the time lived in a unit of time by one individual and its descendants, who grow at rate x."""
    return mean_exp_series(x) if abs(x) < SMALL else math.expm1(min(x, LARGEST_EXPONENT)) / x


@inlined
def mean_exp_series(x: Lanes) -> Lanes:
    """For single numbers too."""
    square = x * x
    fourth = square * square  # in groups, which the processor works on side by side
    low = (1 + x * (1 / 2)) + square * (1 / 6 + x * (1 / 24))
    middle = (1 / 120 + x * (1 / 720)) + square * (1 / 5040 + x * (1 / 40_320))
    high = (1 / 362_880 + x * (1 / 3_628_800)) + square * (1 / 39_916_800 + x * (1 / 479_001_600))
    return low + fourth * (middle + fourth * high)


@inlined
def exp(x: Lanes) -> Lanes:
    """It neither overflows nor reaches 0."""
    x = min(max(x, -_EXPONENT_RANGE), _EXPONENT_RANGE)
    doublings = floor(x * (1 / _LOG_2) + 0.5)
    return _exp_series(x - doublings * _LOG_2) * power_of_two(doublings)


@inlined
def power(base: Lanes, whole: Lanes) -> Lanes:
    """By squaring, which is quicker than `exp` for small whole exponents. It multiplies the base's error by them."""
    result, base = _three_digits(1.0, base, whole, 0)
    result, base = _three_digits(result, base, whole, 3)
    digit = 6
    while bits_of(whole >= (1 << digit)):
        result, base = _three_digits(result, base, whole, digit)
        digit += 3
    return result


@inlined
def _three_digits(result: Lanes, base: Lanes, whole: Lanes, first: int) -> tuple[Lanes, Lanes]:
    square = base * base
    fourth = square * square
    result = where(has_bit(whole, first), result * base, result)
    result = where(has_bit(whole, first + 1), result * square, result)
    return where(has_bit(whole, first + 2), result * fourth, result), fourth * fourth


@inlined
def log1p(x: Lanes) -> Lanes:
    """For x > -1."""
    doublings = exponent_of((1 + x) * 2**0.5)
    rest = where(doublings == 0, x, (1 + x) * power_of_two(-doublings) - 1)
    ratio = rest / (2 + rest)
    return ratio * _atanh_series(ratio * ratio) + doublings * _LOG_2


@inlined
def sin(x: Lanes) -> Lanes:
    """Within pi / 2 of 0."""
    return x * _sin_series(x * x)
