"""Rare types in an implicit step: each is a branching process in the environment that the step has found."""

from ibm.engine.compiling import kernel
from ibm.engine.leap.linearised import fill_block
from ibm.engine.leap.matrices import affine, exponentiate
from ibm.engine.leap.rates import litter_of
from ibm.engine.leap.smoothing import least_abundant
from ibm.engine.leap.state import LeapState
from ibm.engine.leap.workspace import END, START
from ibm.engine.plan import FOCAL
from ibm.engine.variates import binomial, gamma, poisson

MOST_ADJUSTMENT = 0.2  # of the descendants' number; beyond it the implicit solution is the less exact of the two


@kernel
def mark_rare_types(s: LeapState) -> bool:
    """A type is rare if it is so in any population that leaps. Returns whether the step can carry them.

    The commonest type makes up the difference between their luck and their mean, so they must be few beside it.
    """
    work, can = s.work, True
    for species in range(len(s.types)):
        kind, most, any_rare = s.plan.species[species], -1.0, False
        for i in range(s.types[species]):
            total, is_rare = 0.0, False
            for p in range(kind.populations_start, kind.populations_stop):
                total += s.weights[p, i]
                is_rare |= s.is_smooth[p] and s.weights[p, i] < min(least_abundant(s), s.early_counts[p] / 2)
            work.is_rare[species, i] = is_rare
            any_rare |= is_rare and total > 0
            if total > most and not is_rare:
                most, work.commonest[species] = total, i
        if most < 0 or not _branches_simply(s, species, any_rare):
            return False
        for p in range(kind.populations_start, kind.populations_stop):
            rare = 0.0
            for i in range(s.types[species] if s.is_smooth[p] else 0):
                rare += work.is_rare[species, i] * s.weights[p, i]
            can &= rare <= s.tolerance * s.weights[p, work.commonest[species]]
    return can


@kernel
def _branches_simply(s: LeapState, species: int, any_rare: bool) -> bool:
    """Whether its rare types get no newcomers, and bear young singly and at no cost to the parent's state."""
    for r in range(s.faithful_reactions):
        entry, young = s.plan.channels[s.reactions[r].channel], 0
        for k in range(entry.births_start, entry.births_stop):
            birth = s.plan.births[k]
            if s.shares[r] == 0 or s.stores[birth.population] != species or litter_of(s, r, k) == 0:
                continue
            if birth.parent < 0:
                if s.work.is_rare[species, 0]:
                    return False
                continue
            own = entry.focal if birth.parent == FOCAL else entry.partner
            becomes = entry.focal_becomes if birth.parent == FOCAL else entry.partner_becomes
            young += litter_of(s, r, k)
            # A change of state that seldom comes with a birth is nearly independent of it.
            if any_rare and (young > 1 or becomes < 0 or (becomes != own and s.shares[r] > s.tolerance)):
                return False
    return True


@kernel
def branch(s: LeapState, species: int, i: int, step: float) -> None:
    """Draw a rare type's counts, with the right mean, and a variance that is right to second order.

    Those alive at the start move and die by the exact law. Their descendants come in proportion to the time that
    they lived, and in clusters, since a newborn may itself give birth.
    """
    work, first = s.work, s.plan.species[species].populations_start
    rates, spare, alive, everybody = work.matrices[0], work.matrices[1], work.matrices[2], work.matrices[3]
    n = 0
    for with_births in range(2):
        n = fill_block(s, species, i, work.mean_hazards, with_births > 0, rates)
        affine(rates, step, 0.0, rates, n)
        exponentiate(rates, everybody if with_births else alive, spare, n)
    young, fertility = work.vectors[0], work.vectors[1]
    wanted = expected = 0.0
    for q in range(n):
        s.weights[first + q, i] = young[q] = 0.0
    for q in range(n):
        founders = left = work.cells[START, first + q, i]
        survival = fertility[q] = 0.0
        for p in range(n):
            moved = binomial(s, left, min(alive[p, q] / (1 - survival), 1.0)) if left > 0 and alive[p, q] > 0 else 0.0
            s.weights[first + p, i] += moved
            left, survival = left - moved, min(survival + alive[p, q], 1.0)
            fertility[q] += everybody[p, q] - alive[p, q]
        for p in range(n):
            young[p] += (2 * founders - left) / (1 + survival) * (everybody[p, q] - alive[p, q])
        wanted += work.cells[END, first + q, i] - founders * survival
        expected += founders * fertility[q]
    # With the same error in the mean as the common types have, a neutral mutant stays neutral.
    scale = wanted / expected if abs(wanted - expected) < MOST_ADJUSTMENT * expected else 1.0
    for p in range(n):
        mean, odds = scale * young[p], fertility[p]
        if mean > 0:
            s.weights[first + p, i] += poisson(s, gamma(s, mean / odds) * odds if odds > 1e-9 else mean)
