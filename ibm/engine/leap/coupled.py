"""Events that change more than one count, or make mutants: one pair of types at a time."""

import numpy as np

from ibm.engine.collapse import keep_last_traits
from ibm.engine.compiling import inlined, kernel
from ibm.engine.leap.blocks import FEW_TYPES, block, index_of
from ibm.engine.leap.lanes import LANES, sum_of, where
from ibm.engine.leap.mutants import AT_BIRTH, bear, bear_litters, bear_many, second_parent
from ibm.engine.leap.rates import is_one_row, litter_of, pairs, partners_of, running_reactions, types_in
from ibm.engine.leap.reactions import MUTATING
from ibm.engine.leap.recombination import AT_RANDOM, after_catching, recombinant
from ibm.engine.leap.series import mean_exp
from ibm.engine.leap.state import LeapState
from ibm.engine.plan import FOCAL, PARTNER
from ibm.engine.state import PAUSED, count_firings
from ibm.engine.structs import Floats
from ibm.engine.variates import (
    LARGE_VARIANCE,
    binomial,
    exponential,
    exponential_below,
    gamma,
    large_count,
    poisson,
    uniform,
)

FEW_EVENTS = 4.0  # fewer than this are simulated one by one


@kernel
def react(s: LeapState, index: int, table: Floats, start: float, duration: float, backwards: bool) -> None:
    """Run one reaction among the types that have rates. `backwards` makes the whole step a palindrome."""
    channel = s.reactions[index].channel
    entry = s.plan.channels[channel]
    focals = s.rated[s.stores[entry.focal]] if entry.focal >= 0 else 1
    partners = s.rated[s.stores[entry.partner]] if entry.partner >= 0 else 1
    by_blocks = focals >= FEW_TYPES and is_one_row(s, channel)
    i, direction = (focals - 1, -1) if backwards else (0, 1)
    while True:
        if by_blocks:
            i = _skip_the_idle(s, index, table, duration, i, direction)
        if not 0 <= i < focals:
            return
        for b in range(partners):
            j = partners - 1 - b if backwards else b
            hazard = s.shares[index] * duration * table[s.offsets[channel] + i * s.strides[channel] + j]
            _react_pair(s, index, i, j, hazard, start, duration)
        i += direction


@inlined
def _skip_the_idle(s: LeapState, index: int, table: Floats, duration: float, i: int, direction: int) -> int:
    """Most types are so rare that nothing happens to them. Returns the next from `i` on to which something may."""
    channel, grace = s.reactions[index].channel, s.grace
    focal, rates = s.plan.channels[channel].focal, table[s.offsets[channel] :]
    focals, weights = s.rated[s.stores[focal]], s.weights[focal]
    scale = s.shares[index] * duration * partners_of(s, s.weights, channel)
    while 0 <= i < focals:
        first = i - i % LANES
        at, beyond = block(first, focals), min(first + LANES, focals) if direction > 0 else first - 1
        ahead = scale * sum_of(where((index_of(at) - i) * direction >= 0, rates[at] * weights[at], 0.0))
        if ahead < min(grace, FEW_EVENTS):
            i, grace = beyond, grace - ahead
            continue
        for k in range(i, beyond, direction):
            expected = scale * rates[k] * weights[k]
            if not expected < min(grace, FEW_EVENTS):
                s.grace = grace
                return k
            grace -= expected
        i = beyond
    s.grace = grace
    return i


@inlined
def _react_pair(s: LeapState, index: int, i: int, j: int, hazard: float, start: float, duration: float) -> None:
    reaction = s.reactions[index]
    expected = hazard * pairs(s, s.weights, reaction.channel, i, j)
    if expected >= FEW_EVENTS and reaction.kind != MUTATING:
        firings = _firings(s, index, i, j, expected)
        fire(s, index, i, j, firings, start + duration * (1 - 1 / (firings + 1)))
    elif expected >= FEW_EVENTS and s.plan.switches:
        fire_mutating(s, index, i, j, poisson(s, expected), start + duration / 2)
    else:
        left = 1.0
        while s.grace < expected * left and s.status == PAUSED:
            left -= s.grace / expected
            s.grace = exponential(s)
            fire(s, index, i, j, 1.0, start + duration * (1 - left))
            expected = hazard * pairs(s, s.weights, reaction.channel, i, j)
        s.grace -= expected * left


@inlined
def _firings(s: LeapState, index: int, i: int, j: int, expected: float) -> float:
    """The number of events, as if each changed the rate of the next by the same amount.

    That is the exact law if only one count changes, and right to second order if both do.
    """
    reaction = s.reactions[index]
    entry = s.plan.channels[reaction.channel]
    same = entry.partner == entry.focal and i == j
    change, most = 0.0, np.inf
    if entry.focal >= 0:
        n = s.weights[entry.focal, i]
        change = (reaction.focal_change + same * reaction.partner_change + (i == j) * reaction.focal_gain) / n
        if reaction.focal_change + same * reaction.partner_change < 0:
            most = np.floor(n / -(reaction.focal_change + same * reaction.partner_change))
    if entry.partner >= 0:
        n = s.weights[entry.partner, j] - same
        change += (reaction.partner_change + same * reaction.focal_change + (i == j) * reaction.partner_gain) / n
        if reaction.partner_change < 0 and not same:
            most = min(most, n)
    if abs(change * expected) < 1e-9:
        return min(poisson(s, expected), most)
    mean = expected * mean_exp(change * expected)
    odds = mean * change
    if change < 0:
        trials = np.ceil(-1 / change * (1 - 1e-15))
        return min(binomial(s, trials, min(mean / trials, 1.0)), most)
    if mean > LARGE_VARIANCE:
        return min(large_count(s, mean, mean * (1 + odds), mean * (1 + odds) * (1 + 2 * odds)), most)
    return min(poisson(s, gamma(s, 1 / change) * odds), most)


@kernel
def fire(s: LeapState, index: int, i: int, j: int, firings: float, time: float) -> None:
    """Carry out a reaction `firings` times. One that mutates is carried out singly."""
    reaction = s.reactions[index]
    entry, effect = s.plan.channels[reaction.channel], s.effects[reaction.channel]
    s.events += firings
    count_firings(s, reaction.channel, firings)
    grace = exponential_below(s, reaction.mutation_hazard) if reaction.kind == MUTATING else np.inf
    for k in range(entry.births_start, entry.births_stop):
        birth = s.plan.births[k]
        litter = litter_of(s, index, k)
        parent = i if birth.parent == FOCAL else j if birth.parent == PARTNER else 0
        other = second_parent(s, reaction.channel, k, parent, j)
        if reaction.kind == MUTATING and birth.parent >= 0:
            for _ in range(litter):
                own = parent if other == parent else recombinant(s, s.stores[birth.population], i, j, AT_RANDOM)
                grace = bear(s, birth.population, own, grace, AT_BIRTH)
        elif other != parent:
            bear_many(s, birth.population, i, j, litter * firings, False)
        else:
            s.weights[birth.population, parent] += litter * firings
    if effect.catches and reaction.kind == MUTATING:
        bear(s, entry.focal_becomes, after_catching(s, reaction.channel, i, j), grace, reaction.channel)
    elif effect.catches:
        s.weights[entry.focal_becomes, after_catching(s, reaction.channel, i, j)] += firings
    _move_both(s, reaction.channel, i, j, firings, time)


@kernel
def fire_mutating(s: LeapState, index: int, i: int, j: int, firings: float, time: float) -> None:
    """Many times at once. Mutation uses up too few individuals within a step to change its own rate."""
    channel = s.reactions[index].channel
    firings = min(firings, most_firings(s, channel, i, j))
    s.events += firings
    count_firings(s, channel, firings)
    bear_litters(s, index, i, j, firings)
    _move_both(s, channel, i, j, firings, time)


@kernel
def most_firings(s: LeapState, channel: int, i: int, j: int) -> float:
    """Before those who leave their population or their type run out."""
    entry, most = s.plan.channels[channel], np.inf
    focal_goes = entry.focal != entry.focal_becomes or s.effects[channel].catches > 0
    partner_goes = entry.partner != entry.partner_becomes
    if focal_goes:
        each = 2 if partner_goes and entry.partner == entry.focal and i == j else 1
        most = np.floor(s.weights[entry.focal, i] / each)
    return min(most, s.weights[entry.partner, j]) if partner_goes else most


@inlined
def _move_both(s: LeapState, channel: int, i: int, j: int, n: float, time: float) -> None:
    entry = s.plan.channels[channel]
    if s.effects[channel].catches:  # they have arrived already, as another type
        s.weights[entry.focal, i] -= n
    else:
        _move(s, entry.focal, entry.focal_becomes, i, n, time)
    _move(s, entry.partner, entry.partner_becomes, j, n, time)


@inlined
def _move(s: LeapState, origin: int, destination: int, i: int, n: float, time: float) -> None:
    if origin != destination:
        s.weights[origin, i] -= n
        if destination >= 0:
            s.weights[destination, i] += n
        elif s.weights[origin, i] == 0 and n > 0:
            note_loss(s, origin, i, time)


@kernel
def note_loss(s: LeapState, population: int, i: int, time: float) -> None:
    species = s.stores[population]
    if time >= s.last_loss[species]:
        s.last_loss[species] = time
        keep_last_traits(s, species, s.rows[species, i])


@kernel
def single_event(s: LeapState, time: float, only_exact: bool) -> None:
    """One event, chosen as in Gillespie's direct method, from all reactions or from those that do not leap."""
    total = 0.0
    for r in range(running_reactions(s)):
        total += (s.reactions[r].share - only_exact * s.shares[r]) * s.flows[s.reactions[r].channel]
    draw, index = uniform(s) * total, 0
    for r in range(running_reactions(s)):
        flow = (s.reactions[r].share - only_exact * s.shares[r]) * s.flows[s.reactions[r].channel]
        if flow > 0 and draw >= 0:
            index, draw = r, draw - flow
    channel = s.reactions[index].channel
    entry = s.plan.channels[channel]
    draw, focal, partner = uniform(s) * s.flows[channel], 0, 0
    for i in range(types_in(s, entry.focal)):
        for j in range(types_in(s, entry.partner)):
            flow = s.early_rates[s.offsets[channel] + i * s.strides[channel] + j] * pairs(s, s.weights, channel, i, j)
            if flow > 0 and draw >= 0:
                focal, partner, draw = i, j, draw - flow
    fire(s, index, focal, partner, 1.0, time)
