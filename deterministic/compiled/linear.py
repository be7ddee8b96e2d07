"""Gaussian elimination, for systems so small that a call to LAPACK costs more."""

import numpy as np
from numpy.typing import NDArray

from deterministic.compiled.programs import Array
from ibm.engine.compiling import routine


@routine
def factor(matrix: Array, order: NDArray[np.int64]) -> None:
    for k in range(len(matrix)):
        pivot = k
        for i in range(k, len(matrix)):
            pivot = i if abs(matrix[i, k]) > abs(matrix[pivot, k]) else pivot
        order[k] = pivot
        for j in range(len(matrix)):
            matrix[k, j], matrix[pivot, j] = matrix[pivot, j], matrix[k, j]
        for i in range(k + 1, len(matrix)):
            if matrix[i, k] != 0:
                matrix[i, k] /= matrix[k, k]
                for j in range(k + 1, len(matrix)):
                    matrix[i, j] -= matrix[i, k] * matrix[k, j]


@routine
def solve(matrix: Array, order: NDArray[np.int64], x: Array) -> None:
    for i in range(len(x)):
        x[i], x[order[i]] = x[order[i]], x[i]
    for i in range(len(x)):
        for j in range(i):
            x[i] -= matrix[i, j] * x[j]
    for i in range(len(x) - 1, -1, -1):
        for j in range(i + 1, len(x)):
            x[i] -= matrix[i, j] * x[j]
        x[i] /= matrix[i, i]
