"""Linear growth in a periodic environment, for an invader with several states."""

import math

import numpy as np

from deterministic.compiled.programs import Array
from ibm.engine.compiling import routine

# The commutator-free Magnus method of order 4 (Blanes and Moan 2006), on two Gauss nodes.
_NEAR, _FAR = 0.25 + math.sqrt(3) / 6, 0.25 - math.sqrt(3) / 6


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
def propagate(matrices: Array, lengths: Array, start: Array) -> tuple[Array, Array]:
    """Carry a vector round the cycle: its direction and the log of its size after each piece.

    `matrices` holds two for each piece, at its Gauss nodes.
    """
    vector, work = start.copy(), np.empty((2, len(start)))
    directions, growth, total = np.empty((len(lengths), len(start))), np.empty(len(lengths)), 0.0
    for k in range(len(lengths)):
        early, late, h = matrices[2 * k], matrices[2 * k + 1], lengths[k]
        total += _apply(early, late, h * _NEAR, h * _FAR, vector, work)
        total += _apply(early, late, h * _FAR, h * _NEAR, vector, work)
        growth[k] = total
        for i in range(len(vector)):
            directions[k, i] = vector[i]
    return directions, growth
