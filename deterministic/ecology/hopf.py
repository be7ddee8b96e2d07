"""Hopf points: their criticality, and the small cycles that are born there."""

from typing import Any

import numpy as np

from deterministic.ages.stability import AgeEquations
from deterministic.compiled.programs import Array
from deterministic.ecology.limit_sets import Regime, correct
from deterministic.ecology.regime_equations import SEGMENTS, Line, unknowns

SPIRAL_KICK = 0.02  # off a focus that has just lost stability, since a spiral grows too slowly from less
LYAPUNOV_STEP = 1e-3  # in log densities, for the second and third derivatives


def critical_mode(regime: Regime, near: complex | None = None) -> tuple[complex, Any, Any]:
    """The oscillating eigenvalue nearest to the imaginary axis, or to `near`, with right and left eigenvectors.

    With ages the right one is what it does to the log densities, and there is no left one.
    """
    if regime.system.ages:
        equations = AgeEquations.at(regime.stationary)
        eigenvalue, vector = equations.oscillation(_critical(regime) if near is None else near)
        return eigenvalue, equations.in_logs(vector), None
    values, vectors = np.linalg.eig(regime.system.equations.linearise(regime.nodes[0], regime.inputs)[1])
    distance = np.abs(values.real if near is None else values - near)
    k = np.argmin(np.where(values.imag > 0, distance, np.inf))
    return complex(values[k]), vectors[:, k], np.linalg.inv(vectors)[k]


def _critical(regime: Regime) -> complex:
    value = min(regime.spectrum, key=lambda x: (not x.imag, abs(x.real)))
    return complex(value.real, abs(value.imag))


def first_lyapunov(regime: Regime) -> float:
    """Negative if the cycles are stable. Only the sign is free of convention (Kuznetsov 1998, section 5.4)."""
    if regime.system.ages:
        return AgeEquations.at(regime.stationary).first_lyapunov(_critical(regime))
    system, state, h = regime.system, regime.nodes[0], LYAPUNOV_STEP
    eigenvalue, q, p = critical_mode(regime)

    def jacobian(shift: Array) -> Array:
        return system.equations.linearise(state + h * shift, regime.inputs)[1]

    a = jacobian(0 * state)
    along = [(jacobian(d), jacobian(-d)) for d in (q.real, q.imag)]
    second = sum(unit * (up - down) for unit, (up, down) in zip((1, 1j), along, strict=True)) / (2 * h)  # B(q, .)
    third = sum(up + down - 2 * a for up, down in along) / h**2  # C(q, conj q, .)
    steady = np.linalg.solve(a, second @ q.conj())
    double = np.linalg.solve(2j * eigenvalue.imag * np.eye(len(a)) - a, second @ q)
    return float((p @ (third @ q - 2 * second @ steady + np.conj(second) @ double)).real / (2 * eigenvalue.imag))


def ring(mode: Any) -> Array:
    """The nodes of an oscillation round zero."""
    return np.asarray((np.exp(2j * np.pi * np.arange(SEGMENTS) / SEGMENTS)[:, None] * mode).real)


def small_cycle(
    line: Line, hopf: Regime, p: float, amplitude: float, near: complex | None = None
) -> tuple[Regime, Array, Array, Array] | None:
    """A cycle near the Hopf point at `p`: what `correct` returns, and the direction in which the cycles grow."""
    eigenvalue, mode, _ = critical_mode(hopf, near)
    outwards = unknowns(ring(mode), 1.0, 0.0)
    outwards /= np.linalg.norm(outwards)
    found = correct(line, unknowns(hopf.nodes + amplitude * ring(mode), 2 * np.pi / eigenvalue.imag, p), outwards)
    return None if found is None else (*found, outwards)
