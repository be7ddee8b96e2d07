"""A bound for each cohort, so that a few old individuals with high rates do not slow down the events of all."""

import numpy as np

from ibm.engine.compiling import inlined
from ibm.engine.exact.enclosures import WHOLE_RANGE, bound_range, enclose_rate
from ibm.engine.exact.life_state import MOST_COHORTS, LifeState, inlined_with_lives, with_lives
from ibm.engine.exact.registry import WORTHWHILE, has_cohorts
from ibm.engine.intervals import put
from ibm.engine.plan import COUNTS, FOCAL, PARTNER
from ibm.engine.state import members, trait_registers
from ibm.engine.variates import below

SPARE = 0.25  # of the bound, for a cohort to grow in


@with_lives
def admit_newborn(s: LifeState, population: int) -> None:
    """With a new bracket: let its ranges hold for all who are born before the horizon."""
    stage = s.plan.lives.stages[population]
    if stage.birth_column >= 0:
        s.ranges[population, stage.birth_column, 1] = s.horizon if stage.cohorts >= 0 else np.inf
    for cohort in range(MOST_COHORTS if stage.cohorts >= 0 else 0):
        s.cohort_ceilings[stage.cohorts, cohort] = np.inf


@inlined_with_lives
def drop_cohort_bounds(s: LifeState, channel: int) -> None:
    s.by_cohort[channel] = False


@with_lives
def bound_by_cohort(s: LifeState, channel: int, highest: float, actors: float) -> None:
    """Lower `most` if that pays. `highest` bounds every individual's rate, and `actors` their number."""
    entry = s.plan.channels[channel]
    if not s.plan.lives.keys[channel].rate_reads_age:
        return
    kept = s.plan.lives.stages[entry.focal].cohorts
    count, peaks, load = s.cohort_counts[kept], s.cohort_bounds[channel], 0.0
    if count == 1:
        return
    for cohort in range(count):
        peaks[cohort] = min(_peak(s, channel, cohort), highest)
        load += s.cohort_sizes[kept, cohort] * peaks[cohort] if s.cohort_sizes[kept, cohort] else 0.0
    ceiling = s.ceiling[COUNTS + entry.focal]
    if not load < WORTHWHILE * ceiling * highest:
        return
    s.least[channel] = s.most[channel] = 0.0
    for cohort in range(count):
        size, reach = s.cohort_sizes[kept, cohort], 0.0
        if peaks[cohort] > 0:
            spare = np.floor(SPARE * max(size, load / (count * peaks[cohort])))
            reach = s.cohort_ceilings[kept, cohort] = min(s.cohort_ceilings[kept, cohort], size + spare)
        s.cohort_reaches[channel, cohort] = reach
        s.cohort_bounds[channel, cohort] = reach * peaks[cohort] * actors / ceiling if reach > 0 else 0.0
        s.most[channel] += s.cohort_bounds[channel, cohort]
    s.by_cohort[channel] = True


@inlined
def _peak(s: LifeState, channel: int, cohort: int) -> float:
    entry = s.plan.channels[channel]
    stage = s.plan.lives.stages[entry.focal]
    earliest, latest = s.ranges[entry.focal, stage.birth_column, 0], s.ranges[entry.focal, stage.birth_column, 1]
    if cohort > 0:
        earliest = max(earliest, s.cohort_edges[stage.cohorts, cohort])
    if cohort + 1 < s.cohort_counts[stage.cohorts]:
        latest = min(latest, s.cohort_edges[stage.cohorts, cohort + 1])
    if earliest > latest:
        return 0.0
    bound_range(s, FOCAL, entry.focal)
    if entry.partner >= 0:
        bound_range(s, PARTNER, entry.partner)
    put(s.bounds, trait_registers(s, FOCAL) + stage.birth_column, earliest, latest)
    low, high, _ = enclose_rate(s, channel, WHOLE_RANGE, True)
    return max(high, -low)


@with_lives
def find_oldest(s: LifeState, channel: int) -> bool:
    """For a rate that is infinite at some age. Returns whether the oldest member is younger than was assumed."""
    population = s.plan.channels[channel].focal
    if not s.plan.lives.keys[channel].rate_reads_age or members(s, population) == 0:
        return False
    stage, cohort, earliest = s.plan.lives.stages[population], 0, np.inf
    are_listed = has_cohorts(s, stage)
    while are_listed and s.cohort_sizes[stage.cohorts, cohort] == 0:
        cohort += 1
    for place in range(s.cohort_sizes[stage.cohorts, cohort] if are_listed else members(s, population)):
        member = s.cohort_members[stage.cohorts * MOST_COHORTS + cohort, place] if are_listed else place
        earliest = min(earliest, s.rows[population, member, stage.birth_column])
    assumed, s.ranges[population, stage.birth_column, 0] = s.ranges[population, stage.birth_column, 0], earliest
    return assumed < earliest


@inlined_with_lives
def is_by_cohort(s: LifeState, channel: int) -> bool:
    return s.by_cohort[channel] > 0


@with_lives
def draw_by_cohort(s: LifeState, channel: int, draw: float) -> float:
    """Draw the focal individual. Returns `draw` as if all were in its cohort, or -1 if its place is empty."""
    population = s.plan.channels[channel].focal
    kept = s.plan.lives.stages[population].cohorts
    for cohort in range(s.cohort_counts[kept] - 1, -1, -1):
        if draw < s.cohort_bounds[channel, cohort]:
            place = below(s, s.cohort_reaches[channel, cohort])
            if place >= s.cohort_sizes[kept, cohort]:
                return -1.0
            s.focal = s.cohort_members[kept * MOST_COHORTS + cohort, place]
            scale = s.values[COUNTS + population] / s.cohort_reaches[channel, cohort]
            s.limit = scale * s.cohort_bounds[channel, cohort]
            return scale * draw
        draw -= s.cohort_bounds[channel, cohort]
    return -1.0
