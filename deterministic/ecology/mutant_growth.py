"""Invasion fitness: the growth rate of a rare type among residents of its own species."""

from functools import cached_property

import numpy as np

from deterministic.ages.mutants import AgedMutant
from deterministic.compiled.programs import Array, Program, evaluate
from deterministic.ecology.limit_sets import Regime
from deterministic.ecology.linear_growth import growth_rates, reachable
from deterministic.equations.flows import Resident
from deterministic.equations.graph import KINKS, STEPS
from deterministic.equations.groups import Group
from deterministic.equations.pulses import Pulses
from deterministic.equations.system import System
from deterministic.errors import Undecided
from ibm.language.descent import Block
from ibm.language.formula import AGE


class Mutant:
    """The programs for a rare type that descends from `group`. Their last inputs are its traits.

    Its `populations` are the group's, and then any that only other traits than the residents' would lead to.
    Where traits are handed on apart, it is the line of its values of one `block`.
    """

    def __init__(self, system: System, group: Group, block: Block | None) -> None:
        self.system, self.group, self.graph, self.block = system, group, system.graph, block
        self.traits = tuple(range(system.spare, system.spare + len(system.model.species[group.species].traits)))
        self.populations = list(group.populations)
        while True:
            rare = Resident(self.graph.one, dict.fromkeys(self.populations, self.graph.one), self.traits)
            matrix = system.flows.matrix(rare, block)
            if not (more := {target for target, _ in matrix} - {*self.populations, *system.mean_field.counters}):
                break
            self.populations += sorted(more)
        self.states, self.experiences = len(self.populations), list(system.flows.experiences(rare, block))
        self.entries = [matrix.get((i, j), self.graph.zero) for i in self.populations for j in self.populations]
        self.matrix = self.graph.program(self.entries)
        self.strays = self.states > len(group.populations)
        self.dormant = [k for k, population in enumerate(self.populations) if block and population in block.dormant]

    @classmethod
    def of(cls, system: System, group: Group, trait: int | None = None) -> "Mutant":
        """The line of this trait; by default, of one that mutates."""
        return system.built.once(cls, system, group, system.mean_field.block_of(group.species, trait))

    @cached_property
    def lines(self) -> list["Mutant"]:
        """One for each block."""
        blocks = self.system.mean_field.blocks[self.group.species]
        return [Mutant.of(self.system, self.group, block.traits[0]) for block in blocks] or [self]

    @cached_property
    def _all_entries(self) -> list[int]:
        return [entry for line in self.lines for entry in line.entries]

    @cached_property
    def is_rough(self) -> bool:
        """Whether its fitness may have a step or a kink."""
        g, reading = self.graph, {*self.traits, *self.graph.reading(self._all_entries, self.traits)}
        chooses = any(g.nodes[node][0] == "where" and g.nodes[node][1][0] in reading for node in reading)
        strays = any(line.strays for line in self.lines)
        if self.system.ages and self.system.mean_field.ageing.may_reorder(self.group.species):
            return True
        return strays or chooses or any(g.nodes[node][0] in (*KINKS, *STEPS) for node in reading)

    @cached_property
    def own_switches(self) -> Program:
        """The two sides of each comparison that reads both densities and its traits."""
        g = self.graph
        switches = set(g.reading(self._all_entries, self.system.density_nodes, STEPS))
        own = [node for node in g.reading(self._all_entries, self.traits, STEPS) if node in switches]
        return g.program([side for node in own for side in g.nodes[node][1]])

    @cached_property
    def choices(self) -> Program:
        """For each resident who chooses among its kind by their traits, the total weight of the possible partners."""
        flows, totals = self.system.flows, list[int]()
        for channel in self.system.model.channels:
            if channel.choice and channel.partner in self.group.populations and AGE not in channel.choice.reads:
                choosers = flows.members[channel.focal or 0] if "partner" in channel.choice.reads else []
                totals += [flows.pool(channel, focal) for focal in choosers]
        return self.graph.program(totals)

    @cached_property
    def thresholds(self) -> Program:
        """The gap of each comparison that reads its traits, and neither a density nor the time."""
        g = self.graph
        switches = set(g.reading(self._all_entries, [0, *self.system.density_nodes], STEPS))
        return g.program(g.gaps(x for x in g.reading(self._all_entries, self.traits, STEPS) if x not in switches))

    @cached_property
    def pulses(self) -> Pulses:
        return Pulses(self.graph, self._all_entries, self.system.dimension)

    @cached_property
    def sets_a_date(self) -> bool:
        """Whether its traits move the time at which a rate jumps, which the rates' derivatives do not show."""
        return any(k >= self.system.input_count for k in self.pulses.timing_inputs)

    @cached_property
    def survivals(self) -> list[list[int]]:
        """By kind of jump, the share that is kept of each of its populations."""
        strays = self.populations[len(self.group.populations) :]
        for x in self.system.mean_field.jumps:
            if any(action.kind != "add" and {*action.populations} & {*strays} for action in x.actions):
                raise Undecided(f"{x.name} removes individuals from where only mutants live; simulate individuals")
        return [[jump.kept.get(k, self.graph.one) for k in self.populations] for jump in self.system.jumps]

    @cached_property
    def selection(self) -> Program:
        return self.graph.program([entry for row in self.graph.derivatives(self.entries, self.traits) for entry in row])

    @cached_property
    def life(self) -> Program:
        """Each experience's hazard, followed by its litters."""
        return self.graph.program([x for e in self.experiences for x in (e.hazard, *(n for _, n in e.offspring))])

    @cached_property
    def hazards(self) -> Program:
        return self.graph.program([event.hazard for line in self.lines for event in line.experiences])


def _inputs(regime: Regime, traits: Array) -> Array:
    return np.hstack([np.broadcast_to(regime.inputs, (len(traits), len(regime.inputs))), traits])


def along(regime: Regime, program: Program, traits: Array, at_nodes: bool = False) -> Array:
    """A mutant's program, by row of `traits` and state of the orbit, or else node."""
    times, states = (regime.node_times, regime.nodes) if at_nodes else regime.orbit[:2]
    return evaluate(*program, np.ascontiguousarray(states), np.ascontiguousarray(_inputs(regime, traits)), times)


def aged_mutant(regime: Regime, group: Group) -> AgedMutant:
    return AgedMutant(regime.stationary, regime.system.groups.index(group), regime.system.mean_field.counters)


def resolved(regime: Regime, group: Group, traits: Array) -> Regime:
    """With an orbit that suits each row of traits, since a mutant may keep other seasons than the residents."""
    if not regime.is_forced:
        return regime
    return regime.resolving(Mutant.of(regime.system, group).pulses, _inputs(regime, traits))


def mutant_matrices(regime: Regime, group: Group, traits: Array, trait: int | None = None) -> Array:
    """By row of `traits`, as `linear_growth` takes them, for the line of `trait`."""
    mutant = Mutant.of(regime.system, group, trait)
    matrices = along(regime, mutant.matrix, traits).reshape(len(traits), -1, mutant.states, mutant.states)
    unfelt = mutant.dormant if len(mutant.dormant) < mutant.states else []
    if mutant.strays or unfelt:
        # How well it would do where it never comes does not count, nor how it lingers where it is never felt.
        ignored = np.full((len(traits), mutant.states), mutant.strays)
        for row, own in enumerate(matrices if mutant.strays else ()):
            ignored[row, reachable(own, list(range(len(group.populations))))] = False
        ignored[:, unfelt] = True
        rows, states = np.nonzero(ignored)
        matrices[rows, :, :, states] = 0
        decay = 2 * mutant.states * np.abs(matrices).max(axis=(1, 2, 3)) + regime.system.mean_field.pace
        matrices[rows, :, states, states] = -decay[rows, None]
    if regime.orbit.jumps:
        for (row, _), shares in zip(regime.orbit.jumps, regime.at_jumps(mutant.survivals), strict=True):
            matrices[:, row : row + 2] = np.diag(shares)
    if len(mutant.lines) > 1 and {*regime.system.blocks_apart(group.species, regime.inputs)} - {mutant.block}:
        matrices[:] = np.nan  # its descendants would be of several types
    return matrices


def fitness(regime: Regime, group: Group, traits: Array) -> Array:
    """The long-term growth rate for each row of traits; NaN where a rate is not a number.

    A mutant in several blocks of traits is soon taken apart, so its rate is that of the best of the parts.
    """
    if regime.system.ages:
        return aged_mutant(regime, group).growth_rates(traits)
    regime, blocks = resolved(regime, group, traits), regime.system.mean_field.blocks[group.species]
    if len(blocks) < 2:
        return growth_rates(regime, mutant_matrices(regime, group, traits))
    resident = regime.inputs[regime.system.trait_inputs[regime.system.groups.index(group)]]
    offsets, apart = traits - resident, regime.system.blocks_apart(group.species, regime.inputs)
    rates = np.full(len(traits), -np.inf)
    for block in blocks:
        is_own = np.isin(range(traits.shape[1]), block.traits)
        is_resident = ~offsets.any(axis=1) & (block == blocks[0] and not apart)
        if (rows := offsets[:, is_own].any(axis=1) | is_resident | (block in apart)).any():
            parts = np.where(is_own, traits, resident)[rows]
            rates[rows] = np.maximum(
                rates[rows], growth_rates(regime, mutant_matrices(regime, group, parts, block.traits[0]))
            )
    return rates


def best_part(regime: Regime, k: int, traits: Array) -> Array:
    """Of a mutant of type `k` in several blocks of traits: the mutant in one of them that does best."""
    system = regime.system
    group, resident = system.groups[k], regime.inputs[system.trait_inputs[k]]
    masks = (np.isin(range(len(traits)), block.traits) for block in system.mean_field.blocks[group.species])
    parts = np.array([np.where(own, traits, resident) for own in masks if (traits != resident)[own].any()])
    return traits if len(parts) < 2 else parts[np.argmax(fitness(regime, group, parts))]
