"""Which bifurcation a regime is at."""

import numpy as np

from deterministic.ecology.hopf import first_lyapunov
from deterministic.ecology.limit_sets import Regime
from deterministic.ecology.points import CROSSING

SAME_LAP = 1e-2  # of the amplitude; a period doubling is located no better from the doubled side
LOSSES = (
    "fold",
    "fold_of_cycles",
    "subcritical_hopf",
    "supercritical_hopf",
    "period_doubling",
    "torus",
    "branch_point",
)


def is_regular(regime: Regime) -> bool:
    """Whether no growth rate is near zero, as one is wherever smooth branches end or meet."""
    scale = 1 / regime.period if regime.period else regime.system.mean_field.pace
    return bool(np.abs(regime.exponents).min(initial=np.inf) > 10 * CROSSING * scale)


def goes_round_twice(cycle: Regime) -> bool:
    first, second = np.split(cycle.nodes, 2)
    if cycle.is_forced:
        return cycle.laps % 2 == 0 and bool(np.abs(first - second).max(initial=0) < SAME_LAP)
    return bool(np.abs(first - second).max() < SAME_LAP * cycle.amplitude)


def classify(regime: Regime, turns: bool) -> str:
    """The bifurcation at which one of the regime's exponents is zero."""
    if regime.period is None:
        critical = regime.spectrum[np.argmin(np.abs(regime.spectrum.real))]
        if critical.imag:
            return "supercritical_hopf" if first_lyapunov(regime) < 0 else "subcritical_hopf"
        return "fold" if turns else "branch_point"
    critical = regime.spectrum[np.argmin(np.abs(np.abs(regime.spectrum) - 1))]
    if abs(critical.imag) > 1e-3:
        return "torus"
    if critical.real > 0 and goes_round_twice(regime):
        return "halves"
    return "period_doubling" if critical.real < 0 else "fold_of_cycles" if turns else "branch_point"
