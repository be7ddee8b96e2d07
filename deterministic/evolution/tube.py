"""Tracking the attractor as the traits move, by the Tube Theorem, and leaving it where it ends."""

from dataclasses import replace
from typing import Any

import numpy as np

from deterministic.bifurcations.regime_shifts import ROUNDS, cross, is_smooth, let_in
from deterministic.compiled.programs import Array
from deterministic.ecology.continuation import Branch
from deterministic.ecology.invasion import invasion_rates
from deterministic.ecology.limit_sets import Regime, moved
from deterministic.ecology.points import Point, first_point
from deterministic.ecology.regime_equations import Line
from deterministic.errors import Undecided
from deterministic.evolution.course import Course
from deterministic.evolution.outcomes import event_name, in_words
from deterministic.fitness.roughness import threshold_tests

AT_A_BOUND = 1e-5  # scales: a population that vanishes so close to one does so because the trait reaches it


class Tube:
    """With `invade`, an absent group enters as soon as it can."""

    def __init__(self, course: Course, invade: bool) -> None:
        self.course, self.invade = course, invade
        self.field, self.equation, self.prediction = course.field, course.equation, course.prediction

    def follow(self, direction: Array, length: float) -> tuple[Point, list[Point]]:
        """Track the attractor in a straight line. Returns where that ends, and the invasions let pass."""
        regime, x, unit = self.course.regime, self.course.x, max(length, 1.0)  # far from the start, strides are long
        line = Line(regime.system, regime.inputs, self.field.inputs(regime.system.groups, unit * direction))

        def watch(regime: Regime, p: float) -> dict[tuple[str, Any], float]:
            rates = invasion_rates(regime, x + p * unit * direction)
            return {("invasion", group): rate for group, rate in rates.items()} | threshold_tests(regime)

        if (start := first_point(line, regime, 0.0, 1)) is None:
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
        *openings, end = (replace(own, w=np.append(own.w[:-1], own.p * unit)) for own in (*openings, point))
        return end, openings

    def arrive(self, end: Point, openings: list[Point], direction: Array) -> None:
        """Move the course to what `follow` found."""
        course, origin = self.course, self.course.x
        for point in openings:
            course.x, course.regime = origin + point.p * direction, point.regime
            course.record()
            self.note_opening(point)
        course.x = np.clip(origin + end.p * direction, self.equation.low, self.equation.high)
        course.regime = end.regime
        course.record()

    def note_opening(self, point: Point) -> None:
        self.prediction.note("invasion", species=point.subject.label(self.field.model), entered=False)

    def leave(self, point: Point, origin: Array, direction: Array) -> None:
        """Go past the bifurcation at which the course has arrived from `origin`."""
        course, kind, before = self.course, event_name(point), point.regime
        if kind in ("stalled", "unbounded", "closed"):
            raise Undecided(f"the {before.kind} cannot be followed further")
        invader = {"species": point.subject.label(self.field.model), "entered": True} if kind == "invasion" else {}
        room = np.abs(np.where(direction > 0, self.equation.high, self.equation.low) - course.x)
        if point.kind == "vanishes" and (reached := (direction != 0) & (room < AT_A_BOUND * self.equation.scale)).any():
            course.note_bound(int(np.argmax(reached)))
        elif kind != "inflow":  # which is no event of the biology
            self.prediction.note(kind, **invader)
        if course.repeats((kind, before.kind)):
            return
        regime, p = cross(point, origin, direction)
        smooth = is_smooth(point, regime)
        if self._lands(regime, kind, smooth):
            if not smooth:
                self.prediction.note("attractor_switch", leaves=before.kind, reaches=regime.kind)
                if self.equation.velocity(regime, course.x) @ (direction / self.equation.scale**2) < 0:
                    self.prediction.note("reversal")
            course.x = np.clip(origin + p * direction, self.equation.low, self.equation.high)
            course.regime = self._within_bounds(regime)
            if course.regime is not regime:
                course.record()
            self.check_invaders(before)
            if not (smooth or course.is_over):
                course.confirm()

    def check_invaders(self, before: Regime | None = None) -> None:
        """Those that can invade a newly reached attractor at once."""
        course = self.course
        earlier = invasion_rates(before, course.x) if before else {}
        for _ in range(ROUNDS * len(self.field.all_groups)):
            rates = invasion_rates(course.regime, course.x)
            able = [
                g
                for g, rate in rates.items()
                if rate > self.field.neutral and (self.invade or not earlier.get(g, 0) > 0)
            ]
            for group in able[: 1 if self.invade else None]:
                self.prediction.note("invasion", species=group.label(self.field.model), entered=self.invade)
            if not (able and self.invade and self._lands(let_in(course.regime, able[0], course.x), "invasion", False)):
                return
        raise Undecided("the species keep replacing one another")

    def _within_bounds(self, regime: Regime) -> Regime:
        """The step beyond a bifurcation may have passed a bound."""
        inputs = self.field.inputs(regime.system.groups, self.course.x)
        if (inputs == regime.inputs).all():
            return regime
        if (inside := moved(regime, inputs)) is None:
            raise Undecided("a bifurcation lies too near a trait's bound to be told from it")
        return inside

    def _lands(self, regime: Regime, route: str, smooth: bool) -> bool:
        """Move to another attractor, and report who is lost. Returns whether evolution goes on."""
        course, prediction = self.course, self.prediction
        had, has = ({group.species for group in own.system.groups} for own in (course.regime, regime))
        before, course.regime = course.regime.system.groups, regime
        course.record()
        evolving = set(filter(self.equation.evolves, had | has))
        for species in sorted(had - has):
            name = self.field.model.species[species].name
            if species in evolving and not (smooth and evolving & has):
                prediction.note("suicide", species=name, route=route)
                indirect = any(event.get("entered") for event in prediction.events)
                how = in_words(route) + (", after an invasion" if indirect else "")
                prediction.conclude("suicide", f"{name} dies out at a {how}", route=route, indirect=indirect)
            else:
                prediction.note("extinction", species=name, route=route)
        living = {(group.species, group.morph) for group in regime.system.groups}
        for group in (own for own in before if own.species in has and (own.species, own.morph) not in living):
            course.note_on(group, "morph_extinction")
        for group in dict.fromkeys(self.field.absent(regime.system.groups, before)):
            if group.species in has:
                prediction.note("emptied", species=group.label(self.field.model), route=route)
        return not course.is_over
