"""What the exact engine holds for the direct way, which a model with lives neither has nor compiles."""

from weakref import WeakKeyDictionary

import numpy as np

from ibm.engine.compiling import only_for
from ibm.engine.exact.direct_code import DirectCode
from ibm.engine.exact.state import ExactState
from ibm.engine.plan import Plan
from ibm.engine.structs import Floats, Floats2, zeros

# Costs are in the units of `effort`. That of a direct event grows with the operators and channels of the model.
EVENT_COST, OPERATOR_COST, CHANNEL_COST = 1.8, 0.03, 0.15
MOST_COST = 25.0  # beyond it the brackets do as well, even for a few individuals
FEW = 500  # individuals in all, with which a replicate starts in the direct way
REVIEW_EFFORT = 4000.0  # over which the cost of a way is measured
MARGIN = 1.1  # by which it must exceed that of the other

_CODES: WeakKeyDictionary[Plan, DirectCode] = WeakKeyDictionary()


class DirectState(ExactState):
    direct: DirectCode
    part_bounds: Floats2
    is_direct: bool
    pick: float  # uniform, for the next proposal
    direct_events: float  # so far

    direct_cost: float  # of an event, if no proposal is rejected
    few: float
    review_effort: float
    margin: float
    spent: float  # since the last review
    events_at_review: float
    next_review: float  # the events at which the direct way stops for one
    rival_cost: float  # of an event in the other way, when that was last taken
    patience: float  # the reviews for which that still counts

    def __init__(self, plan: Plan, sample_times: Floats) -> None:
        super().__init__(plan, sample_times)
        self.direct_cost = _cost(plan)
        self.part_bounds = zeros((len(self.direct.parts), 2))
        self.few, self.review_effort, self.margin = FEW, REVIEW_EFFORT, MARGIN

    def adopt(self, plan: Plan) -> None:
        """An intervention may change the size of a litter, which the generated function holds."""
        super().adopt(plan)
        if plan not in _CODES:
            _CODES[plan] = DirectCode(plan if len(plan.channels) and _cost(plan) <= MOST_COST else None)
        self.direct = _CODES[plan]


def _cost(plan: Plan) -> float:
    operators = len(np.unique(plan.tape["result"]))
    return EVENT_COST + OPERATOR_COST * operators + CHANNEL_COST * len(plan.channels)


with_direct_way = only_for(DirectState)
