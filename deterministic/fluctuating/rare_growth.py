"""The growth of rare mutants and of absent populations, as tallies of a convoy."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.ecology.invasion import TRACE, everybody, partners
from deterministic.ecology.mutant_growth import Mutant
from deterministic.equations.groups import Group
from deterministic.equations.jumped_states import LEAST_SHARE, state_after
from deterministic.equations.system import System
from deterministic.errors import Undecided
from deterministic.fluctuating.convoys import Convoy, Transplant
from ibm.language.features import LIVES, require


class Lineage(NamedTuple):
    """A rare type in a convoy. All but `column` are nodes."""

    column: int  # of its growth rate
    shares: list[int]
    matrix: dict[tuple[int, int], int]  # its rates from column to row, less its growth rate on the diagonal
    kept: list[list[int]]  # by kind of jump: the share that is left of each population, over that of all


def carry_mutant(convoy: Convoy, k: int, traits: Array, densities: Array) -> Lineage:
    """A mutant of type `k`. It starts in the shares that the residents' slots have in `densities`."""
    system, g = convoy.system, convoy.graph
    if system.mean_field.blocks[system.groups[k].species]:
        require("fitness", system.model, LIVES, error=Undecided)
    mutant, own = Mutant.of(system, system.groups[k]), densities[system.places[k]]
    entries = convoy.of_mutant(traits)(mutant.entries)
    matrix = {divmod(i, mutant.states): x for i, x in enumerate(entries) if x != g.zero}
    shares = _shares(convoy, np.pad(own, (0, mutant.states - len(own))))
    kept = [convoy.of_residents(own) for own in mutant.survivals]
    flows = g.times(matrix, dict(enumerate(shares)))
    afters = [[g("mul", *pair) for pair in zip(own, shares, strict=True)] for own in kept]
    column, growth, sizes = _carry(convoy, shares, [flows[i] for i in range(len(shares))], afters)
    matrix |= {(i, i): g("sub", matrix.get((i, i), g.zero), growth) for i in range(len(shares))}
    return Lineage(
        column, shares, matrix, [[g("div", x, size) for x in own] for own, size in zip(kept, sizes, strict=True)]
    )


def carry_invader(convoy: Convoy, group: Group, inputs: Array, values: Array) -> list[int]:
    """A column for each way in which the absent group can arrive. `inputs` are the residents'."""
    system, g, free = convoy.system, convoy.graph, len(convoy.weather)
    whole, columns = with_everybody(system), []
    traits = np.append(inputs[free:], system.mean_field.inputs(whole.groups[len(system.groups) :], values)[free:])
    places = dict(enumerate([0, *[g.zero] * whole.dimension, *convoy.weather, *map(g.number, traits)]))
    for slot, density, typical in zip(system.slots, convoy.densities, system.typical, strict=True):
        places[1 + whole.slots.index(slot)] = g("div", density, g.number(typical))
    for slots in ways_to_arrive(system, group):
        shares, trace = _shares(convoy, np.ones(len(slots))), g.number(TRACE)
        rare = {1 + slot: g("mul", trace, share) for slot, share in zip(slots, shares, strict=True)}
        copied = Transplant(whole.graph, g, places | rare)
        changes = [
            whole.equations.slopes,
            *(state_after(whole, whole.graph, whole.density_nodes, x) for x in whole.jumps),
        ]
        flows, *afters = ([g("div", x, trace) for x in copied([own[slot] for slot in slots])] for own in changes)
        columns.append(_carry(convoy, shares, flows, afters)[0])
    return columns


def with_everybody(system: System) -> System:
    """Its first types are this system's, with a slot for each of their populations."""
    field = system.mean_field
    wholes = [field.whole(group) for group in system.groups]
    return everybody(field, wholes + [group for group in field.all_groups if group not in wholes])


def ways_to_arrive(system: System, group: Group) -> list[list[int]]:
    """The sets of slots in `with_everybody` that can be rare together, such as a host with and without its disease."""
    field, present = system.mean_field, set(map(int, system.populations))
    rare = {*group.populations, *partners(field, present, group)} - present
    starts = {frozenset(field.reached(present | {p}) & rare) for p in group.populations} | {frozenset(rare)}
    populations = with_everybody(system).populations
    return sorted([slot for slot, p in enumerate(populations) if p in start] for start in starts)


def _shares(convoy: Convoy, amounts: Array) -> list[int]:
    """Their errors are relative, since a share that one spell makes tiny may carry the next."""
    return [convoy.variable(x, None) for x in amounts / amounts.sum()] if len(amounts) > 1 else [convoy.graph.one]


def _carry(
    convoy: Convoy, shares: list[int], flows: list[int], afters: Sequence[list[int]]
) -> tuple[int, int, list[int]]:
    """Returns the column of the growth rate, its node, and the factor by which each jump changes the whole."""
    g, total = convoy.graph, convoy.graph.total(shares)
    growth, sizes = g("div", g.total(flows), total), [g.total(own) for own in afters]
    for i, share in enumerate(shares if len(shares) > 1 else ()):
        jumped = [g("where", size, g("div", own[i], size), share) for own, size in zip(afters, sizes, strict=True)]
        convoy.equation(share, g("sub", flows[i], g("mul", growth, share)), jumped)
    factors = [g("max", g("div", size, total), g.number(LEAST_SHARE)) for size in sizes]
    return convoy.tally(growth, [g("log", factor) for factor in factors]), growth, factors
