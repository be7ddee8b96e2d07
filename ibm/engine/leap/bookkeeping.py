"""What comes before and after a change of the counts: keeping the start, undoing, and tidying up."""

from ibm.engine.collapse import watch_species
from ibm.engine.compiling import kernel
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
        kind = s.plan.species[species]
        for i in range(
            0 if s.work.is_striding else s.types[species] - 1, 0, -1
        ):  # a stride knows types by their places
            alive = 0.0
            for population in range(kind.populations_start, kind.populations_stop):
                alive += s.weights[population, i]
            # One that will arise again, and died within its first step, stays to show how short the next must be.
            if alive == 0 and not (types_recur(s, species) and i >= s.early_types[species]):
                last = s.types[species] = s.types[species] - 1
                copy_row(s.rows[species, last], s.rows[species, i])
                for population in range(kind.populations_start, kind.populations_stop):
                    s.weights[population, i], s.weights[population, last] = s.weights[population, last], 0.0
        watch_species(s, species, s.last_loss[species])
    for population in range(len(s.plan.populations)):
        if not s.values[COUNTS + population] <= s.most_individuals:
            s.status = TOO_MANY
