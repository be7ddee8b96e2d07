"""The times at which steps must end, so that none passes over a brief change in a rate."""

import numpy as np

from deterministic.compiled.enclosures import over_times, tape_of
from deterministic.compiled.programs import Array, Program, loaded
from deterministic.equations.graph import SEAMLESS
from deterministic.equations.vector_field import VectorField

SAMPLES = 5  # in a span
ABRUPT = 0.6  # a change between two samples, or beyond all of them, relative to the largest
FAINT = 1e-9  # of the largest value that an expression has been seen to take
SHORTEST = 1e-14  # a span, relative to its time
MOST_SPANS = 1_000_000
BLIND_STEPS = 5e4  # over the whole time, where a pulse depends on the densities and so cannot be found beforehand
_LINEAR = ("add", "sub", "neg", "mul", *SEAMLESS)


def stops_within(field: VectorField, inputs: Array, start: float, end: float) -> tuple[Array, float]:
    """Rising times from `start` to `end`, and the longest step."""
    g = field.graph
    timed = g.reading(field.slopes, [0])
    in_time, in_state = {0, *timed}, set(g.reading(field.slopes, range(1, 1 + field.dimension)))
    curved = [x for x in timed if g.nodes[x][0] not in _LINEAR]
    # Dividing by, or choosing with, something that ignores the time makes no pulse.
    curved = [
        x for x in curved if {"div": g.nodes[x][1][-1], "where": g.nodes[x][1][0]}.get(g.nodes[x][0], x) in in_time
    ]
    longest = (end - start) / BLIND_STEPS if in_state.intersection(curved) else np.inf
    if not (watched := [x for x in curved if x not in in_state]):
        return np.array([start, end]), longest
    phases = [g.nodes[x][1][0] for x in watched if g.nodes[x][0] in ("sin", "cos")]
    stops, resolved = _bisected(g.program(watched + phases), len(watched), field.dimension, inputs, start, end)
    return stops, longest if resolved else (end - start) / BLIND_STEPS


def _bisected(program: Program, count: int, states: int, inputs: Array, start: float, end: float) -> tuple[Array, bool]:
    """The program's first `count` outputs must be smooth within each span, and the others move by under a radian."""
    tape, registers = tape_of(program), loaded(program.registers, states, inputs)
    stops, spans, peaks = [np.array([start, end])], np.array([[start, end]]), np.zeros(count)
    while len(spans) and sum(map(len, stops)) < MOST_SPANS:
        times = np.linspace(spans[:, 0], spans[:, 1], SAMPLES, axis=1)
        points = over_times(tape, registers, program.outputs, np.repeat(times.reshape(-1, 1), 2, axis=1))
        values = points[:, :count, 0].reshape(len(spans), SAMPLES, count)
        bounds = over_times(tape, registers, program.outputs, spans)
        with np.errstate(invalid="ignore"):
            largest = np.abs(values).max(axis=1)
            peaks = np.maximum(peaks, np.where(np.isfinite(largest), largest, 0).max(axis=0))
            hidden = np.maximum(values.min(axis=1) - bounds[:, :count, 0], bounds[:, :count, 1] - values.max(axis=1))
            abrupt = np.maximum(hidden, np.abs(np.diff(values, axis=1)).max(axis=1)) > ABRUPT * largest + FAINT * peaks
            turning = np.diff(bounds[:, count:], axis=2)[..., 0] > 1
        wide = np.diff(spans, axis=1)[:, 0] > SHORTEST * np.maximum(spans[:, 1], 1e-6 * end)
        spans = spans[(abrupt.any(axis=1) | turning.any(axis=1)) & wide]
        stops.append(middles := spans.mean(axis=1))
        spans = np.vstack([np.column_stack([spans[:, 0], middles]), np.column_stack([middles, spans[:, 1]])])
    return np.unique(np.concatenate(stops)), not len(spans)
