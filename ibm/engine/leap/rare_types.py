"""Rare types in an implicit step: each is a branching process in the environment that the step has found."""

from ibm.engine.compiling import kernel
from ibm.engine.leap.blocks import block, zero_for
from ibm.engine.leap.branching import branch
from ibm.engine.leap.lanes import LANES, bits_of, where
from ibm.engine.leap.linearised import fill_generators
from ibm.engine.leap.propagators import all_lanes, propagate
from ibm.engine.leap.rates import litter_of
from ibm.engine.leap.smoothing import least_abundant
from ibm.engine.leap.state import LeapState
from ibm.engine.leap.workspace import ALIVE, END, EVERYBODY, FOUNDERS, NOW, START
from ibm.engine.plan import FOCAL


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
        if most < 0 or not branches_simply(s, species, any_rare, work.is_rare[species, 0] == 0):
            return False
        for p in range(kind.populations_start, kind.populations_stop):
            rare = 0.0
            for i in range(s.types[species] if s.is_smooth[p] else 0):
                rare += work.is_rare[species, i] * s.weights[p, i]
            can &= rare <= s.tolerance * s.weights[p, work.commonest[species]]
    return can


@kernel
def branches_simply(s: LeapState, species: int, any_rare: bool, allows_newcomers: bool) -> bool:
    """Whether its rare types bear young singly and at no cost to the parent's state."""
    for r in range(s.faithful_reactions):
        entry, young = s.plan.channels[s.reactions[r].channel], 0
        for k in range(entry.births_start, entry.births_stop):
            birth = s.plan.births[k]
            if s.shares[r] == 0 or s.stores[birth.population] != species or litter_of(s, r, k) == 0:
                continue
            if birth.parent < 0:
                if not allows_newcomers:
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
def branch_rare_types(s: LeapState, species: int, step: float) -> None:
    """Their mean is that of the implicit solution, so that a neutral mutant stays neutral."""
    work, kind = s.work, s.plan.species[species]
    if s.types[species] == 1:  # that one is the commonest
        return
    fill_generators(s, species, work.mean_hazards, NOW)
    for start in range(0, s.types[species], LANES):
        at = block(start, s.types[species])
        is_rare, wanted = work.is_rare[species][at] > 0, zero_for(at)
        if bits_of(is_rare):
            for p in range(kind.populations_start, kind.populations_stop):
                work.broods[FOUNDERS, p - kind.populations_start][all_lanes()] = where(
                    is_rare, work.cells[START, p][at], 0
                )
                s.weights[p][at] = where(is_rare, 0.0, s.weights[p][at])
                wanted += work.cells[END, p][at]
            propagate(s, NOW, False, species, start, step, work.propagators[ALIVE])
            propagate(s, NOW, True, species, start, step, work.propagators[EVERYBODY])
            branch(s, species, start, wanted)
