"""Quiet populations: so large, and so little moved by the few, that their noise is below the usual error of a mean.

Exact events end the steps at times that differ between replicates. Then so does that error, which would pass for
variance. So from the first step that one could end, the error in each population is kept below its own noise.
"""

import math

from ibm.engine.compiling import inlined, kernel
from ibm.engine.leap.flows import net_changes
from ibm.engine.leap.state import LeapState

# The standard deviation, relative to the count, below which a population is quiet. The error of a mean differs between
# replicates by about a thirtieth of the tolerance squared, which adds 3% to the variance of such a one by default.
QUIET = 0.002
LINKS = 3  # of a food chain, through which noise is passed on at each probe


@kernel
def update_noises(s: LeapState) -> None:
    """After a probe. A population may remember its noise for long, so these estimates never fall."""
    populations, turnovers = len(s.noises), s.per_population[0]
    quietest = QUIET
    for p in range(populations):
        s.noises[p] = max(s.noises[p], 1 / math.sqrt(s.early_counts[p] + 1))
        quietest = min(quietest, s.noises[p])
    if quietest == QUIET:
        return
    net_changes(s, s.flows, turnovers, True)
    for _ in range(LINKS):
        for p in range(populations):
            for q in range(populations if s.noises[p] < QUIET and turnovers[p] > 0 else 0):
                push = abs(s.work.influence[q, p]) * (s.early_counts[q] + 1) * s.noises[q]
                s.noises[p] = max(s.noises[p], min(push / turnovers[p], 1.0) if q != p else 0.0)


@inlined
def strictness(s: LeapState, population: int) -> float:
    """By how much its error must be smaller than usual."""
    return max(QUIET / s.noises[population], 1.0) if s.has_been_hybrid else 1.0
