"""Finding the cycles that repeat with the forcing, unstable ones included."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.ecology.invasion import invasion_rates
from deterministic.ecology.laps import states_after
from deterministic.ecology.limit_sets import Regime, solve
from deterministic.ecology.regime_equations import SEGMENTS
from deterministic.equations.system import System

PHASES = (0.03, 0.28, 0.53, 0.78)  # at which the rates are frozen; off the round ones, where seasons begin
APART = 0.5  # in log densities: guesses that are closer lead to the same cycle
FARTHEST = 35.0  # a log density from a typical one, beyond which Newton's method has merely run off
MOST_FROZEN = 12
ITERATIONS = 15
BELOW = (0.3, 0.7, 1.2, 2, 3, 5, 8)  # log densities under an attractor, from which a threshold of survival is sought
BETWEEN = (0.5, 0.2, 0.8)  # shares of the way from one attractor to another, from which a saddle is sought


def harmonics(system: System, inputs: Array, starts: Sequence[Array], laps_from: int) -> Iterator[Regime]:
    """From the equilibria that the rates would have if they stood still, and from a lap after some of the starts."""
    assert system.mean_field.forcing is not None
    period, frozen = system.mean_field.forcing.period(inputs), list[Array]()
    for state, phase in itertools.product(starts, PHASES):
        if (rest := system.equations.equilibrium_near(state, inputs, 30, phase * period)) is not None:
            is_near = (np.abs(rest[0] - np.log(system.typical)) < FARTHEST).all()
            if is_near and all(np.abs(rest[0] - known).max(initial=0) > APART for known in frozen):
                frozen.append(rest[0])
    times = period * (1 + np.arange(SEGMENTS) / SEGMENTS)
    laps = (states_after(system, inputs, state, np.append(0, times))[1:] for state in starts[:laps_from])
    return filter(None, (solve(system, inputs, x, period, ITERATIONS) for x in (*frozen[:MOST_FROZEN], *laps)))


def saddles_among(attractors: Sequence[Regime], values: Array) -> Iterator[Regime]:
    """What parts two attractors, and what a subharmonic has split off from. `values` are the named inputs."""
    for cycle in (cycle for cycle in attractors if cycle.laps > 1):
        for laps in (laps for laps in range(1, cycle.laps) if cycle.laps % laps == 0):
            period = (cycle.period or 0) * laps / cycle.laps
            times = period * np.arange(SEGMENTS * cycle.laps // laps) / SEGMENTS
            nodes = cycle.states_at(times).reshape(-1, *cycle.nodes.shape).mean(axis=0)
            yield from filter(None, [solve(cycle.system, cycle.inputs, nodes, period, ITERATIONS)])
    for first, second in itertools.permutations(attractors, 2):
        guesses = _between(first, second, values)
        yield from filter(None, (solve(first.system, first.inputs, x, first.period, ITERATIONS) for x in guesses))


def _between(first: Regime, second: Regime, values: Array) -> list[Array]:
    """Guesses in the first one's system."""
    if first.system is second.system and first.laps % second.laps == 0:
        other = np.vstack([second.states_at(t[None] % second.period) for t in first.node_times])
        return [first.nodes + share * (other - first.nodes) for share in BETWEEN]
    lacking = ~np.isin(first.system.populations, second.system.populations)
    is_smaller = lacking.any() and {*second.system.populations} < {*first.system.populations}
    if is_smaller and max(invasion_rates(second, values, first.system.groups).values()) < 0:
        return [first.nodes - depth * lacking for depth in BELOW]
    return []
