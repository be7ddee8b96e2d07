"""The distributions of all populations as time passes, on the grids of one level."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.distribution.equations import Equations, Holder
from deterministic.distribution.grids import make_grids, starting_densities
from deterministic.distribution.stepping import EMPTY, Stepper
from deterministic.distribution.stops import Stops
from deterministic.equations.agenda import Occasion
from deterministic.errors import Undecided
from ibm import Model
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

    def __init__(
        self,
        model: Model,
        level: int,
        span: float,
        budget: float,
        size: float = np.inf,
        dormant: Collection[Holder] = (),
    ) -> None:
        self.level, self.span, self.budget, self._stops = level, span, budget, Stops(model)
        tolerance, grids = STEP_ERROR / TIGHTER**level, make_grids(model, level)
        with np.errstate(all="ignore"):
            equations = Equations(model, grids, BAND * tolerance, size, dormant)
            self.stepper = Stepper(equations, 0.0, _flat(starting_densities(model, grids)), tolerance, span)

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
        return self.stepper.solver.work

    def steps(self, end: float) -> Iterator[None]:
        """Go on to `end`, and pause after each step."""
        stops, longest = self._stops.within(self.time, end, max(self.span, end))
        for stop in stops.tolist():
            while self.time < stop:
                if self.work > self.budget:
                    raise Undecided("it would take too long")
                with np.errstate(all="ignore"):
                    self.stepper.step(min(stop, self.time + longest))
                    self._make_room()
                tick(f"grid {self.level + 1}, t = {self.time:.4g}")
                yield

    @np.errstate(all="ignore")
    def holding(self, time: float) -> list[bool]:
        """Which conditions are true, at a time within the last step."""
        if all(x.when is None for x in self.equations.model.recurring):
            return []
        return self.equations.holding(time, self.stepper.state_at(time))

    def intervene(self, occasion: Occasion, after: Model) -> None:
        model, grids, before = self.equations.model, self.equations.grids, self.census(self.state).density
        intervention, (densities, added) = occasion.intervention, occasion.effect(before)
        kept, tables = (densities - added) / np.where(before > 0, before, 1), self.equations.tables(self.state)
        for k, own in enumerate(model.populations):
            released = grids[own.species].shares(intervention.traits_of(model.species[own.species]))
            tables[k] = kept[k] * tables[k] + added[k] * released
        if after is not model:
            self._stops = Stops(after)
            with np.errstate(all="ignore"):
                self.stepper.solver.change_to(self.equations.remade(after, grids))
        self.stepper.jump(self.time, _flat(tables))

    def nudge(self, share: float) -> None:
        """Change each density by up to this share, unevenly, and tilt each distribution."""
        tables = []
        for k, table in enumerate(self.equations.tables(self.state)):
            below = [np.cumsum(table.sum(axis=axis, keepdims=True)) / (table.sum() or 1) for axis in (1, 0)]
            tables.append(table * (1 + share * (np.cos(k) + below[0][:, None] - below[1] / 2) / 2))
        self.stepper.jump(self.time, _flat(tables))
        self.stepper.settles = False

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
                    ends = table.sum(axis=1 - place)[[axis.first_cell, -1]]
                    down, up = (ends > max(grid.depth * table.sum(), EMPTY)).tolist()
                    if (down or up) and (wider := axis.widened(down, up)).cells != axis.cells:
                        grid = replace(grid, axes=(*grid.axes[:place], wider, *grid.axes[place + 1 :]))
            grids[own.species] = grid
        if any(new is not grid for new, grid in zip(grids, old.grids, strict=True)):
            stepper.solver.change_to(old.remade(old.model, grids))
            stepper.states = self.on_present_grids(old, stepper.states)

    def on_present_grids(self, old: Equations, states: Array) -> Array:
        """One state or several, from an earlier time."""
        tables = zip(old.model.populations, old.tables(states), strict=True)
        moved = (old.grids[own.species].moved_to(self.equations.grids[own.species], table) for own, table in tables)
        return np.concatenate([table.reshape(*states.shape[:-1], -1) for table in moved], axis=-1)

    def census(self, state: Array) -> Census:
        """The traits of the dormant do not count."""
        model, tables, dormant = self.equations.model, self.equations.tables(state), self.equations.dormant
        moments = [
            grid.moments(k, sum(tables[p] for p in kind.populations if (p, k) not in dormant))
            for kind, grid in zip(model.species, self.equations.grids, strict=True)
            for k in range(len(kind.traits))
        ]
        return Census(np.add.reduceat(state, self.equations.starts), *np.reshape(moments, (-1, 2)).T)

    def means(self) -> dict[str, dict[str, float]]:
        """Of each trait that varies, in each population in which it is neither absent nor dormant."""
        model, grids, found = self.equations.model, self.equations.grids, defaultdict[str, dict[str, float]](dict)
        for p, (own, table) in enumerate(zip(model.populations, self.equations.tables(self.state), strict=True)):
            for k, trait in enumerate((grid := grids[own.species]).traits):
                if grid.place_of(k) is not None and table.any() and (p, k) not in self.equations.dormant:
                    found[trait.label][own.label] = grid.moments(k, table)[0]
        return dict(found)


def _flat(tables: list[Array]) -> Array:
    return np.concatenate([table.ravel() for table in tables])
