"""Linear growth in a periodic environment, for an invader with several states."""

import math

import numpy as np

from deterministic.compiled.programs import Array
from ibm.engine.compiling import routine

# The commutator-free Magnus method of order 4 (Blanes and Moan 2006), on two Gauss nodes.
_NEAR, _FAR = 0.25 + math.sqrt(3) / 6, 0.25 - math.sqrt(3) / 6
NOBODY = -700.0  # the log of a growth by a factor of zero


@routine
def _apply(first: Array, second: Array, a: float, b: float, vector: Array, work: Array) -> float:
    """Replace `vector` by exp(a first + b second) times it, normalised. Returns the log of its growth."""
    m, norm, growth = len(vector), 0.0, 0.0
    for j in range(m):
        norm = max(norm, abs(a * first[j, j] + b * second[j, j]))
    pieces = int(min(norm, 1e5)) + 1 if norm == norm else 1
    for _ in range(pieces):
        for i in range(m):
            work[0, i] = vector[i]
        for power in range(1, 60):
            largest = 0.0
            for i in range(m):
                total = 0.0
                for j in range(m):
                    total += (a * first[i, j] + b * second[i, j]) * work[(power - 1) & 1, j]
                work[power & 1, i] = total / (power * pieces)
                vector[i] += work[power & 1, i]
                largest = max(largest, abs(work[power & 1, i]))
            if largest < 1e-15:
                break
        total = 0.0
        for i in range(m):
            total += abs(vector[i])
        for i in range(m):
            vector[i] /= total
        growth += math.log(total)
    return growth


@routine
def _jump(matrix: Array, vector: Array, work: Array) -> float:
    """Replace `vector` by the matrix times it, normalised. Returns its size before that."""
    size = 0.0
    for i in range(len(vector)):
        work[0, i] = 0.0
        for j in range(len(vector)):
            work[0, i] += matrix[i, j] * vector[j]
        size += abs(work[0, i])
    for i in range(len(vector)):
        vector[i] = work[0, i] / size
    return size


@routine
def propagate(matrices: Array, lengths: Array, start: Array) -> tuple[Array, Array]:
    """Carry a vector round the cycle: its direction and the log of its size after each piece.

    `matrices` holds two for each piece, at its Gauss nodes. A piece of no length is a jump, which its matrices
    carry out. Where nobody survives one, the directions from there on are zero.
    """
    vector, work = start.copy(), np.empty((2, len(start)))
    directions, growth, total = np.zeros((len(lengths), len(start))), np.empty(len(lengths)), 0.0
    for k in range(len(lengths)):
        early, late, h = matrices[2 * k], matrices[2 * k + 1], lengths[k]
        if h > 0:
            total += _apply(early, late, h * _NEAR, h * _FAR, vector, work)
            total += _apply(early, late, h * _FAR, h * _NEAR, vector, work)
        else:
            size = _jump(early, vector, work)
            if size == 0:
                growth[k:] = total + NOBODY
                return directions, growth
            total += math.log(size)
        growth[k] = total
        for i in range(len(vector)):
            directions[k, i] = vector[i]
    return directions, growth
