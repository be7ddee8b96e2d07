"""The rates of a step's second half."""

from ibm.engine.compiling import inlined, kernel
from ibm.engine.leap.blocks import At, for_each_type
from ibm.engine.leap.lanes import Lanes
from ibm.engine.leap.rates import layer_of, pairs
from ibm.engine.leap.state import CHOICES, OWN_RATES, LeapState
from ibm.engine.structs import Floats

MOST_RATIO = 2.0  # a choice that changes by more in half a step has jumped, or lies far out in a tail


@kernel
def extrapolate(s: LeapState) -> None:
    """Carry the rates' change over the first half of the step on into the second."""
    reach = _common_reach(s) if s.plan.switching else 1.0
    for channel in range(len(s.plan.channels)):
        if s.effects[channel].fixed_register >= 0:
            continue
        entry = s.plan.channels[channel]
        partners = s.early_types[s.stores[entry.partner]] if entry.partner >= 0 else 1
        focals = s.early_types[s.stores[entry.focal]] if entry.focal >= 0 else 1
        rows, length = (focals, partners) if s.strides[channel] > 1 else (1, focals)
        for i in range(rows):
            row = _own_rates(s, channel) + i * s.strides[channel]
            _carry_on(length, s.early_rates[row:], s.late_rates[row:], reach)
        if s.effects[channel].chooses:
            _extrapolate_choices(s, channel, focals, partners, reach)


@for_each_type
def _carry_on(at: At, early: Floats, late: Floats, reach: float) -> None:
    carried: Lanes = (1 + reach) * late[at] - reach * early[at]
    late[at] = max(carried, 0.0)


@kernel
def _extrapolate_choices(s: LeapState, channel: int, focals: int, partners: int, reach: float) -> None:
    """By their ratio, since only their proportions count."""
    for i in range(focals):
        row = s.offsets[channel] + layer_of(s.late_rates, CHOICES) + i * s.strides[channel]
        early, late = s.early_rates[row:], s.late_rates[row:]
        for j in range(partners):
            if late[j] != early[j]:
                late[j] *= min(max(late[j] / early[j], 1 / MOST_RATIO), MOST_RATIO) ** reach


@inlined
def _own_rates(s: LeapState, channel: int) -> int:
    """Where the rates start from which a channel's events are drawn."""
    return int(s.offsets[channel] + (layer_of(s.late_rates, OWN_RATES) if s.effects[channel].chooses else 0))


@kernel
def _common_reach(s: LeapState) -> float:
    """How far all rates can be carried on with none negative, whichever way it has changed.

    Cutting off single rates at a switch would mix its two sides differently in each, and so bias sliding. Cutting off
    only the falls would favour the higher side of a switch that noise crosses back and forth.
    """
    reach = 1.0
    for channel in range(len(s.plan.channels)):
        if s.effects[channel].fixed_register >= 0:
            continue
        entry = s.plan.channels[channel]
        for i in range(s.early_types[s.stores[entry.focal]] if entry.focal >= 0 else 1):
            for j in range(s.early_types[s.stores[entry.partner]] if entry.partner >= 0 else 1):
                k = _own_rates(s, channel) + i * s.strides[channel] + j
                low, high = min(s.early_rates[k], s.late_rates[k]), max(s.early_rates[k], s.late_rates[k])
                if high > 2 * low and pairs(s, s.weights, channel, i, j) > 0:
                    reach = min(reach, low / (high - low))
    return reach
