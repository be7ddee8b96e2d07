"""When an implicit step is safe, when it pays, and how long it may be."""

import math

import numpy as np

from ibm.engine.compiling import kernel
from ibm.engine.leap.conditions import limit_by_conditions
from ibm.engine.leap.control import limit_by_threshold, mutation_pace
from ibm.engine.leap.flows import exact_flow, share_out
from ibm.engine.leap.forcing import limit_by_forcing
from ibm.engine.leap.probing import SINGLE_EVENTS
from ibm.engine.leap.smoothing import choose_smooth, mortality_of
from ibm.engine.leap.state import LeapState

STIFF_COST = 8  # in explicit steps, with few populations
MOST_ERROR = 4.0  # a step is undone only far beyond its aim, where noise alone does not take it
LEAST_PATIENCE, MOST_PATIENCE = 32, 4096  # explicit steps between tries
MOST_FIRINGS = 4e15  # of one reaction in a step, so that they are counted exactly


@kernel
def consider_stiff_step(s: LeapState, remaining: float) -> None:
    """Replace the explicit step that has been chosen, if an implicit one would be much longer."""
    s.is_stiff = False
    s.stiff_wait -= 1
    if s.stiff_wait > 0 or s.work.most_types == 0:
        return
    total = 0.0
    for channel in range(len(s.flows)):
        total += s.flows[channel]
    populations = len(s.plan.populations)
    cost = STIFF_COST + populations + populations**3 / len(s.flows) / 4
    least = cost * max(s.step, SINGLE_EVENTS / total)
    # Steps shrink towards a sample, so that each fast population has its own variance again by then.
    longest = remaining * min(5 * s.tolerance, 0.5)
    if not longest > least:
        return
    if s.stiff_proposal == 0:
        s.stiff_proposal, s.longest_stiff = 2 * least, np.inf
    wanted = min(s.stiff_proposal, s.tolerance / mutation_pace(s), MOST_FIRINGS / total)
    choose_smooth(s, min(wanted, longest))
    step = limit_by_threshold(s, min(wanted, longest, s.tolerance / slow_pace(s)))
    if len(s.plan.conditions):
        step = limit_by_conditions(s, step)
    if s.plan.timed and step > least:
        step = limit_by_forcing(s, step, True)
    if min(step, 1 / exact_flow(s, s.flows)) > least:
        s.is_stiff, s.step, s.exact_slope = True, step, 0.0
        return
    share_out(s, s.is_critical)
    s.stiff_wait = s.stiff_patience
    if step != longest:  # else it may pay again after the sample
        s.stiff_proposal, s.stiff_patience = 0.0, min(2 * s.stiff_patience, MOST_PATIENCE)


@kernel
def judge_stiff_step(s: LeapState, step: float, error: float) -> None:
    """Propose the next. After a failure with no estimate of the error, approach that length only slowly."""
    share_out(s, s.is_critical)
    if error == np.inf:
        s.stiff_proposal, s.longest_stiff = step / 2, 0.7 * step
        return
    if step >= s.stiff_proposal or error > 1:
        s.longest_stiff *= 1.1
        s.stiff_proposal = min(step * min(max(0.85 / math.sqrt(error), 0.2), 3.0), s.longest_stiff)
    if error <= 1:
        s.stiff_patience = max(s.stiff_patience * 3 // 4, LEAST_PATIENCE)


@kernel
def slow_pace(s: LeapState) -> float:
    """Steps follow the lives of the slowest species, of any whose types drift, and of one that is watched."""
    slowest, needed = np.inf, 0.0
    for species in range(len(s.types)):
        mortality, n = mortality_of(s, species)
        if n > 0:
            slowest = min(slowest, mortality)
        if s.types[species] > 1 or s.plan.species[species].mutation_hazard > 0 or species == s.watched:
            needed = max(needed, mortality)
    return max(needed, slowest if slowest < np.inf else 0.0) / 3
