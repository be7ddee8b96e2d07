"""The second route to a verdict: perturb the plain equations, integrate them, and see what happens.

Each function returns what it saw, or None if the change is too slow to be seen.
"""

import math

import numpy as np
from scipy.special import logsumexp

from deterministic.compiled.programs import Array
from deterministic.ecology.aged_confirmation import growth_with_ages, returns_with_ages
from deterministic.ecology.invasion import AgedInvader, Invader
from deterministic.ecology.laps import floors
from deterministic.ecology.limit_sets import Regime
from deterministic.ecology.motion import Motion
from deterministic.ecology.mutant_growth import Mutant, aged_mutant, best_part
from deterministic.equations.groups import Group
from deterministic.equations.system import System

TOLERANCE, MOST_STEPS = 1e-11, 30_000
NUDGES = (1e-4, 1e-6)  # of the log densities; the second for a basin that is smaller than the first
E_FOLDS = 12  # by which a disturbance should shrink or grow
SHRUNK, GROWN = 0.3, 30
MOST_LAPS, MOST_FORCED_LAPS = 40, 200  # the period of a forcing may be far shorter than anything else
TRACE = math.log(1e-50)  # of the residents' density, or of a typical one
DEEPEST = -500.0  # that a trace may be made, for one that grows fast
VISIBLE = 1e-8  # a change in a log density
ROUNDING = 1e-14  # what it adds to a log density in the time of one event, which no tolerance can undercut
MOST_INVADERS = 8  # that are tried; the fastest come first, since they decide the verdict
MUTANT_LAPS = 6  # for a mutant's states to settle


def returns_after_a_nudge(regime: Regime) -> bool | None:
    """Whether the regime is stable among those who are present."""
    if not len(regime.exponents) or abs(rate := regime.exponents[0]) <= regime.resolution:
        return None
    if regime.system.ages:
        return returns_with_ages(regime)
    seen = None
    for nudge in NUDGES:
        if (seen := _after(regime, nudge, E_FOLDS / abs(rate))) in (None, rate < 0):
            break
    return seen


def _after(regime: Regime, nudge: float, duration: float) -> bool | None:
    system, home = regime.system, regime.nodes[0]
    basis = system.tangent_space(home)
    push = basis @ np.cos(1 + 2.4 * np.arange(basis.shape[1]))
    along = system.equations.field(home, regime.inputs) if regime.is_self_sustained else np.zeros(len(home))

    def distance(offset: Array) -> float:
        """Not counting a shift along the cycle."""
        return float(np.linalg.norm(offset - along * (along @ offset) / ((along @ along) or 1)))

    motion = Motion.of(system, home + nudge * push / distance(push), regime.inputs, plain=True)
    slots = _slots_in(motion, system)
    laps = math.ceil(duration / regime.period) if regime.period else E_FOLDS
    most_laps = MOST_FORCED_LAPS if regime.is_forced else MOST_LAPS
    for time in (regime.period or duration / laps) * np.arange(1, min(laps, most_laps) + 1):
        motion.advance([time], TOLERANCE, MOST_STEPS)
        if motion.time < time:
            return None
        gap = distance(np.maximum(motion.logs[slots], floors(system)) - home) / nudge
        if not gap < GROWN and regime.exponents[0] > 0:
            return False
    return True if gap < SHRUNK else False if not gap < GROWN or (laps <= most_laps and regime.stable) else None


def growth_from_rarity(regime: Regime, group: Group, values: Array, expected: float) -> float | None:
    """The growth rate of a trace of an absent group, on a stable regime. `expected` only sets how long to wait."""
    old, field = regime.system, regime.system.mean_field
    if not field.neutral < abs(expected) < np.inf:
        return None
    if isinstance(invader := Invader.of(old, group), AgedInvader):
        return growth_with_ages(invader.invasion(regime, values), group.populations)
    populations, logs = invader.arrival(regime, values)
    half = E_FOLDS / abs(expected)
    if regime.period:
        half = regime.period * min(math.ceil(half / regime.period), _laps_to_settle(regime))
    if (trace := _trace(expected, half)) is None:
        return None
    start = dict(zip(map(int, old.populations), regime.nodes[0], strict=True))
    start |= dict(
        zip(populations, logs[0] - logs.max() + trace + np.log(field.typical_densities[populations].max()), strict=True)
    )
    system = System.of(field, field.groups_of(start))
    motion = Motion.of(
        system, np.array([start[p] for p in system.populations]), field.inputs(system.groups, values), values, True
    )
    counted = [slot for slot, p in enumerate(motion.system.populations) if p in group.populations]
    return _growth(motion, counted, [], half, skip_first=len(populations) > 1)


def growth_of_a_mutant(regime: Regime, k: int, traits: Array, expected: float) -> float | None:
    """The growth rate of a trace of a real mutant of type `k`. `expected` only sets how long to wait."""
    old = regime.system
    if old.ages:
        return aged_mutant(regime, old.groups[k]).followed_growth(traits, expected)
    half = 1 / max(abs(expected), VISIBLE * old.mean_field.pace)
    if regime.period:
        has_states = Mutant.of(old, old.groups[k]).states > 1
        half = regime.period * min(
            math.ceil(E_FOLDS * half / regime.period), _laps_to_settle(regime) if has_states else 1
        )
    if (trace := _trace(expected, half)) is None:
        return None
    system = System.of(old.mean_field, (*old.groups, old.groups[k]))
    state = np.append(regime.nodes[0], regime.nodes[0, old.places[k]] + trace)
    motion = Motion.of(system, state, np.append(regime.inputs, best_part(regime, k, traits)), plain=True)
    mutant, resident = (motion.system.slots_of([motion.origins.index(own)]) for own in (len(old.groups), k))
    return _growth(motion, mutant, resident, half, len(mutant) > 1)


def _trace(expected: float, half: float) -> float | None:
    """The log of a start from which it stays rare. Within a long period it may grow by more than any float allows."""
    depth = TRACE - 2 * max(expected * half - E_FOLDS, 0)
    return depth if depth > DEEPEST else None


def _laps_to_settle(regime: Regime) -> int:
    """For the shares of a rare type's states."""
    if not regime.is_forced or regime.period is None:
        return MUTANT_LAPS
    slowest = max(min(np.abs(regime.exponents).min(initial=np.inf), regime.system.mean_field.pace), regime.resolution)
    return int(np.clip(E_FOLDS / (slowest * regime.period), MUTANT_LAPS, MOST_FORCED_LAPS))


def _growth(motion: Motion, slots: list[int], relative_to: list[int], half: float, skip_first: bool) -> float | None:
    """Over a time `half`. With `skip_first`, as long again passes before, for the shares to settle."""
    sizes, coarser = [], max(1.0, ROUNDING * motion.field.pace * half / TOLERANCE)
    for time in half * (np.arange(2) + skip_first):
        if time:
            motion.advance([time], TOLERANCE * coarser, MOST_STEPS)
        if motion.time < time or motion.logs[slots].max() == -np.inf:
            return None
        sizes.append(logsumexp(motion.logs[slots]) - (logsumexp(motion.logs[relative_to]) if relative_to else 0))
    return float(sizes[1] - sizes[0]) / half if abs(sizes[1] - sizes[0]) > VISIBLE * coarser else None


def _slots_in(motion: Motion, system: System) -> list[int]:
    """Where the slots of the system that a motion was made from lie in it."""
    places = {(motion.origins[k], population): slot for slot, (k, population) in enumerate(motion.system.slots)}
    return [places[slot] for slot in system.slots]


def objection(regime: Regime, values: Array, rates: dict[Group, float]) -> str | None:
    """Where the plain equations contradict the regime's exponents or these invasion rates, both findings."""
    if (seen := returns_after_a_nudge(regime)) is not None and seen != regime.stable:
        fate = "dies away" if seen else "does not die away"
        return f"its largest exponent is {regime.exponents[0]:.3g}, but in the plain equations a disturbance {fate}"
    # One that fades by itself may still rise in the wake of another, as a homozygote does with the heterozygote.
    deciding = {group: rate for group, rate in rates.items() if rate > 0} or rates
    for group, rate in sorted(deciding.items(), key=lambda pair: -pair[1])[: MOST_INVADERS * regime.stable]:
        if (grown := growth_from_rarity(regime, group, values, rate)) is not None and grown * rate < 0:
            label = group.label(regime.system.model)
            return f"the invasion rate of {label} is {rate:.3g}, but in the plain equations it grows at {grown:.3g}"
    return None
