"""The exact engine's state: one row for each individual that has traits, and bounds on all rates."""

from collections.abc import Sequence

import numpy as np

from ibm.engine.plan import COUNTS, Plan
from ibm.engine.state import State
from ibm.engine.structs import Floats, Floats2, Floats3, Ints, Ints2, zeros
from ibm.errors import SimulationError
from ibm.language.features import MOST_WITH_TRAITS

# Bins of trait space come in three levels, of 16, 256 and 4096.
BIN_STARTS = (0, 16, 272, 4368)
COARSE_BINS = 16
MOST_BOXES = 48
AHEAD = 16  # a power of two
BEFORE, AFTER = range(2)
PROPOSAL_EFFORT = 4.0  # unless it is within a run of sure events


class ExactState(State):
    most_with_traits: float
    origin: float  # the time at which the bounds were set
    clock: float  # from `origin` to the next proposal, in units of 1 / total
    slot: int  # of the next proposal
    grace: float  # what is left until the next mutation; see `mutate`
    foreseen: Floats2  # by population: the draws for its next members
    turns: Ints  # which of them was used last
    newborn: Floats
    parents: Floats2  # rows of the focal individual, the partner, their mates, and an unmutated newborn
    event_log: Floats2  # empty if not kept
    log_length: int
    next_date: float  # when somebody next reaches the age of an event
    limit: float  # the bound that the rate in question was proposed under

    # The bounds hold while the time, each count and each kept sum stay within their brackets.
    floor: Floats  # by register
    ceiling: Floats
    horizon: float
    stretch_end: float  # where a sloping table cuts the time's bracket short
    ranges: Floats3  # by population and column: no living member lies outside
    stale: bool
    left_bracket: Ints  # by population
    leavers: Ints  # the first `leaver_count` list those that have
    leaver_count: int
    outdated: Ints  # the same for the channels that need new bounds
    to_bound: Ints
    to_bound_count: int
    rows_needed: float

    most: Floats  # by channel: bounds on its total rate
    least: Floats
    total: float
    unit: float  # the rate of a slot
    slots: Ints  # their owners: twice the channel, plus one if unsure
    used: int
    links: Ints2  # by slot: the owner's slots BEFORE and AFTER it, or -1
    held: Ints  # by owner
    last_slot: Ints
    redeal: bool
    by_one_member: Ints  # whether a channel's sums may each be estimated from one random member
    doubtful: Ints  # whether its rate may be negative or NaN
    boxes: Floats3  # of the traits of focal individual and partner, while a bound is sought
    box_bounds: Floats2

    bin_levels: Ints  # by population: how many levels are kept up
    bin_grid: Floats3  # by binned population and trait: origin and scale
    bin_counts: Floats2
    bin_boxes: Floats3  # by binned population and bin: low and high of each trait
    bin_brackets: Floats3  # on the counts of the coarse bins

    # Wide brackets cost rejections and narrow ones cost refreshes. These keep the two in balance.
    slack: float
    span: float
    effort: float  # computing done, in units of one proposal
    refresh_cost: float
    rejected: float  # the effort spent on rejections since the last refresh
    fruitless: float  # rejections known to have come without any event in between
    events_at_refresh: float
    next_survey: float

    def __init__(self, plan: Plan, sample_times: Floats, spare_columns: int = 0) -> None:
        super().__init__(plan, sample_times)
        populations, channels, columns = len(plan.populations), len(plan.channels), plan.most_columns + spare_columns
        self.rows = np.empty((populations, 0, columns))
        self.stores = np.arange(populations, dtype=np.int64)
        self.weights = np.empty((populations, 0))
        self.types = np.empty(0, np.int64)
        self.newborn, self.parents = zeros(columns), zeros((5, columns))
        self.foreseen, self.turns = zeros((populations, AHEAD)), zeros(populations, np.int64)
        self.event_log = np.empty((0, 0))
        self.floor, self.ceiling = zeros(len(self.values)), zeros(len(self.values))
        self.ranges, self.next_date = zeros((populations, plan.most_columns, 2)), np.inf
        self.left_bracket, self.bin_levels = zeros(populations, np.int64), zeros(populations, np.int64)
        self.most, self.least = zeros(channels), zeros(channels)
        self.leavers, self.to_bound = zeros(populations, np.int64), zeros(channels, np.int64)
        self.outdated, self.by_one_member, self.doubtful = (zeros(channels, np.int64) for _ in range(3))
        self.boxes, self.box_bounds = zeros((MOST_BOXES + 1, 2 * plan.most_traits, 2)), zeros((MOST_BOXES, 3))
        self.most_with_traits = MOST_WITH_TRAITS
        slots = max(min(128 * channels, 4096), 32 * channels, 1)
        self.slots, self.links = zeros(slots, np.int64), zeros((slots, 2), np.int64)
        self.held, self.last_slot = zeros(2 * channels, np.int64), zeros(2 * channels, np.int64)
        binned = int(plan.populations["binned"].max()) + 1
        self.bin_grid = zeros((binned, plan.most_traits, 2))
        self.bin_counts = zeros((binned, BIN_STARTS[-1]))
        self.bin_boxes = zeros((binned, BIN_STARTS[-1], 2 * plan.most_traits))
        self.bin_brackets = zeros((binned, COARSE_BINS, 2))
        self.rows_needed = plan.populations["initial"][plan.populations["traits"] > 0].max(initial=0)
        self.make_room()

    def add(self, population: int, count: int, traits: Sequence[float]) -> None:
        living = int(self.values[COUNTS + population])
        if self.plan.populations["traits"][population]:
            if living + count > self.most_with_traits:
                raise SimulationError(f"the exact method holds at most {MOST_WITH_TRAITS:g} individuals with traits")
            self.rows_needed = max(self.rows_needed, living + count)
            if living + count > self.rows.shape[1]:
                self.disturbed = True
                self.make_room()
            self.rows[population, living : living + count, : len(traits)] = traits
        self.values[COUNTS + population] += count

    def remove(self, population: int, count: int, random: np.random.Generator) -> Ints | None:
        living, gone = int(self.values[COUNTS + population]), None
        if self.plan.populations["traits"][population]:
            gone = random.choice(living, count, replace=False, shuffle=False)
            self.rows[population, : living - count] = np.delete(self.rows[population, :living], gone, axis=0)
        self.values[COUNTS + population] -= count
        return gone

    def living(self, population: int) -> tuple[Floats2, Floats]:
        rows = self.rows[population, : int(self.values[COUNTS + population])]
        return rows, np.ones(len(rows))

    def make_room(self) -> None:
        with_traits = np.flatnonzero(self.plan.populations["traits"])
        capacity = int(1.5 * self.rows_needed) + self.plan.largest_gain
        rows = np.empty((len(self.rows), capacity, self.rows.shape[2]))  # pages cost nothing until used
        for population in with_traits:
            living = int(self.values[COUNTS + population])
            rows[population, :living] = self.rows[population, :living]
        self.rows = rows
        self.index_rows()

    def index_rows(self) -> None:
        """Make afresh whatever follows from the rows, after they were replaced."""
