"""What the passing of time does: cohorts that grow old, and the record of ages."""

from ibm.engine.exact.individuals import leave_bracket, survey
from ibm.engine.exact.life_state import LifeState, with_lives
from ibm.engine.exact.registry import cohorts_are_outgrown
from ibm.engine.state import AGE_BINS, AGE_TOTAL, HISTOGRAM_BINS, OLDEST, members


@with_lives
def age_cohorts(s: LifeState, is_new_window: bool) -> None:
    for population in range(len(s.plan.populations) if len(s.cohort_counts) else 0):
        if s.plan.lives.stages[population].cohorts >= 0:
            if cohorts_are_outgrown(s, population):
                survey(s, population)
            elif is_new_window:
                leave_bracket(s, population)


@with_lives
def sample_ages(s: LifeState) -> None:
    """The bins of a species' populations are the same, from 0 to the age of its oldest."""
    for species in range(len(s.plan.species) if s.plan.lives.has_ages else 0):
        kind, record, oldest = s.plan.species[species], s.ages[s.sampled], 0.0
        column = s.plan.lives.stages[kind.populations_start].birth_column
        for population in range(kind.populations_start, kind.populations_stop if column >= 0 else 0):
            for member in range(members(s, population)):
                oldest = max(oldest, s.time - s.rows[population, member, column])
        scale = HISTOGRAM_BINS / oldest if oldest > 1e-300 else 0.0
        for population in range(kind.populations_start, kind.populations_stop if column >= 0 else 0):
            own = record[population]
            for k in range(len(own)):
                own[k] = 0.0
            own[OLDEST] = oldest
            for member in range(members(s, population)):
                age = max(s.time - s.rows[population, member, column], 0.0)
                own[AGE_TOTAL] += age
                own[AGE_BINS + min(int(age * scale), HISTOGRAM_BINS - 1)] += 1
