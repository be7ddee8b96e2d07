"""What the parameters decide about a life: its events, and the ages at which it changes abruptly."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from deterministic.compiled.programs import Array
from ibm import Model
from ibm.language.age_steps import CENTRES, AgeTest, age_tests, aging_smoothly, reads_age_of
from ibm.language.drivers import Table
from ibm.language.formula import AGE, OPERATORS, Formula
from ibm.language.parts import Channel

Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]

SCANNED = np.geomspace(1e-9, 1e9, 1500)  # ages times the pace, between which a step is sought
BISECTIONS = 52


class Litter(NamedTuple):
    population: int  # within the species
    mean: float
    share: float  # that takes after this parent


class Role(NamedTuple):
    """An individual's part in a channel. Populations count within the species."""

    channel: Channel
    is_focal: bool
    origin: int
    becomes: int | None
    litters: tuple[Litter, ...]


class Date(NamedTuple):
    """An event at an age. The matrices have a column for each population in which that age can be reached."""

    age: Formula
    roles: list[Role]
    jump: Array  # where the individual is afterwards
    offspring: Array
    newcomers: Array  # by the model's populations


def applied(op: str, *args: Any) -> Any:
    """Tests give numbers, since numpy would add two truths up to one."""
    value = OPERATORS[op](*args)
    return value * 1.0 if np.result_type(value).kind == "b" else value


class Ageing:
    """What holds for a model at any parameters.

    `pace` is a typical rate, which only says where to look. `totals` are the weights of those that are conserved.
    """

    def __init__(
        self, model: Model, free: tuple[str, ...] = (), pace: float = 1.0, totals: Sequence[Array] = ()
    ) -> None:
        self.totals = np.reshape(totals, (-1, len(model.populations)))
        self.model, self.free, self.pace = model, free, pace
        self.tests = [test for test in age_tests(model) if test.is_fixed]
        self.smooth = aging_smoothly(model)
        self.born_into = {birth.population for channel in model.channels for birth in channel.births}
        self.rules = lru_cache(maxsize=8)(self._rules)
        self.is_felt = any(map(self._passes_on_age, model.channels))  # whether anybody's age affects another

    def may_reorder(self, species: int) -> bool:
        """Whether its traits can move an event's age past another, or past a step, where fitness may bend or jump."""
        ages = {date.age for date in self.rules(tuple(self.model.parameters[x] for x in self.free)).dates(species)}
        others = sum(test.species == species and test.node.op not in CENTRES for test in self.tests)
        return len(ages) + others > 1 and any("focal" in age.reads for age in ages)

    def _rules(self, values: tuple[float, ...]) -> "Rules":
        return Rules(self, dict(zip(self.free, values, strict=True)))

    @staticmethod
    def _passes_on_age(channel: Channel) -> bool:
        formulas = [x for x in (channel.rate, channel.choice) if x is not None and AGE in x.reads]
        if any(node.op == "sum" and reads_age_of(node.args[0], "other") for x in formulas for node in x.walk()):
            return True
        if any(reads_age_of(x, "partner") for x in formulas):
            return True
        affects_others = channel.partner_becomes != channel.partner or any(
            birth.parent != "focal" or birth.has_two_parents for birth in channel.births
        )
        return affects_others and bool(formulas or channel.age is not None)


class Rules:
    """`free` has the parameters that differ from the model's."""

    def __init__(self, ageing: Ageing, free: Mapping[str, float]) -> None:
        self.ageing, self.model, self.pace, self.free = ageing, ageing.model, ageing.pace, free
        self.constant: Callable[[Formula], float] = cache(self._constant)
        self.roles: Callable[[int], list[Role]] = cache(self._roles)
        self.dates: Callable[[int], list[Date]] = cache(self._dates)
        self._fixed_zeros: dict[AgeTest, Array] = {}

    @cached_property
    def bringing(self) -> list[tuple[Channel, list[tuple[int, float]]]]:
        """The channels with a rate that bring newcomers, each with their populations and numbers."""
        rated = (channel for channel in self.model.channels if channel.age is None)
        found = ((x, [(b.population, self.constant(b.litter)) for b in x.births if b.parent is None]) for x in rated)
        return [(channel, births) for channel, births in found if births]

    def driver(self, index: int, time: float) -> float:
        table = self.model.drivers[index]
        assert isinstance(table, Table)
        return float(table.at(time))

    def own_value(self, formula: Formula, traits: Array, ages: Array) -> Any:
        """Of a formula that reads one individual, by row of `traits` and column of `ages`."""
        values: dict[Formula, Any] = {}
        with np.errstate(all="ignore"):
            for node in formula.walk(lambda node: not node.is_constant):
                if node.is_constant:
                    values[node] = self.constant(node)
                elif node.args:
                    values[node] = applied(node.op, *(values[arg] for arg in node.args))
                else:
                    values[node] = ages if node.value == AGE else traits[:, node.value, None]
        return np.broadcast_to(values[formula], (len(traits), ages.shape[1]))

    def dated_ages(self, species: int, traits: Array) -> Array:
        """By row of `traits` and date."""
        never = np.zeros((1, 1))
        return np.hstack([traits[:, :0], *(self.own_value(x.age, traits, never) for x in self.dates(species))])

    def steps(self, species: int, traits: Array, centres: bool = False) -> Array:
        """The ages at which a rate jumps or bends, by row of `traits`, with infinity for none.

        With `centres`, also those at which it may have a narrow peak or a steep rise.
        """
        found, wanted = np.empty((len(traits), 0)), list[bool]()
        for test in (test for test in self.ageing.tests if test.species == species):
            if any(node.op == test.role and node.value != AGE for node in test.node.walk()):
                zeros = self._zeros(test.gap, traits, found)
            else:
                if test not in self._fixed_zeros:
                    self._fixed_zeros[test] = self._zeros(test.gap, traits[:1], found[:1])
                zeros = self._fixed_zeros[test].repeat(len(traits), axis=0)
            found, wanted = np.hstack([found, zeros]), wanted + [centres or test.node.op not in CENTRES] * len(zeros.T)
        return found[:, wanted]

    def _zeros(self, gap: Formula, traits: Array, inner: Array) -> Array:
        """A narrow window, as in `abs(age - 5) < 0.01`, lies round a zero of something within it."""
        if _is_straight(gap):
            ages = np.zeros((len(traits), 1))
            for _ in range(2):  # the second round makes up for rounding, in any unit
                reach = np.abs(ages) + 1 / self.pace
                here, there = self.own_value(gap, traits, np.hstack([ages, ages + reach])).T[..., None]
                with np.errstate(all="ignore"):
                    ages = ages - reach * here / (there - here)
            return np.where(ages > 0, ages, np.inf)
        grid = np.tile(SCANNED / self.pace, (len(traits), 1))
        grid = np.sort(np.hstack([grid, np.where(np.isfinite(inner), inner, grid[:, :1])]))
        above = self.own_value(gap, traits, grid) > 0
        changes = above[:, 1:] != above[:, :-1]
        places = np.argsort(~changes, axis=1, kind="stable")[:, : changes.sum(axis=1).max()]
        low, high, side = (np.take_along_axis(x, places, axis=1) for x in (grid, grid[:, 1:], above))
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            is_short = (self.own_value(gap, traits, middle) > 0) == side
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        return np.where(np.take_along_axis(changes, places, axis=1), high, np.inf)

    def _constant(self, formula: Formula) -> float:
        if formula.op == "parameter":
            name = formula.value
            return self.free[name] if name in self.free else self.constant(self.model.constants.definitions[name])
        if not formula.args:
            return self.model.constants.value(formula)
        with np.errstate(all="ignore"):
            return float(applied(formula.op, *map(self.constant, formula.args)))

    def _role(self, channel: Channel, is_focal: bool) -> Role:
        origin, becomes = (
            (channel.focal, channel.focal_becomes) if is_focal else (channel.partner, channel.partner_becomes)
        )
        assert origin is not None
        first = self.model.scope.species_of(origin).populations.start
        litters = tuple(
            Litter(birth.population - first, self.constant(birth.litter), 0.5 if birth.has_two_parents else 1.0)
            for birth in channel.births
            if birth.has_two_parents or birth.parent == ("focal" if is_focal else "partner")
        )
        return Role(channel, is_focal, origin - first, None if becomes is None else becomes - first, litters)

    def _roles(self, species: int) -> list[Role]:
        """In the events that have a rate."""
        own = self.model.species[species].populations
        found = (
            self._role(channel, is_focal)
            for channel in self.model.channels
            for is_focal, actor in ((True, channel.focal), (False, channel.partner))
            if channel.age is None and actor is not None and actor in own
        )
        return [role for role in found if role.litters or role.becomes != role.origin]

    def _dates(self, species: int) -> list[Date]:
        """In the order in which they happen at one age."""
        own, dates = self.model.species[species].populations, dict[str, Date]()
        for channel in self.model.channels:
            if channel.age is None or channel.focal not in own:
                continue
            blank = np.eye(len(own)), np.zeros((len(own), len(own))), np.zeros((len(self.model.populations), len(own)))
            date, role = dates.setdefault(channel.event, Date(channel.age, [], *blank)), self._role(channel, True)
            date.roles.append(role)
            date.jump[:, role.origin] = np.arange(len(own)) == role.becomes
            for litter in role.litters:
                date.offspring[litter.population, role.origin] += litter.mean
            for birth in (birth for birth in channel.births if birth.parent is None):
                date.newcomers[birth.population, role.origin] += self.constant(birth.litter)
        return list(dates.values())

    def passages(self, species: int, due: Flags) -> tuple[Array, Array, Array]:
        """The jump, offspring and newcomers at ages where these dates, along the last axis, are due."""
        count, shape = len(self.model.species[species].populations), due.shape[:-1]
        jump, offspring = np.tile(np.eye(count), (*shape, 1, 1)), np.zeros((*shape, count, count))
        newcomers = np.zeros((*shape, len(self.model.populations), count))
        for k, date in enumerate(self.dates(species)):
            before = jump[here := due[..., k]]
            offspring[here] += date.offspring @ before
            newcomers[here] += date.newcomers @ before
            jump[here] = date.jump @ before
        return jump, offspring, newcomers


def _is_straight(formula: Formula) -> bool:
    """Whether it is a linear function of the age."""
    aged = [arg for arg in formula.args if AGE in arg.reads]
    scales = len(aged) == 1 and (formula.op == "mul" or (formula.op == "div" and aged[0] is formula.args[0]))
    return not aged or ((scales or formula.op in ("add", "sub", "neg")) and all(map(_is_straight, aged)))
