"""The bound on the total rate, as equal slots that the channels take and give back.

A channel has *sure* slots for what its lower bound fills, and *unsure* ones for the rest of its upper bound.
A proposal is a uniform slot. So neither it nor a new bound costs more when there are many channels.
"""

import math

from ibm.engine.compiling import inlined, kernel
from ibm.engine.exact.state import AFTER, BEFORE, ExactState
from ibm.engine.variates import below, exponential


@inlined
def next_proposal(s: ExactState) -> None:
    s.slot = below(s, s.used)
    s.clock += exponential(s)


@kernel
def fit_slots(s: ExactState, channel: int) -> None:
    """Follow a change in the channel's bounds, unless all slots must be dealt afresh anyway."""
    if s.redeal or not s.most[channel] < s.unit * len(s.slots):
        s.redeal = True
        return
    sure = int(s.least[channel] / s.unit)
    unsure = max(math.ceil(s.most[channel] / s.unit) - sure, 0)
    owner = 2 * channel
    while s.held[owner] > sure:
        _give_back(s, owner)
    while s.held[owner + 1] > unsure:
        _give_back(s, owner + 1)
    if s.used + sure + unsure - s.held[owner] - s.held[owner + 1] > len(s.slots):
        s.redeal = True
        return
    _take(s, owner, sure - s.held[owner])
    _take(s, owner + 1, unsure - s.held[owner + 1])


@kernel
def settle_slots(s: ExactState) -> None:
    """Choose a new unit if the slots have run out, or too few are in use to follow the bounds closely."""
    if s.redeal or s.used < len(s.slots) // 4:
        total = 0.0
        for channel in range(len(s.most)):
            total += s.most[channel]
            s.held[2 * channel] = s.held[2 * channel + 1] = 0
        s.unit, s.used, s.redeal = max(2 * total / len(s.slots), 1e-300), 0, False
        for channel in range(len(s.most)):
            fit_slots(s, channel)
    s.total = s.unit * s.used


@inlined
def _take(s: ExactState, owner: int, count: int) -> None:
    """Each owner's slots are linked, from the last that it took."""
    last = s.last_slot[owner] if s.held[owner] else -1
    for slot in range(s.used, s.used + count):
        s.slots[slot], s.links[slot, BEFORE], s.links[slot, AFTER] = owner, last, -1
        if last >= 0:
            s.links[last, AFTER] = slot
        last = slot
    s.last_slot[owner] = last
    s.held[owner] += count
    s.used += count
    s.effort += count / 4


@inlined
def _give_back(s: ExactState, owner: int) -> None:
    """The highest slot in use moves into the gap."""
    gap = s.last_slot[owner]
    s.last_slot[owner] = s.links[gap, BEFORE]
    if s.links[gap, BEFORE] >= 0:
        s.links[s.links[gap, BEFORE], AFTER] = -1
    s.held[owner] -= 1
    s.used -= 1
    s.effort += 0.5
    if gap != s.used:
        moved, before, after = s.slots[s.used], s.links[s.used, BEFORE], s.links[s.used, AFTER]
        s.slots[gap], s.links[gap, BEFORE], s.links[gap, AFTER] = moved, before, after
        if before >= 0:
            s.links[before, AFTER] = gap
        if after >= 0:
            s.links[after, BEFORE] = gap
        else:
            s.last_slot[moved] = gap
