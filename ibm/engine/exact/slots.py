"""The fast path: events that are sure to happen and simple to carry out.

The total bound is cut into equal slots, and each channel gets as many as its lower bound fills. One
random word then gives both the waiting time and, by a look-up, nearly always the event.
"""

import numpy as np

from ibm.engine.compiling import inlined, kernel
from ibm.engine.exact.individuals import leave_bracket
from ibm.engine.exact.state import ExactState
from ibm.engine.plan import CLONE, COUNTS, GENERAL, ONLY_COUNTS
from ibm.engine.variates import (
    bits,
    exponential_in_layer,
    exponential_margin,
    fraction,
    get_words,
    next_word,
    set_words,
    uniform,
)


@kernel
def deal_slots(s: ExactState) -> None:
    unit, dealt = s.total / len(s.slots), 0
    for channel in range(len(s.most)):
        entry = s.plan.channels[channel]
        simple = entry.work == ONLY_COUNTS or (entry.work != GENERAL and not s.bin_levels[entry.focal])
        share = min(int(s.least[channel] / unit), len(s.slots) - dealt) if simple and unit > 1e-300 else 0
        for slot in range(dealt, dealt + share):
            s.slots[slot] = channel
        dealt += share
        s.slotted[channel] = share * unit
        s.cumulative[channel + 1] = s.cumulative[channel] + max(s.most[channel] - share * unit, 0.0)
    for slot in range(dealt, len(s.slots)):
        s.slots[slot] = -1


@inlined
def draw_from_rest(s: ExactState) -> tuple[int, float]:
    """A channel, and a point within the part of its bound that has no slots."""
    channel, n = 0, len(s.most)
    draw = uniform(s) * s.cumulative[n]
    while n > 1:  # bisection without unpredictable branches
        half = n >> 1
        channel += half * (draw >= s.cumulative[channel + half])
        n -= half
    return channel, draw - s.cumulative[channel] + s.slotted[channel]


@inlined
def next_proposal(s: ExactState) -> None:
    word = bits(s)
    wait, stands = exponential_in_layer(word)
    s.clock += wait if stands else exponential_margin(s, word, wait)
    s.slot = int(np.int64(word >> np.uint64(s.slot_shift)))


@inlined
def _shift(s: ExactState, register: int, amount: float) -> bool:
    """Returns whether the register has left its bracket."""
    value = s.values[register] + amount
    s.values[register] = value
    return not (value >= s.floor[register]) & (value <= s.ceiling[register])


@kernel
def run_sure_events(s: ExactState, last: float, most: int) -> None:
    """Stops at the first proposal that needs more care, or after an event that leaves a bracket."""
    plan, words, clock, slot, grace = s.plan, get_words(s), s.clock, s.slot, s.grace
    done = 0
    while clock < last and done < most:
        channel = s.slots[slot]
        if channel < 0:
            break
        entry = plan.channels[channel]
        left = False
        if entry.work == ONLY_COUNTS:
            k = entry.changes_start
            while True:
                change = plan.changes[k]
                if _shift(s, COUNTS + change.population, change.amount):
                    leave_bracket(s, change.population)
                    left = True
                k += 1
                if k >= entry.changes_start + plan.most_changes:
                    break
        else:
            # A birth copies the drawn row to the end and a death copies the end to it, so neither branches.
            population, born = entry.focal, entry.work == CLONE
            kind, n = plan.populations[population], int(s.values[COUNTS + population])
            if (grace < entry.clone_hazard) | (n == 1):
                break
            grace -= entry.clone_hazard
            word, words = next_word(words)
            member = int(fraction(word) * n)
            sign, rows = 2.0 * born - 1.0, s.rows[population]
            left = _shift(s, COUNTS + population, sign)
            for k in range(kind.kept_start, kind.kept_stop):
                kept = plan.sums[plan.kept_sums[k]]
                left |= _shift(s, kept.register, sign * rows[member, kept.column])
            source, target = member if born else n - 1, n if born else member
            for k in range(kind.columns):
                rows[target, k] = rows[source, k]
            if left:
                leave_bracket(s, population)
        done += 1
        if left:
            break
        word, words = next_word(words)
        wait, stands = exponential_in_layer(word)
        if not stands:
            set_words(s, words)
            wait = exponential_margin(s, word, wait)
            words = get_words(s)
        clock += wait
        slot = int(np.int64(word >> np.uint64(s.slot_shift)))
    set_words(s, words)
    s.clock, s.slot, s.grace = clock, slot, grace
    s.events += done
    s.effort += done
