"""Drawing the counts of rare types after a time, sixteen at once, as branching processes over their populations."""

from ibm.engine.compiling import inlined, kernel
from ibm.engine.leap.blocks import block
from ibm.engine.leap.lane_variates import by_inversion, uniforms
from ibm.engine.leap.lanes import Lanes, bits_of, greatest_of, lane_of, take_last, where
from ibm.engine.leap.propagators import all_lanes
from ibm.engine.leap.series import exp, log1p
from ibm.engine.leap.state import LeapState
from ibm.engine.leap.workspace import ALIVE, EVERYBODY, FOUNDERS, ODDS, SURVIVORS, YOUNG
from ibm.engine.variates import binomial, gamma, poisson

MOST_ADJUSTMENT = 0.2  # of the descendants' number; beyond it the wanted mean is the less exact of the two
FEW = 16  # so few are quicker to draw one by one
LEAST_ODDS = 1e-9  # clusters that are rarer make no difference


@kernel
def branch(s: LeapState, species: int, start: int, wanted: Lanes) -> None:
    """From FOUNDERS, ALIVE and EVERYBODY, with mean totals `wanted` and variances that are right to second order.

    Those alive at the start move and die by the exact law. Their descendants come in proportion to the time that
    they lived, and in clusters, since a newborn may itself give birth. Both are added to the counts of the block of
    types from `start` on.
    """
    first, broods, each = s.plan.species[species].populations_start, s.work.broods, all_lanes()
    n = s.plan.species[species].populations_stop - first
    alive, everybody, expected = s.work.propagators[ALIVE], s.work.propagators[EVERYBODY], 0.0
    for p in range(n):
        broods[SURVIVORS, p][each] = broods[YOUNG, p][each] = 0.0
    for q in range(n):
        founders, survival, fertility = broods[FOUNDERS, q][each], 0.0, 0.0
        for p in range(n):
            survival += alive[p, q][each]
            fertility += everybody[p, q][each] - alive[p, q][each]
        broods[ODDS, q][each] = fertility / max(survival, 0.5)
        lived = (founders + _move_founders(s, n, q)) / (1 + survival)
        for p in range(n):
            broods[YOUNG, p][each] += lived * (everybody[p, q][each] - alive[p, q][each])
        wanted, expected = wanted - founders * survival, expected + founders * fertility
    scale = where(abs(wanted - expected) < MOST_ADJUSTMENT * expected, wanted / expected, 1.0)
    for p in range(n):
        _add_clusters(s, p, scale * broods[YOUNG, p][each], max(broods[ODDS, p][each], LEAST_ODDS))
        s.weights[first + p][block(start, s.types[species])] += broods[SURVIVORS, p][each]


@inlined
def _move_founders(s: LeapState, n: int, q: int) -> Lanes:
    """Put those of one population where ALIVE takes them. Returns how many survive."""
    alive, survivors, each = s.work.propagators[ALIVE], s.work.broods[SURVIVORS], all_lanes()
    founders, total = s.work.broods[FOUNDERS, q][each], 0.0
    for p in range(n):
        total -= survivors[p][each]
    few = where(founders <= FEW, founders, 0.0)
    for k in range(int(greatest_of(few))):
        draw = where(k < few, uniforms(s), -1.0)
        for p in range(n):
            survivors[p][each] += where((draw >= 0) & (draw < alive[p, q][each]), 1.0, 0.0)
            draw -= alive[p, q][each]
    many = bits_of(founders > FEW)
    while many:
        lane, many = take_last(many)
        left, placed = lane_of(founders, lane), 0.0
        for p in range(n):
            chance = alive[p, q, lane]
            moved = binomial(s, left, min(chance / (1 - placed), 1.0)) if left > 0 and chance > 0 else 0.0
            survivors[p, lane] += moved
            left, placed = left - moved, min(placed + chance, 1.0)
    for p in range(n):
        total += survivors[p][each]
    return total


@inlined
def _add_clusters(s: LeapState, p: int, mean: Lanes, odds: Lanes) -> None:
    """Add a negative binomial number to the SURVIVORS, whose variance is mean * (1 + odds)."""
    counts, is_few = s.work.broods[SURVIVORS, p], (mean > 0) & (mean <= FEW) & (odds <= 1)
    if bits_of(is_few):
        few, own = where(is_few, mean, 0.0), where(is_few, odds, 1.0)
        last = 1 / (1 + own)
        counts[all_lanes()] += by_inversion(uniforms(s), exp(-few / own * log1p(own)), few * last, own * last)
    many = bits_of((mean > 0) & ~is_few)
    while many:
        lane, many = take_last(many)
        size, cluster = lane_of(mean, lane), lane_of(odds, lane)
        counts[lane] += poisson(s, gamma(s, size / cluster) * cluster if cluster > LEAST_ODDS else size)
