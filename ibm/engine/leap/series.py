"""A function that every leap needs for each type, where its argument is nearly always small."""

import math

from ibm.engine.compiling import inlined

SMALL = 0.25  # below it, the terms that the series leaves out are lost in rounding
LARGEST_EXPONENT = 100.0


@inlined
def mean_exp(x: float) -> float:
    """(exp(x) - 1) / x: the time lived in a unit of time by one individual and its descendants, who grow at rate x."""
    if not abs(x) < SMALL:
        return math.expm1(min(x, LARGEST_EXPONENT)) / x
    square = x * x
    fourth = square * square  # in groups, which the processor works on side by side
    low = (1 + x * (1 / 2)) + square * (1 / 6 + x * (1 / 24))
    middle = (1 / 120 + x * (1 / 720)) + square * (1 / 5040 + x * (1 / 40_320))
    high = (1 / 362_880 + x * (1 / 3_628_800)) + square * (1 / 39_916_800 + x * (1 / 479_001_600))
    return low + fourth * (middle + fourth * high)
