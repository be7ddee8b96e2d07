"""A vector field under periodic forcing: steps end at each of its breaks, and interventions make the state jump."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.equations.forcing import Forcing
from deterministic.equations.pulses import SHORTEST, Marks, Pulses
from deterministic.equations.vector_field import TOLERANCE, VectorField

BLIND_STEPS = 128  # in a period, where a pulse depends on the densities and so cannot be found beforehand


class ForcedFlow:
    """`jumps` has the nodes of the state after each of the forcing's interventions.

    A path has a row before and after each jump, at the same time. It includes a jump at its end, and none at its start.
    """

    def __init__(self, field: VectorField, forcing: Forcing, jumps: Sequence[list[int]]) -> None:
        self.field, self.forcing, self.jumps, self.dimension = field, forcing, jumps, field.dimension
        self.pulses = Pulses(field.graph, field.slopes, field.dimension)
        # Newton's method shoots over the same times again and again, and most inputs do not move them.
        g, first = field.graph, 1 + field.dimension
        timed = set(g.reading(field.slopes, [0])) - set(g.reading(field.slopes, range(1, first)))
        read = {x - first for x in g.needed(timed) if first <= x < g.variables}
        self._calendar_inputs = np.isin(range(field.input_count), [*read, *forcing.timing_inputs])
        self._shot_plan = lru_cache(256)(self._planned)

    @cached_property
    def _maps(self) -> list[VectorField]:
        """A field's slopes can stand for any function of the state."""
        return [VectorField(self.field.graph, nodes, self.field.input_count) for nodes in self.jumps]

    def marks(self, inputs: Array) -> Marks:
        """Within the first period."""
        return self.pulses.marks(inputs, 0.0, self.forcing.period(inputs))

    def is_retimed(self, direction: Array) -> bool:
        """Whether a change of the inputs can move a jump in time, which the derivatives of the slopes do not show."""
        return bool(direction[sorted(self.pulses.timing_inputs | self.forcing.timing_inputs)].any())

    def integrate(
        self,
        state: Array,
        inputs: Array,
        stops: Sequence[float] | Array,
        tolerance: float = TOLERANCE,
        most_steps: int = 20_000,
        longest: float = np.inf,
        is_start: bool = False,
    ) -> Array:
        """As for a `VectorField`. `is_start` says that the time counts from the model's start."""
        rows, longest = [np.append(stops[0], state)[None]], min(longest, self._longest_step(inputs))
        for leg, jumps in self._legs(inputs, np.asarray(stops, float), most_steps, is_start):
            if most_steps <= 0:
                break
            path = self.field.integrate(rows[-1][-1, 1:], inputs, leg, tolerance, most_steps, longest)
            rows += [path[1:]] * (len(path) > 1)
            most_steps -= len(path) - 1
            if path[-1, 0] < leg[-1]:
                break
            for k in jumps:
                after = self._maps[k].field(rows[-1][-1, 1:], inputs, self.just_after(leg[-1:], inputs))
                if np.isnan(after).any():  # so the path ends short of the jump
                    path = np.vstack(rows)
                    return path[: max(np.searchsorted(path[:, 0], leg[-1]), 1)]
                rows.append(np.append(leg[-1], after)[None])
        return np.vstack(rows)

    def shoot(
        self, state: Array, changes: Array, inputs: Array, direction: Array, start: float, end: float
    ) -> tuple[Array, Array] | None:
        """The state at `end`, and what becomes of small `changes` in it; the last is a change along `direction`."""
        legs, longest = self._shot_plan(np.where(self._calendar_inputs, inputs, 0.0).tobytes(), start, end)
        for leg, jumps in legs:
            if (found := self.field.carry(state, changes, inputs, direction, leg, longest)) is None:
                return None
            state, changes = found
            for k in jumps:
                state, by_state, by_inputs = self._maps[k].linearise(state, inputs, self.just_after(leg[-1:], inputs))
                changes = by_state @ changes
                changes[:, -1] += by_inputs[:, direction != 0] @ direction[direction != 0]
        return state, changes

    def _planned(self, packed: bytes, start: float, end: float) -> tuple[list[tuple[Array, list[int]]], float]:
        inputs = np.frombuffer(packed)
        return list(self._legs(inputs, np.array([start, end]), np.inf)), self._longest_step(inputs)

    def just_after(self, times: Array, inputs: Array) -> Array:
        """Where an amount reads a rate that jumps at the same time, it gets the new value."""
        return times + SHORTEST * np.maximum(times, self.forcing.period(inputs))

    def _longest_step(self, inputs: Array) -> float:
        is_blind = self.pulses.is_blind or not self.marks(inputs).are_all
        return self.forcing.period(inputs) / BLIND_STEPS if is_blind else np.inf

    def _legs(
        self, inputs: Array, stops: Array, most_steps: float, is_start: bool = False
    ) -> Iterator[tuple[Array, list[int]]]:
        """The stops from one time of interventions to the next, and those at its end. Each period ends at a stop."""
        period, marks, start = self.forcing.period(inputs), self.marks(inputs), stops[0]
        own = Marks(np.append(marks.breaks, [period] * bool(len(marks.breaks))), np.append(marks.bends, period), True)
        first = math.floor(start / period)
        affordable = most_steps / (len(own.breaks) + len(own.bends)) + 2  # periods, by which the steps have run out
        last = min(stops[-1] / period, first + affordable)
        end, tiled = min(stops[-1], last * period * (1 + SHORTEST)), own.repeated(period, first - 1, math.ceil(last))
        stops = np.unique(np.append(stops, tiled.stops(period)))
        jumps: dict[float, list[int]] = {}
        for time, k in self.forcing.occasions(inputs, start, end, is_start):
            jumps.setdefault(time, []).append(k)
        for time, at_its_end in (jumps | {end: jumps.get(end, [])}).items():
            between = stops[np.searchsorted(stops, start, "right") : np.searchsorted(stops, time)]
            yield np.concatenate([[start], between, [time]]), at_its_end
            start = time
