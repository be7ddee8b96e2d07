"""What comes before and after a change of the counts: keeping the start, undoing, and tidying up."""

from ibm.engine.collapse import watch_species
from ibm.engine.compiling import kernel
from ibm.engine.leap.blocks import block, index_of, zero_for
from ibm.engine.leap.lanes import LANES, bits_of, take_last
from ibm.engine.leap.rates import copy_weights, count_heads, types_in, types_recur
from ibm.engine.leap.state import LeapState
from ibm.engine.plan import COUNTS
from ibm.engine.state import TOO_MANY, copy_row


@kernel
def remember_start(s: LeapState) -> None:
    copy_weights(s, s.weights, s.early_weights)
    if len(s.firings):
        copy_row(s.firings, s.early_firings)
    for species in range(len(s.types)):
        s.early_types[species] = s.types[species]
    for population in range(len(s.early_counts)):
        s.early_counts[population] = s.values[COUNTS + population]
    for k in range(len(s.early_sums)):
        s.early_sums[k] = s.values[s.plan.sums[k].register]


@kernel
def restore_start(s: LeapState) -> None:
    clear_types(s)
    for species in range(len(s.types)):
        s.types[species] = s.early_types[species]
    copy_weights(s, s.early_weights, s.weights)
    copy_row(s.early_firings, s.firings)
    count_heads(s)


@kernel
def clear_types(s: LeapState) -> None:
    for population in range(len(s.plan.populations)):
        for i in range(types_in(s, population)):
            s.weights[population, i] = 0.0


@kernel
def tidy(s: LeapState) -> None:
    """Forget the types that have died out, and look for extinctions and explosions."""
    count_heads(s)
    for species in range(len(s.types)):
        if s.types[species] > 1 and not s.work.is_striding:  # a stride knows types by their places
            _forget_the_dead(s, species)
        watch_species(s, species, s.last_loss[species])
    for population in range(len(s.plan.populations)):
        if not s.values[COUNTS + population] <= s.most_individuals:
            s.status = TOO_MANY


@kernel
def _forget_the_dead(s: LeapState, species: int) -> None:
    """The last type takes the place of each."""
    kind = s.plan.species[species]
    # One that will arise again, and died within its first step, stays to show how short the next must be.
    stop = min(s.early_types[species], s.types[species]) if types_recur(s, species) else s.types[species]
    for start in range((stop - 1) // LANES * LANES, -1, -LANES):
        at = block(start, stop)
        alive = zero_for(at)
        for population in range(kind.populations_start, kind.populations_stop):
            alive += s.weights[population][at]
        dead = bits_of((alive == 0) & (index_of(at) > 0) & (index_of(at) < stop))
        while dead:
            lane, dead = take_last(dead)
            i, last = start + lane, s.types[species] - 1
            s.types[species] = last
            copy_row(s.rows[species, last], s.rows[species, i])
            for population in range(kind.populations_start, kind.populations_stop):
                s.weights[population, i], s.weights[population, last] = s.weights[population, last], 0.0
