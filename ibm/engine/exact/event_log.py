"""Noting each event, for the records that need it. Python empties the log whenever the engine returns."""

from ibm.engine.compiling import inlined
from ibm.engine.exact.state import ExactState

# A plain event has the births that its channel lists. Those of any other follow it in the log.
PLAIN_EVENT, EVENT, BIRTH, MUTANT = range(4)
KIND, CHANNEL, WHEN, FOCAL_MEMBER, PARTNER_MEMBER = range(5)
TERM, LITTER, CHILD = range(1, 4)  # of a birth: its index in the plan, how many, and from there on the traits


@inlined
def log_event(s: ExactState, kind: int, channel: int, time: float, focal: int) -> None:
    s.firings[channel] += 1
    if s.log_length < len(s.event_log):
        row = s.event_log[s.log_length]
        row[KIND], row[CHANNEL], row[WHEN], row[FOCAL_MEMBER], row[PARTNER_MEMBER] = (
            kind,
            channel,
            time,
            focal,
            s.partner,
        )
        s.log_length += 1


@inlined
def log_litter(s: ExactState, term: int, litter: int) -> None:
    if s.log_length < len(s.event_log):
        row = s.event_log[s.log_length]
        row[KIND], row[TERM], row[LITTER] = BIRTH, term, litter
        birth = s.plan.births[term]
        kind = s.plan.species[s.plan.populations[birth.population].species]
        for k in range(kind.traits_stop - kind.traits_start):
            row[CHILD + k] = s.newborn[k]
            if birth.parent >= 0 and (kind.changes_in_life or s.newborn[k] != s.parents[birth.parent, k]):
                row[KIND] = MUTANT
        s.log_length += 1
        s.effort += 1  # so that the work bounds the length of the log
