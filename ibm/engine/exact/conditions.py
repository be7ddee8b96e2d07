"""Catching the very event that turns a condition true, without testing it after each."""

import numpy as np

from ibm.engine.compiling import kernel
from ibm.engine.exact.channel_bounds import narrow_brackets
from ibm.engine.exact.enclosures import bound_populations
from ibm.engine.exact.individuals import settle_sums
from ibm.engine.exact.state import ExactState
from ibm.engine.state import members
from ibm.engine.world import call_for_interventions, is_certain, judge_condition, plan_next_test


@kernel
def watch_conditions(s: ExactState) -> None:
    """Test each, and narrow the brackets until it cannot turn within them."""
    s.next_test = np.inf
    for index in range(len(s.plan.conditions)):
        condition = s.plan.conditions[index]
        start, stop = condition.reads_start, condition.reads_stop
        for k in range(start, stop):
            settle_sums(s, s.plan.channel_reads[k])
        judge_condition(s, index)
        is_narrowest = False
        while True:
            bound_populations(s, start, stop, True)
            # Within any wider bracket one member may replace another, which only a kept sum would show.
            if is_narrowest or (not condition.by_member and is_certain(s, index, s.time, s.time)):
                break
            is_narrowest = not narrow_brackets(s, start, stop)
        for k in range(condition.sums_start, condition.sums_stop if condition.by_member else 0):
            s.effort += members(s, s.plan.sums[s.plan.channel_sums[k]].population) / 4
        if condition.timed:
            plan_next_test(s, index)
    call_for_interventions(s)
