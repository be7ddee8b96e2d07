"""Changing engine within a replicate, when its counts show that `auto` chose badly.

The counts are reviewed at censuses, whose times follow from the path alone. So a change depends on the seed and the
model, and not on the computer, on pauses, or on how long the run is to be.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from ibm.engine.plan import COUNTS
from ibm.engine.state import State
from ibm.language.features import ENGINES, obstacle, recorded_features
from ibm.language.model import Model
from ibm.replicate import checkpoints
from ibm.replicate.ancestry import LEAST_LEAPS
from ibm.replicate.intervention_schedule import Schedule
from ibm.replicate.method_choice import AFFORDABLE_EVENTS, step_cost

REVIEW_EVENTS = 1e6  # at least, between reviews where no ancestry is followed
LEAST_GAIN = 10  # by which leaps must promise to be cheaper, since they are not exact
MOST_HANDED_OVER = 1e7  # individuals that the exact engine takes, well below its limit

_CARRIED = ("word_a", "word_b", "word_c", "counter", "events", "sampled", "next_census", "log_batch")
_OF_THE_WORLD = ("weather", "weather_words", "triggered", "parameters", "holds", "windows")
_CARRIED_ARRAYS = (*checkpoints.SAMPLES, "extinction_time", "peaks", "is_scarce", "collapse_traits")


def has_a_choice(model: Model, record: Collection[str]) -> bool:
    return not any(obstacle(method, model, *recorded_features(model, record)) for method in ENGINES)


def can_hand_over(engine: State) -> bool:
    return not engine.counts_types or _heads(engine) <= MOST_HANDED_OVER


@dataclass
class Review:
    """One replicate's account of what its engine has wasted, in exact events.

    It changes once that is more than a whole replicate may cost, and waits twice as long after each change. So a
    change for the worse is undone, and the work lost to it stays in proportion.
    """

    waste: float = 0.0
    changes: float = 0.0
    first_change: float = math.nan  # the time
    events: float = 0.0  # at the last review
    steps: float = 0.0

    @classmethod
    def restored(cls, saved: Mapping[str, Any] | None) -> "Review":
        return cls(*saved["review"].tolist()) if saved and "review" in saved else cls()

    def saved(self) -> dict[str, Any]:
        return {"review": np.array(astuple(self))}

    def calls_for_a_change(self, model: Model, engine: State) -> bool:
        events, steps = engine.events - self.events, engine.steps - self.steps
        self.events, self.steps, heads = engine.events, engine.steps, _heads(engine)
        if engine.counts_types:
            wasted = steps * step_cost(model, engine.types[engine.stores].tolist()) - events
        else:
            most = 2 * model.settings.tolerance * heads / LEAST_GAIN  # that a leap may cost
            would_gain = step_cost(model, [1.0] * len(engine.stores)) < most and step_cost(model, _types(engine)) < most
            wasted = events if would_gain else -events
        self.waste = max(self.waste + wasted, 0.0)
        return self.waste > AFFORDABLE_EVENTS * 2**self.changes and can_hand_over(engine)

    def note_change(self, engine: State) -> None:
        self.waste, self.changes, self.events, self.steps = 0.0, self.changes + 1, engine.events, engine.steps
        self.first_change = engine.time if self.changes == 1 else self.first_change


def plan_review(engine: State) -> None:
    """For a model that has no censuses of its own. A review visits each row of traits."""
    rows = _heads(engine) if engine.plan.most_traits and not engine.counts_types else 0
    engine.next_census = engine.events + max(REVIEW_EVENTS, 20 * rows)
    engine.next_census_step = engine.steps + LEAST_LEAPS * engine.counts_types


def hand_over(old: State, new: Any, schedule: Schedule) -> None:
    """Make `new` go on from the individuals, the samples and the random stream of `old`, just after a census."""
    schedule.start(new, np.random.SeedSequence(0))
    new.logged, new.next_census = 0, np.inf
    new.advance(0)  # sets all that an engine keeps for itself
    for name in (*_CARRIED, "is_stopping"):
        setattr(new, name, getattr(old, name))
    for name in _CARRIED_ARRAYS + _OF_THE_WORLD:
        getattr(new, name)[...] = getattr(old, name)
    schedule.enter(new, old.interventions)
    new.time, new.next_census_step = min(old.census_time(), old.sample_times[old.sampled]), 0
    living = [_living(old, population) for population in range(len(old.stores))]
    if new.counts_types:
        new.populate(living)
    else:
        new.values[COUNTS : COUNTS + len(living)] = 0
        for population, (rows, weights) in enumerate(living):
            for row, count in zip(rows[weights > 0].tolist(), weights[weights > 0].tolist(), strict=True):
                new.add(population, int(count), row)
    new.disturbed = True


def _heads(engine: State) -> float:
    return float(engine.values[COUNTS : COUNTS + len(engine.stores)].sum())


def _living(engine: State, population: int) -> tuple[Any, Any]:
    """Traits and counts, without the other columns that an engine keeps."""
    if traits := engine.plan.populations["traits"][population]:
        rows, weights = engine.living(population)
        return rows[:, :traits], weights
    return np.empty((1, 0)), engine.values[[COUNTS + population]]


def _types(engine: State) -> list[float]:
    """Of the exact engine, by population. Types that differ have different sums of traits, all but surely."""
    types = []
    for kind in engine.plan.species:
        own = range(kind["populations_start"], kind["populations_stop"])
        keys = np.concatenate([_living(engine, population)[0].sum(axis=1) for population in own])
        types += [float(max(len(np.unique(keys)), 1))] * len(own)
    return types
