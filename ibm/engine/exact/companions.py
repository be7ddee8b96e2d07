"""Renewing brackets that were not left, where that costs next to nothing.

Among fifty competitors, each rate reads them all. Once one has left its bracket, the rates are bounded again anyway.
"""

from ibm.engine.compiling import inlined, kernel
from ibm.engine.exact.individuals import leave_bracket, outdate
from ibm.engine.exact.state import ExactState

LEAST_COMPANY = 4  # populations that one rate reads
MOST_EXTRA_WORK = 0.25  # for a companion's other readers, relative to that for those that are bounded anyway


@kernel
def invite_companions(s: ExactState) -> None:
    """They are sought among those that the widest of the leavers' readers reads."""
    plan, start, stop = s.plan, 0, 0
    for leaver in range(s.leaver_count):
        kind = plan.populations[s.leavers[leaver]]
        for k in range(kind.readers_start, kind.readers_stop):
            outdate(s, plan.readers[k])
            entry = plan.channels[plan.readers[k]]
            if entry.reads_stop - entry.reads_start > stop - start:
                start, stop = entry.reads_start, entry.reads_stop
    for k in range(start, stop if stop - start >= LEAST_COMPANY else start):
        if _is_cheap(s, plan.channel_reads[k]):
            leave_bracket(s, plan.channel_reads[k])


@inlined
def _is_cheap(s: ExactState, population: int) -> bool:
    kind, whole, shared = s.plan.populations[population], 0, 0
    for k in range(kind.readers_start, kind.readers_stop):
        entry = s.plan.channels[s.plan.readers[k]]
        whole += entry.reads_stop - entry.reads_start
        shared += (entry.reads_stop - entry.reads_start) * s.outdated[s.plan.readers[k]]
    return whole - shared <= MOST_EXTRA_WORK * shared
