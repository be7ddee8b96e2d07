"""Working arrays of the leap engine. Nothing in them outlasts a step, so checkpoints and clones leave them out."""

import numpy as np

from ibm.engine.leap.reactions import most_reactions
from ibm.engine.plan import Plan
from ibm.engine.structs import Floats, Floats2, Floats3, Ints, Struct, zeros

MOST_STIFF_POPULATIONS = 64  # an implicit step multiplies dense matrices of this size
MOST_STIFF_NUMBERS = 10_000_000  # that it keeps by type

# Rows of `cells`. KNOWN is the explicit part of a stage, and FIRST the first stage.
START, NOISE, KNOWN, FIRST, END, UPDATE, SPARE = range(7)


class Workspace(Struct):
    capacity: int  # of the engine, in types

    # What a probe finds, by nudged and affected population.
    jacobian: Floats2  # of per-capita rates, against the logarithm of the count
    influence: Floats2  # of one more individual on a relative growth rate
    flow_slopes: Floats  # by channel

    # The implicit step.
    most_types: int
    is_exact: Ints  # by reaction
    firings: Floats
    mean_flows: Floats  # by channel, over the step
    hazards: Floats3  # by channel, role and type: events per individual and time
    mean_hazards: Floats3
    is_rare: Floats2  # by species and type
    commonest: Ints  # by species
    cells: Floats3  # by START ... SPARE, population and type
    blocks: Floats3  # by type, population and another of its species' populations
    columns: Floats3  # by nudged population, population and type
    coupling: Floats2
    totals_jacobian: Floats2
    matrices: Floats3  # four spare ones
    vectors: Floats2  # the same

    def __init__(self, plan: Plan, capacity: int) -> None:
        n, channels, species = len(plan.populations), len(plan.channels), len(plan.species)
        states = int((plan.species["populations_stop"] - plan.species["populations_start"]).max())
        self.capacity = capacity
        self.jacobian, self.influence = zeros((n, n)), zeros((n, n))
        self.firings = zeros(most_reactions(plan))
        self.is_exact, self.mean_flows = zeros(most_reactions(plan), np.int64), zeros(channels)
        self.flow_slopes = zeros(channels)
        n *= n <= MOST_STIFF_POPULATIONS
        self.most_types = MOST_STIFF_NUMBERS // (4 * channels + n * (SPARE + 1 + states + n)) if n else 0
        types = min(capacity, self.most_types)
        self.hazards, self.mean_hazards = zeros((channels, 2, types)), zeros((channels, 2, types))
        self.is_rare, self.commonest = zeros((species, types)), zeros(species, np.int64)
        self.cells, self.columns = zeros((SPARE + 1, n, types)), zeros((n, n, types))
        self.blocks = zeros((types, n, states))
        self.coupling, self.totals_jacobian = zeros((n, n)), zeros((n, n))
        self.matrices, self.vectors = zeros((4, n, n)), zeros((4, n))
