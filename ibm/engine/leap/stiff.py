"""An implicit step, for models in which some populations settle far faster than others change.

The noise of each reaction is drawn first, and acts as a constant force over the step. The counts then follow by
Alexander's (1977) two-stage method, which is of second order and damps fast directions at once. So the noise of fast
events reaches the slow populations just as far as the fast ones pass it on. The populations' totals change by whole
numbers of reactions, so what the model conserves is conserved.
"""

import math

import numpy as np

from ibm.engine.compiling import kernel
from ibm.engine.leap.coupled import react
from ibm.engine.leap.flows import total_shares
from ibm.engine.leap.linearised import add_scaled, evaluate_drift, linearise, solve
from ibm.engine.leap.quiet import strictness
from ibm.engine.leap.rare_types import branch_rare_types, mark_rare_types
from ibm.engine.leap.rates import copy_weights, litter_of, pairs, running_reactions, tabulate, types_in
from ibm.engine.leap.smoothing import rates_ignore_noise, skips_only_what_settles
from ibm.engine.leap.state import LeapState
from ibm.engine.leap.stiff_control import MOST_ERROR
from ibm.engine.leap.workspace import END, FIRST, KNOWN, NOISE, SPARE, START, UPDATE
from ibm.engine.plan import FOCAL, PARTNER, TIME
from ibm.engine.state import PAUSED, count_firings
from ibm.engine.variates import poisson, uniform

GAMMA = 1 - math.sqrt(0.5)
MOST_ROUNDS = 16  # of Newton's method
RESIDUAL = 0.1  # where it stops, in square roots of a count, so as to be lost in the noise
FAILED = np.inf


@kernel
def stiff_step(s: LeapState, step: float) -> float:
    """Returns the estimated error, as a multiple of what the tolerance aims at. The caller undoes a failed step."""
    # Half of the mutants arise at either end, and so live through half a step on average.
    _mutate(s, s.time, step / 2)
    total_shares(s, s.faithful_reactions)
    error = FAILED
    if s.status == PAUSED and fits_workspace(s) and mark_rare_types(s):
        error = _integrate(s, step)
        if error <= MOST_ERROR and not _make_whole(s, step):
            error = FAILED
    if error <= MOST_ERROR:
        s.values[TIME] = s.time + step
        tabulate(s, s.early_rates, True)
        _mutate(s, s.time + step / 2, step / 2)
    return error


@kernel
def fits_workspace(s: LeapState) -> bool:
    most = 0
    for species in range(len(s.types)):
        most = max(most, s.types[species])
    return most <= s.work.most_types


@kernel
def _mutate(s: LeapState, start: float, duration: float) -> None:
    for index in range(s.faithful_reactions, running_reactions(s)):
        react(s, index, s.early_rates, start, duration, False)


@kernel
def _integrate(s: LeapState, step: float) -> float:
    """Fill in END, `firings` and the means of the flows and hazards. Returns the error."""
    cells = s.work.cells
    start, noise, known, first = cells[START], cells[NOISE], cells[KNOWN], cells[FIRST]
    end, update, spare = cells[END], cells[UPDATE], cells[SPARE]
    copy_weights(s, s.weights, start)
    if not rates_ignore_noise(s):
        return FAILED
    linearise(s, GAMMA * step)
    if not skips_only_what_settles(s, step):
        return FAILED

    # The noise has the variance of the expected midpoint. Solving twice leaves only the slow part of the drift.
    solve(s, update, spare)
    add_scaled(s, start, GAMMA * step, spare, first)
    solve(s, spare, update)
    add_scaled(s, first, (0.5 - GAMMA) * step, update, s.weights)
    evaluate_drift(s, s.time + step / 2, False)
    _draw_noise(s, step)

    solve(s, noise, spare)
    add_scaled(s, first, GAMMA, spare, s.weights)
    add_scaled(s, start, GAMMA, noise, known)
    if not _solve_stage(s, s.time + GAMMA * step, step, 0.0):
        return FAILED
    add_scaled(s, start, 1.0, noise, end)
    add_scaled(s, end, (1 - GAMMA) * step, s.drift, known)
    add_scaled(s, s.weights, -1.0, start, first)  # from here on, the first stage's change
    solve(s, first, spare)
    add_scaled(s, s.weights, (1 - GAMMA) / GAMMA, spare, s.weights)
    if not _solve_stage(s, s.time + step, step, 1 - GAMMA):
        return FAILED
    add_scaled(s, known, GAMMA * step, s.drift, end)

    # The distance from a first-order answer, without the part that dies away at once.
    add_scaled(s, s.weights, -1 / GAMMA, first, update)
    add_scaled(s, update, -1.0, start, update)
    solve(s, update, spare)
    error = _error(s)
    return FAILED if math.isnan(error) else error


@kernel
def _solve_stage(s: LeapState, time: float, step: float, earlier: float) -> bool:
    """Solve x = KNOWN + GAMMA * step * drift(x) from the present weights, and add its rates to the step's means."""
    work, before = s.work, np.inf
    residuals, update = work.cells[SPARE], work.cells[UPDATE]
    for attempt in range(MOST_ROUNDS):
        evaluate_drift(s, time, True)
        worst = 0.0
        for p in range(len(s.plan.populations)):
            for i in range(types_in(s, p)):
                x = s.weights[p, i]
                residual = residuals[p, i] = work.cells[KNOWN, p, i] + GAMMA * step * s.drift[p, i] - x
                excess = residual * residual / (abs(x) + 1)
                worst = worst if excess <= worst else excess if excess >= 0 else np.inf
        if worst <= RESIDUAL**2:
            _add_to_means(s, earlier)
            return True
        if attempt > 1 and not worst < before:
            break
        before = worst
        solve(s, residuals, update)
        add_scaled(s, s.weights, 1.0, update, s.weights)
    return False


@kernel
def _add_to_means(s: LeapState, earlier: float) -> None:
    """The means so far keep the weight `earlier`."""
    work = s.work
    for channel in range(len(s.flows)):
        entry = s.plan.channels[channel]
        work.mean_flows[channel] = _blend(work.mean_flows[channel], s.flows[channel], earlier)
        for role in range(FOCAL, PARTNER + 1):
            means, hazards = work.mean_hazards[channel, role], work.hazards[channel, role]
            for i in range(types_in(s, entry.focal if role == FOCAL else entry.partner)):
                means[i] = _blend(means[i], max(hazards[i], 0.0), earlier)


@kernel
def _blend(old: float, new: float, weight: float) -> float:
    return new + weight * (old - new) if weight > 0 else new


@kernel
def _draw_noise(s: LeapState, step: float) -> None:
    """The rare types' share goes to the commonest, so that the totals have all of theirs."""
    work = s.work
    for p in range(len(s.plan.populations)):
        for i in range(types_in(s, p)):
            work.cells[NOISE, p, i] = 0.0
    for r in range(s.faithful_reactions):
        channel, rare = s.reactions[r].channel, 0.0
        entry, work.firings[r] = s.plan.channels[channel], 0.0
        for i in range(types_in(s, entry.focal) if s.shares[r] > 0 else 0):
            for j in range(types_in(s, entry.partner)):
                flow = s.late_rates[s.offsets[channel] + i * s.strides[channel] + j] * pairs(
                    s, s.weights, channel, i, j
                )
                if _stand_in(s, entry.focal, i) == i and _stand_in(s, entry.partner, j) == j:
                    _add_noise(s, r, i, j, s.shares[r] * step * flow)
                else:
                    rare += flow
        focal, partner = _stand_in(s, entry.focal, -1), _stand_in(s, entry.partner, -1)
        _add_noise(s, r, focal, partner, s.shares[r] * step * rare)


@kernel
def _stand_in(s: LeapState, population: int, i: int) -> int:
    """The type itself, or the commonest if it is rare or -1."""
    if population < 0:
        return 0
    return s.work.commonest[s.stores[population]] if i < 0 or s.work.is_rare[s.stores[population], i] else i


@kernel
def _add_noise(s: LeapState, r: int, i: int, j: int, expected: float) -> None:
    if not 0 < expected < np.inf:
        return
    entry, noise = s.plan.channels[s.reactions[r].channel], s.work.cells[NOISE]
    excess = poisson(s, expected) - expected
    s.work.firings[r] += excess
    for k in range(entry.births_start, entry.births_stop):
        birth = s.plan.births[k]
        parent = i if birth.parent == FOCAL else j if birth.parent == PARTNER else 0
        noise[birth.population, parent] += litter_of(s, r, k) * excess
    for own, becomes, kind in ((entry.focal, entry.focal_becomes, i), (entry.partner, entry.partner_becomes, j)):
        if own != becomes:
            noise[own, kind] -= excess
            if becomes >= 0:
                noise[becomes, kind] += excess


@kernel
def _error(s: LeapState) -> float:
    """From SPARE, with an allowance for the noise that is in it. A rare type must only not grow too much."""
    cells, worst = s.work.cells, 0.0
    for species in range(len(s.types)):
        kind = s.plan.species[species]
        for i in range(s.types[species]):
            before = after = 0.0
            for p in range(kind.populations_start, kind.populations_stop):
                before, after = before + cells[START, p, i], after + cells[END, p, i]
                if not s.work.is_rare[species, i] and s.is_smooth[p]:
                    n = min(cells[START, p, i], cells[END, p, i])
                    if not n > 1:
                        return FAILED
                    allowed = s.tolerance**2 * n / 2 / strictness(s, p) + 2 * math.sqrt(n)
                    worst = max(worst, abs(cells[SPARE, p, i]) / allowed)
            if s.work.is_rare[species, i] and after > before > 0:
                worst = max(worst, (math.log(after / before) / (5 * s.tolerance)) ** 2)
    return worst


@kernel
def _make_whole(s: LeapState, step: float) -> bool:
    """Turn END into whole individuals. Returns whether no count is negative."""
    work, totals = s.work, s.work.vectors[2]
    for p in range(len(totals)):
        totals[p] = 0.0
        for i in range(types_in(s, p)):
            totals[p] += work.cells[START, p, i]
    gains = work.vectors[3]
    for p in range(len(totals)):
        gains[p] = 0.0
    for r in range(s.faithful_reactions):
        reaction = s.reactions[r]
        mean = s.shares[r] * step * work.mean_flows[reaction.channel] + work.firings[r]
        firings = np.floor(mean) + (uniform(s) < mean - np.floor(mean))
        s.events += firings
        count_firings(s, reaction.channel, firings)
        for k in range(reaction.changes_start, reaction.changes_stop):
            gains[s.reaction_changes[k].population] += s.reaction_changes[k].amount * firings
    is_possible = True
    for species in range(len(s.types)):
        kind, commonest = s.plan.species[species], work.commonest[species]
        branch_rare_types(s, species, step)
        for i in range(s.types[species]):
            if i != commonest and not work.is_rare[species, i]:
                carry = uniform(s)  # one draw for all its populations, so that moves between them keep its total
                for p in range(kind.populations_start, kind.populations_stop):
                    whole = np.floor(work.cells[END, p, i])
                    carry += work.cells[END, p, i] - whole
                    s.weights[p, i], carry = whole + np.floor(carry), carry - np.floor(carry)
        for p in range(kind.populations_start, kind.populations_stop):
            s.weights[p, commonest] = totals[p] + gains[p]
            for i in range(s.types[species]):
                s.weights[p, commonest] -= s.weights[p, i] if i != commonest else 0.0
            is_possible &= s.weights[p, commonest] >= 0
    return is_possible
