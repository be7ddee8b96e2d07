"""The distributions of all populations as time passes, on the grids of one level."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.distribution.equations import Equations
from deterministic.distribution.grids import make_grids, starting_densities
from deterministic.distribution.stepping import EMPTY, Stepper
from deterministic.equations.flows import Flows, Resident
from deterministic.equations.graph import Graph
from deterministic.equations.pulses import stops_within
from deterministic.equations.vector_field import VectorField
from deterministic.errors import Undecided
from ibm import Model
from ibm.language.interventions import Intervention
from ibm.progress import tick

STEP_ERROR, TIGHTER = 3e-4, 3.0  # relative, in one step at the first level; and from one level to the next
BAND = 5  # times that error: the width of a switch, which a step must be able to land in


class Census(NamedTuple):
    """Of one time, or of several along a first axis. The traits of an absent species are NaN."""

    density: Array
    traits: Array
    trait_variance: Array


class Community:
    """It gives up, with `Undecided`, once it has done `budget` of work, as `Equations` counts it."""

    def __init__(self, model: Model, level: int, span: float, budget: float, size: float = np.inf) -> None:
        self.level, self.span, self.budget = level, span, budget
        self.tolerance, self._earlier_work = STEP_ERROR / TIGHTER**level, 0
        grids = make_grids(model, level)
        with np.errstate(all="ignore"):
            equations = Equations(model, grids, BAND * self.tolerance, size)
        self.stepper = self._started(equations, 0.0, starting_densities(model, grids))

    @property
    def equations(self) -> Equations:
        return self.stepper.equations

    @property
    def time(self) -> float:
        return self.stepper.times[0]

    @property
    def state(self) -> Array:
        return np.asarray(self.stepper.states[0])

    @property
    def work(self) -> int:
        return self._earlier_work + self.stepper.solver.work

    @np.errstate(all="ignore")
    def _started(self, equations: Equations, time: float, tables: list[Array]) -> Stepper:
        state = np.concatenate([table.ravel() for table in tables])
        return Stepper(equations, time, state, self.tolerance, self.span)

    def steps(self, end: float) -> Iterator[None]:
        """Go on to `end`, and pause after each step."""
        stops, longest = _stops(self.equations.model, self.time, end)
        for stop in stops.tolist():
            while self.time < stop:
                if self.work > self.budget:
                    raise Undecided("it would take too long")
                with np.errstate(all="ignore"):
                    self.stepper.step(min(stop, self.time + longest))
                    self._make_room()
                tick(f"grid {self.level + 1}, t = {self.time:.4g}")
                yield

    def intervene(self, intervention: Intervention, after: Model) -> None:
        model, grids, before = self.equations.model, self.equations.grids, self.census(self.state).density
        densities, added = intervention.mean_effect(model.constants, before)
        kept, tables = (densities - added) / np.where(before > 0, before, 1), self.equations.tables(self.state)
        for k, own in enumerate(model.populations):
            released = grids[own.species].shares(intervention.traits_of(model.species[own.species]))
            tables[k] = kept[k] * tables[k] + added[k] * released
        with np.errstate(all="ignore"):
            equations = (
                self.equations if after is model else Equations(after, grids, self.equations.band, self.equations.size)
            )
        self._earlier_work, self.stepper = self.work, self._started(equations, self.time, tables)

    def nudge(self, share: float) -> None:
        """Change each density by up to this share, unevenly, and tilt each distribution."""
        tables = []
        for k, table in enumerate(self.equations.tables(self.state)):
            below = [np.cumsum(table.sum(axis=axis, keepdims=True)) / (table.sum() or 1) for axis in (1, 0)]
            tables.append(table * (1 + share * (np.cos(k) + below[0][:, None] - below[1] / 2) / 2))
        self._earlier_work, self.stepper = self.work, self._started(self.equations, self.time, tables)

    def hurry(self) -> None:
        """Go on with the longest steps, which follow a drift but damp a slight oscillation."""
        self.stepper.tolerance, self.stepper.settles = STEP_ERROR, True

    def _make_room(self) -> None:
        """Widen the grids whose ends a tail has reached."""
        old, stepper = self.equations, self.stepper
        grids = list(old.grids)
        for own, table in zip(old.model.populations, old.tables(self.state), strict=True):
            grid = grids[own.species]
            for place, axis in enumerate(grid.axes):
                if axis.cells and axis.limits != (axis.cells.start, axis.cells.stop):
                    ends = table.sum(axis=1 - place)[[len(old.grids[own.species].axes[place].atoms), -1]]
                    down, up = (ends > max(grid.depth * table.sum(), EMPTY)).tolist()
                    if (down or up) and (wider := axis.widened(down, up)).cells != axis.cells:
                        grid = replace(grid, axes=(*grid.axes[:place], wider, *grid.axes[place + 1 :]))
            grids[own.species] = grid
        if any(new is not grid for new, grid in zip(grids, old.grids, strict=True)):
            stepper.solver.change_to(Equations(old.model, grids, old.band, old.size))
            stepper.states = self.on_present_grids(old, stepper.states)

    def on_present_grids(self, old: Equations, states: Array) -> Array:
        """One state or several, from an earlier time."""
        tables = zip(old.model.populations, old.tables(states), strict=True)
        moved = (old.grids[own.species].moved_to(self.equations.grids[own.species], table) for own, table in tables)
        return np.concatenate([table.reshape(*states.shape[:-1], -1) for table in moved], axis=-1)

    def census(self, state: Array) -> Census:
        model, tables, means, variances = self.equations.model, self.equations.tables(state), [], []
        for kind, grid in zip(model.species, self.equations.grids, strict=True):
            whole = np.sum([tables[k] for k in kind.populations], axis=0)
            for k, trait in enumerate(kind.traits):
                mean, variance = (trait.initial, 0.0) if (total := whole.sum()) > 0 else (np.nan, np.nan)
                if total > 0 and (place := grid.place_of(k)) is not None:
                    shares, values = whole.sum(axis=1 - place) / total, grid.axes[place].values
                    variance = shares @ (values - (mean := shares @ values)) ** 2
                means.append(mean)
                variances.append(variance)
        return Census(np.add.reduceat(state, self.equations.starts), np.array(means), np.array(variances))


def _stops(model: Model, start: float, end: float) -> tuple[Array, float]:
    """The times that no step may pass over, and the longest step."""
    if not model.timed_event or start == end:
        return np.array([end]), np.inf
    # Only the rates matter, for individuals with the initial traits. Each takes the place of a slope.
    count = max(len(model.channels), len(model.populations))
    graph = Graph(1 + count)
    residents = [
        Resident(graph.one, {k: 1 + k for k in kind.populations}, tuple(graph.number(x.initial) for x in kind.traits))
        for kind in model.species
    ]
    flows, rates = Flows(graph, model, residents, {}), [graph.zero] * count
    for k, channel in enumerate(model.channels):
        actors = (residents[model.populations[p].species] for p in (channel.focal, channel.partner) if p is not None)
        rates[k] = flows.rate(channel, *actors)
    return stops_within(VectorField(graph, rates, 0), np.empty(0), start, end)
