"""The sets of populations that can be present without the others."""

from collections.abc import Sequence

import numpy as np

from deterministic.compiled.programs import Array, Program
from deterministic.ecology.invasion import everybody
from deterministic.equations.groups import Group
from deterministic.equations.mean_field import MeanField
from deterministic.equations.system import System

MOST = 130  # that are all searched: those of seven species
PROBES, PROBED = 12, 6.0  # states at which flows are tried, and their reach in log densities


def subcommunities(field: MeanField, values: Array, groups: Sequence[Group]) -> tuple[list[tuple[Group, ...]], bool]:
    """Within `groups`, and whether these are all. If they are too many, the smallest and the largest are given.

    A flow that is shut in some states does not rule a set out; whether it is shut on a regime is checked there.
    """
    allowed, closure = frozenset(p for group in groups for p in group.populations), _Closure(field, values)
    least = closure(frozenset())
    singles = list(dict.fromkeys(closure(least | {p}) for p in sorted(allowed - least)))
    found = dict.fromkeys([least, *singles])
    pending = list(found)
    while pending and len(found) <= MOST:
        own = pending.pop(0)
        new = [larger for single in singles if (larger := closure(own | single)) not in found]
        pending += list(dict.fromkeys(new))
        found |= dict.fromkeys(new)
    sets = list(found) if len(found) <= MOST else list(dict.fromkeys([least, *singles, closure(allowed)]))
    return [
        field.groups_of(own) for own in sorted(sets, key=len) if own <= allowed and _can_hold_totals(field, values, own)
    ], len(found) <= MOST


def _can_hold_totals(field: MeanField, values: Array, present: frozenset[int]) -> bool:
    for total in field.conserved:
        wanted, signs = total.total + total.slopes @ values[: len(field.free)], np.sign(total.weights[sorted(present)])
        if not (np.sign(wanted) in signs if wanted else (1 in signs) == (-1 in signs)):
            return False
    return True


def _inflows(system: System) -> Program:
    return system.graph.program(system.inflows)


class _Closure:
    """Adds the populations that are entered in every state."""

    def __init__(self, field: MeanField, values: Array) -> None:
        system = self.system = everybody(field)
        self.inflows = system.built.once(_inflows, system)
        self.inputs, self.known = field.inputs(system.groups, values), dict[frozenset[int], frozenset[int]]()
        self.probes = np.exp(np.random.default_rng(0).uniform(-PROBED, PROBED, (PROBES, system.count)))
        self.probes[:2] = np.exp([[-PROBED], [PROBED]])
        self.direct = {int(p): self._entered(frozenset([int(p)])) for p in system.populations if field.fed}

    def __call__(self, present: frozenset[int]) -> frozenset[int]:
        if present not in self.known and self.direct:
            found, pending = set(present), list(present)
            while pending or (pending := list(self._entered(frozenset(found)) - found)):
                found |= set(pending)
                pending = list({p for own in pending for p in self.direct[own] - found})
            self.known[present] = frozenset(found)
        return self.known.get(present, present)

    def _entered(self, present: frozenset[int]) -> set[int]:
        system = self.system
        states = self.probes * np.isin(system.populations, list(present))
        inflows = system.values(self.inflows, states, self.inputs)
        return set(map(int, system.populations[(inflows > 0).all(axis=0)]))
