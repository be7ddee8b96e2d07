"""Plain births, deaths and arrivals at fixed rates, by the exact law of the linear process (Kendall 1948)."""

import math

from ibm.engine.compiling import inlined, kernel
from ibm.engine.leap.blocks import FEW_TYPES, At, block, zero_for
from ibm.engine.leap.coupled import FEW_EVENTS, note_loss
from ibm.engine.leap.lanes import LANES, Lanes, bits_of, lane_of, sum_of, take_last
from ibm.engine.leap.linear_law import SMOOTH_VARIANCE, draw_counts, smooth_variance, third_cumulant
from ibm.engine.leap.rates import types_in
from ibm.engine.leap.reactions import ARRIVAL, PLAIN_BIRTH, PLAIN_DEATH
from ibm.engine.leap.series import mean_exp
from ibm.engine.leap.state import LeapState
from ibm.engine.structs import Floats
from ibm.engine.variates import LARGE_VARIANCE, binomial, exponential, gamma, large_count, poisson, uniform

SURE_TO_LAST = 100.0  # so many do not all die within a step, so it does not matter when a type of theirs does


@kernel
def births_and_deaths(s: LeapState, table: Floats, start: float, duration: float) -> None:
    """The plain reactions come first, and are sorted by population."""
    r = 0
    while r < s.plain_reactions:
        population, arrivals, first = s.reactions[r].population, 0.0, r
        while r < s.plain_reactions and s.reactions[r].population == population:
            if s.reactions[r].kind == ARRIVAL:
                arrivals += s.shares[r] * duration * table[s.offsets[s.reactions[r].channel]]
            r += 1
        if types_in(s, population) >= FEW_TYPES and s.early_counts[population] >= SURE_TO_LAST:
            _by_blocks(s, table, first, r, start, duration)
        else:
            for i in range(types_in(s, population)):
                _one_type(s, table, first, r, i, start, duration)
        if arrivals > 0:
            before, (birth, death) = s.weights[population, 0], _plain_rates(s, table, first, r, 0, duration)
            _arrive(s, population, arrivals, birth, death, start, duration)
            if len(s.firings):
                _count_events(s, table, first, r, 0, s.weights[population, 0] - before)


@inlined
def _plain_rates(s: LeapState, table: Floats, first: int, stop: int, at: At, duration: float) -> tuple[Lanes, Lanes]:
    """Births and deaths per individual in the reactions from `first` to `stop`."""
    birth = death = zero_for(at)
    for r in range(first, stop):
        rates = table[s.offsets[s.reactions[r].channel] :]
        if s.reactions[r].kind == PLAIN_BIRTH:
            birth += s.shares[r] * duration * rates[at]
        elif s.reactions[r].kind == PLAIN_DEATH:
            death += s.shares[r] * duration * rates[at]
    return birth, death


@kernel
def _by_blocks(s: LeapState, table: Floats, first: int, stop: int, start: float, duration: float) -> None:
    """All types of the population that the reactions from `first` to `stop` change."""
    population, events, least = s.reactions[first].population, 0.0, smooth_variance(s.tolerance)
    n, weights = types_in(s, population), s.weights[population]
    for k in range(0, n, LANES):
        at = block(k, n)
        before, (birth, death) = weights[at], _plain_rates(s, table, first, stop, at, duration)
        weights[at], born, died, is_left = draw_counts(s, before, birth, death, least)
        events += born + died
        for lane in range(min(n - k, LANES) if len(s.firings) else 0):
            _expect(s, lane_of(born, lane), lane_of(died, lane), 0.0)
            _count_events(s, table, first, stop, k + lane, weights[k + lane] - lane_of(before, lane))
        left = bits_of(is_left)
        while left:
            lane, left = take_last(left)
            _one_type(s, table, first, stop, k + lane, start, duration)
    s.events += sum_of(events)


@inlined
def _one_type(s: LeapState, table: Floats, first: int, stop: int, i: int, start: float, duration: float) -> None:
    population = s.reactions[first].population
    before = s.weights[population, i]
    if before > 0:
        birth, death = _plain_rates(s, table, first, stop, i, duration)
        s.weights[population, i], ended = _one_by_one(s, before, birth, death)
        if len(s.firings):
            _count_events(s, table, first, stop, i, s.weights[population, i] - before)
        if s.weights[population, i] == 0:
            note_loss(s, population, i, start + ended * duration)


@kernel
def _count_events(s: LeapState, table: Floats, first: int, stop: int, i: int, change: float) -> None:
    """Share out a type's plain events among the reactions, by their rates.

    Where only their expected numbers are known, each kind takes its part of what the count did beyond them. So the
    means stay right, and arrivals and births less deaths are the change in the count.
    """
    events = s.plain_events
    total = events[PLAIN_BIRTH] + events[PLAIN_DEATH] + events[ARRIVAL]
    excess = (change - total + 2 * events[PLAIN_DEATH]) / total
    for kind in range(len(events)):
        rate, member = 0.0, 0 if kind == ARRIVAL else i
        for r in range(first, stop):
            if s.reactions[r].kind == kind:
                rate += s.shares[r] * table[s.offsets[s.reactions[r].channel] + member]
        for r in range(first, stop if events[kind] > 0 else first):
            if s.reactions[r].kind == kind:
                share = s.shares[r] * table[s.offsets[s.reactions[r].channel] + member] / rate
                s.firings[s.reactions[r].channel] += (
                    share * events[kind] * (1 - excess if kind == PLAIN_DEATH else 1 + excess)
                )
        events[kind] = 0.0


@inlined
def _expect(s: LeapState, births: float, deaths: float, arrivals: float) -> None:
    if len(s.firings):
        s.plain_events[PLAIN_BIRTH] += births
        s.plain_events[PLAIN_DEATH] += deaths
        s.plain_events[ARRIVAL] += arrivals


@kernel
def _arrive(
    s: LeapState, population: int, arrivals: float, birth: float, death: float, start: float, duration: float
) -> None:
    """Add the newcomers that are still there at the end, with their descendants: a negative binomial number."""
    if arrivals < FEW_EVENTS:  # one by one, so that a brief stay is seen as the last death
        left = 1.0
        while s.grace < arrivals * left:
            left -= s.grace / arrivals
            s.grace = exponential(s)
            s.events += 1
            _expect(s, 0.0, 0.0, 1.0)
            n, ended = _one_by_one(s, 1.0, birth * left, death * left)
            s.weights[population, 0] += n
            if s.weights[population, 0] == 0:
                note_loss(s, population, 0, start + (1 - left + ended * left) * duration)
        s.grace -= arrivals * left
        return
    growth = birth - death
    exposure = mean_exp(growth)
    lived = (exposure - 1) / growth if abs(growth) > 1e-6 else 0.5
    s.events += arrivals * (1 + (birth + death) * lived)
    _expect(s, arrivals * birth * lived, arrivals * death * lived, arrivals)
    mean, odds = arrivals * exposure, birth * exposure
    if mean > LARGE_VARIANCE and mean > SMOOTH_VARIANCE * odds:
        s.weights[population, 0] += large_count(s, mean, mean * (1 + odds), mean * (1 + odds) * (1 + 2 * odds))
    else:
        s.weights[population, 0] += poisson(s, gamma(s, mean / odds) * odds if odds > 1e-9 else mean)
    if s.weights[population, 0] == 0:
        note_loss(s, population, 0, start + duration)


@inlined
def _one_by_one(s: LeapState, n: float, birth: float, death: float) -> tuple[float, float]:
    """What `n` individuals become in unit time, and if that is none, when the last one died."""
    left = 1.0
    while n * (birth + death) * left < FEW_EVENTS:
        if s.grace >= n * (birth + death) * left:
            s.grace -= n * (birth + death) * left
            return n, 1 - left
        left -= s.grace / (n * (birth + death))
        s.grace = exponential(s)
        s.events += 1
        born = 1.0 if uniform(s) * (birth + death) < birth else 0.0
        n += 2 * born - 1
        _expect(s, born, 1 - born, 0.0)
    n, ended = _all_at_once(s, n, birth * left, death * left)
    return n, 1 - left + ended * left


@inlined
def _all_at_once(s: LeapState, n: float, birth: float, death: float) -> tuple[float, float]:
    growth = birth - death
    exposure = mean_exp(growth)  # of one and its descendants
    mean, odds = max(1 + growth * exposure, 0.0), birth * exposure
    variance = (birth + death) * exposure * mean
    s.events += n * (birth + death) * exposure
    _expect(s, n * birth * exposure, n * death * exposure, 0.0)
    if n * variance > SMOOTH_VARIANCE and n > SMOOTH_VARIANCE * (1 + odds):
        third = third_cumulant(birth, death, exposure, mean)
        return large_count(s, n * mean, n * variance, n * third), 1.0
    lost = min(death * exposure / (1 + odds), 1.0)  # the chance that one leaves no descendant
    lines = n - binomial(s, n, lost)
    if lines > 0:
        return lines + (poisson(s, gamma(s, lines) * odds) if odds > 0 else 0.0), 1.0
    lost *= (1 - uniform(s)) ** (1 / n)
    exposure = lost / (death - birth * lost)
    ended = math.log1p(growth * exposure) / growth if growth != 0 else exposure
    return 0.0, ended if 0 <= ended <= 1 else 1.0
