"""Invasion fitness: the growth rate of a rare type among residents of its own species."""

from functools import cached_property

import numpy as np

from deterministic.compiled.programs import Array, Program, evaluate
from deterministic.ecology.limit_sets import Regime
from deterministic.ecology.linear_growth import growth_rates, reachable
from deterministic.equations.flows import Resident
from deterministic.equations.graph import KINKS, STEPS
from deterministic.equations.groups import Group
from deterministic.equations.pulses import Pulses
from deterministic.equations.system import System
from deterministic.errors import Undecided


class Mutant:
    """The programs for a rare type that descends from `group`. Their last inputs are its traits.

    Its `populations` are the group's, and then any that only other traits than the residents' would lead to.
    """

    def __init__(self, system: System, group: Group) -> None:
        self.system, self.group, self.graph = system, group, system.graph
        self.traits = tuple(range(system.spare, system.spare + len(system.model.species[group.species].traits)))
        self.populations = list(group.populations)
        while True:
            rare = Resident(self.graph.one, dict.fromkeys(self.populations, self.graph.one), self.traits)
            matrix = system.flows.matrix(rare)
            if not (more := {target for target, _ in matrix} - {*self.populations, *system.mean_field.counters}):
                break
            self.populations += sorted(more)
        self.states, self.experiences = len(self.populations), list(system.flows.experiences(rare))
        self.entries = [matrix.get((i, j), self.graph.zero) for i in self.populations for j in self.populations]
        self.matrix = self.graph.program(self.entries)
        self.strays = self.states > len(group.populations)

    @classmethod
    def of(cls, system: System, group: Group) -> "Mutant":
        return system.built.once(cls, system, group)

    @cached_property
    def is_rough(self) -> bool:
        """Whether its fitness may have a step or a kink."""
        g, reading = self.graph, {*self.traits, *self.graph.reading(self.entries, self.traits)}
        chooses = any(g.nodes[node][0] == "where" and g.nodes[node][1][0] in reading for node in reading)
        return self.strays or chooses or any(g.nodes[node][0] in (*KINKS, *STEPS) for node in reading)

    @cached_property
    def own_switches(self) -> Program:
        """The two sides of each comparison that reads both densities and its traits."""
        g = self.graph
        switches = set(g.reading(self.entries, self.system.density_nodes, STEPS))
        own = [node for node in g.reading(self.entries, self.traits, STEPS) if node in switches]
        return g.program([side for node in own for side in g.nodes[node][1]])

    @cached_property
    def thresholds(self) -> Program:
        """The gap of each comparison that reads its traits, and neither a density nor the time."""
        g = self.graph
        switches = set(g.reading(self.entries, [0, *self.system.density_nodes], STEPS))
        return g.program(g.gaps(x for x in g.reading(self.entries, self.traits, STEPS) if x not in switches))

    @cached_property
    def pulses(self) -> Pulses:
        return Pulses(self.graph, self.entries, self.system.dimension)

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
        return self.graph.program([event.hazard for event in self.experiences])


def _inputs(regime: Regime, traits: Array) -> Array:
    return np.hstack([np.broadcast_to(regime.inputs, (len(traits), len(regime.inputs))), traits])


def along(regime: Regime, program: Program, traits: Array, at_nodes: bool = False) -> Array:
    """A mutant's program, by row of `traits` and state of the orbit, or else node."""
    times, states = (regime.node_times, regime.nodes) if at_nodes else regime.orbit[:2]
    return evaluate(*program, np.ascontiguousarray(states), np.ascontiguousarray(_inputs(regime, traits)), times)


def resolved(regime: Regime, group: Group, traits: Array) -> Regime:
    """With an orbit that suits each row of traits, since a mutant may keep other seasons than the residents."""
    if not regime.is_forced:
        return regime
    return regime.resolving(Mutant.of(regime.system, group).pulses, _inputs(regime, traits))


def mutant_matrices(regime: Regime, group: Group, traits: Array) -> Array:
    """By row of `traits`, as `linear_growth` takes them."""
    mutant = Mutant.of(regime.system, group)
    matrices = along(regime, mutant.matrix, traits).reshape(len(traits), -1, mutant.states, mutant.states)
    for own in matrices if mutant.strays else ():
        # How well it would do where it never comes does not count.
        never = np.setdiff1d(range(mutant.states), reachable(own, list(range(len(group.populations)))))
        own[:, :, never] = 0
        own[:, never, never] = -2 * mutant.states * np.abs(own).max() - regime.system.mean_field.pace
    if regime.orbit.jumps:
        for (row, _), shares in zip(regime.orbit.jumps, regime.at_jumps(mutant.survivals), strict=True):
            matrices[:, row : row + 2] = np.diag(shares)
    return matrices


def fitness(regime: Regime, group: Group, traits: Array) -> Array:
    """The long-term growth rate for each row of traits; NaN where a rate is not a number."""
    regime = resolved(regime, group, traits)
    return growth_rates(regime, mutant_matrices(regime, group, traits))
