"""Following a branch of equilibria or cycles along a line of inputs, by pseudo-arclength continuation."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from deterministic.compiled.programs import Array
from deterministic.ecology.hopf import first_lyapunov
from deterministic.ecology.limit_sets import (
    CYCLE_ACCURACY,
    EQUILIBRIUM_ACCURACY,
    Line,
    Regime,
    correct,
    equations,
    unknowns,
    unpack,
)
from deterministic.equations.graph import KINKS, TESTS
from deterministic.equations.system import LEAST_LOG
from ibm.progress import tick

# Functions of a regime and of p whose zeros are wanted, by the kind of point and what it concerns.
Watch = Callable[[Regime, float], dict[tuple[str, Any], float]]

# Steps, in log densities and in p:
LONGEST, SHORTEST = 0.5, 1e-9
CREEP = 1e-4  # to which they shorten as a test function heads for zero
PROBE = 1e-3  # a first one, which shows where the test functions are heading
CROSSING = 1e-4  # branches closer than this are taken to cross
HOPS = (1e-6, 1e-4)  # over a corner, or a point where branches cross
MOST_STEPS = 3000
STRAIGHT, BENT = 0.99, 0.9  # cosines between tangents, at which a step is lengthened, and refused
SURPRISE = 0.5  # the most by which a test function may depart from its trend in one step, relative to its value
ASYMPTOTE = 1e-7  # the change of p in a unit of length, where a branch runs off to its limit
FAR = 200.0  # a log density over a typical one, beyond which a branch is given up
SMALLEST_CYCLE = 5e-3
SAME_LAP = 1e-2  # of the amplitude; a period doubling is located no better from the doubled side
LINGERING = 1e-2  # the least speed on a cycle, in its extents per period, as it nears an equilibrium
BOTTLENECK = 1e-3  # the change of p with the log period, from which its limit is extrapolated
POWERS = (0.8, 2.5)  # of the period, by which p nears that limit: 1 at a transcritical point, and 2 at a fold
ABRUPT = ("inflow", "threshold")  # where the equations change, so that the point is the last one before
LOSSES = (
    "fold",
    "fold_of_cycles",
    "subcritical_hopf",
    "supercritical_hopf",
    "period_doubling",
    "torus",
    "branch_point",
)


@dataclass(eq=False)
class Point:
    """A regime on a branch. A special one has a `kind`.

    The last point of a branch is `limit` (of p), `vanishes` (a group does), `shrinks` (a cycle does, to
    an equilibrium), `halves` (its period does), `border_collision` (it meets a switch), `homoclinic`, `closed`,
    `inflow` (an empty population begins to be entered), `unbounded` or `stalled`.
    """

    regime: Regime
    w: Array
    tangent: Array
    kind: str | None = None
    subject: Any = None
    tests: dict[tuple[str, Any], float] = field(default_factory=dict)
    # A determinant whose sign flips only where two branches cross, or where a step has jumped between them.
    orientation: float = 0.0
    log_determinant: float = 0.0

    @property
    def p(self) -> float:
        return float(self.w[-1])


class _Lost(Exception):
    """Newton's method failed between two points that it had reached."""


def point_from(found: tuple[Regime, Array, Array], heading: Array) -> Point:
    regime, w, jacobian = found
    tangent = np.linalg.svd(jacobian)[2][-1] if len(jacobian) else np.ones(1)
    tangent = tangent if tangent @ heading >= 0 else -tangent
    sign, size = np.linalg.slogdet(np.vstack([jacobian, tangent]))
    return Point(regime, w, tangent, orientation=sign, log_determinant=size)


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
        self._farthest = 0.0  # from the start

    def __iter__(self) -> Iterator[Point]:
        here, step, trend = self._tested(self.start), PROBE, dict[tuple[str, Any], float]()
        # On a switch, a cycle is computed less accurately.
        shortest = SHORTEST * (1e3 if here.regime.period and self.line.system.switches.modes else 1)
        for count in range(MOST_STEPS):
            tick()
            try:
                if step >= shortest:
                    there, step, special = self._step(here, step := min(step, self._longest_step(here)), trend)
                elif hopped := self._hop(here):
                    (there, special), step = hopped, CREEP
                else:
                    break
            except _Lost:
                step /= 3
                continue
            for point in special:
                yield point
                if point.kind in ("halves", "inflow"):  # beyond lie the same cycles again, or wrong equations
                    return
            if not there.kind and (end := self._bottleneck(here, there)) is not None:
                there = replace(there, w=np.append(there.w[:-1], end), kind="homoclinic")
            there.kind, there.subject = (there.kind, None) if there.kind else self._ending(here, there, count)
            yield there
            if there.kind:
                return
            length = float(np.linalg.norm(there.w - here.w))
            trend = {key: (there.tests[key] - before) / length for key, before in here.tests.items()} if length else {}
            growth = 50 if step == PROBE else 2 if there.tangent @ here.tangent > STRAIGHT else 1
            here, step = there, min(step * growth, _reach(here, there, step))
        yield Point(here.regime, here.w, here.tangent, self._obstacle(here), None, here.tests)

    def _step(self, here: Point, step: float, trend: dict[tuple[str, Any], float]) -> tuple[Point, float, list[Point]]:
        """The next point, the step that led there, and the special points on the way."""
        there = self._advance(here, step)
        if there is None or there.tangent @ here.tangent < BENT or _changes_sides(here.regime, there.regime):
            raise _Lost
        if step > CROSSING and (here.orientation * there.orientation < 0 or _surprises(here, there, step, trend)):
            raise _Lost
        if not self.limits[0] <= there.p <= self.limits[1]:
            there, step = self._at_limit(here, there)
        special = self._special_points(here, there, step)
        if not all(self.limits[0] <= point.p <= self.limits[1] for point in special):
            raise _Lost  # the step went round a fold beyond the limit
        return there, step, special

    def _hop(self, here: Point) -> tuple[Point, list[Point]] | None:
        """Over a corner of the branch, where a rate has a kink, or over a point where another branch crosses."""
        if self._at_border(here) or self._nears_an_equilibrium(here):
            return None
        for length, normal in itertools.product(HOPS, (here.tangent, None)):
            guess = here.w + length * here.tangent
            found = correct(self.line, guess, normal, 20)
            if found is None or not 0.1 * length < np.linalg.norm(found[1] - here.w) < 30 * length:
                continue
            there = self._tested(point_from(found, found[1] - here.w))
            if not self.limits[0] <= there.p <= self.limits[1]:
                return replace(here, kind="limit"), []
            if here.orientation * there.orientation < 0 and (crossing := self._branch_point(here, there)):
                return there, [crossing]
            changed = [key for key, before in here.tests.items() if before * there.tests[key] < 0]
            if any(kind == "stability" for kind, _ in changed):
                return None
            return there, [replace(here if kind in ABRUPT else there, kind=kind, subject=x) for kind, x in changed]
        return None

    def _obstacle(self, here: Point) -> str:
        """Why the branch goes no further."""
        if self._nears_an_equilibrium(here):
            return "homoclinic"
        g, slopes = self.line.system.graph, self.line.system.equations.slopes
        corners = any(
            g.nodes[node][0] in (*KINKS, *TESTS) and g.nodes[node][1][-1] != g.number(LEAST_LOG)
            for node in g.needed(slopes)
        )
        abrupt = corners and here.regime.period is None and _is_regular(here.regime)
        return "border_collision" if abrupt or self._at_border(here) else "stalled"

    def _nears_an_equilibrium(self, here: Point) -> bool:
        """Whether the period has grown far, and p has all but ceased to move with it."""
        regime, first = here.regime, self.start.regime.period
        if regime.period is None or first is None or abs(here.tangent[-1]) > 1e-3 * here.tangent[-2]:
            return False
        return regime.period > 2 * first and _lingers(regime)

    def _bottleneck(self, here: Point, there: Point) -> float | None:
        """The p at which equilibria are born on the cycle. Its period grows like a power of the distance from there."""
        first, period = self.start.regime.period, there.regime.period
        if first is None or period is None or period < 10 * first or min(here.tangent[-2], there.tangent[-2]) <= 0:
            return None
        before, now = (point.tangent[-1] / point.tangent[-2] for point in (here, there))  # p, by the log period
        if not (0 < now / before < 1 and abs(now) < BOTTLENECK and there.w[-2] > here.w[-2]):
            return None
        power = np.log(before / now) / (there.w[-2] - here.w[-2])
        end = there.p + now / power
        # Towards a saddle the distance falls faster than any power, and the branch can be followed to its end.
        is_near = POWERS[0] < power < POWERS[1] and self.limits[0] <= end <= self.limits[1]
        return float(end) if is_near and _lingers(there.regime) else None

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
        if self.line.system.outflows and self.watches_stability:
            point.tests["inflow", None] = 1.0 if point.regime.leaks else -1.0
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
        if crossing := self._branch_point(here, there) if here.orientation * there.orientation < 0 else None:
            found.append((float((crossing.w - here.w) @ here.tangent), crossing))
        for key, before in here.tests.items():
            after, is_growth = there.tests[key], key[0] in ("stability", "transcritical", "invasion")
            if not before * after < 0 or (is_growth and max(abs(before), abs(after)) <= here.regime.resolution):
                continue
            if crossing and key[0] == "stability":
                continue
            reached = {0.0: here, step: there}

            def test(s: float, key: tuple[str, Any] = key, reached: dict[float, Point] = reached) -> float:
                if s not in reached:
                    if (point := self._advance(here, s)) is None:
                        raise _Lost
                    reached[s] = point
                return reached[s].tests[key]

            accuracy = EQUILIBRIUM_ACCURACY if here.regime.period is None else CYCLE_ACCURACY
            root = brentq(test, 0, step, xtol=accuracy)
            zero = reached[root]
            if key[0] == "stability" and any(abs(root - s) < 1e-6 and point.kind in LOSSES for s, point in found):
                continue  # the other of a complex pair
            kind = classify(zero.regime, here.tangent[-1] * there.tangent[-1] < 0) if key[0] == "stability" else key[0]
            if kind in ABRUPT:
                test(max(root - 10 * accuracy, 0))
                zero = reached[max(s for s, point in reached.items() if point.tests[key] * before > 0)]
            found.append((root, Point(zero.regime, zero.w, zero.tangent, kind, key[1], zero.tests)))
        return [point for _, point in sorted(found, key=lambda pair: pair[0])]

    def _branch_point(self, here: Point, there: Point) -> Point | None:
        """Between two close points on either side of another branch. Newton's method would fail on the spot."""
        share = float(expit(here.log_determinant - there.log_determinant))
        w = here.w + share * (there.w - here.w)
        if not self.watches_stability or (found := equations(self.line, w)) is None:
            return None
        nodes, period, inputs = unpack(self.line, w)
        regime = Regime(self.line.system, inputs, nodes, period, np.linalg.eigvals(found[2]))
        if _is_regular(regime):
            return None
        kind = "halves" if period and goes_round_twice(regime) else "branch_point"
        return self._tested(Point(regime, w, here.tangent, kind))

    def _ending(self, here: Point, there: Point, count: int) -> tuple[str | None, Any]:
        regime, system = there.regime, self.line.system
        depths = regime.nodes[:, : system.count] - np.log(system.typical)
        if depths.max(initial=0) > FAR or depths.max(axis=0).min(initial=0) < -FAR:
            return "unbounded", None
        moved = there.w - here.w
        length = np.linalg.norm(moved)
        if abs(moved[-1]) < ASYMPTOTE * length and regime.period and moved[-2] > 0.01 * length and _lingers(regime):
            return "homoclinic", None
        falls = -moved[: regime.nodes.size].reshape(regime.nodes.shape).sum(axis=0) / np.sqrt(len(regime.nodes))
        falling = np.flatnonzero(falls[: system.count] > 0.1 * falls.max(initial=0))
        # In log densities a transcritical point lies at infinity, where only the vanishing populations still move.
        if abs(moved[-1]) < ASYMPTOTE * length and np.linalg.norm(falls[falling]) > 0.999 * length > 0.1:
            return "vanishes", tuple(map(int, falling))
        if regime.period is not None and regime.amplitude < SMALLEST_CYCLE and self._growth(there) < 0:
            return "shrinks", None
        self._farthest = max(self._farthest, float(np.linalg.norm(there.w - self.start.w)))
        if (
            count > 5
            and self._farthest > CROSSING
            and (here.p - self.start.p) * (there.p - self.start.p) <= 0
            and there.tangent[-1] * self.start.tangent[-1] > 0
        ):
            back = on_chord(self.line, here, there, self.start.p)
            if back is not None and back.matches(self.start.regime):
                return "closed", None
        return None, None


def _changes_sides(here: Regime, there: Regime) -> bool:
    return here.period is None and not np.array_equal(here.sides, there.sides)


def _is_regular(regime: Regime) -> bool:
    """Whether no growth rate is near zero, as one is wherever smooth branches end or meet."""
    scale = 1 / regime.period if regime.period else regime.system.mean_field.pace
    return bool(np.abs(regime.exponents).min(initial=np.inf) > 10 * CROSSING * scale)


def _lingers(cycle: Regime) -> bool:
    system, states = cycle.system, cycle.orbit.states
    densities = system.slot_densities(states)
    speeds = np.abs(system.equations.field(states, cycle.inputs)[:, : system.count]) * densities / densities.max(axis=0)
    return bool(speeds.max(axis=1).min() * (cycle.period or 0) < LINGERING)


def _surprises(here: Point, there: Point, step: float, trend: dict[tuple[str, Any], float]) -> bool:
    """Whether a test function bends so much that two of its zeros could lie within the step.

    Cycles are too dear to be looked at so closely.
    """
    if here.regime.period is not None:
        return False
    noise = 1e3 * here.regime.resolution
    for key, slope in trend.items():
        before, after = here.tests[key], there.tests[key]
        if key[0] != "inflow" and abs(after - before - slope * step) > SURPRISE * max(abs(before), abs(after)) + noise:
            return True
    return False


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
