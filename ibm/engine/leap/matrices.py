"""Small dense matrices, in the first n rows and columns of arrays that the caller owns.

A row has room for whole blocks, and its columns stand where the types do in other loops.
"""

from ibm.engine.compiling import kernel
from ibm.engine.leap.blocks import At, add_to, summed_over_types, zero_for
from ibm.engine.leap.lanes import Lanes
from ibm.engine.structs import Floats, Floats2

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
        norm += _multiply_row(n, left[p], right, target[p], n)
    return norm


@summed_over_types
def _multiply_row(at: At, left: Floats, right: Floats2, target: Floats, n: int) -> Lanes:
    total = zero_for(at)
    for k in range(n):
        total += left[k] * right[k][at]
    target[at] = total
    return abs(total)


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
            if p != k and factor != 0:
                add_to(n, matrix[p], -factor, matrix[k])
                add_to(n, inverse[p], -factor, inverse[k])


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
