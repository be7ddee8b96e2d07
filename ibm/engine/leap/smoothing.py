"""An implicit step smooths out whatever is faster than itself. These are the tests of whether that does harm."""

import math

from ibm.engine.compiling import inlined, kernel
from ibm.engine.leap.flows import share_out
from ibm.engine.leap.linearised import evaluate_drift, scale_start
from ibm.engine.leap.matrices import affine, invert, is_stable, multiply
from ibm.engine.leap.probing import SINGLE_EVENTS
from ibm.engine.leap.state import LeapState

# A smoothed count must stay five of its standard deviations clear of 0. It does if it is at least CLEAR_OF_ZERO,
# or at least FEWEST with so many events in a step that their noise averages out.
CLEAR_OF_ZERO, FEWEST, MANY_EVENTS = 30.0, 8.0, 120.0
REACH = 5.0  # standard deviations of the noise, within which rates must be nearly linear
NOISELESS = 1e-3  # of a count: only a switch makes a rate bend within that


@inlined
def least_abundant(s: LeapState) -> float:
    """Noise shifts the mean of an ordinary rate by about one part in the count."""
    return max(3 / s.tolerance**2, CLEAR_OF_ZERO)


@kernel
def choose_smooth(s: LeapState, step: float) -> None:
    """The step moves the populations that are abundant, or too busy to be followed event by event.

    A reaction that changes any other happens exactly, and so does one that changes a count by too large a share.
    """
    work, moves, squares = s.work, s.per_population[0], s.per_population[1]
    for p in range(len(moves)):
        moves[p] = squares[p] = 0.0
    for r in range(len(s.reactions)):
        events = step * s.reactions[r].share * s.flows[s.reactions[r].channel]
        for k in range(s.reactions[r].changes_start, s.reactions[r].changes_stop):
            change = s.reaction_changes[k]
            if _is_fine_grained(s, k, events):
                moves[change.population] += events * abs(change.amount)
                squares[change.population] += events * change.amount**2
    for p in range(len(moves)):
        n = s.early_counts[p]
        fewest = FEWEST if moves[p] > MANY_EVENTS else CLEAR_OF_ZERO if moves[p] > SINGLE_EVENTS else least_abundant(s)
        s.is_smooth[p] = n >= fewest
        is_resolved = moves[p] <= 6 * s.tolerance * n
        s.spreads[p] = 0.0 if is_resolved or n < fewest else math.sqrt(n * squares[p] / moves[p])
    for r in range(len(s.reactions)):
        events, work.is_exact[r] = step * s.reactions[r].share * s.flows[s.reactions[r].channel], False
        for k in range(s.reactions[r].changes_start, s.reactions[r].changes_stop):
            work.is_exact[r] |= not (s.is_smooth[s.reaction_changes[k].population] and _is_fine_grained(s, k, events))
    share_out(s, work.is_exact)


@inlined
def _is_fine_grained(s: LeapState, k: int, events: float) -> bool:
    change = s.reaction_changes[k]
    fewest = CLEAR_OF_ZERO if events > SINGLE_EVENTS else least_abundant(s)
    return bool(abs(change.amount) <= max(s.early_counts[change.population] / fewest, 1.0))


@kernel
def rates_ignore_noise(s: LeapState) -> bool:
    """Whether the noise that is smoothed out would move no flow's mean by more than the tolerance allows.

    Each fast population is tried alone, and then the scarce ones together, since a rate may be their product.
    """
    populations, scarce = len(s.plan.populations), 0
    evaluate_drift(s, s.time, False)
    for channel in range(len(s.flows)):
        s.flow_changes[channel] = s.flows[channel]
    for p in range(populations):
        spread, n = s.spreads[p], s.early_counts[p]
        scarce += spread > 0 and n < least_abundant(s)
        if spread > (0.0 if s.plan.switching else NOISELESS * n) and _bends(s, p, p + 1, math.inf):
            return False
    return scarce < 2 or not _bends(s, 0, populations, least_abundant(s))


@kernel
def _bends(s: LeapState, first: int, stop: int, most: float) -> bool:
    """By a second difference in the populations from `first` to `stop` that have fewer than `most`."""
    work, down = s.work, REACH
    for p in range(first, stop):
        if s.spreads[p] > 0:
            down = min(down, s.early_counts[p] / s.spreads[p])
    for channel in range(len(s.flows)):
        work.flow_slopes[channel] = 0.0
    for reach in (REACH, -down):
        for p in range(first, stop):
            if 0 < s.early_counts[p] < most:
                scale_start(s, p, 1 + reach * s.spreads[p] / s.early_counts[p])
        evaluate_drift(s, s.time, False)
        for channel in range(len(s.flows)):
            work.flow_slopes[channel] += (s.flows[channel] - s.flow_changes[channel]) / abs(reach)
    for p in range(first, stop):
        scale_start(s, p, 1.0)
    bends = False
    for channel in range(len(s.flows)):
        bends |= abs(work.flow_slopes[channel]) / (REACH + down) > s.tolerance**2 / 2 * s.flow_changes[channel]
    return bends


@kernel
def mortality_of(s: LeapState, species: int) -> tuple[float, float]:
    """A species' deaths per individual and time in what leaps, and its count."""
    kind, deaths, n = s.plan.species[species], 0.0, 0.0
    for channel in range(len(s.flows)):
        entry = s.plan.channels[channel]
        for own, becomes in ((entry.focal, entry.focal_becomes), (entry.partner, entry.partner_becomes)):
            if kind.populations_start <= own < kind.populations_stop and becomes < 0:
                deaths += s.leaped[channel] * s.flows[channel]
    for population in range(kind.populations_start, kind.populations_stop):
        n += s.early_counts[population]
    return deaths / (n + 1), n


@kernel
def skips_only_what_settles(s: LeapState, step: float) -> bool:
    """An implicit step damps whatever it does not resolve, even what would grow, ring or be tipped over by noise.

    So each eigenvalue z of the totals' Jacobian times the step must have Re z < a, and (Im z)^2 < (Re z)^2 + a^2.
    """
    work, n, resolved = s.work, len(s.plan.populations), 2 * s.tolerance
    matrix, spare = work.matrices[0], work.matrices[1]
    affine(work.totals_jacobian, step, -resolved, matrix, n)
    if not is_stable(matrix, spare, n):
        return False
    multiply(work.totals_jacobian, work.totals_jacobian, matrix, n)
    affine(matrix, -step * step, -resolved * resolved, matrix, n)
    if not is_stable(matrix, spare, n):
        return False
    affine(work.totals_jacobian, -step, 1.0, matrix, n)
    invert(matrix, spare, n)
    for species in range(len(s.types)):
        kind, memory = s.plan.species[species], 0.0
        mortality, count = mortality_of(s, species)
        for p in range(kind.populations_start, kind.populations_stop):
            for q in range(kind.populations_start, kind.populations_stop):
                memory += step * spare[p, q] * s.early_counts[p] / (count + 1)
        # If a disturbance lasts L lives, the variance is about L counts, and a tipping point may be 1 / L of one away.
        if mortality * memory > max(count / least_abundant(s), 8.0) ** (1 / 3):
            return False
    return True
