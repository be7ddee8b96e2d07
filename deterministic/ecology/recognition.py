"""Which equilibrium or cycle a path has all but reached. Distances are in log densities."""

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.ecology.laps import states_after
from deterministic.ecology.limit_sets import LEAST_AMPLITUDE, Regime, solve
from deterministic.ecology.regime_equations import SEGMENTS
from deterministic.equations.system import System

ON, NEAR = 1e-6, 0.01
WITHIN_A_SPIRAL = 0.3  # from an equilibrium that a slow spiral is closing in on
RETURN = 0.02  # of the path's extent: how closely it must come back to suggest a period
BEND = 0.15  # of a step: how far the path may lie from the chord
CLOSER = 0.3  # how much more closely than any earlier return one must come, to suggest a subharmonic
SAME_PHASE = 1e-6  # of a period
MOST_LAPS = 16  # in what is taken for one period


def recognise(system: System, inputs: Array, path: Array, spirals_in: bool = False) -> Regime | None:
    """The stable regime that the path has all but reached."""
    if forcing := system.mean_field.forcing:
        return _forced_cycle(system, inputs, path, forcing.period(inputs))
    end = path[-1, 1:]
    equilibrium = solve(system, inputs, end)
    distance = np.abs(equilibrium.nodes[0] - end).max(initial=0) if equilibrium and equilibrium.stable else np.inf
    if equilibrium is not None and distance < NEAR:
        # A tiny cycle may lie between, so the approach must be seen.
        gaps = np.abs(path[:, 1:] - equilibrium.nodes[0]).max(axis=1, initial=0)
        if distance < ON or gaps[len(gaps) * 3 // 4 :].max() < 0.5 * gaps[: len(gaps) // 4 + 1].max():
            return equilibrium
    if (period := _return_time(path)) is not None:
        lap = system.equations.integrate(end, inputs, (0, period))
        cycle = solve(
            system, inputs, system.equations.states_at(lap, inputs, np.arange(SEGMENTS) * period / SEGMENTS), period
        )
        if cycle is not None and cycle.stable:
            gap = np.abs(cycle.orbit.states - end).max(axis=1).min()
            spacing = np.abs(np.diff(cycle.orbit.states, axis=0)).max()
            if gap < spacing + NEAR * min(cycle.amplitude, 1) or spirals_in:
                return _once_round(cycle)
    return equilibrium if spirals_in and distance < WITHIN_A_SPIRAL else None


def _forced_cycle(system: System, inputs: Array, path: Array, period: float) -> Regime | None:
    """From the states at which the periods of the forcing begin."""
    phases = path[:, 0] / period
    begins = np.abs(phases - np.round(phases)) < SAME_PHASE
    if not begins[-1] or len(states := _last_of_each(path[begins], period)) < 2:
        return None
    returns = np.abs(states[-2::-1][:MOST_LAPS] - states[-1]).max(axis=1, initial=0)
    near = WITHIN_A_SPIRAL if len(states) > 2 * MOST_LAPS else NEAR  # a short stretch is cheaper than Newton's method
    closest = np.minimum.accumulate(np.append(near / CLOSER, returns))[:-1]
    for laps in 1 + np.flatnonzero((returns < CLOSER * closest) & (closest > ON))[:3]:
        nodes = states_after(system, inputs, states[-1], np.arange(SEGMENTS) * laps * period / SEGMENTS)
        if (cycle := solve(system, inputs, nodes, laps * period)) is not None and cycle.stable:
            gaps = np.abs(states[::-1][:: cycle.laps] - cycle.nodes[0]).max(axis=1, initial=0)
            quarter = len(gaps) // 4 + 1
            if gaps[0] < ON or (gaps[0] < NEAR and gaps[:quarter].max() < 0.5 * gaps[-quarter:].max()):
                return cycle
            if len(gaps) > 2 * MOST_LAPS and _closes_in(gaps[::-1], cycle):
                return cycle
    return None


def _last_of_each(rows: Array, period: float) -> Array:
    """Several rows lie at the start of a period if there is a break or a jump."""
    return rows[np.append(np.diff(rows[:, 0]) > period / 2, True), 1:]


def _closes_in(gaps: Array, cycle: Regime) -> bool:
    """Whether a slow approach is as fast as the cycle's largest exponent says, so that nothing else lies between."""
    early, late = (half.max() for half in np.array_split(gaps, 2))
    expected = cycle.exponents[0] * (cycle.period or 0) * len(gaps) / 2
    return bool(early < WITHIN_A_SPIRAL and np.log(late / early) < expected / 2)


def _return_time(path: Array) -> float | None:
    """How long ago the path was near its end and heading the same way, if it ever was."""
    late = path[len(path) // 3 :]
    if len(late) < 10 or path.shape[1] < 3 or (extent := np.ptp(late[:, 1:], axis=0).max()) < LEAST_AMPLITUDE:
        return None
    offsets = late[:-1, 1:] - late[-1, 1:]
    side = offsets @ -offsets[-1]
    for k in np.flatnonzero((side[:-1] < 0) & (side[1:] >= 0))[::-1][:MOST_LAPS]:
        share = side[k] / (side[k] - side[k + 1])
        chord = offsets[k + 1] - offsets[k]
        if np.abs(offsets[k] + share * chord).max() < RETURN * extent + BEND * np.abs(chord).max():
            return float(late[-1, 0] - late[k, 0] - share * (late[k + 1, 0] - late[k, 0]))
    return None


def _once_round(cycle: Regime) -> Regime:
    """The same cycle with its least period."""
    assert cycle.period is not None
    for laps in range(MOST_LAPS, 1, -1):
        states = cycle.states_at(np.arange(SEGMENTS + 1) * cycle.period / (laps * SEGMENTS))
        if np.abs(states[-1] - states[0]).max() < LEAST_AMPLITUDE * cycle.amplitude:
            return solve(cycle.system, cycle.inputs, states[:-1], cycle.period / laps) or cycle
    return cycle
