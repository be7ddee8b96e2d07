"""Events with `choice`, `catch` or two parents, in which one firing may change the next one's rate in many ways.

Among many, each half of the time has a Poisson number of firings, at first at the starting rate, and then at twice
the realised rate less that one. As for the step itself, this is of second order whatever the firings do.
"""

from ibm.engine.compiling import inlined, kernel
from ibm.engine.leap.coupled import FEW_EVENTS, fire, fire_mutating, most_firings
from ibm.engine.leap.rates import layer_of, pairs, total_choice
from ibm.engine.leap.reactions import MUTATING
from ibm.engine.leap.state import CHOICES, OWN_RATES, LeapState
from ibm.engine.state import PAUSED
from ibm.engine.structs import Floats
from ibm.engine.variates import exponential, poisson


@kernel
def react_in_pairs(s: LeapState, index: int, table: Floats, start: float, duration: float, backwards: bool) -> None:
    """Like `react`. Types that arose on the way forwards missed their turn, and have it twice on the way back."""
    channel = s.reactions[index].channel
    entry, chooses = s.plan.channels[channel], s.effects[channel].chooses
    focals, partners = s.rated[s.stores[entry.focal]], s.rated[s.stores[entry.partner]]
    old_focals, old_partners = s.early_types[s.stores[entry.focal]], s.early_types[s.stores[entry.partner]]
    for a in range(focals):
        i = focals - 1 - a if backwards else a
        if s.weights[entry.focal, i] == 0:
            continue
        row = s.offsets[channel] + i * s.strides[channel]
        rates, choices = (
            table[row + layer_of(table, OWN_RATES * chooses) :],
            table[row + layer_of(table, CHOICES * chooses) :],
        )
        total = _total(s, channel, i, choices)
        if total == 0:  # it wants nobody
            continue
        scale = s.shares[index] * duration * (1 if i < old_focals else 2)
        # Most types are so rare that nothing happens to them.
        in_all = _flow_per_head(s, channel, i, rates, choices, old_partners) / total * scale * s.weights[entry.focal, i]
        if in_all <= s.grace and in_all < FEW_EVENTS:
            s.grace -= in_all
            continue
        for b in range(partners):
            j = partners - 1 - b if backwards else b
            hazard = scale * rates[j] * (1 if j < old_partners else 2)
            expected = _expected(s, channel, i, j, hazard, choices[j] if chooses else 1.0, total)
            if expected <= s.grace and expected < FEW_EVENTS:
                s.grace -= expected
            else:
                total = _fire_pair(s, index, i, j, hazard, choices, total, start, duration)


@inlined
def _flow_per_head(s: LeapState, channel: int, i: int, rates: Floats, choices: Floats, old_partners: int) -> float:
    """Of a focal type with all partners, before division by the total of its choices."""
    entry, chooses, flow = s.plan.channels[channel], s.effects[channel].chooses, 0.0
    weights, own = s.weights[entry.partner], i if entry.partner == entry.focal else -1
    for j in range(s.rated[s.stores[entry.partner]]):
        turns = 1.0 if j < old_partners else 2.0
        flow += turns * rates[j] * (choices[j] if chooses else 1.0) * (weights[j] - (j == own))
    return flow


@kernel
def _total(s: LeapState, channel: int, i: int, choices: Floats) -> float:
    """Of the focal type's choices, at the present counts. Without a choice the rates are per pair already."""
    if not s.effects[channel].chooses:
        return 1.0
    return total_choice(s, channel, i, choices, s.rated[s.stores[s.plan.channels[channel].partner]])


@inlined
def _expected(s: LeapState, channel: int, i: int, j: int, hazard: float, choice: float, total: float) -> float:
    weight = choice * pairs(s, s.weights, channel, i, j)
    return hazard * (weight / total) if weight > 0 else 0.0


@kernel
def _fire_pair(
    s: LeapState, index: int, i: int, j: int, hazard: float, choices: Floats, total: float, start: float, span: float
) -> float:
    """Returns the new total of the focal type's choices. It follows the counts, since a favourite may be rare."""
    channel = s.reactions[index].channel
    choice = choices[j] if s.effects[channel].chooses else 1.0
    first = expected = _expected(s, channel, i, j, hazard, choice, total)
    if expected >= FEW_EVENTS and s.reactions[index].kind != MUTATING:
        for _ in range(2):
            firings = min(poisson(s, max(expected - first / 2, 0.0)), most_firings(s, channel, i, j))
            if firings > 0:
                fire(s, index, i, j, firings, start + span / 2)
                total = _total(s, channel, i, choices)
                expected = _expected(s, channel, i, j, hazard, choice, total)
        return total
    if expected >= FEW_EVENTS and s.plan.switches:
        fire_mutating(s, index, i, j, poisson(s, expected), start + span / 2)
        return _total(s, channel, i, choices)
    left = 1.0
    while s.grace < expected * left and s.status == PAUSED:
        left -= s.grace / expected
        s.grace = exponential(s)
        fire(s, index, i, j, 1.0, start + span * (1 - left))
        total = _total(s, channel, i, choices)
        expected = _expected(s, channel, i, j, hazard, choice, total)
    s.grace -= expected * left
    return total
