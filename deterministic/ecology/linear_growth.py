"""Growth at rates that an equilibrium or a cycle sets: eigenvalues, or Floquet's theory.

`matrices` has one for each state of the regime's orbit: the rates at which one individual in the column's population
gives rise to those in the row's. For both states of a jump, it has the numbers that one individual becomes.
"""

from typing import Any

import numpy as np

from deterministic.compiled.floquet import propagate
from deterministic.compiled.programs import Array
from deterministic.ecology.limit_sets import Regime

LARGEST_LOG = 700.0  # of a multiplier that a float can hold


def _lengths(regime: Regime) -> Array:
    return np.ascontiguousarray(regime.orbit.weights[::2] * (2 * (regime.period or 1)))


def _monodromy(matrices: Array, lengths: Array) -> tuple[Array, float]:
    """The matrix, and the log of a factor that was taken out of it."""
    ends = [propagate(matrices, lengths, start) for start in np.eye(matrices.shape[1])]
    logs = np.array([growth[-1] for _, growth in ends])
    return np.array([directions[-1] for directions, _ in ends]).T * np.exp(logs - logs.max()), logs.max()


def spectrum(regime: Regime, matrices: Array) -> Any:
    """The eigenvalues, or on a cycle the Floquet multipliers."""
    if not np.isfinite(matrices).all():
        return np.full(matrices.shape[1], np.nan)
    if regime.period is None:
        return np.linalg.eigvals(matrices[0])
    if matrices.shape[1] == 1:
        return np.exp(np.minimum(regime.period * growth_rates(regime, matrices[None]), LARGEST_LOG))
    monodromy, log = _monodromy(np.ascontiguousarray(matrices), _lengths(regime))
    return np.linalg.eigvals(monodromy) * np.exp(min(log, LARGEST_LOG))


def growth_rates(regime: Regime, matrices: Array) -> Array:
    """In the long run, for each set of matrices along the first axis; NaN where a rate is not a number."""
    if matrices.shape[2] == 1:
        with np.errstate(divide="ignore"):
            jumps = np.log(matrices[:, [row for row, _ in regime.orbit.jumps], 0, 0]).sum(axis=1)
        return np.asarray(matrices[:, :, 0, 0] @ regime.orbit.weights + jumps / (regime.period or 1))
    rates, valid = np.full(len(matrices), np.nan), np.isfinite(matrices).all(axis=(1, 2, 3))
    if regime.period is None:
        rates[valid] = np.linalg.eigvals(matrices[valid, 0]).real.max(axis=1)
        return rates
    for k in np.flatnonzero(valid):
        monodromy, log = _monodromy(np.ascontiguousarray(matrices[k]), _lengths(regime))
        largest = np.abs(np.linalg.eigvals(monodromy)).max()
        rates[k] = (np.log(largest) + log) / regime.period if largest else -np.inf
    return rates


def _leading(matrix: Array) -> Array:
    values, vectors = np.linalg.eig(matrix)
    vector = np.abs(vectors[:, np.argmax(values.real)].real)
    return np.asarray(vector / vector.sum())


def reachable(matrices: Array, starts: list[int], least: float = 0.0) -> list[int]:
    """The populations that those in `starts` give rise to, sooner or later, at rates above `least`."""
    # This is asked for each mutant, and scipy's search takes far longer to check so small a graph than to search it.
    links, reached, newest = np.asarray((np.abs(matrices) > least).any(axis=0)), set(starts), starts
    while newest := list({*np.flatnonzero(links[:, newest].any(axis=1)).tolist()} - reached):
        reached.update(newest)
    return sorted(map(int, reached))


def profile(regime: Regime, matrices: Array, backwards: bool = False) -> tuple[Array, Array]:
    """The shares along the orbit, and the log of the density less its steady growth.

    `backwards` gives the same for the reproductive values.
    """
    matrices, times = np.ascontiguousarray(matrices), regime.orbit.times
    if backwards:
        matrices = np.ascontiguousarray(matrices[::-1].transpose(0, 2, 1))
    if regime.period is None:
        return _leading(matrices[0])[None], np.zeros(1)
    lengths = np.ascontiguousarray(_lengths(regime)[:: -1 if backwards else 1])
    start = _leading(_monodromy(matrices, lengths)[0])
    directions, growth = propagate(matrices, lengths, start)
    ends, times = np.append(0, np.cumsum(lengths)), regime.period - times if backwards else times
    shares = np.array([np.interp(times, ends, column) for column in np.vstack([start, directions]).T]).T
    return shares, np.interp(times, ends, np.append(0, growth) - growth[-1] * ends / ends[-1])
