"""Plain births, deaths and arrivals at fixed rates, by the exact law of the linear process (Kendall 1948)."""

import math

from ibm.engine.compiling import inlined, kernel
from ibm.engine.leap.coupled import FEW_EVENTS, note_loss
from ibm.engine.leap.rates import types_in
from ibm.engine.leap.reactions import ARRIVAL, PLAIN_BIRTH, PLAIN_DEATH
from ibm.engine.leap.series import mean_exp
from ibm.engine.leap.state import LeapState
from ibm.engine.structs import Floats
from ibm.engine.variates import LARGE_VARIANCE, binomial, exponential, gamma, large_count, poisson, uniform

# From this variance on, three cumulants give the distribution function to about 1e-4.
SMOOTH_VARIANCE = 200.0


@kernel
def births_and_deaths(s: LeapState, table: Floats, start: float, duration: float) -> None:
    """The plain reactions come first, and are sorted by population."""
    r = 0
    while r < s.plain_reactions:
        population, arrivals, first = s.reactions[r].population, 0.0, r
        n, births, deaths = types_in(s, population), s.per_type[0], s.per_type[1]
        for i in range(n):
            births[i] = deaths[i] = 0.0
        while r < s.plain_reactions and s.reactions[r].population == population:
            reaction = s.reactions[r]
            totals, rates = (deaths if reaction.kind == PLAIN_DEATH else births, table[s.offsets[reaction.channel] :])
            if reaction.kind == ARRIVAL:
                arrivals += s.shares[r] * duration * rates[0]
            else:
                for i in range(n):
                    totals[i] += s.shares[r] * duration * rates[i]
            r += 1
        for i in range(n):
            before = s.weights[population, i]
            if before > 0:
                s.weights[population, i], ended = _one_by_one(s, before, births[i], deaths[i])
                if len(s.firings):
                    _count_events(s, table, first, r, i, s.weights[population, i] - before)
                if s.weights[population, i] == 0:
                    note_loss(s, population, i, start + ended * duration)
        if arrivals > 0:
            before = s.weights[population, 0]
            _arrive(s, population, arrivals, start, duration)
            if len(s.firings):
                _count_events(s, table, first, r, 0, s.weights[population, 0] - before)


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
def _arrive(s: LeapState, population: int, arrivals: float, start: float, duration: float) -> None:
    """Add the newcomers that are still there at the end, with their descendants: a negative binomial number."""
    birth, death = s.per_type[0, 0], s.per_type[1, 0]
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
        third = mean * exposure * (growth + 2 * exposure * (birth * birth + birth * death + death * death))
        return large_count(s, n * mean, n * variance, n * third), 1.0
    lost = min(death * exposure / (1 + odds), 1.0)  # the chance that one leaves no descendant
    lines = n - binomial(s, n, lost)
    if lines > 0:
        return lines + (poisson(s, gamma(s, lines) * odds) if odds > 0 else 0.0), 1.0
    lost *= (1 - uniform(s)) ** (1 / n)
    exposure = lost / (death - birth * lost)
    ended = math.log1p(growth * exposure) / growth if growth != 0 else exposure
    return 0.0, ended if 0 <= ended <= 1 else 1.0
