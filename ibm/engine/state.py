"""What both engines hold, and the small operations that both need."""

from collections.abc import Sequence

import numpy as np

from ibm.engine.codegen import call_formulas
from ibm.engine.compiling import inlined, kernel
from ibm.engine.intervals import DOUBT, HIGH, LOW, put, run_tape
from ibm.engine.plan import COUNTS, SIZE, TIME, Plan
from ibm.engine.structs import Floats, Floats2, Floats3, Ints, Ints2, Singles3, zeros
from ibm.engine.weather import WeatherState

# Why an engine returns to Python.
PAUSED, NEEDS_ROOM, BAD_RATE, BROKEN_BOUND, INTERVENTION, SAMPLED = range(6)
REACHED_END, NOTHING_CAN_HAPPEN, TOO_MANY, STOPPED = range(6, 10)
# What a BAD_RATE was found in. From BAD_ASSIGNMENT on, it is that assignment of the plan.
BAD_RATE_ITSELF, BAD_CHOICE, BAD_DATE, BAD_ASSIGNMENT = range(4)
HISTOGRAM_BINS = 32
AGE_TOTAL, OLDEST, AGE_BINS = range(3)  # in a sample of ages: their sum, the species' greatest, and the counts
MEAN, VARIANCE, LEAST, GREATEST = range(4)


class State(WeatherState):
    """One replicate in progress. It is complete: a copy goes on exactly as the original does."""

    plan: Plan
    started: bool
    status: int
    time: float
    events: float
    most_individuals: float
    interventions: int  # how many at listed times have been carried out
    next_intervention: float
    disturbed: bool  # by one, since the engine last ran
    is_stopping: bool  # for the same reason
    next_change: float  # in the weather
    triggered: Ints  # by recurring intervention: whether it is to be carried out now
    chain: int  # how many were, at the one time
    chain_time: float
    parameters: Floats  # of those in flux, the values that have been set; NaN for the others
    holds: Ints  # by condition, when it was last tested
    windows: Floats  # how long it was last shown to stay so
    next_test: float  # the end of the first such window
    values: Floats  # the registers
    bounds: Floats2  # the same registers, as intervals
    scratch: Floats

    rows: Floats3  # traits, by store, member and column
    stores: Ints  # for each population, its place in `rows`
    weights: Floats2  # individuals by population and member; no columns if each member is one individual
    types: Ints  # members in use, by store, where they have weights

    extinction_time: Floats  # by species; NaN while it lives
    watched: int  # a species, or -1
    threshold: float
    has_passed: bool  # whether its count has been at or below that
    peaks: Floats  # by species: its greatest count
    is_scarce: Ints  # by species: whether it is below the square root of that
    collapse_traits: Floats  # the means when it last became scarce
    focal: int  # the members whose rate is in question
    partner: int
    faulty_channel: int
    faulty_rate: float
    faulty_part: int

    mutations: Floats2  # since the last census: time, species, parent's and mutant's traits; empty if not kept
    logged: int
    log_batch: int  # so many bring a census forward
    next_census: float  # the number of events at which the engine pauses
    next_census_step: int  # and the number of leaps
    steps: int

    pauses_at_samples: bool
    firings: Floats  # by channel, since Python last took them; empty if not counted

    sample_times: Floats
    sampled: int
    counts: Ints2  # by sample and population
    statistics: Floats3  # by sample, trait and MEAN ... GREATEST
    histograms: Singles3
    local_means: Floats3  # by sample, population and its species' traits; no populations if not kept
    ages: Floats3  # by sample and population, likewise

    def __init__(self, plan: Plan, sample_times: Floats) -> None:
        super().__init__(plan.climate)
        self.watched, self.next_intervention = -1, np.inf
        self.triggered, self.parameters = zeros(len(self.weather) - len(plan.drivers), np.int64), zeros(plan.in_flux)
        self.holds, self.windows = zeros(len(plan.conditions), np.int64), zeros(len(plan.conditions))
        self.values, self.bounds = zeros(len(plan.registers)), zeros((len(plan.registers), 3))
        self.values[SIZE] = plan.registers[SIZE]
        self.adopt(plan)
        self.scratch = zeros(256)
        self.extinction_time, self.peaks = zeros(len(plan.species)), zeros(len(plan.species))
        self.is_scarce = zeros(len(plan.species), np.int64)
        self.collapse_traits = zeros(len(plan.traits))
        self.mutations, self.logged, self.log_batch, self.next_census = np.zeros((0, 2)), 0, 1, np.inf
        self.sample_times, self.firings = sample_times, np.zeros(0)
        self.counts = zeros((len(sample_times), len(plan.populations)), np.int64)
        self.statistics = zeros((len(sample_times), len(plan.traits), 4))
        self.histograms = zeros((len(sample_times), len(plan.traits), HISTOGRAM_BINS), np.float32)
        self.local_means = zeros((len(sample_times), len(plan.populations) * plan.local_means, plan.most_traits))
        self.ages = zeros((len(sample_times), len(plan.populations) * plan.lives.has_ages, AGE_BINS + HISTOGRAM_BINS))

    @property
    def counts_types(self) -> bool:
        """Whether a member is a type with a count, and not one individual."""
        return bool(self.weights.shape[1])

    def adopt(self, plan: Plan) -> None:
        """Go on with a plan that differs in its numbers alone."""
        self.plan = plan
        self.load_registers(plan.registers)

    def load_registers(self, registers: Floats) -> None:
        """All but the time, size and counts. The engine puts the weather back when it finds itself disturbed."""
        first = COUNTS + len(self.plan.populations)
        self.values[first:] = registers[first:]
        self.bounds[:, LOW] = self.bounds[:, HIGH] = registers
        self.bounds[:, DOUBT] = 0
        self.bounds[np.isnan(registers)] = (-np.inf, np.inf, 1)

    def add(self, population: int, count: int, traits: Sequence[float]) -> None:
        """From Python, between calls of `advance`, as is `remove`."""
        raise NotImplementedError

    def remove(self, population: int, count: int, random: np.random.Generator) -> Ints | None:
        """Returns which members have gone, if each had a row of its own."""
        raise NotImplementedError

    def living(self, population: int) -> tuple[Floats2, Floats]:
        """The members' rows, and how many individuals each stands for."""
        raise NotImplementedError

    def advance(self, work: int) -> None:
        """Go on for about `work` individual events' worth of computing, and leave the reason in `status`."""
        raise NotImplementedError

    def compiled_address(self) -> int:
        """Of the compiled `advance`, for other compiled code to call."""
        raise NotImplementedError

    def census_time(self) -> float:
        """A time at which the present individuals are those alive."""
        return self.time

    def make_room(self) -> None:
        raise NotImplementedError


@kernel
def restart(s: State) -> None:
    s.started, s.has_passed, s.disturbed = True, False, False
    s.time = s.values[TIME] = s.events = 0.0
    s.sampled = s.faulty_part = 0
    for k in range(len(s.collapse_traits)):
        s.collapse_traits[k] = np.nan
    for k in range(len(s.extinction_time)):
        s.extinction_time[k], s.peaks[k], s.is_scarce[k] = np.nan, 0.0, False


@inlined
def count_firings(s: State, channel: int, firings: float) -> None:
    if len(s.firings):
        s.firings[channel] += firings


@inlined
def census_is_due(s: State) -> bool:
    return (s.events >= s.next_census and s.steps >= s.next_census_step) or s.logged >= s.log_batch


@kernel
def log_birth(s: State, species: int, parent: Floats, child: Floats) -> None:
    """Note the birth if it is a mutant's, and its traits can tell its line of descent."""
    kind = s.plan.species[species]
    traits, differs = kind.traits_stop - kind.traits_start, False
    for k in range(traits):
        differs = differs or parent[k] != child[k]
    if differs and len(s.mutations) and not kind.switches:
        if s.logged < len(s.mutations):
            s.mutations[s.logged, 0], s.mutations[s.logged, 1] = s.values[TIME], species
            for k in range(traits):
                s.mutations[s.logged, 2 + k] = parent[k]
                s.mutations[s.logged, 2 + s.plan.most_traits + k] = child[k]
        s.logged += 1


@inlined
def members(s: State, population: int) -> int:
    return s.types[s.stores[population]] if s.weights.shape[1] else int(s.values[COUNTS + population])


@inlined
def weight(s: State, population: int, member: int) -> float:
    return s.weights[population, member] if s.weights.shape[1] else 1.0


@inlined
def headcount(s: State, start: int, stop: int) -> float:
    total = 0.0
    for population in range(start, stop):
        total += s.values[COUNTS + population]
    return total


@inlined
def trait_registers(s: State, role: int) -> int:
    return COUNTS + len(s.plan.populations) + role * s.plan.most_traits


@inlined
def load_traits(s: State, role: int, population: int, member: int) -> None:
    first, store = trait_registers(s, role), s.stores[population]
    for k in range(s.plan.populations[population].traits):
        s.values[first + k] = s.rows[store, member, k]


@kernel
def bound_traits(s: State, role: int, population: int, member: int) -> None:
    for k in range(s.plan.populations[population].traits):
        x = s.rows[s.stores[population], member, k]
        put(s.bounds, trait_registers(s, role) + k, x, x)


@inlined
def copy_row(source: Floats, target: Floats) -> None:
    for k in range(len(target)):
        target[k] = source[k]


@inlined
def evaluate(s: State, formula: int, rows: Floats, n: int, out: Floats) -> None:
    """Evaluate a formula for `n` individuals, whose rows follow one another from `rows` on."""
    plan = s.plan
    entry = plan.formulas[formula]
    inputs = plan.inputs[entry.inputs :]
    call_formulas(plan.address, entry.shape, inputs, s.values, rows, n, s.rows.shape[2], out)


@kernel
def add_up(s: State, index: int) -> None:
    """Put a sum into its register, member by member."""
    term, total = s.plan.sums[index], 0.0
    n = members(s, term.population)
    for start in range(0, n, len(s.scratch)):
        chunk = min(len(s.scratch), n - start)
        evaluate(s, term.formula, s.rows[s.stores[term.population], start], chunk, s.scratch)
        for k in range(chunk):
            count = weight(s, term.population, start + k)
            total += count * s.scratch[k] if count > 0 else 0.0
    s.values[term.register] = total


@kernel
def bound(s: State, formula: int) -> tuple[float, float, bool]:
    """Bounds on a formula from those now in `s.bounds`, and whether it may be NaN."""
    entry = s.plan.formulas[formula]
    run_tape(s.plan.tape, entry.tape_start, entry.tape_stop, s.bounds)
    return s.bounds[entry.result, LOW], s.bounds[entry.result, HIGH], s.bounds[entry.result, DOUBT] > 0


@inlined
def is_valid(rate: float) -> bool:
    return 0 <= rate < np.inf


@inlined
def report_bad_rate(s: State, channel: int, rate: float) -> None:
    s.status, s.faulty_channel, s.faulty_rate = BAD_RATE, channel, rate
