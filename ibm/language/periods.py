"""Whether a model's world repeats itself, and after how long."""

import math
from collections.abc import Collection
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ibm.language.calendars import calendar_of
from ibm.language.drivers import Array, Table
from ibm.language.formula import Formula, evaluate, number
from ibm.language.model import Model

MOST_REPEATS = 2000  # of the shortest period in a common one
ROUNDING = 1e-12  # relative
ELSEWHERE = 0.0137  # the relative change of the free parameters, at which a coincidence shows as one
WAVES = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi}  # their periods


class _Course(NamedTuple):
    """A formula is `slope * t`, plus something that repeats with `periods`, unless it `drifts`."""

    slope: Formula | None = None
    periods: frozenset[Formula] = frozenset()
    drivers: frozenset[int] = frozenset()  # that it reads, and that are neither constant nor multiplied by 0
    drifts: bool = False

    @property
    def is_periodic(self) -> bool:
        return self.slope is None and not self.drifts


class Timing:
    """The `free` parameters may take other values than the model's. The others may make a time dependence vanish."""

    def __init__(self, model: Model, free: Collection[str] = ()) -> None:
        self.model, self.free = model, set(free)
        self._courses: dict[Formula, _Course] = {}
        formulas = [(f"the rate of {channel.event}", channel.rate) for channel in model.channels]
        formulas += [(f"the amount of {x.name}", action.density) for x in model.recurring for action in x.actions]
        courses = [(where, self._course(formula)) for where, formula in formulas]
        self.drifting = [where for where, course in courses if not course.is_periodic]
        self.repeating = [where for where, course in courses if course.is_periodic and course.periods]
        self.drivers = sorted({k for _, course in courses for k in course.drivers})
        periods = {period for _, course in courses for period in course.periods}
        periods |= {calendar_of(model, x, free)[1] for x in model.recurring if x.every}
        self.periods = sorted(periods, key=self.value)

    def value(self, formula: Formula, change: float = 0.0) -> float:
        """With each free parameter changed by another multiple of this share."""
        constants, names = self.model.constants, sorted(self.free)

        def leaf(node: Formula) -> float:
            if node.op != "parameter":
                return constants.size
            if node.value in self.free:
                return constants.values[node.value] * (1 + change * (1 + names.index(node.value)))
            return self.value(constants.definitions[node.value], change)

        return evaluate(formula, leaf)

    @property
    def is_regular(self) -> bool:
        """Whether the world is constant or periodic. A stated `period` is taken on trust where rates seem to drift."""
        drivers, recurring = (self.model.drivers[k] for k in self.drivers), self.model.recurring
        return (
            all(isinstance(driver, Table) and driver.period for driver in drivers)
            and all(x.every and not (x.parameters or x.stops or "random" in x.reads) for x in recurring)
            and (self.model.period is not None if self.drifting else not self.clash)
        )

    @property
    def common_period(self) -> Formula | None:
        """None if there are no periods, or if they have no common multiple whatever the free parameters are."""
        if not self.periods:
            return None
        values = np.array([self._values(period) for period in self.periods])
        if not (np.isfinite(values).all() and values.all()):
            return None
        ratios = values / values[0]
        fractions = [Fraction(x).limit_denominator(MOST_REPEATS) for x in ratios[:, 0]]
        repeats = math.lcm(*(fraction.numerator for fraction in fractions))
        if repeats > MOST_REPEATS or not np.allclose(ratios.T, [float(x) for x in fractions], ROUNDING, 0):
            return None
        return Formula("mul", number(repeats / float(fractions[-1])), self.periods[-1])

    @property
    def clash(self) -> str | None:
        """Periods that have no common one, in words."""
        if not self.periods or self.common_period is not None:
            return None
        *others, last = dict.fromkeys(f"{self.value(period):.9g}" for period in self.periods)
        if self.free and Timing(self.model).common_period is not None:
            return "periods whose ratio changes along the range"
        return f"the periods {', '.join(others)} and {last}, which have no common one within {MOST_REPEATS} repeats"

    def _values(self, formula: Formula) -> Array:
        return np.array([self.value(formula), self.value(formula, ELSEWHERE)])

    def _fixed(self, formula: Formula) -> float | None:
        """Its value, if nothing can change that."""
        if formula.is_constant:
            return None if self.model.constants.parameters_behind([formula]) & self.free else self.value(formula)
        factors = {"mul": formula.args, "div": formula.args[:1], "neg": formula.args}.get(formula.op, ())
        return 0.0 if any(self._fixed(factor) == 0 for factor in factors) else None

    def _course(self, formula: Formula) -> _Course:
        if not formula.reads & {"time", "driver"}:
            return _Course()
        if formula not in self._courses:
            self._courses[formula] = self._from_parts(formula)
        return self._courses[formula]

    def _from_parts(self, formula: Formula) -> _Course:
        op, args = formula.op, formula.args
        if op == "time":
            return _Course(number(1))
        if op == "driver":
            return self._of_driver(formula.value)
        if self._fixed(formula) == 0 or (op == "pow" and (self._fixed(args[0]) == 1 or self._fixed(args[1]) == 0)):
            return _Course()
        if op == "where" and (condition := self._fixed(args[0])) is not None:
            return self._course(args[1 if condition else 2])
        parts = [self._course(arg) for arg in args]
        whole = _Course(
            None,
            frozenset().union(*(part.periods for part in parts)),
            frozenset().union(*(part.drivers for part in parts)),
            any(part.drifts for part in parts),
        )
        slopes = [part.slope for part in parts]
        if whole.drifts or not any(slopes):
            return whole
        if op in ("add", "sub", "neg"):
            return whole._replace(slope=self._net_slope(op, slopes))
        if op == "mul" and args[0].is_constant and slopes[1]:
            return whole._replace(slope=Formula("mul", args[0], slopes[1]))
        if not slopes[0] or not all(arg.is_constant for arg in args[1:]):
            return whole._replace(drifts=True)
        if op in ("mul", "div"):
            return whole._replace(slope=Formula(op, slopes[0], args[1]))
        if op not in (*WAVES, "floor", "mod"):
            return whole._replace(drifts=True)
        span = args[1] if op == "mod" else number(WAVES.get(op, 1))
        period = Formula("abs", Formula("div", span, slopes[0]))
        return whole._replace(slope=slopes[0] if op == "floor" else None, periods=whole.periods | {period})

    def _net_slope(self, op: str, slopes: list[Formula | None]) -> Formula | None:
        """Two may cancel, as in t - floor(t)."""
        terms = [slope or number(0) for slope in slopes]
        net = Formula(op, *terms)
        cancels = all(slopes) and (np.abs(self._values(net)) < ROUNDING * np.abs(self._values(terms[0]))).all()
        return None if cancels else net

    def _of_driver(self, k: int) -> _Course:
        driver = self.model.drivers[k]
        if isinstance(driver, Table) and not np.ptp(driver.values):
            return _Course()
        periods = [number(driver.period)] if isinstance(driver, Table) and driver.period else []
        return _Course(None, frozenset(periods), frozenset([k]))
