"""Drawing the members of a large population some events ahead, so that their rows are in the cache when needed.

What is drawn is a fraction of the way through the rows. It is independent of all that happens until it is used.
"""

from ibm.engine.compiling import inlined, kernel
from ibm.engine.exact.state import AHEAD, ExactState
from ibm.engine.lowering import prefetch
from ibm.engine.plan import COUNTS
from ibm.engine.variates import uniform

MANY = 40_000  # members, whose rows outgrow the nearer caches
DRIFT = 2  # rows by which the member may be off, once the count has changed


@kernel
def foresee_members(s: ExactState, population: int) -> None:
    s.turns[population] = 0
    for k in range(AHEAD if s.plan.populations[population].traits else 0):
        s.foreseen[population, k] = uniform(s)


@inlined
def next_member(s: ExactState, population: int, draw: float) -> int:
    """One at random, for a uniform `draw`."""
    n = s.values[COUNTS + population]
    if n >= MANY:
        later = min(max(int(draw * n), DRIFT), int(n) - 1 - DRIFT)
        prefetch(s.rows[population, later - DRIFT])
        prefetch(s.rows[population, later + DRIFT])
        turn = s.turns[population] = (s.turns[population] + 1) & (AHEAD - 1)
        draw, s.foreseen[population, turn] = s.foreseen[population, turn], draw
    return int(draw * n)
