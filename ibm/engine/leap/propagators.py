"""Where the individuals of sixteen types are expected to be after a time: the exponentials of their generators.

A matrix has n rows and columns, one for each population of the species, and a lane for each type in every entry.
"""

from ibm.engine.compiling import inlined, kernel
from ibm.engine.leap.blocks import Block, block
from ibm.engine.leap.lanes import LANES, bits_of, greatest_of, sqrt, where
from ibm.engine.leap.series import MODERATE, exp, mean_exp_series
from ibm.engine.leap.state import LeapState
from ibm.engine.leap.workspace import GENERATOR, PRODUCT
from ibm.engine.structs import Floats3

SETTLED = 20.0  # half the gap between two eigenvalues, beyond which the smaller leaves no trace


@inlined
def all_lanes() -> Block:
    return block(0, LANES)


@kernel
def propagate(
    s: LeapState, layer: int, with_young: bool, species: int, start: int, duration: float, result: Floats3
) -> None:
    """For the block of types from `start` on, by the `generators` at `layer`."""
    first, matrix = s.plan.species[species].populations_start, s.work.propagators[GENERATOR]
    n, at, each = s.plan.species[species].populations_stop - first, block(start, s.types[species]), all_lanes()
    for p in range(n):
        for q in range(n):
            rates = s.work.generators[layer, first + p, q][at]
            if with_young:
                rates += s.work.generators[layer + 1, first + p, q][at]
            matrix[p, q][each] = duration * rates
    if n == 1:
        result[0, 0][each] = exp(matrix[0, 0][each])
    elif n == 2:
        _exponentiate_pair(matrix, result)
    else:
        _exponentiate(matrix, result, s.work.propagators[PRODUCT], n)


@kernel
def product(left: Floats3, right: Floats3, scale: float, shift: float, target: Floats3, n: int) -> None:
    """target = scale * left * right + shift * I"""
    each = all_lanes()
    for p in range(n):
        for q in range(n):
            total = left[p, 0][each] * right[0, q][each]
            for k in range(1, n):
                total += left[p, k][each] * right[k, q][each]
            target[p, q][each] = scale * total + shift * (p == q)


@kernel
def _exponentiate(matrix: Floats3, result: Floats3, spare: Floats3, n: int) -> None:
    """By scaling and squaring. No entry off the diagonal may be negative.

    If the columns add up to 0, the result's add up to 1.
    """
    each, norm, scale, doubles = all_lanes(), 0.0, 1.0, 0
    for p in range(n):
        for q in range(n):
            norm = max(norm, greatest_of(abs(matrix[p, q][each])))
    while norm * scale > 1 / 16:
        scale, doubles = scale / 4, doubles + 1
    for p in range(n):
        for q in range(n):
            result[p, q][each] = scale / 3 * matrix[p, q][each] + 1.0 * (p == q)
    product(matrix, result, scale / 2, 1.0, spare, n)
    product(matrix, spare, scale, 1.0, result, n)
    for _ in range(doubles):
        product(result, result, 1.0, 0.0, spare, n)
        product(spare, spare, 1.0, 0.0, result, n)


@inlined
def _exponentiate_pair(matrix: Floats3, result: Floats3) -> None:
    """From the two eigenvalues, which are real, and lie `radius` from their mean."""
    each = all_lanes()
    first, last, up, down = matrix[0, 0][each], matrix[1, 1][each], matrix[0, 1][each], matrix[1, 0][each]
    skew = (first - last) * 0.5
    radius = sqrt(skew * skew + up * down)
    larger = exp((first + last) * 0.5 + radius)
    ratio = exp(-2 * radius) if bits_of(radius < SETTLED) else 0.0
    slope = larger * where(2 * radius < MODERATE, mean_exp_series(-2 * radius), (1 - ratio) / (2 * radius))
    result[0, 0][each], result[0, 1][each] = larger * ratio + slope * (radius + skew), slope * up
    result[1, 0][each], result[1, 1][each] = slope * down, larger * ratio + slope * (radius - skew)
