"""Where a community ends up. Integration only suggests the answer; Newton's method and stability confirm it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.ecology.invasion import fitness
from deterministic.ecology.limit_sets import SEGMENTS, Regime, solve
from deterministic.equations.system import LEAST_LOG, System
from deterministic.errors import Undecided

UNBOUNDED = 120.0  # a log density
EMPTY = -1000.0
NEAR = 0.01


class Landing(NamedTuple):
    regime: Regime
    survivors: list[int]  # the groups of the first system that are in it


def exhausted(system: System, end: Array, inputs: Array) -> list[int]:
    """The groups that reach zero at the last row of a path that broke off, as under a constant harvest."""
    field, logs, slopes = system.mean_field, end[1 + system.logs], system.equations.field(end[1:], inputs)[system.logs]
    scarce = (logs > LEAST_LOG) & (logs < np.log([1e-8 * field.typical_density(group) for group in system.groups]))
    gone = [int(k) for k in np.flatnonzero(scarce & (slopes * end[0] < -1e8))]
    left = [group for k, group in enumerate(system.groups) if k not in gone]
    return gone if set(field.closure(left)) == set(left) else []


def while_feasible(system: System, path: Array) -> Array:
    """Up to where a state's share turns negative, if events go on taking from it when it is empty."""
    shares = [system.shares(path[:, 1:], k) for k in range(len(system.groups))]
    negative = (np.hstack([path[:, :0], *shares]) < -1e-4).any(axis=1)
    return path[: max(int(np.argmax(negative)), 1)] if negative.any() else path


def stretches(system: System, state: Array, inputs: Array, most_steps: int) -> Iterator[Array]:
    """The path in stretches of growing length, each integrated as its stiffness asks.

    If groups are exhausted, the last row has their log densities at `EMPTY`, and the caller must drop them.
    """
    slopes, jacobian, _ = system.equations.linearise(state, inputs)
    if not np.isfinite(slopes).all():
        raise Undecided("a rate is not a finite number at the starting densities")
    time, stiff = 0.0, False
    length = 10 / max(np.abs(np.nan_to_num(jacobian)).max(initial=0), np.abs(slopes).max(initial=0), 1e-12)
    while most_steps > 0 and time < 1e40:
        path = system.equations.integrate(state, inputs, (time, time + length), 1e-8, 5000, stiff=stiff)
        eigenvalues = np.linalg.eigvals(np.nan_to_num(system.equations.linearise(path[-1, 1:], inputs)[1]))
        # Long implicit steps would damp a growing oscillation, and hold the state on an unstable focus.
        spirals_out = ((eigenvalues.real > 0) & (np.abs(eigenvalues.imag) > eigenvalues.real)).any()
        if stiff and spirals_out and np.diff(path[:, 0]).max(initial=0) * np.abs(eigenvalues.imag).max() > 1:
            stiff = False
            continue
        if len(while_feasible(system, path)) < len(path):
            raise Undecided("a state is emptied by events that do not slow down as it empties")
        broke_off = len(path) <= 5000 and path[-1, 0] < time + length
        if broke_off:
            path[-1, 1 + system.logs[exhausted(system, path[-1], inputs)]] = EMPTY
        yield path
        if path[:, 1 + system.logs].max(initial=0) > UNBOUNDED:
            raise Undecided("a population grows without limit")
        if broke_off and path[-1, 1 + system.logs].min() < LEAST_LOG:
            return  # ever longer waits between outbreaks have outrun the clock
        if broke_off:
            raise Undecided(
                f"the mean field cannot be followed beyond t = {path[-1, 0]:.4g}, where a rate blows up or fails"
            )
        covered, (time, state) = path[-1, 0] - time, (path[-1, 0], path[-1, 1:])
        fastest = max(eigenvalues, key=abs, default=0j)
        creeps = len(path) > 5000 and not fastest.imag and np.ptp(path[:, 1:], axis=0).max() < 0.05
        stiff = bool((stiff and len(path) < 1000) or creeps or abs(fastest) * np.median(np.diff(path[:, 0])) > 2)
        length, most_steps = covered * (30 if stiff and len(path) < 300 else 3), most_steps - len(path) - 20


def settle(system: System, state: Array, inputs: Array, most_steps: int = 300_000) -> Landing:
    if not system.groups:
        return Landing(Regime(system, inputs, np.empty((1, 0)), None, np.empty(0)), [])
    earlier_reach = np.inf
    for path in stretches(system, state, inputs, most_steps):
        if EMPTY in (logs := path[-1, 1 + system.logs]):
            rest, variables, kept = system.restricted(left := [int(k) for k in np.flatnonzero(logs != EMPTY)])
            regime, survivors = settle(rest, path[-1, 1:][variables], inputs[kept], most_steps)
            return Landing(regime, [left[k] for k in survivors])
        # A spiral just short of a Hopf point is too slow to wait for.
        reach = float(np.ptp(path[len(path) // 2 :, 1:], axis=0).max())
        spirals_in = len(path) > 5000 and reach < min(earlier_reach, 0.3)
        earlier_reach = reach if len(path) > 5000 else 0.0
        everyone = list(range(len(system.groups)))
        for keep in dict.fromkeys(map(tuple, (_influential(system, path, inputs), everyone))):
            if landing := _landing(system, inputs, path, list(keep), spirals_in):
                return landing
    raise Undecided(
        "the densities settle on no stable equilibrium or cycle; they may be chaotic, quasi-periodic, "
        "heteroclinic or neutrally stable"
    )


def _influential(system: System, path: Array, inputs: Array) -> list[int]:
    """The groups that are not both falling and too rare to affect any rate."""
    late = path[len(path) // 2 :, 1:]
    keep = []
    for k, log in enumerate(system.logs):
        peak = late[np.argmax(late[:, log])]
        influence = np.abs(system.equations.linearise(peak, inputs)[1][:, log]).max()
        decline = (path[0, 1 + log] - path[-1, 1 + log]) / max(path[-1, 0] - path[0, 0], 1e-300)
        faded = peak[log] < np.log(1e-25 * system.mean_field.typical_density(system.groups[k]))
        if not (decline > 0 and (influence < 1e-3 * decline or faded)):
            keep.append(k)
    return keep


def _landing(system: System, inputs: Array, path: Array, keep: list[int], spirals_in: bool) -> Landing | None:
    kept, variables, kept_inputs = system.restricted(keep)
    if len(keep) < len(system.groups) and set(system.mean_field.closure(kept.groups)) != set(kept.groups):
        return None
    regime = recognise(kept, inputs[kept_inputs], path[:, [0, *(1 + v for v in variables)]], spirals_in)
    if regime is None:
        return None
    for k, group in enumerate(system.groups):
        repelled = k in keep or fitness(regime, group, inputs[None, system.trait_inputs[k]])[0] <= 1e-14
        if not (repelled or _is_dragged_down(system, inputs, path, k, keep)):
            return None
    return Landing(regime, keep)


def _is_dragged_down(system: System, inputs: Array, path: Array, k: int, keep: list[int]) -> bool:
    """A host can fall for ever with its parasite, though it would grow alone, if rates read their ratio."""
    lost = [log for j, log in enumerate(system.logs) if j not in keep]
    before, now = system.equations.field(path[[len(path) // 2, -1], 1:], inputs)
    own, depth = now[system.logs[k]], np.log(system.mean_field.typical_density(system.groups[k])) - 50
    steady = np.allclose(before[lost], now[lost], 1e-5, 0) and LEAST_LOG < path[-1, 1 + system.logs[k]] < depth
    return bool(steady and own < 0 and (now[lost] >= own * (1 + 1e-5)).all())


def recognise(system: System, inputs: Array, path: Array, spirals_in: bool = False) -> Regime | None:
    """The stable regime that the path has all but reached."""
    end = path[-1, 1:]
    equilibrium = solve(system, inputs, end)
    distance = np.abs(equilibrium.nodes[0] - end).max(initial=0) if equilibrium and equilibrium.stable else np.inf
    if equilibrium is not None and distance < NEAR:
        # A tiny cycle may lie between, so the approach must be seen.
        gaps = np.abs(path[:, 1:] - equilibrium.nodes[0]).max(axis=1, initial=0)
        if distance < 1e-6 or gaps[len(gaps) * 3 // 4 :].max() < 0.5 * gaps[: len(gaps) // 4 + 1].max():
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
    return equilibrium if spirals_in and distance < 0.3 else None


def _return_time(path: Array) -> float | None:
    """How long ago the path was near its end and heading the same way, if it ever was."""
    late = path[len(path) // 3 :]
    if len(late) < 10 or path.shape[1] < 3 or (extent := np.ptp(late[:, 1:], axis=0).max()) < 1e-5:
        return None
    offsets = late[:-1, 1:] - late[-1, 1:]
    side = offsets @ -offsets[-1]
    for k in np.flatnonzero((side[:-1] < 0) & (side[1:] >= 0))[::-1][:16]:
        share = side[k] / (side[k] - side[k + 1])
        chord = offsets[k + 1] - offsets[k]
        if np.abs(offsets[k] + share * chord).max() < 0.02 * extent + 0.15 * np.abs(chord).max():
            return float(late[-1, 0] - late[k, 0] - share * (late[k + 1, 0] - late[k, 0]))
    return None


def _once_round(cycle: Regime) -> Regime:
    """The same cycle with its least period."""
    assert cycle.period is not None
    for laps in range(16, 1, -1):
        states = cycle.states_at(np.arange(SEGMENTS + 1) * cycle.period / (laps * SEGMENTS))
        if np.abs(states[-1] - states[0]).max() < 1e-5 * cycle.amplitude:
            return solve(cycle.system, cycle.inputs, states[:-1], cycle.period / laps) or cycle
    return cycle
