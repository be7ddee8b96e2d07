"""What constant rates of dying and changing state do in a short time."""

import numpy as np

from deterministic.compiled.programs import Array

SHORT = 0.125  # rate times duration, up to which four terms of the series will do
MOST_DOUBLINGS = 50


def carried(moves: Array, durations: Array) -> tuple[Array, Array]:
    """For each matrix of rates: its exponential over its duration, and the integral of that.

    scipy's exponential takes the matrices one by one, and gives no integral.
    """
    eye, durations = np.eye(moves.shape[-1]), durations[..., None, None]
    exponents = moves * durations
    if len(eye) == 1 or not (moves * (1 - eye)).any():
        return np.exp(exponents) * eye, durations * eye * np.where(exponents, np.expm1(exponents) / exponents, 1)
    doublings = int(np.clip(np.ceil(np.log2(np.abs(exponents).max() / SHORT)), 0, MOST_DOUBLINGS))
    short = exponents / 2**doublings
    mean = eye + short @ (eye / 2 + short @ (eye / 6 + short / 24))
    after = eye + short @ mean
    for _ in range(doublings):
        mean, after = (mean + after @ mean) / 2, after @ after
    return after, mean * durations
