"""Following a branch of equilibria or cycles along a line of inputs, by pseudo-arclength continuation."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import brentq

from deterministic.compiled.programs import Array
from deterministic.ecology.hopf import first_lyapunov
from deterministic.ecology.limit_sets import Line, Regime, correct, unknowns, unpack

# Functions of a regime and of p whose zeros are wanted, by the kind of point and what it concerns.
Watch = Callable[[Regime, float], dict[tuple[str, Any], float]]

LONGEST, CREEP, SHORTEST = 0.5, 1e-4, 1e-9
PROBE = 1e-3  # a first step, which shows where the test functions are heading
CROSSING = 1e-5  # branches closer than this are taken to cross
SMALLEST_CYCLE = 5e-3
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


@dataclass
class Point:
    """A regime on a branch. A special one has a `kind`.

    The last point of a branch is `limit` (of p), `vanishes` (a group does), `shrinks` (a cycle does, to
    an equilibrium), `halves` (its period does), `border_collision` (it meets a switch), `homoclinic`, `closed`,
    `infeasible`, `unbounded` or `stalled`.
    """

    regime: Regime
    w: Array
    tangent: Array
    kind: str | None = None
    subject: Any = None
    tests: dict[tuple[str, Any], float] = field(default_factory=dict)
    orientation: float = 0.0  # flips only where two branches cross, or where a step has jumped between them

    @property
    def p(self) -> float:
        return float(self.w[-1])


class _Lost(Exception):
    """Newton's method failed between two points that it had reached."""


def point_from(found: tuple[Regime, Array, Array], heading: Array) -> Point:
    regime, w, jacobian = found
    tangent = np.linalg.svd(jacobian)[2][-1] if len(jacobian) else np.ones(1)
    tangent = tangent if tangent @ heading >= 0 else -tangent
    return Point(regime, w, tangent, orientation=np.linalg.slogdet(np.vstack([jacobian, tangent]))[0])


def first_point(line: Line, regime: Regime, p: float, sign: float) -> Point | None:
    """The start of a branch through `regime`, heading towards higher or lower p."""
    guess = unknowns(regime.nodes, regime.period, p)
    found = correct(line, guess)
    return found and point_from(found, sign * np.eye(len(guess))[-1])


class Branch:
    """Iterates over the points after `start`, until p leaves `limits`, with the special points in their order."""

    def __init__(
        self,
        line: Line,
        start: Point,
        limits: tuple[float, float],
        watch: Watch | None = None,
        p_step: float = 0.02,
        stability: bool = True,
    ) -> None:
        self.line, self.start, self.limits, self.watch, self.p_step = line, start, limits, watch, p_step

        self.watches_stability = stability

    def __iter__(self) -> Iterator[Point]:
        here, step = self._tested(self.start), PROBE
        for count in range(3000):
            step = min(step, self._longest_step(here))
            there = self._advance(here, step)
            try:
                if there is None or there.tangent @ here.tangent < 0.9 or _changes_sides(here.regime, there.regime):
                    raise _Lost
                if here.orientation * there.orientation < 0 and step > CROSSING:
                    raise _Lost
                if not self.limits[0] <= there.p <= self.limits[1]:
                    there, step = self._at_limit(here, there)
                special = self._special_points(here, there, step)
                if not all(self.limits[0] <= point.p <= self.limits[1] for point in special):
                    raise _Lost  # the step went round a fold beyond the limit
            except _Lost:
                step /= 3
                if step < SHORTEST * (1e3 if here.regime.period and self.line.system.switches.modes else 1):
                    break
                continue
            for point in special:
                yield point
                if point.kind == "halves":  # beyond it lie the same cycles again, half a period on
                    return
            there.kind, there.subject = (there.kind, None) if there.kind else self._ending(here, there, count)
            yield there
            if there.kind:
                return
            growth = 50 if step == PROBE else 2 if there.tangent @ here.tangent > 0.99 else 1
            here, step = there, min(step * growth, _reach(here, there, step))
        kind = "border_collision" if self._at_border(here) else "stalled"
        yield Point(here.regime, here.w, here.tangent, kind, None, here.tests)

    def _at_border(self, here: Point) -> bool:
        if not self.line.system.switches.modes:
            return False
        if here.regime.period is not None:  # it grazes a switch, or begins or ceases to slide
            nodes, period, inputs = unpack(self.line, here.w + 3e-3 * here.tangent)
            ahead = Regime(self.line.system, inputs, nodes, period, None)
            return not np.array_equal(ahead.sides > 1e-3, here.regime.sides > 1e-3)
        modes = self.line.system.modes(here.regime.nodes, here.regime.inputs)
        if ((modes * (1 - modes) > 0) & (modes * (1 - modes) < 1e-4)).any():
            return True
        nodes, _, inputs = unpack(self.line, here.w + 1e-5 * here.tangent)
        return _changes_sides(here.regime, Regime(self.line.system, inputs, nodes, None, None))

    def _longest_step(self, here: Point) -> float:
        longest = min(LONGEST * max(1, here.regime.amplitude / 10), self.p_step / max(abs(here.tangent[-1]), 1e-12))
        if here.regime.period is not None and self._growth(here) < 0:  # never step through the equilibrium
            longest = min(longest, 0.25 * here.regime.amplitude)
        return longest

    def _growth(self, point: Point) -> float:
        nodes = point.regime.nodes
        return float((nodes - nodes.mean(axis=0)).ravel() @ point.tangent[:-2])

    def _advance(self, here: Point, step: float) -> Point | None:
        guess = here.w + step * here.tangent
        found = correct(self.line, guess, here.tangent, 6)
        if found is None or np.linalg.norm(found[1] - guess) > 0.3 * step + 1e-7:
            return None
        return self._tested(point_from(found, here.tangent))

    def _tested(self, point: Point) -> Point:
        point.tests = {
            ("stability", k): float(x) for k, x in enumerate(point.regime.exponents) if self.watches_stability
        }
        if self.watch:
            point.tests |= self.watch(point.regime, point.p)
        return point

    def _at_limit(self, here: Point, beyond: Point) -> tuple[Point, float]:
        if here.tangent[-1] * beyond.tangent[-1] < 0:  # a shorter step will meet the fold or the limit alone
            raise _Lost
        limit = float(np.clip(beyond.p, *self.limits))
        guess = here.w + (beyond.w - here.w) * (limit - here.p) / (beyond.p - here.p)
        guess[-1] = limit
        if (found := correct(self.line, guess)) is None:
            raise _Lost
        point = self._tested(point_from(found, here.tangent))
        point.kind = "limit"
        return point, float((point.w - here.w) @ here.tangent)

    def _special_points(self, here: Point, there: Point, step: float) -> list[Point]:
        found: list[tuple[float, Point]] = []
        noise = here.regime.resolution
        for key, before in here.tests.items():
            after = there.tests[key]
            if not before * after < 0 or max(abs(before), abs(after)) <= noise:
                continue
            reached = {0.0: here, step: there}

            def test(s: float, key: tuple[str, Any] = key, reached: dict[float, Point] = reached) -> float:
                if s not in reached:
                    if (point := self._advance(here, s)) is None:
                        raise _Lost
                    reached[s] = point
                return reached[s].tests[key]

            root = brentq(test, 0, step, xtol=1e-10 if here.regime.period is None else 1e-8)
            zero = reached[root]
            if key[0] == "stability" and any(abs(root - s) < 1e-6 and point.kind in LOSSES for s, point in found):
                continue  # the other of a complex pair
            kind = classify(zero.regime, here.tangent[-1] * there.tangent[-1] < 0) if key[0] == "stability" else key[0]
            found.append((root, Point(zero.regime, zero.w, zero.tangent, kind, key[1], zero.tests)))
        return [point for _, point in sorted(found, key=lambda pair: pair[0])]

    def _ending(self, here: Point, there: Point, count: int) -> tuple[str | None, Any]:
        regime, system = there.regime, self.line.system
        if not regime.feasible:
            return "infeasible", None
        if np.abs(regime.nodes[:, system.logs]).max(initial=0) > 200 or regime.nodes.max(initial=0) > 60:
            return "unbounded", None
        moved = there.w - here.w
        if abs(moved[-1]) < 1e-7 * np.linalg.norm(moved) and regime.period and moved[-2] > 0.01 * np.linalg.norm(moved):
            return "homoclinic", None
        falls = moved[: regime.nodes.size].reshape(regime.nodes.shape).sum(axis=0)[system.logs] / np.sqrt(
            len(regime.nodes)
        )
        # In log densities a transcritical point lies at infinity, where only the vanishing group still moves.
        if len(falls) and abs(moved[-1]) < 1e-7 * -falls.min() and falls.min() < -0.999 * np.linalg.norm(moved):
            return "vanishes", int(np.argmin(falls))
        if regime.period is not None:
            if regime.amplitude < SMALLEST_CYCLE and self._growth(there) < 0:
                return "shrinks", None
            if regime.period > 100 * (self.start.regime.period or 0):
                return "homoclinic", None
        if (
            count > 5
            and (here.p - self.start.p) * (there.p - self.start.p) <= 0
            and there.tangent[-1] * self.start.tangent[-1] > 0
        ):
            back = on_chord(self.line, here, there, self.start.p)
            if back is not None and back.matches(self.start.regime):
                return "closed", None
        return None, None


def _changes_sides(here: Regime, there: Regime) -> bool:
    return here.period is None and not np.array_equal(here.sides, there.sides)


def _reach(here: Point, there: Point, step: float) -> float:
    """A step that barely passes the nearest predicted zero, so that two close together are both seen."""
    reach = np.inf
    for key, before in here.tests.items():
        after = there.tests[key]
        if 0 < after / (before or np.inf) < 1 and abs(after) > 10 * here.regime.resolution:
            reach = min(reach, 1.3 * step * after / (before - after))
    return max(reach, CREEP)


def on_chord(line: Line, here: Point, there: Point, p: float) -> Regime | None:
    """The regime at `p`, between two neighbours on a branch."""
    chord = there.w - here.w
    share = (p - here.p) / chord[-1] if chord[-1] else 0.0
    guess = here.w + share * chord
    guess[-1] = p
    found = correct(line, guess, iterations=25)
    return found[0] if found and np.linalg.norm(found[1] - guess) <= np.linalg.norm(chord) + 1e-6 else None


def goes_round_twice(cycle: Regime) -> bool:
    first, second = np.split(cycle.nodes, 2)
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
