"""Small dense matrices, in the first n rows and columns of arrays that the caller owns."""

import math

from ibm.engine.compiling import inlined, kernel
from ibm.engine.structs import Floats2

SQUARINGS = 60  # enough to tell from 1 any eigenvalue that a float can


@kernel
def affine(source: Floats2, scale: float, shift: float, target: Floats2, n: int) -> None:
    """target = scale * source + shift * I"""
    for p in range(n):
        for q in range(n):
            target[p, q] = scale * source[p, q]
        target[p, p] += shift


@kernel
def multiply(left: Floats2, right: Floats2, target: Floats2, n: int) -> float:
    """Returns the sum of the product's absolute values."""
    norm = 0.0
    for p in range(n):
        for q in range(n):
            total = 0.0
            for k in range(n):
                total += left[p, k] * right[k, q]
            target[p, q] = total
            norm += abs(total)
    return norm


@kernel
def invert(matrix: Floats2, inverse: Floats2, n: int) -> None:
    """By Gauss and Jordan's elimination, which spoils `matrix`. A singular one gives NaN or infinity."""
    affine(matrix, 0.0, 1.0, inverse, n)
    for k in range(n):
        pivot = k
        for p in range(k + 1, n):
            pivot = p if abs(matrix[p, k]) > abs(matrix[pivot, k]) else pivot
        scale = 1 / matrix[pivot, k]
        for q in range(n):
            matrix[pivot, q], matrix[k, q] = matrix[k, q], matrix[pivot, q] * scale
            inverse[pivot, q], inverse[k, q] = inverse[k, q], inverse[pivot, q] * scale
        for p in range(n):
            factor = matrix[p, k]
            for q in range(n if p != k and factor != 0 else 0):
                matrix[p, q] -= factor * matrix[k, q]
                inverse[p, q] -= factor * inverse[k, q]


@kernel
def is_stable(matrix: Floats2, spare: Floats2, n: int) -> bool:
    """Whether all eigenvalues have negative real parts. It spoils `matrix`.

    They do if the powers of (I + A) / (I - A), which is 2 / (I - A) - I, tend to 0.
    """
    affine(matrix, -1.0, 1.0, matrix, n)
    invert(matrix, spare, n)
    affine(spare, 2.0, -1.0, matrix, n)
    for _ in range(SQUARINGS // 2):
        multiply(matrix, matrix, spare, n)
        norm = multiply(spare, spare, matrix, n)
        if not 1 <= norm < 1e50:
            return norm < 1
    return False


@kernel
def exponentiate(matrix: Floats2, result: Floats2, spare: Floats2, n: int) -> None:
    """By scaling and squaring, which spoils `matrix`. It may have no negative entry off the diagonal.

    If its columns add up to 0, the result's add up to 1.
    """
    if n == 1:
        result[0, 0] = math.exp(matrix[0, 0])
        return
    if n == 2:
        _exponentiate_pair(matrix, result)
        return
    norm, doubles = 0.0, 0
    for p in range(n):
        for q in range(n):
            norm = max(norm, abs(matrix[p, q]))
    while norm * 0.25**doubles > 1 / 16:
        doubles += 1
    affine(matrix, 0.25**doubles, 0.0, matrix, n)
    affine(matrix, 1 / 3, 1.0, result, n)
    for order in (2.0, 1.0):
        multiply(matrix, result, spare, n)
        affine(spare, 1 / order, 1.0, result, n)
    for _ in range(doubles):
        multiply(result, result, spare, n)
        multiply(spare, spare, result, n)


@inlined
def _exponentiate_pair(matrix: Floats2, result: Floats2) -> None:
    """From the two eigenvalues, which are real, and lie `radius` from their mean."""
    skew = (matrix[0, 0] - matrix[1, 1]) / 2
    radius = math.sqrt(skew * skew + matrix[0, 1] * matrix[1, 0])
    larger = math.exp((matrix[0, 0] + matrix[1, 1]) / 2 + radius)
    gap = -math.expm1(-2 * radius) if radius < 20 else 1.0
    smaller, slope = larger * (1 - gap), larger * (gap / (2 * radius) if radius > 0 else 1.0)
    result[0, 0], result[0, 1] = smaller + slope * (radius + skew), slope * matrix[0, 1]
    result[1, 0], result[1, 1] = slope * matrix[1, 0], smaller + slope * (radius - skew)
