"""Equilibria and cycles, and Newton's method for both."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.equations.system import System

SEGMENTS = 8  # of a cycle, each shot on its own
_GAUSS = 0.5 + np.array([-1, 1]) * np.sqrt(3) / 6
_PIECES = 3  # of each integration step, for averages
ROUNDING = 1e-13  # relative to the fastest rate
CYCLE_ACCURACY = 1e-8  # of a multiplier, and of a cycle's nodes
EQUILIBRIUM_ACCURACY = 1e-10
NEAR_ROUNDING = 1e-5  # a step of Newton's method that rounding alone may cause, near a singular point
LONGEST_STEP, LONGEST_ON_A_CYCLE = 2.0, 0.7  # of Newton's method
LEAST_AMPLITUDE = 1e-5  # below which a cycle is its equilibrium
LEAST_MULTIPLIER = 1e-12  # smaller ones are lost in the rounding of the larger
SAME = 1e-5  # log densities and periods that agree so closely belong to one regime
SAME_PEAK = 3e-3  # a cycle's peaks are only sampled


class Orbit(NamedTuple):
    """States for averaging over a regime. On a cycle they are pairs of Gauss nodes, in order of time."""

    times: Array
    states: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class Regime:
    """An equilibrium or a cycle of a system, stable or not."""

    system: System
    inputs: Array
    nodes: Array  # one state, or states at equal intervals of the period
    period: float | None
    spectrum: Any  # eigenvalues or Floquet multipliers, without those along the cycle or across a conserved total

    @property
    def kind(self) -> str:
        return "equilibrium" if self.period is None else "cycle"

    @cached_property
    def exponents(self) -> Array:
        """The growth rates of small disturbances, largest first."""
        if self.period is None:
            return np.sort(self.spectrum.real)[::-1]
        return np.sort(np.log(np.maximum(np.abs(self.spectrum), LEAST_MULTIPLIER)) / self.period)[::-1]

    @property
    def resolution(self) -> float:
        """Exponents nearer to zero than this cannot be told from it."""
        if self.period is not None:
            return CYCLE_ACCURACY / self.period
        return float(ROUNDING * np.abs(self.spectrum).max(initial=self.system.mean_field.pace))

    @property
    def stable(self) -> bool:
        """Among the groups that are present."""
        return bool((self.exponents < -self.resolution).all())

    @property
    def amplitude(self) -> float:
        return float(np.ptp(self.nodes, axis=0).max(initial=0))

    @property
    def leaks(self) -> bool:
        """Whether anybody enters a population that the system leaves empty, so that the regime is not the model's."""
        return bool(self.system.outflows) and self.system.leaks(self.orbit.states, self.inputs)

    @property
    def feasible(self) -> bool:
        return not self.leaks and self.system.holds_totals(self.nodes[0], self.inputs)

    @cached_property
    def _paths(self) -> list[Array]:
        assert self.period is not None
        ends = np.linspace(0, self.period, len(self.nodes) + 1)
        return [
            self.system.equations.integrate(node, self.inputs, (ends[k], ends[k + 1]), longest=self.period / 32)
            for k, node in enumerate(self.nodes)
        ]

    def states_at(self, times: Array) -> Array:
        """At rising times within one period."""
        if self.period is None:
            return np.repeat(self.nodes, len(times), axis=0)
        return self.system.equations.states_at(np.vstack([path[:-1] for path in self._paths]), self.inputs, times)

    @cached_property
    def orbit(self) -> Orbit:
        if self.period is None:
            return Orbit(np.zeros(1), self.nodes, np.ones(1))
        steps = np.concatenate([*(path[:-1, 0] for path in self._paths), [self.period]])
        ends = np.interp(np.arange(_PIECES * (len(steps) - 1) + 1) / _PIECES, np.arange(len(steps)), steps)
        times = (ends[:-1, None] + np.diff(ends)[:, None] * _GAUSS).ravel()
        return Orbit(times, self.states_at(times), np.repeat(np.diff(ends) / (2 * self.period), 2))

    @cached_property
    def densities(self) -> Array:
        """The least, mean and greatest density of each population."""
        densities = self.system.densities(self.orbit.states)
        return np.array([densities.min(axis=0), self.orbit.weights @ densities, densities.max(axis=0)])

    @cached_property
    def sides(self) -> Array:
        """By switch, the shares of the time for which it is true, false and sliding."""
        if not self.system.switches.modes:
            return np.empty((0, 3))
        modes, weights = self.system.modes(self.orbit.states, self.inputs), self.orbit.weights
        return np.column_stack([weights @ x for x in (modes == 1, modes == 0, (modes > 0) & (modes < 1))])

    def matches(self, other: Regime, tolerance: float = SAME) -> bool:
        if (self.system.groups, self.kind) != (other.system.groups, other.kind):
            return False
        means = [regime.orbit.weights @ regime.orbit.states for regime in (self, other)]
        same_size = abs(self.densities[2] - other.densities[2]) <= max(tolerance, SAME_PEAK) * other.densities[2]
        same_period = abs(np.log((self.period or 1) / (other.period or 1))) <= tolerance
        return bool(np.abs(means[0] - means[1]).max(initial=0) <= tolerance and same_period and same_size.all())


class Line(NamedTuple):
    """The inputs `origin + p * direction` of a system."""

    system: System
    origin: Array
    direction: Array


def unknowns(nodes: Array, period: float | None, p: float) -> Array:
    """What Newton's method solves for, scaled so that a cycle's nodes together weigh as much as one state."""
    return np.concatenate([nodes.ravel() / np.sqrt(len(nodes)), [] if period is None else [np.log(period)], [p]])


def unpack(line: Line, w: Array) -> tuple[Array, float | None, Array]:
    """Nodes, period and inputs."""
    n, inputs = line.system.dimension, line.origin + w[-1] * line.direction
    if len(w) == n + 1:
        return w[None, :n].copy(), None, inputs
    return w[:-2].reshape(SEGMENTS, n) * np.sqrt(SEGMENTS), float(np.exp(w[-2])), inputs


def equations(line: Line, w: Array) -> tuple[Array, Array, Array] | None:
    """The residual, its Jacobian, and the matrix whose eigenvalues decide stability."""
    system, n = line.system, line.system.dimension
    nodes, period, inputs = unpack(line, w)
    if period is None:
        slopes, jacobian, by_inputs = system.equations.linearise(nodes[0], inputs)
        moving = line.direction != 0
        return (
            slopes,
            np.column_stack([jacobian, by_inputs[:, moving] @ line.direction[moving]]),
            _within_totals(system, nodes[0], jacobian),
        )
    if (shots := system.equations.shoot(nodes, inputs, period / SEGMENTS, line.direction)) is None:
        return None
    (ends, derivatives), own = shots, np.arange(SEGMENTS)
    blocks, jacobian = np.zeros((SEGMENTS, n, SEGMENTS, n)), np.zeros((len(w) - 1, len(w)))
    blocks[own, :, own], blocks[own - 1, :, own] = derivatives[..., :n], -np.eye(n)
    flow, at_ends = system.equations.field(np.vstack([nodes, ends]), inputs).reshape(2, SEGMENTS, n)
    jacobian[:-1, :-2] = blocks.reshape(len(w) - 2, -1) * np.sqrt(SEGMENTS)
    jacobian[:-1, -2], jacobian[:-1, -1] = at_ends.ravel() * period / SEGMENTS, derivatives[..., n].ravel()
    jacobian[-1, :-2] = flow.ravel() / np.linalg.norm(flow)  # no step slides along the cycle
    monodromy = reduce(np.matmul, derivatives[::-1, :, :n])
    if not (np.isfinite(monodromy).all() and np.isfinite(jacobian).all() and flow[0].any()):
        return None
    basis = system.tangent_space(nodes[0])
    if not (along := basis.T @ flow[0]).any():
        return None
    # A reflection that takes the flow to the first axis leaves the directions across it in the others.
    mirror = along + np.copysign(np.linalg.norm(along), along[0]) * np.eye(len(along))[0]
    across = basis @ (np.eye(len(along)) - 2 * np.outer(mirror, mirror) / (mirror @ mirror))[:, 1:]
    return np.append(ends - np.roll(nodes, -1, axis=0), 0), jacobian, across.T @ monodromy @ across


def _within_totals(system: System, state: Array, jacobian: Array) -> Array:
    if not system.mean_field.conserved or not np.isfinite(system.slot_densities(state)).all():
        return jacobian
    basis = system.tangent_space(state)
    return basis.T @ jacobian @ basis


def correct(
    line: Line, guess: Array, normal: Array | None = None, iterations: int = 8
) -> tuple[Regime, Array, Array] | None:
    """Solve within the plane through `guess` that has this normal, by default at fixed p.

    Returns the regime, its unknowns and the Jacobian, or None if the method does not converge.
    """
    w, normal = guess.copy(), np.eye(len(guess))[-1] if normal is None else normal
    is_cycle = len(w) > line.system.dimension + 1
    enough, longest = (CYCLE_ACCURACY, LONGEST_ON_A_CYCLE) if is_cycle else (EQUILIBRIUM_ACCURACY, LONGEST_STEP)
    least_rate = 1.0 if is_cycle else line.system.mean_field.pace
    with np.errstate(all="ignore"):
        for _ in range(iterations):
            if (found := equations(line, w)) is None:
                return None
            residual, jacobian, stability = found
            try:
                step = np.linalg.solve(np.vstack([jacobian, normal]), np.append(-residual, 0))
            except np.linalg.LinAlgError:
                return None
            size = np.abs(step).max()
            if not np.isfinite(size):
                return None
            w += step * min(1, longest / size) if size else 0
            noise = 1e-3 * enough * np.abs(jacobian).max(initial=least_rate)
            if size < enough or (size < NEAR_ROUNDING and np.abs(residual).max(initial=0) < noise):
                nodes, period, inputs = unpack(line, w)
                regime = Regime(line.system, inputs, nodes, period, np.linalg.eigvals(stability))
                return None if is_cycle and regime.amplitude < LEAST_AMPLITUDE else (regime, w, jacobian)
    return None


def solve(
    system: System, inputs: Array, nodes: Array, period: float | None = None, iterations: int = 8
) -> Regime | None:
    """The regime near a guess."""
    regime = None
    if not np.isfinite(nodes).all():
        return None
    if period is None:
        if solved := system.equations.equilibrium_near(np.ravel(nodes), inputs, iterations):
            regime = Regime(system, inputs, solved[0][None], None, np.linalg.eigvals(_within_totals(system, *solved)))
    elif found := correct(Line(system, inputs, np.zeros(len(inputs))), unknowns(nodes, period, 0.0), None, iterations):
        regime = found[0]
    return regime if regime and regime.feasible else None


def moved(regime: Regime, inputs: Array) -> Regime | None:
    """The same regime at nearby inputs."""
    found = solve(regime.system, inputs, regime.nodes, regime.period)
    return found if found and np.abs(found.nodes - regime.nodes).max(initial=0) < 1 else None
