"""The second route to what selection does: real mutants, which grow or fade in the plain equations.

Each check returns an objection with both findings, or None. Distances are in the traits' scales.
"""

from collections.abc import Iterable

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.ecology.confirmation import growth_of_a_mutant
from deterministic.ecology.limit_sets import Regime, moved
from deterministic.ecology.mutant_growth import fitness
from deterministic.fitness.trait_scales import input_scales

# A smaller mutation is tried if the first disagrees, since fitness may turn within it.
FOR_A_SLOPE, FOR_A_CURVE = (1e-4, 1e-6), (1e-2, 1e-3, 1e-4)
ASIDE = 2e-3  # from a singular strategy, where selection shows whether it attracts


def objection_to_direction(regime: Regime, index: int, sign: float) -> str | None:
    """To the claim that selection moves this input of the system with this sign."""
    if (seen := _contradiction((_slope(regime, index, size) for size in FOR_A_SLOPE), sign)) is None:
        return None
    claimed, found = ("larger", "smaller") if sign > 0 else ("smaller", "larger")
    return (
        f"the gradient favours a {claimed} {_label(regime, index)}, but in the plain equations {found} mutants "
        f"do better, by {abs(seen):.3g}"
    )


def objection_to_invadability(regime: Regime, direction: Array, invadable: bool) -> str | None:
    """`direction` is by the system's inputs, and is where mutants are claimed to do best."""
    pairs = ([_growth(regime, sign * size * direction) for sign in (1, -1)] for size in FOR_A_CURVE)
    sums = (None if None in pair else sum(x or 0 for x in pair) for pair in pairs)
    if (seen := _contradiction(sums, 1 if invadable else -1)) is None:
        return None
    claim = "minimum" if invadable else "maximum"
    found = f"in the plain equations mutants on its two sides grow at {seen / 2:.3g}"
    return f"the derivatives show a fitness {claim}, but {found}"


def objection_to_convergence(regime: Regime, index: int, converges: bool) -> str | None:
    def turning(distance: float) -> float | None:
        step = np.nan_to_num(np.eye(len(regime.inputs))[index] * distance * input_scales(regime))
        residents = (moved(regime, regime.inputs + x) for x in (-step, step))
        below, above = (None if own is None else _slope(own, index, distance / 2) for own in residents)
        return None if below is None or above is None else below - above

    if _contradiction(map(turning, (ASIDE, ASIDE / 10)), 1 if converges else -1) is None:
        return None
    claim, found = ("attracts", "away from") if converges else ("repels", "towards")
    return f"the derivatives show a singular strategy that {claim}, but in the plain equations mutants lead {found} it"


def _contradiction(findings: Iterable[float | None], sign: float) -> float | None:
    """The last of the findings, if all of them have the other sign."""
    seen = None
    for seen in findings:
        if seen is None or seen * sign > 0:
            return None
    return seen


def _slope(regime: Regime, index: int, size: float) -> float | None:
    """How much better the larger mutant does than the smaller, or than the resident if one of them is out of bounds."""
    step = size * np.eye(len(regime.inputs))[index]
    down, up = (_growth(regime, sign * step) if _is_possible(regime, sign * step) else 0.0 for sign in (-1, 1))
    return None if down is None or up is None or up == down else up - down


def _mutant(regime: Regime, change: Array) -> tuple[int, Array]:
    k = next(k for k, own in enumerate(regime.system.trait_inputs) if change[own].any())
    own = regime.system.trait_inputs[k]
    return k, regime.inputs[own] + (change * input_scales(regime))[own]


def _is_possible(regime: Regime, change: Array) -> bool:
    k, traits = _mutant(regime, change)
    return all(trait.min <= x <= trait.max for trait, x in zip(regime.system.traits[k], traits, strict=True))


def _growth(regime: Regime, change: Array) -> float | None:
    k, traits = _mutant(regime, change)
    expected = fitness(regime, regime.system.groups[k], traits[None])[0]
    return (
        growth_of_a_mutant(regime, k, traits, expected)
        if _is_possible(regime, change) and np.isfinite(expected)
        else None
    )


def _label(regime: Regime, index: int) -> str:
    return [*regime.system.mean_field.free, *(trait.label for own in regime.system.traits for trait in own)][index]
