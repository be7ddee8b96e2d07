"""Finding or founding the type that has certain traits, such as those of two parents, or one that was caught."""

from ibm.engine.compiling import inlined, kernel
from ibm.engine.leap.state import LeapState
from ibm.engine.state import NEEDS_ROOM, PAUSED, copy_row
from ibm.engine.variates import uniform

AT_RANDOM = -1  # in place of a combination


@inlined
def draft(s: LeapState, species: int, parent: int) -> bool:
    """Copy the parent's traits to the first free row, if there is one."""
    if s.types[species] == s.rows.shape[1]:
        s.status = NEEDS_ROOM
    else:
        copy_row(s.rows[species, parent], s.rows[species, s.types[species]])
    return s.status == PAUSED


@kernel
def enter(s: LeapState, species: int, may_exist: bool) -> int:
    """The type that has the drafted traits."""
    kind, new = s.plan.species[species], s.types[species]
    traits = kind.traits_stop - kind.traits_start
    for i in range(new if may_exist else 0):
        k = 0
        while k < traits and s.rows[species, i, k] == s.rows[species, new, k]:
            k += 1
        if k == traits:
            return i
    s.types[species] += 1
    return new


@kernel
def differences(s: LeapState, species: int, i: int, j: int) -> int:
    n = 0
    for k in range(s.plan.species[species].traits_stop - s.plan.species[species].traits_start):
        n += s.rows[species, i, k] != s.rows[species, j, k]
    return n


@kernel
def recombinant(s: LeapState, species: int, i: int, j: int, combination: int) -> int:
    """Bit k says whether the k-th trait that differs comes from j. AT_RANDOM, each is drawn."""
    if not draft(s, species, i):
        return i
    row, unlike, taken = s.rows[species, s.types[species]], 0, 0
    for k in range(s.plan.species[species].traits_stop - s.plan.species[species].traits_start):
        if row[k] != s.rows[species, j, k]:
            if uniform(s) < 0.5 if combination == AT_RANDOM else (combination >> unlike) & 1 > 0:
                row[k], taken = s.rows[species, j, k], taken + 1
            unlike += 1
    return i if taken == 0 else j if taken == unlike else enter(s, species, True)


@kernel
def after_catching(s: LeapState, channel: int, i: int, j: int) -> int:
    """The focal individual's new type, before it mutates."""
    entry, keys = s.plan.channels[channel], s.plan.lives.keys[channel]
    species = s.stores[entry.focal]
    if not draft(s, species, i):
        return i
    row = s.rows[species, s.types[species]]
    for k in range(keys.catches_start, keys.catches_stop):
        catch = s.plan.lives.catches[k]
        row[catch.column] = s.rows[s.stores[entry.partner], j, catch.source]
    return enter(s, species, True)
