"""What the exact engine holds besides, for a model with lives. Other models compile nothing that is `with_lives`."""

import numpy as np

from ibm.engine.compiling import only_for
from ibm.engine.exact.state import ExactState
from ibm.engine.plan import GENERAL, Plan
from ibm.engine.structs import Floats, Floats2, Ints, Ints2, zeros

MOST_COHORTS = 16
# The last columns of a row, where there are ages: the time of the next event at an age, the first event that may still
# happen at that time, and the individual's place in the diary and among the cohorts.
DUE, FIRST_EVENT, DIARY_PLACE, COHORT_PLACE = range(4)
BOOKKEEPING = 4
# An entry of the diary holds an event, a population and a member, from the highest bits down. A row's place in the
# diary has the event above it too.
MEMBER_BITS, EVENT_SHIFT = 32, 46
FROM_THE_ROWS = ("dues", "diary", "diary_length", "cohort_members", "cohort_sizes")


class LifeState(ExactState):
    is_all_general: bool  # the work of every channel
    least_rates: Floats  # by channel: a bound for each individual, while the brackets hold
    changed: Floats2  # the rows of the focal individual and the partner after an event

    # Who reaches the age of an event next: a heap by time and then by event, with at most one entry for each.
    dues: Floats
    diary: Ints
    diary_length: int

    # A population whose ages are read is kept in cohorts by time of birth, and a rate is bounded for each.
    cohort_counts: Ints  # by such a population: how many it has
    cohort_edges: Floats2  # the earliest birth of each but the first
    cohort_sizes: Ints2
    cohort_ceilings: Floats2
    cohort_members: Ints2  # a row for each population and cohort
    cohorts_laid: Floats2  # the count at that time, and the time until which they suit
    by_cohort: Ints  # by channel: whether its bound is the sum of `cohort_bounds`
    cohort_bounds: Floats2
    cohort_reaches: Floats2  # the sizes up to which those hold

    def __init__(self, plan: Plan, sample_times: Floats) -> None:
        kept, channels = int(plan.lives.stages["cohorts"].max()) + 1, len(plan.channels)
        self.cohort_counts, self.cohorts_laid = zeros(kept, np.int64), zeros((kept, 2))
        self.cohort_edges, self.cohort_ceilings = zeros((kept, MOST_COHORTS)), zeros((kept, MOST_COHORTS))
        self.cohort_sizes, self.by_cohort = zeros((kept, MOST_COHORTS), np.int64), zeros(channels, np.int64)
        self.cohort_bounds, self.cohort_reaches = (zeros((channels * bool(kept), MOST_COHORTS)) for _ in range(2))
        super().__init__(plan, sample_times, BOOKKEEPING * plan.lives.has_ages)
        self.is_all_general = bool(np.all(plan.channels["work"] == GENERAL))
        self.least_rates, self.changed = zeros(channels), zeros((2, self.rows.shape[2]))

    def index_rows(self) -> None:
        """Raises ValueError if the rows' places contradict one another."""
        stages, capacity = self.plan.lives.stages, self.rows.shape[1]
        dated = np.flatnonzero(stages["dates_stop"] > stages["dates_start"]).tolist()
        self.dues, self.diary = np.empty(len(dated) * capacity), np.empty(len(dated) * capacity, np.int64)
        self.cohort_members = np.empty((self.cohort_sizes.size, capacity), np.int64)
        if self.disturbed or not self.started:  # the engine will make them afresh
            return
        books = {k: self.living(k)[0][:, -BOOKKEEPING:] for k in np.flatnonzero(stages["birth_column"] >= 0).tolist()}
        booked = np.concatenate([np.empty((0, BOOKKEEPING)), *(books[k] for k in dated)])
        owners = [
            np.empty(0, np.int64),
            *((k << MEMBER_BITS) + np.arange(len(books[k]), dtype=np.int64) for k in dated),
        ]
        has_place = booked[:, DIARY_PLACE] != -1
        events, places = np.divmod(booked[has_place, DIARY_PLACE], 2**MEMBER_BITS)
        if not np.all((events >= 0) & (events < len(self.plan.channels))):
            raise ValueError("an individual awaits an unknown event")
        places = _as_places(places)
        self.dues[places] = booked[has_place, DUE]
        self.diary[places] = (events.astype(np.int64) << EVENT_SHIFT) + np.concatenate(owners)[has_place]
        self.diary_length = len(places)
        for k in np.flatnonzero(stages["cohorts"] >= 0).tolist():
            self._index_cohorts(stages["cohorts"][k], books[k][:, COHORT_PLACE])

    def _index_cohorts(self, kept: int, codes: Floats) -> None:
        places, cohorts = np.divmod(codes, MOST_COHORTS)
        for cohort in range(MOST_COHORTS):
            members = np.flatnonzero(cohorts == cohort)
            self.cohort_members[kept * MOST_COHORTS + cohort, _as_places(places[members])] = members
            self.cohort_sizes[kept, cohort] = len(members)
        if self.cohort_sizes[kept, : self.cohort_counts[kept]].sum() != len(codes):
            raise ValueError("some individuals are in no cohort")


def _as_places(values: Floats) -> Ints:
    if not np.array_equal(np.sort(values), np.arange(len(values))):
        raise ValueError("the individuals do not each have a place of their own")
    return values.astype(np.int64)


with_lives = only_for(LifeState)
inlined_with_lives = only_for(LifeState, inline=True)


@inlined_with_lives
def has_no_plain_events(s: LifeState) -> bool:
    return s.is_all_general > 0
