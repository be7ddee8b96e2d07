"""The leap engine's state: a count for each type in each population, and tables of their rates."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np

from ibm.engine.leap.blocks import whole_blocks
from ibm.engine.leap.reactions import (
    COUPLED,
    EFFECT,
    PAIRED,
    REACTION,
    any_choice,
    coupled_populations,
    effects,
    most_reactions,
    reactions,
)
from ibm.engine.leap.workspace import Workspace
from ibm.engine.plan import CHANGE, COUNTS, Plan
from ibm.engine.state import State
from ibm.engine.structs import Floats, Floats2, Ints, table_of, zeros
from ibm.engine.variates import drawn_without_replacement
from ibm.errors import NoRoom

MOST_RATES = 20_000_000  # in one table
# In a model with `choice`, a table has two more layers: the focal individual's rate with each partner, and its choice.
OWN_RATES, CHOICES, CHOICE_LAYERS = 1, 2, 3


class LeapState(State):
    """Type 0 of each species has the initial traits, and is kept for newcomers even when empty."""

    tolerance: float
    reactions: Annotated[Any, table_of("Reaction", REACTION)]
    reaction_changes: Annotated[Any, table_of("Change", CHANGE)]
    plain_reactions: int
    faithful_reactions: int  # plain or coupled
    effects: Annotated[Any, table_of("Effect", EFFECT)]
    is_coupled: Ints
    grace: float  # a unit exponential, spent on the hazards of rare events until one happens
    time_error: float  # what rounding has kept out of `time`
    last_loss: Floats  # by species: when a type last ran out

    # A rate is per focal individual, or per pair where there is a partner. That of types i and j
    # in channel c is at offsets[c] + i * strides[c] + j.
    offsets: Ints
    strides: Ints
    early_rates: Floats  # at the start of the step
    late_rates: Floats
    rated: Ints  # by species: how many types have their rates in the table
    flows: Floats  # by channel: events per time
    flow_changes: Floats

    # The hybrid step: a critical reaction does not leap, but ends the step when it happens.
    is_critical: Ints  # by reaction
    is_followed: Ints  # by population: whether all that changes it is critical
    shares: Floats  # by reaction: its share of the channel's rate if it leaps, and otherwise 0
    leaped: Floats  # by channel: the sum of those
    litters: Floats  # by birth: the mean litter that they give
    is_hybrid: bool  # whether any does not leap
    exact_grace: float  # like `grace`, for those
    exact_slope: float  # how fast their total rate is expected to change within the step
    has_been_hybrid: bool  # whether one could have ended a step so far
    noises: Floats  # by population: the largest that its relative standard deviation has seemed

    early_weights: Floats2
    early_types: Ints
    early_counts: Floats
    early_sums: Floats
    early_firings: Floats
    plain_events: Floats  # PLAIN_BIRTH, PLAIN_DEATH and ARRIVAL: how many the type in hand has had
    per_type: Floats2  # two rows of working space

    # Step control.
    step: float  # 0 for a single event
    is_retry: bool
    proposal: float
    switch_pace: float  # the fastest change of late in a type that mutation keeps supplying; negative if unknown
    drift: Floats2  # by population and type: expected change per time
    turnover: Floats2  # per-capita rate of coupled events
    growth: Floats2  # per-capita rate of plain births less deaths
    per_population: Floats2
    feedback: float  # the rate at which densities act back on themselves, by their means or their noise
    probed_counts: Floats
    probed_flows: Floats
    steps_since_probe: int
    peak_rates: Floats  # by channel, of those that depend on time

    is_stiff: bool  # whether the present step is implicit
    is_smooth: Ints  # by population: whether that step moves it
    spreads: Floats  # by population: the standard deviation of the noise that that step smooths out
    stiff_proposal: float  # 0 while such steps do not pay
    longest_stiff: float  # shorter than one that failed lately
    stiff_wait: int  # explicit steps until the next try
    stiff_patience: int  # the same, after another failure

    # Strides, in which rare types stand by.
    stride: float  # the length of one that is about to start, or 0
    mutation_owed: float  # the time for which mutants are to be drawn before anything else happens
    explicit_step: float  # the last, before anything cut it short
    longest_stride: float  # by the number of steps in the last
    calm: float  # how long the counts last took to change by as much as a stride allows
    calm_since: float
    calm_counts: Floats  # at that time
    stride_wait: int  # like `stiff_wait` and `stiff_patience`
    stride_patience: int
    work: Workspace

    def __init__(self, plan: Plan, sample_times: Floats, tolerance: float) -> None:
        self._tables: dict[Plan, tuple[Any, ...]] = {}  # kept alive, since a restored snapshot may point to any
        super().__init__(plan, sample_times)
        populations, channels, species = len(plan.populations), len(plan.channels), len(plan.species)
        self.tolerance, self.early_firings, self.plain_events = tolerance, zeros(channels), zeros(COUPLED)
        self.early_counts, self.early_sums = zeros(populations), zeros(len(plan.sums))
        self.stores = np.ascontiguousarray(plan.populations["species"])
        self.types, self.early_types, self.rated = (zeros(species, np.int64) for _ in range(3))
        self.last_loss = zeros(species)
        self.flows, self.flow_changes, self.probed_flows, self.peak_rates = (zeros(channels) for _ in range(4))
        self.is_critical, self.shares = zeros(most_reactions(plan), np.int64), zeros(most_reactions(plan))
        self.leaped, self.litters = zeros(channels), zeros(len(plan.births))
        self.is_followed, self.is_smooth = zeros(populations, np.int64), zeros(populations, np.int64)
        self.spreads, self.calm_counts, self.noises = (zeros(populations) for _ in range(3))
        self.per_population, self.probed_counts = zeros((2, populations)), zeros(populations)
        self.rows, self.weights = np.empty((species, 0, plan.most_traits)), np.empty((populations, 0))
        varied = [plan.traits["founder_sd"][a:b].any() for a, b in plan.species[["traits_start", "traits_stop"]]]
        founders = np.bincount(self.stores, plan.populations["initial"]) * varied + plan.local_means * populations
        self._allocate(int(max(founders.max(), plan.founders["type"].max())) + 16)

    def adopt(self, plan: Plan) -> None:
        super().adopt(plan)
        if plan not in self._tables:
            own, changes = reactions(plan)
            self._tables[plan] = own, changes, effects(plan, own), coupled_populations(plan, own)
        self.reactions, self.reaction_changes, self.effects, self.is_coupled = self._tables[plan]
        self.plain_reactions = int(np.sum(self.reactions["kind"] < COUPLED))
        self.faithful_reactions = int(np.sum(self.reactions["kind"] < PAIRED))

    def add(self, population: int, count: int, traits: Sequence[float]) -> None:
        store = self.stores[population]
        (same,) = np.nonzero((self.rows[store, : self.types[store], : len(traits)] == traits).all(axis=1))
        kind = same[0] if len(same) else int(self.types[store])
        if not len(same):
            if kind == self.rows.shape[1]:
                self.make_room()
            self.rows[store, kind, : len(traits)] = traits
            self.types[store] += 1
        self.weights[population, kind] += count
        self.values[COUNTS + population] += count

    def populate(self, living: Sequence[tuple[Floats2, Floats]]) -> None:
        """Put these in place of everybody: for each population, rows of traits and their counts."""
        self.weights[:] = 0
        for species, (start, stop) in enumerate(self.plan.species[["populations_start", "populations_stop"]]):
            own, width = living[start:stop], living[start][0].shape[1]
            rows = np.concatenate([self.rows[species, :1, :width], *(rows for rows, _ in own)])
            _, firsts, kinds = np.unique(rows if width else np.zeros((len(rows), 1)), True, True, axis=0)
            order = np.argsort(firsts)  # so that type 0 stays first
            kinds = np.argsort(order)[kinds.ravel()[1:]]
            while self.rows.shape[1] < len(order):
                self.make_room()
            self.types[species], self.rows[species, : len(order), :width] = len(order), rows[firsts[order]]
            populations = np.repeat(np.arange(start, stop), [len(counts) for _, counts in own])
            np.add.at(self.weights, (populations, kinds), np.concatenate([counts for _, counts in own]))
        self.values[COUNTS : COUNTS + len(living)] = self.weights.sum(axis=1)

    def remove(self, population: int, count: int, random: np.random.Generator) -> None:
        weights = self.living(population)[1]
        weights -= drawn_without_replacement(weights, count, random)
        self.values[COUNTS + population] -= count

    def living(self, population: int) -> tuple[Floats2, Floats]:
        store = self.stores[population]
        return self.rows[store, : self.types[store]], self.weights[population, : self.types[store]]

    def make_room(self) -> None:
        self._allocate(int(1.5 * self.rows.shape[1]))

    def _allocate(self, capacity: int) -> None:
        channels, populations = self.plan.channels, self.plan.populations
        capacity = whole_blocks(capacity) if self.plan.most_traits else 1
        extents = np.append(np.where(populations["traits"] > 0, float(capacity), 1), 1)  # the last is for -1
        lengths = extents[channels["focal"]] * extents[channels["partner"]]
        lengths = whole_blocks(lengths) if self.plan.most_traits else lengths  # so that blocks start on cache lines
        entries = lengths.sum() * (CHOICE_LAYERS if any_choice(self.plan) else 1)
        if max(entries, capacity * len(populations)) > MOST_RATES:
            raise NoRoom(
                f"the leap method has no room for {capacity:,} phenotypes, at t = {self.time:g}; "
                "lower mutation_probability or size, or use the exact method"
            )
        self.strides = extents[channels["partner"]].astype(np.int64)
        self.offsets = (np.cumsum(lengths) - lengths).astype(np.int64)
        self.early_rates, self.late_rates = zeros(int(entries)), zeros(int(entries))
        rows, weights = self.rows, self.weights
        self.rows = zeros((len(rows), capacity, rows.shape[2]))
        self.weights, self.early_weights, self.drift, self.turnover, self.growth = (
            zeros((len(populations), capacity)) for _ in range(5)
        )
        self.rows[:, : rows.shape[1]], self.weights[:, : weights.shape[1]] = rows, weights
        self.per_type = zeros((2, capacity))
        self.work = Workspace(self.plan, capacity)
