"""What the world does to a community over a long time: its timetable, and how long it remembers."""

import math
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import null_space
from scipy.sparse.csgraph import breadth_first_order, connected_components

from deterministic.compiled.marching import JUMP, SET_INPUT
from deterministic.compiled.programs import Array
from deterministic.equations.graph import Graph
from deterministic.equations.mean_field import MeanField
from deterministic.equations.pulses import Pulses
from deterministic.errors import Undecided
from deterministic.fluctuating.weather_field import STANDARD, WeatherField
from ibm.language.drivers import Draws, Driver, Markov, OrnsteinUhlenbeck
from ibm.language.interventions import Intervention
from ibm.replicate.weather import Weather

# Work is counted in operations for each stage of a step, so that a slow machine gives the same answers.
SECOND = 4e7  # about so much work
MOST_CHANGES = 2e7  # in one timetable
MOST_WAIT = 3000  # changes of a driver, for one of its rare values
LATER = 1e-11  # relative: an intervention comes so much after whatever else happens at its time
FIRST_ROUTE, SECOND_ROUTE = range(2)  # the replicates whose weather they get


class World:
    """Every run starts its clock at 0 and gets the same weather, so that their differences have little noise."""

    def __init__(self, field: MeanField) -> None:
        self.field, self.model, self.seed, self.work = field, field.model, field.model.settings.seed or 0, 0.0
        self.drivers = {k: x for k, x in enumerate(self.model.drivers) if x.name in field.free}
        self.variates = field.variates if isinstance(field, WeatherField) else []
        self.is_random = bool(self.drivers or self.variates or any(x.rate for x in field.jumps))
        self.repeats = not isinstance(field, WeatherField)
        self.is_autonomous = not (field.free or field.jumps or field.forcing or field.timing.periods)
        self.periods = [field.timing.value(period) for period in field.timing.periods]
        self.clock = Graph(1)  # for what reads nothing but the time, so that all runs share its `stops`
        self.stops = lru_cache(8)(self._stops)
        self._timetables: dict[int, tuple[float, Array]] = {}

    @cached_property
    def period(self) -> float | None:
        """Of all that goes by the calendar, if that has one."""
        timing = self.field.timing
        if self.field.forcing:
            return self.field.forcing.period(self.field.start)
        common = timing.common_period
        return self.model.period if timing.drifting else timing.value(common) if common else None

    @cached_property
    def shortest_block(self) -> float:
        """A time in which the world forgets its past, and shows even its rare moods about once."""
        times = [2 / self.field.pace, *self.periods, *(1 / x.rate for x in self.field.jumps if x.rate)]
        block = max(times + [self._memory(k, driver) for k, driver in self.drivers.items()])
        return self.period * math.ceil(block / self.period) if self.period else block

    def timetable(self, until: float, route: int) -> Array:
        """The rows for `march`, up to this time at least."""
        if route not in self._timetables or self._timetables[route][0] < until:
            _require_within_reach(sum(map(_changes_per_time, [*self.drivers.values(), *self.field.jumps])) * until)
            rows = np.vstack([np.empty((0, 4)), *self._parts(until, route)])
            self._timetables[route] = until, rows[np.argsort(rows[:, 0], kind="stable")]
        return self._timetables[route][1]

    def _stops(self, nodes: frozenset[int], end: float) -> tuple[Array, bool]:
        """The times at which steps must end for these nodes of the `clock`, and whether these are all."""
        marks = Pulses(self.clock, sorted(nodes), 0).marks(np.empty(0), 0.0, self.period or end)
        if self.period:
            marks = marks._replace(breaks=np.append(marks.breaks, [self.period] * bool(len(marks.breaks))))
            laps, in_a_lap = int(end / self.period) + 1, len(marks.breaks) + len(marks.bends)
            _require_within_reach(laps * in_a_lap)
            marks = marks.repeated(self.period, 0, laps if in_a_lap else 0)
        return marks.stops(self.period or min(self.periods)), marks.are_all

    def _parts(self, until: float, route: int) -> list[Array]:
        free, parts = self.field.free, []
        weather = Weather(self.model, self.seed, route) if self.is_random else None
        for k, driver in self.drivers.items():
            assert weather is not None
            times, values = weather.path(k, until)
            parts.append(_rows(times, SET_INPUT, free.index(driver.name), values))
        for k, jump in enumerate(self.field.jumps):
            if jump.every:
                times = jump.at(jump.time % jump.every or jump.every).times(until)
            else:
                times = weather.strikes(jump, until) if weather else np.empty(0)
            times = times * (1 + LATER * (1 + k / len(self.field.jumps)))
            for j, variate in (own for own in enumerate(self.variates) if own[1].intervention == jump.name):
                draw = getattr(np.random.default_rng([self.seed, route, j]), STANDARD[variate.draw.op])
                parts.append(_rows(times, SET_INPUT, free.index(variate.name), draw(len(times))))
            parts.append(_rows(times, JUMP, k, 0.0))
        return parts

    def _memory(self, index: int, driver: Driver) -> float:
        if isinstance(driver, OrnsteinUhlenbeck):
            return 4 * driver.correlation_time
        if isinstance(driver, Markov):
            return _markov_memory(driver)
        assert isinstance(driver, Draws)
        values = Weather(self.model, self.seed).path(index, 10 * MOST_WAIT * driver.every)[1]
        if not np.isfinite(values).all():
            raise Undecided(f"drivers.{driver.name} draws a value that is not a number")
        # The kurtosis is about the number of draws for each that is far out.
        kurtosis = np.mean(((values - values.mean()) / values.std()) ** 4) if np.ptp(values) else 1
        return driver.every * min(math.ceil(kurtosis), MOST_WAIT)


def _require_within_reach(changes: float) -> None:
    if changes > MOST_CHANGES:
        raise Undecided(
            "the world changes so much faster than the densities that their long run is out of reach; "
            "replace the fast changes by their mean, or simulate individuals"
        )


def _rows(times: Array, kind: int, index: int, values: Array | float) -> Array:
    return np.column_stack(np.broadcast_arrays(times, kind, index, values))


def _changes_per_time(source: Driver | Intervention) -> float:
    if isinstance(source, Markov):
        return float(_long_run_shares(source) @ source.rates.sum(axis=1))
    if isinstance(source, OrnsteinUhlenbeck):
        return 1 / source.step
    assert isinstance(source, Draws | Intervention)
    return 1 / source.every if source.every else getattr(source, "rate", 0.0)


def _generator(driver: Markov) -> tuple[Array, list[int]]:
    """Among the states that it can reach from its first, and which these are."""
    reached = sorted(breadth_first_order(driver.rates > 0, 0, return_predecessors=False))
    rates = driver.rates[np.ix_(reached, reached)]
    return rates - np.diag(rates.sum(axis=1)), reached


def _long_run_shares(driver: Markov) -> Array:
    generator, reached = _generator(driver)
    count, classes = connected_components(generator > 0, connection="strong")
    closed = [c for c in range(count) if not generator[np.ix_(classes == c, classes != c)].any()]
    if len(closed) > 1:
        raise Undecided(
            f"drivers.{driver.name} can get stuck in different sets of its values, so the long run depends on chance; "
            "simulate individuals"
        )
    shares, lasting = np.zeros(len(driver.values)), classes == closed[0]
    own = np.abs(null_space(generator[np.ix_(lasting, lasting)].T)[:, -1])
    shares[np.array(reached)[lasting]] = own / own.sum()
    return shares


def _markov_memory(driver: Markov) -> float:
    visits = _long_run_shares(driver) * driver.rates.sum(axis=1)
    decays = np.sort(-np.linalg.eigvals(_generator(driver)[0]).real)[1:]
    wait = min(1 / visits[visits > 0].min(), MOST_WAIT / visits.sum()) if visits.any() else 0.0
    return float(max(wait, 4 / decays.min(initial=np.inf)))
