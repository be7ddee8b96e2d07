"""Working arrays of the leap engine. Nothing in them outlasts a call, so checkpoints and clones leave them out."""

from typing import Annotated

import numpy as np
from numba import types
from numpy.typing import NDArray

from ibm.engine.leap.blocks import whole_blocks
from ibm.engine.leap.lanes import LANES
from ibm.engine.leap.reactions import any_choice, mixed_species, most_reactions
from ibm.engine.lowering import ArrayType
from ibm.engine.plan import Plan
from ibm.engine.structs import Floats, Floats2, Floats3, Ints, Struct, zeros

Floats4 = Annotated[NDArray[np.float64], ArrayType(types.float64, 4)]

MOST_STIFF_POPULATIONS = 64  # an implicit step multiplies dense matrices of this size
MOST_STIFF_NUMBERS = 10_000_000  # that it keeps by type

# Rows of `cells`. KNOWN is the explicit part of a stage, and FIRST the first stage.
START, NOISE, KNOWN, FIRST, END, UPDATE, SPARE = range(7)
# Where `generators` has moves and deaths; the births follow.
NOW, AT_STRIDE_START = 0, 2
# In `propagators`. The first two: where one individual of each population is expected, alone and with its young.
ALIVE, EVERYBODY, FIRST_HALF, SECOND_HALF, GENERATOR, PRODUCT = range(6)
FOUNDERS, SURVIVORS, YOUNG, ODDS = range(4)  # in `broods`


class Workspace(Struct):
    capacity: int  # of the engine, in types
    is_mixed: Ints  # by species, as `mixed_species` says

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
    generators: Floats4  # by layer, population, another of its species' populations, and type
    columns: Floats3  # by nudged population, population and type
    coupling: Floats2
    totals_jacobian: Floats2
    matrices: Floats3  # spare ones
    vectors: Floats2

    # Rare types as branching processes, by their species' populations and by lane.
    propagators: Floats4
    broods: Floats3

    # A stride.
    is_striding: bool
    all_types: Ints  # by species, with the bystanders, which lie beyond the engine's `types`
    hosts: Ints  # by species: the type among which they are counted meanwhile
    stride_counts: Floats2  # by population, at the start: all its individuals, and the host's

    def __init__(self, plan: Plan, capacity: int) -> None:
        n, channels, species = len(plan.populations), len(plan.channels), len(plan.species)
        states = int((plan.species["populations_stop"] - plan.species["populations_start"]).max())
        self.capacity = capacity
        self.jacobian, self.influence = zeros((n, n)), zeros((n, n))
        self.firings = zeros(most_reactions(plan))
        self.is_exact, self.mean_flows = zeros(most_reactions(plan), np.int64), zeros(channels)
        self.flow_slopes = zeros(channels)
        self.is_mixed = mixed_species(plan)
        # A rare type that mixes with others, or chooses its like, is no branching process of its own.
        n *= n <= MOST_STIFF_POPULATIONS and not (self.is_mixed.any() or any_choice(plan))
        self.most_types = MOST_STIFF_NUMBERS // (4 * channels + n * (SPARE + 1 + 5 * states + n)) if n else 0
        self.most_types -= self.most_types % LANES
        room = min(capacity, self.most_types)
        self.hazards, self.mean_hazards = zeros((channels, 2, room)), zeros((channels, 2, room))
        self.is_rare, self.commonest = zeros((species, room)), zeros(species, np.int64)
        self.cells, self.columns = zeros((SPARE + 1, n, room)), zeros((n, n, room))
        self.blocks, self.generators = zeros((room, n, states)), zeros((4, n, states, room))
        self.coupling, self.totals_jacobian = zeros((n, whole_blocks(n))), zeros((n, whole_blocks(n)))
        self.matrices, self.vectors = zeros((2, n, whole_blocks(n))), zeros((4, n))
        states *= n > 0 and plan.most_traits > 0
        self.propagators, self.broods = zeros((PRODUCT + 1, states, states, LANES)), zeros((ODDS + 1, states, LANES))
        self.all_types, self.hosts = zeros(species, np.int64), zeros(species, np.int64)
        self.stride_counts = zeros((2, n))
