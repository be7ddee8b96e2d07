"""Keeping a leap from carrying a condition past its turn."""

import numpy as np

from ibm.engine.compiling import kernel
from ibm.engine.intervals import put
from ibm.engine.leap.rates import count_heads, types_in
from ibm.engine.leap.state import LeapState
from ibm.engine.plan import COUNTS
from ibm.engine.world import call_for_interventions, is_certain, judge_condition, plan_next_test

CLEARANCE = 5.0  # standard deviations of a step's noise; a dip as deep as that has a chance of 6e-7


@kernel
def watch_conditions(s: LeapState) -> None:
    count_heads(s)
    s.next_test = np.inf
    for index in range(len(s.plan.conditions)):
        judge_condition(s, index)
        condition = s.plan.conditions[index]
        if condition.timed:
            for k in range(condition.reads_start, condition.reads_stop):
                register = COUNTS + s.plan.channel_reads[k]
                put(s.bounds, register, s.values[register], s.values[register])
            plan_next_test(s, index)
    call_for_interventions(s)


@kernel
def limit_by_conditions(s: LeapState, step: float) -> float:
    """Shorten `step` until no condition can turn within it.

    Bounds are wider than the truth, much so for a mean, and one that rests on its limit would never be cleared.
    So only a share of the step is resolved.
    """
    _measure_noise(s)
    whole = step
    for index in range(len(s.plan.conditions)):
        condition = s.plan.conditions[index]
        shortest = whole * s.tolerance ** (2 if condition.sums_stop > condition.sums_start else 4)
        while step > shortest and not _stays(s, index, step):
            step /= 2
    return step


@kernel
def _measure_noise(s: LeapState) -> None:
    """The variance that leaps add to each count, per time."""
    variances = s.per_population[0]
    for population in range(len(variances)):
        variances[population] = 0.0
    for r in range(len(s.reactions)):
        reaction = s.reactions[r]
        for k in range(reaction.changes_start, reaction.changes_stop):
            change = s.reaction_changes[k]
            variances[change.population] += s.shares[r] * s.flows[reaction.channel] * change.amount**2


@kernel
def _stays(s: LeapState, index: int, step: float) -> bool:
    condition = s.plan.conditions[index]
    for k in range(condition.reads_start, condition.reads_stop):
        population, drift = s.plan.channel_reads[k], 0.0
        for i in range(types_in(s, population)):
            drift += abs(s.drift[population, i])
        reach = np.floor(2 * drift * step + CLEARANCE * np.sqrt(s.per_population[0, population] * step))
        put(
            s.bounds,
            COUNTS + population,
            max(s.early_counts[population] - reach, 0.0),
            s.early_counts[population] + reach,
        )
    return is_certain(s, index, s.time, s.time + step)
