"""The canonical equation of adaptive dynamics, on the attractor that the Tube Theorem says is tracked."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.integrate import RK45, Radau
from scipy.optimize import brentq

from deterministic.compiled.programs import Array
from deterministic.continuation import Branch, Point, first_point
from deterministic.course import Prediction, event_name, in_words
from deterministic.crossing import cross, is_smooth, let_in
from deterministic.errors import Undecided
from deterministic.establishment import effective_density
from deterministic.invasion import OWN_SWITCH, meets_own_switch
from deterministic.inventory import invasion_rates
from deterministic.mean_field import MeanField
from deterministic.regime import Line, Regime
from deterministic.singular import at_fitness_minimum, moved, selection, selection_jacobian, singular_type
from deterministic.system import Group
from ibm.language.parts import Trait

MOST_STEPS = 3000
STIFF_AFTER = 400  # steps without a turn
RUNAWAY = 1e4  # in units of a trait's scale
CLOSE = 2e-3


def trait_scale(trait: Trait, value: float) -> float:
    return min(trait.max - trait.min, max(abs(value), 20 * trait.mutation_sd, 1e-9))


class _Blocked(Exception):
    """A trial step left the traits' bounds, or the range in which the attractor exists."""


class Canonical:
    """Fills in `course`, from the attractor `regime` at the named `values`.

    Distances are in units of each trait's scale. With `invade`, an absent group enters as soon as it can.
    """

    def __init__(self, course: Prediction, regime: Regime, values: Array, invade: bool) -> None:
        self.course, self.regime, self.x, self.invade = course, regime, values.copy(), invade
        self.field: MeanField = regime.system.mean_field
        self.model, traits = self.field.model, self.field.model.traits
        self.low, self.high = np.array([t.min for t in traits]), np.array([t.max for t in traits])
        self.supply = np.array([t.mutation_probability * t.mutation_sd**2 * self.model.size / 2 for t in traits])
        self.scale = np.array([trait_scale(trait, x) for trait, x in zip(traits, values, strict=True)])
        self.start, self.time, self.step, self.plain_steps = values.copy(), 0.0, np.inf, 0
        self.landmarks: list[tuple[Any, float, Array]] = []  # what, when and where, to recognise a cycle

    def run(self) -> None:
        self._record()
        self._check_invaders()
        for _ in range(MOST_STEPS):
            if self.course.reason or self._comes_to_rest():
                return
            self._advance()
            if np.abs((self.x - self.start) / self.scale).max() > RUNAWAY:
                self.course.conclude("runaway", "the traits keep moving, far beyond their starting scale")
        if not self.course.reason:
            raise Undecided(f"the traits neither settle nor repeat within {MOST_STEPS} steps")

    def _record(self) -> None:
        self.course.record(self.time, self.x, self.regime.densities, self.regime.period)
        gradient = np.full(len(self.x), np.nan)
        gradient[self._columns(self.regime)] = selection(self.regime)
        self.course.record_selection(gradient, self._speeds(self.regime) / np.where(self.supply, self.supply, np.nan))

    def _columns(self, regime: Regime) -> list[int]:
        """The trait that each of the system's inputs is."""
        columns = [column for group in regime.system.groups for column in self.field.trait_columns(group.species)]
        for column in columns:
            if self.supply[column] and columns.count(column) > 1:
                raise Undecided(f"{self.field.names[column]} belongs to groups that never mix, and so evolve apart")
        return columns

    def _speeds(self, regime: Regime) -> Array:
        """What multiplies each trait's gradient."""
        speeds = np.zeros(len(self.x))
        for k, group in enumerate(regime.system.groups):
            if self.supply[columns := self.field.trait_columns(group.species)].any():
                speeds[columns] = self.supply[columns] * effective_density(regime, k)
        return speeds

    def _velocity(self, regime: Regime, x: Array) -> Array:
        velocity = np.zeros(len(x))
        velocity[self._columns(regime)] = selection(regime)
        velocity = np.where(self.supply > 0, velocity, 0) * self._speeds(regime)
        if not np.isfinite(velocity).all():
            residents = zip(regime.system.groups, regime.system.trait_inputs, strict=True)
            switched = any(meets_own_switch(regime, group, regime.inputs[own]) for group, own in residents)
            raise Undecided(OWN_SWITCH if switched else "the selection gradient is not a finite number")
        return np.where(((x <= self.low) & (velocity < 0)) | ((x >= self.high) & (velocity > 0)), 0, velocity)

    def _regime_at(self, x: Array) -> Regime:
        if (x == self.x).all():
            return self.regime
        inside = ((self.low <= x) & (x <= self.high)).all()
        regime = moved(self.regime, self.field.inputs(self.regime.system.groups, x)) if inside else None
        if regime is None or not regime.stable:
            raise _Blocked
        return regime

    def _advance(self) -> None:
        """One step of the equation, or a shorter trial for next time, or the event that is just ahead."""
        velocity = self._velocity(self.regime, self.x) / self.scale
        speed = float(np.linalg.norm(velocity))
        self.step = min(self.step, 0.05 * max(1.0, np.abs(self.x / self.scale).max()) / speed)
        if self.step * speed < 1e-12 or self.step > 1e250:
            raise Undecided("the traits stall where selection fades or turns abruptly, at no singular strategy")

        def slope(_: float, shift: Array) -> Array:
            x = self.x + shift * self.scale
            return self._velocity(self._regime_at(x), x) / self.scale * self.step

        try:
            method = RK45 if self.plain_steps < STIFF_AFTER else Radau
            solver = method(slope, 0, 0 * self.x, 1, first_step=1, rtol=1e-6, atol=1e-7)
            solver.step()
            shift = solver.y if solver.status != "failed" else None
        except _Blocked:
            shift = None
        heading = velocity * self.step if shift is None else shift
        direction = heading / np.linalg.norm(heading) * self.scale
        with np.errstate(divide="ignore", invalid="ignore"):
            room = np.where(direction != 0, (np.where(direction > 0, self.high, self.low) - self.x) / direction, np.inf)
        end, openings = self._follow(direction, min(float(np.linalg.norm(heading)), room.min()))
        at_bound = end.kind == "limit" and end.p >= room.min()

        if end.kind == "limit" and shift is not None:
            self._accept(solver, end, openings, direction, velocity)
        elif end.kind == "limit" and not at_bound:
            self.step /= 3
        elif end.p > (CLOSE if np.count_nonzero(velocity) == 1 else 1e-5):
            self.step = min(0.9 * end.p / speed, 0.6 * self.step)
        else:
            self.time += end.p / speed
            origin, self.step = self.x, np.inf
            self._arrive(end, openings, direction)
            if at_bound:
                k = int(np.argmin(room))
                self.x[k] = self.high[k] if direction[k] > 0 else self.low[k]
                self._record()
                self.course.note("bound", trait=self.field.names[k])
            else:
                self._bifurcate(end, origin, direction)

    def _follow(self, direction: Array, length: float) -> tuple[Point, list[Point]]:
        """Track the attractor in a straight line. Returns where that ends, and the invasions let pass."""
        groups, unit = self.regime.system.groups, max(length, 1.0)  # far from the start, strides may be long
        line = Line(self.regime.system, self.regime.inputs, self.field.inputs(groups, unit * direction))

        def watch(regime: Regime, p: float) -> dict[tuple[str, Any], float]:
            rates = invasion_rates(regime, self.x + p * unit * direction)
            return {("invasion", group): rate for group, rate in rates.items()}

        if (start := first_point(line, self.regime, 0.0, 1)) is None:
            raise Undecided("the attractor is degenerate, and cannot be followed")
        openings = []
        for point in Branch(line, start, (0.0, length / unit), watch, np.inf):
            if point.kind != "invasion":
                if point.kind:
                    break
            elif start.tests["invasion", point.subject] < 0:
                if self.invade:
                    break
                openings.append(point)
        *openings, end = (replace(x, w=np.append(x.w[:-1], x.p * unit)) for x in (*openings, point))
        return end, openings

    def _arrive(self, end: Point, openings: list[Point], direction: Array) -> None:
        origin = self.x
        for point in openings:
            self.x, self.regime = origin + point.p * direction, point.regime
            self._record()
            self.course.note("invasion", species=point.subject.label(self.model), entered=False)
        self.x, self.regime = np.clip(origin + end.p * direction, self.low, self.high), end.regime
        self._record()

    def _accept(self, solver: Any, end: Point, openings: list[Point], direction: Array, velocity: Array) -> None:
        path, begin, origin, before = solver.dense_output(), self.time, self.x, self.regime
        # Rows within the step keep the path smooth; their densities are interpolated.
        rows: list[tuple[float, Point | None]] = [(solver.t * share, None) for share in (0.25, 0.5, 0.75)]
        unit = direction / self.scale
        rows += [(brentq(lambda s, p=point.p: path(s) @ unit - p, 0, solver.t), point) for point in openings]
        after = self._velocity(end.regime, origin + end.p * direction)
        leading = int(np.argmax(self.supply * self._speeds(before) > 0))
        turn = None
        if velocity[leading] < 0 < after[leading]:
            grid = np.linspace(0, solver.t, 2001)
            turn = float(grid[np.argmin(path(grid)[leading])])
            rows.append((turn, None))
        for s, point in sorted(rows, key=lambda row: row[0]):
            self.time, self.x = begin + s * self.step, origin + (point.p * direction if point else path(s) * self.scale)
            densities = before.densities + (end.regime.densities - before.densities) * s / solver.t
            self.course.record(self.time, self.x, point.regime.densities if point else densities, before.period)
            if point:
                self.course.note("invasion", species=point.subject.label(self.model), entered=False)
            elif s == turn and self._repeats("turn"):
                return
        self.time, self.x = begin + solver.t * self.step, origin
        self._arrive(end, [], direction)
        self.step *= min(solver.h_abs, 3 * solver.t)
        self.plain_steps = self.plain_steps + 1 if turn is None else 0

    def _bifurcate(self, point: Point, origin: Array, direction: Array) -> None:
        kind, before = event_name(point), point.regime
        if kind in ("stalled", "unbounded", "infeasible", "closed"):
            raise Undecided(f"the {before.kind} cannot be followed further")
        self.course.note(
            kind, **({"species": point.subject.label(self.model), "entered": True} if kind == "invasion" else {})
        )
        if self._repeats((kind, before.kind)):
            return
        regime, p = cross(point, origin, direction)
        smooth = is_smooth(point, regime)
        if self._lands(regime, kind, smooth):
            if not smooth:
                self.course.note("attractor_switch", leaves=before.kind, reaches=regime.kind)
                if self._velocity(regime, self.x) @ (direction / self.scale**2) < 0:
                    self.course.note("reversal")
            self.x = np.clip(origin + p * direction, self.low, self.high)
            self.regime = self._regime_at_inputs(regime)
            self._check_invaders(before)

    def _regime_at_inputs(self, regime: Regime) -> Regime:
        """The step beyond a bifurcation may have passed a bound."""
        inputs = self.field.inputs(regime.system.groups, self.x)
        if np.allclose(inputs, regime.inputs, 1e-12, 1e-12):
            return regime
        if (inside := moved(regime, inputs)) is None:
            raise Undecided("a bifurcation lies too near a trait's bound to be told from it")
        return inside

    def _lands(self, regime: Regime, route: str, smooth: bool) -> bool:
        """Move to another attractor, and report who is lost. Returns whether evolution goes on."""
        had, has = ({group.species for group in r.system.groups} for r in (self.regime, regime))
        self.regime = regime
        self._record()
        evolving = {k for k in had | has if self.supply[self.field.trait_columns(k)].any()}
        for species in sorted(had - has):
            name = self.model.species[species].name
            if species in evolving and not (smooth and evolving & has):
                self.course.note("suicide", species=name, route=route)
                indirect = any(event.get("entered") for event in self.course.events)
                how = in_words(route) + (", after an invasion" if indirect else "")
                self.course.conclude("suicide", f"{name} dies out at a {how}", route=route, indirect=indirect)
            else:
                self.course.note("extinction", species=name, route=route)
        return not self.course.reason

    def _check_invaders(self, before: Regime | None = None) -> None:
        """Those that can invade a newly reached attractor at once."""
        earlier = invasion_rates(before, self.x) if before else {}
        for _ in range(4 * len(self.field.all_groups)):
            rates = invasion_rates(self.regime, self.x)
            able: list[Group] = [
                g for g, rate in rates.items() if rate > 1e-12 and (self.invade or not earlier.get(g, 0) > 0)
            ]
            for group in able[: 1 if self.invade else None]:
                self.course.note("invasion", species=group.label(self.model), entered=self.invade)
            if not (able and self.invade and self._lands(let_in(self.regime, able[0], self.x), "invasion", False)):
                return
        raise Undecided("the species keep replacing one another")

    def _repeats(self, what: Any) -> bool:
        for earlier, time, x in self.landmarks[::-1]:
            if earlier == what:
                ranges = self.course.trait_range(time)
                extent = np.max((np.array([*ranges["max"].values()]) - [*ranges["min"].values()]) / self.scale)
                if extent > 1e-3 and np.abs((x - self.x) / self.scale).max() < 1e-4 * extent + 2e-6:
                    cycle = {"period": float(self.time - time), **ranges}
                    switches = any(e["kind"] == "attractor_switch" and e["time"] >= time for e in self.course.events)
                    driver = ", driven by attractor switches" if switches else ""
                    self.course.conclude("cycle", f"the traits cycle{driver}", cycle=cycle)
                    return True
        self.landmarks.append((what, self.time, self.x.copy()))
        return False

    def _comes_to_rest(self) -> bool:
        velocity, speeds, columns = (
            self._velocity(self.regime, self.x),
            self._speeds(self.regime),
            self._columns(self.regime),
        )
        pinned = (speeds > 0) & (velocity == 0) & ((self.x <= self.low) | (self.x >= self.high))
        if pinned.any():
            pinned[[columns[k] for k in at_fitness_minimum(self.regime)]] = False
        free = [k for k, column in enumerate(columns) if speeds[column] > 0 and not pinned[column]]
        if not free:
            if not pinned.any():
                raise Undecided("no mutant can establish here, for want of births or since the troughs are too deep")
            self.course.conclude("boundary", "selection holds the traits at their bounds")
            return True
        own = [columns[k] for k in free]
        if not velocity.any():
            regime: Regime | None = self.regime
        elif np.linalg.norm(velocity / self.scale) * self.step > 10 * CLOSE:
            return False
        else:
            regime = self._nearby_singular(free, own)
        if regime is None:
            return False
        found = singular_type(regime, free, speeds[own])
        if not found["convergence_stable"] and velocity.any():
            return False
        self.time += self.step if velocity.any() else 0
        self.regime, self.x[own] = regime, regime.inputs[free]
        self._record()
        self.course.note("singular", **found)
        outcome = "branching" if found["type"] == "branching point" else "boundary" if pinned.any() else "singular"
        self.course.conclude(outcome, f"the traits come to a singular strategy: {found['type']}", singular=found)
        return True

    def _nearby_singular(self, free: list[int], own: list[int]) -> Regime | None:
        if (jacobian := selection_jacobian(self.regime, free)) is None:
            return None
        regime, x = self.regime, self.x.copy()
        for _ in range(12):
            step = -np.linalg.lstsq(jacobian, selection(regime)[free])[0]
            x[own] += step
            if np.abs((x - self.x) / self.scale).max() > CLOSE:
                return None
            try:
                regime = self._regime_at(x)
            except _Blocked:
                return None
            if np.abs(step / self.scale[own]).max() < 1e-7:
                unexplained = np.abs(selection(regime)[free]).max() > 1e-5 * np.abs(jacobian * self.scale[own]).max()
                return None if unexplained else regime
        return None
