"""Skipping periods of the forcing, where the state changes little and smoothly from each to the next."""

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.ecology.laps import shoot, unfloored
from deterministic.ecology.motion import Motion
from deterministic.equations.system import System

FEWEST = 16  # periods that are worth a skip
MOST_SKIPS = 30  # between two stretches that are followed in full
ERROR = 1e-3  # of one skip, in log densities
FARTHEST = 100.0  # the change of a log density in all of them
LAST_LAP = 1e7  # beyond which the clock is too coarse for a season's breaks


def skip_periods(motion: Motion, logs: Array) -> int:
    """Move on from `logs`, by up to thrice the time so far. Returns the number of periods that had to be followed.

    The map over one period is taken as linear within a skip, and the change in the period after it shows the error.
    """
    period, count = motion.period, motion.system.count
    assert period is not None
    part = motion.system.restricted([int(slot) for slot in np.flatnonzero(logs[:count] > -np.inf)])
    state, inputs, lap = logs[part.variables], motion.inputs[part.inputs], round(motion.time / period)
    last, skip, here, shots = min(4 * lap, LAST_LAP), 4 * FEWEST, _one_period(part.system, state, inputs, period), 1
    while here is not None and (skip := int(min(skip, last - lap))) >= FEWEST and shots < MOST_SKIPS:
        (change, matrix), n = here, len(state)
        with np.errstate(all="ignore"):
            # The powers of the matrix, and beside them their sum.
            power = np.linalg.matrix_power(np.block([[matrix, np.eye(n)], [np.zeros((n, n)), np.eye(n)]]), skip)
            after = state + power[:n, n:] @ change
            is_near = np.abs(after - logs[part.variables]).max(initial=0) < FARTHEST
            there, shots = _one_period(part.system, after, inputs, period) if is_near else None, shots + 1
            error = np.abs(power[:n, n:] @ (there[0] - power[:n, :n] @ change)).max(initial=0) if there else np.inf
        if error < ERROR:
            state, lap, here = after, lap + skip, there
        skip = skip * 2 if error < ERROR / 8 else skip if error < ERROR else skip // 3
    if lap > round(motion.time / period):
        logs = np.array(logs)
        logs[part.variables] = unfloored(part.system, state)
        motion.time = lap * period
        motion.restart(logs)
    return shots


def _one_period(system: System, state: Array, inputs: Array, period: float) -> tuple[Array, Array] | None:
    """The change of the state, and the derivatives of the end by the start."""
    shot = shoot(system, state[None], inputs, period, np.zeros(len(inputs)))
    return shot and (shot[0][0] - state, shot[1][0, :, :-1])
