"""A model's formulas, for all trait values at once.

A value is a number, or an array with two axes for each role: focal, partner and other. It has length 1 along those
that it does not read. Whatever reads only traits and parameters is worked out once.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.distribution.grids import Grid
from deterministic.equations.graph import TESTS
from deterministic.errors import Undecided
from ibm import Model
from ibm.language.drivers import Table
from ibm.language.formula import OPERATORS, ROLES, ROUNDINGS, Formula, number
from ibm.language.parts import Channel

Species = tuple[int | None, ...]  # by role
Shifts = tuple[float, ...]  # by role, in cells from their centres

CENTRED = (0.0, 0.0, 0.0)
SAMPLES = (np.arange(16) + 0.5) / 16 - 0.5  # within a cell, where a rate has a step
NEGLIGIBLE = 1e-9  # a share of a population, for whom a rate need not make sense
MOST_ENTRIES = 2e7  # in one array
NOBODY = 1e-300  # a density of partners that cannot be divided by
CHANGING = {"time", "driver", "density"}  # the kinds of leaf


class Rates:
    """A list of operations on slots. The first hold the time, and then each population's table of densities."""

    def __init__(self, model: Model, grids: Sequence[Grid]) -> None:
        self.model, self.grids = model, grids
        self._values: list[Any] = [np.float64(0), *(np.zeros(grids[own.species].shape) for own in model.populations)]
        self._changing = set(range(len(self._values)))
        self._steps: list[tuple[int, Callable[..., Any], tuple[int, ...]]] = []
        self._known: dict[object, int] = {}
        self.work = 0  # entries that one evaluation goes through

    def __call__(self, time: float, tables: Sequence[Array]) -> list[Any]:
        """The value of every slot."""
        values = self._values
        values[: 1 + len(tables)] = np.float64(time), *tables
        for slot, operation, arguments in self._steps:
            values[slot] = operation(*[values[k] for k in arguments])
        return values

    def __len__(self) -> int:
        return len(self._steps)

    def hazard(self, rate: Formula, focal: int | None) -> int:
        """The slot of an event without a partner."""
        return self._slot(_table, self._averaged(rate, (self._species(focal), None, None)))

    def hazards(self, rate: Formula, channel: Channel) -> tuple[int, int]:
        """The slots of what happens to an individual as the focal one, and as the partner."""
        weighted, species, pool, seekers = self._meeting(rate, channel)
        first = self._slot(_share, self._sum(weighted, species, 1, self._table_of(channel.partner)), pool)
        return self._slot(_table, first), self._slot(_table, self._sum(weighted, species, 0, seekers))

    def pairs(self, rate: Formula, channel: Channel) -> tuple[int, ...]:
        """The slots of the fields of `Pairs`."""
        weighted, species, _, seekers = self._meeting(rate, channel)
        outside, weights, inside = self._factored(weighted, species, 1)
        partners = self._slot(_weighted, weights, self._table_of(channel.partner))
        return self._slot(_weighted, outside, seekers), partners, self._slot(_kernel, inside)

    def _meeting(self, rate: Formula, channel: Channel) -> tuple[Formula, Species, int, int]:
        """The rate times the choice, and who meets. Then the slots of the pool's weight, and of the focals over it."""
        species = (self._species(channel.focal), self._species(channel.partner), None)
        if channel.choice is None:
            weights = [self._density(k) for k in channel.pool]
        else:
            rate = Formula("mul", rate, channel.choice)
            checked = Formula("square", Formula("sqrt", channel.choice))  # no number, if it is negative
            weights = [self._sum(checked, species, 1, self._table_of(k)) for k in channel.pool]
        pool = functools.reduce(functools.partial(self._slot, np.add), weights)
        return rate, species, pool, self._slot(_share, self._table_of(channel.focal), self._slot(_table, pool))

    def _table_of(self, population: int | None) -> int:
        assert population is not None
        return 1 + population

    def _species(self, population: int | None) -> int | None:
        return None if population is None else self.model.populations[population].species

    def _density(self, population: int) -> int:
        return self._slot(np.ndarray.sum, self._table_of(population))

    def _constant(self, value: Any) -> int:
        self._values.append(value)
        return len(self._values) - 1

    def _slot(self, operation: Callable[..., Any], *arguments: int) -> int:
        if (key := (operation, arguments)) not in self._known:
            values = [self._values[k] for k in arguments]
            self._known[key] = slot = self._constant(within_limits(operation, *values))
            if self._changing.intersection(arguments):
                self._changing.add(slot)
                self._steps.append((slot, operation, arguments))
                self.work += max(map(np.size, [*values, self._values[slot]]))
        return self._known[key]

    def _plain(self, formula: Formula, species: Species, shifts: Shifts = CENTRED) -> int:
        key = (formula, *((species[k], shifts[k]) for k, role in enumerate(ROLES) if role in formula.reads))
        if key not in self._known:
            if not formula.reads & CHANGING:
                slot = self._constant(self._fixed(formula, species, shifts))
            elif formula.op == "density":
                slot = self._density(formula.value)
            elif formula.op == "sum":
                among = (*species[:2], self._species(formula.value))
                slot = self._sum(formula.args[0], among, 2, self._table_of(formula.value))
            elif formula.op == "time":
                slot = 0
            elif formula.op == "driver":
                table = self.model.drivers[formula.value]
                assert isinstance(table, Table), "a random one is replaced by the table of one path"
                slot = self._slot(table.at, 0)
            else:
                slot = self._slot(_operator(formula.op), *(self._plain(x, species, shifts) for x in formula.args))
            self._known[key] = slot
        return self._known[key]

    def _fixed(self, formula: Formula, species: Species, shifts: Shifts) -> Any:
        values: dict[Formula, Any] = {}
        for node in formula.walk(lambda node: not node.is_constant):
            if node.is_constant:
                values[node] = np.float64(self.model.constants.value(node))
            elif node.op in ROLES:
                role = ROLES.index(node.op)
                values[node] = self._trait(species[role], node.value, role, shifts[role])
            else:
                values[node] = within_limits(_operator(node.op), *(values[x] for x in node.args))
        return values[formula]

    def _trait(self, species: Any, trait: int, role: int, shift: float) -> Any:
        grid = self.grids[species]
        if (place := grid.place_of(trait)) is None:
            return np.float64(grid.traits[trait].initial)
        axis = grid.axes[place]
        return (axis.values + shift * axis.widths).reshape([-1 if k == 2 * role + place else 1 for k in range(6)])

    def _averaged(self, formula: Formula, species: Species) -> int:
        """Where a comparison of traits makes a step, it is the mean over each cell.

        The focal individual is shifted against the others, so two in one cell never tie, and each is as often larger.
        """
        if not _has_step(formula):
            return self._plain(formula, species)
        stepped = [_has_step(x) for x in formula.args]
        if formula.op in ("add", "sub") or (formula.op == "mul" and not all(stepped)):
            return self._slot(_operator(formula.op), *(self._averaged(x, species) for x in formula.args))
        shifts = [(x, -x, -x if "focal" in formula.reads else x) for x in SAMPLES.tolist()]
        if not formula.reads & CHANGING:
            return self._constant(sum(self._fixed(formula, species, own) for own in shifts) / len(shifts))
        return self._slot(_mean, *(self._plain(formula, species, own) for own in shifts))

    def _sum(self, formula: Formula, species: Species, role: int, densities: int) -> int:
        """Over those in that role, whose table is in the slot `densities`."""
        outside, weights, inside = self._factored(formula, species, role)
        return self._slot(np.multiply, outside, self._slot(_summing(role), inside, weights, densities))

    def _factored(self, formula: Formula, species: Species, role: int) -> list[int]:
        """What does not read the role, what reads no other, and the rest. So a fixed kernel stays a fixed matrix."""
        outer, weight, kernel = list[Formula](), list[Formula](), list[Formula]()
        for factor in _factors(formula):
            roles = factor.reads.intersection(ROLES)
            (outer if ROLES[role] not in roles else weight if len(roles) == 1 else kernel).append(factor)
        return [self._averaged(_product(own), species) for own in (outer, weight, kernel)]


def within_limits(operation: Callable[..., Any], *values: Any) -> Any:
    """Apply it, unless the axes of several individuals would make the result too large."""
    shapes = [x.shape for x in values if np.ndim(x) > 2]
    if math.prod(np.broadcast_shapes(*shapes)) > MOST_ENTRIES:
        raise Undecided("an event that reads the traits of several individuals would need too large a table")
    return operation(*values)


@functools.cache
def _operator(name: str) -> Callable[..., Any]:
    operation = OPERATORS[name]
    return (lambda *values: operation(*values) * np.float64(1)) if name in TESTS else operation


def _has_step(formula: Formula) -> bool:
    nodes = formula.walk(lambda node: node.op != "sum")
    return any(node.op in (*TESTS, *ROUNDINGS) and node.reads.intersection(ROLES) for node in nodes)


def _factors(formula: Formula) -> Iterator[Formula]:
    if formula.op == "mul":
        for own in formula.args:
            yield from _factors(own)
    elif formula.op == "div":
        yield from _factors(formula.args[0])
        yield Formula("div", number(1), formula.args[1])
    else:
        yield formula


def _product(factors: list[Formula]) -> Formula:
    return functools.reduce(functools.partial(Formula, "mul"), factors) if factors else number(1)


def _mean(*values: Any) -> Any:
    return sum(values) / len(values)


def _share(value: Any, whole: Any) -> Any:
    return value / np.where(whole < NOBODY, np.inf, whole)


def _weighted(weights: Any, densities: Array) -> Array:
    return _finite(densities * _table(weights))


def _kernel(value: Any) -> Array:
    """Without the axes of the others."""
    return _finite(value[..., 0, 0] if value.ndim else np.full((1, 1, 1, 1), value))


def _finite(values: Array) -> Array:
    """Whether the others concern anybody is seen from the hazards."""
    return values if math.isfinite(values.sum()) else np.where(np.isfinite(values), values, 0)


def _table(value: Any) -> Any:
    """Of a value that reads one role at most."""
    if not value.ndim:
        return value
    return value.reshape(math.prod(value.shape[::2]), math.prod(value.shape[1::2]))


@functools.cache
def _summing(role: int) -> Callable[..., Any]:
    own = slice(2 * role, 2 * role + 2)

    def summed(kernel: Any, weights: Any, densities: Array) -> Any:
        weighted = densities * _table(weights)
        if not math.isfinite(total := weighted.sum()):
            weighted = np.where(np.isfinite(weighted) | (densities > NEGLIGIBLE * densities.sum()), weighted, 0)
            total = weighted.sum()
        if not kernel.ndim:
            return kernel * total
        shape = list(kernel.shape)
        for place in (0, 1):
            if shape[own][place] < weighted.shape[place]:
                weighted = weighted.sum(axis=place, keepdims=True)
        before, weighted = math.prod(shape[: own.start]), weighted.ravel()
        shape[own] = 1, 1
        kernel = kernel.reshape(before, len(weighted), -1)
        kernel = kernel[..., 0] if kernel.shape[2] == 1 else kernel.swapaxes(1, 2)
        found = kernel @ weighted
        if not math.isfinite(found.sum()):
            senseless, sizes = ~np.isfinite(kernel), np.abs(weighted)
            found = np.where(senseless, 0, kernel) @ weighted
            found[senseless @ sizes > NEGLIGIBLE * sizes.sum()] = np.nan
        return found.reshape(shape)

    return summed
