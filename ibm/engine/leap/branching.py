"""Drawing the counts of one rare type after a time, as a branching process over its species' populations."""

import math

from ibm.engine.compiling import inlined, kernel
from ibm.engine.leap.linearised import load_generator
from ibm.engine.leap.matrices import exponentiate
from ibm.engine.leap.state import LeapState
from ibm.engine.structs import Floats2
from ibm.engine.variates import binomial, gamma, poisson, uniform

# In the workspace's `matrices`: where one individual of each population is expected to be, alone and with its young.
ALIVE, EVERYBODY = 2, 3
MOST_ADJUSTMENT = 0.2  # of the descendants' number; beyond it the wanted mean is the less exact of the two
FEW = 12  # so few are quicker to draw one by one


@inlined
def propagate(s: LeapState, layer: int, species: int, i: int, duration: float, result: Floats2) -> int:
    """The exponential of a type's generator over a time. Returns its number of rows."""
    n = load_generator(s, layer, species, i, duration, s.work.matrices[0])
    exponentiate(s.work.matrices[0], result, s.work.matrices[1], n)
    return n


@kernel
def branch(s: LeapState, species: int, i: int, wanted: float) -> None:
    """From ALIVE and EVERYBODY, with a mean total of `wanted`, and a variance that is right to second order.

    Those alive at the start move and die by the exact law. Their descendants come in proportion to the time that
    they lived, and in clusters, since a newborn may itself give birth.
    """
    work, first = s.work, s.plan.species[species].populations_start
    n = s.plan.species[species].populations_stop - first
    alive, everybody = work.matrices[ALIVE], work.matrices[EVERYBODY]
    young, odds, starts = work.vectors[0], work.vectors[1], work.matrices[0, 0]
    expected = 0.0
    for q in range(n):
        starts[q], s.weights[first + q, i], young[q] = s.weights[first + q, i], 0.0, 0.0
    for q in range(n):
        founders, survival, fertility = starts[q], 0.0, 0.0
        for p in range(n):
            survival, fertility = survival + alive[p, q], fertility + (everybody[p, q] - alive[p, q])
        odds[q] = fertility / max(survival, 0.5)
        if founders > 0:
            lived = (founders + _move_founders(s, first, n, i, q, founders)) / (1 + survival)
            for p in range(n):
                young[p] += lived * (everybody[p, q] - alive[p, q])
            wanted, expected = wanted - founders * survival, expected + founders * fertility
    scale = wanted / expected if abs(wanted - expected) < MOST_ADJUSTMENT * expected else 1.0
    for p in range(n):
        if young[p] > 0:
            s.weights[first + p, i] += _in_clusters(s, scale * young[p], odds[p])


@inlined
def _move_founders(s: LeapState, first: int, n: int, i: int, q: int, founders: float) -> float:
    """Put those of one population where ALIVE takes them. Returns how many survive."""
    alive, left = s.work.matrices[ALIVE], founders
    if founders <= FEW:
        for _ in range(int(founders)):
            draw = uniform(s)
            for p in range(n):  # with no branch, since none could be predicted
                is_here = (draw >= 0) & (draw < alive[p, q])
                s.weights[first + p, i] += is_here
                draw, left = draw - alive[p, q], left - is_here
        return founders - left
    placed = 0.0
    for p in range(n):
        moved = binomial(s, left, min(alive[p, q] / (1 - placed), 1.0)) if left > 0 and alive[p, q] > 0 else 0.0
        s.weights[first + p, i] += moved
        left, placed = left - moved, min(placed + alive[p, q], 1.0)
    return founders - left


@inlined
def _in_clusters(s: LeapState, mean: float, odds: float) -> float:
    """A negative binomial number, whose variance is mean * (1 + odds)."""
    if not odds > 1e-9:
        return poisson(s, mean)
    if mean > FEW or odds > 1:
        return poisson(s, gamma(s, mean / odds) * odds)
    draw = uniform(s)
    if draw < 1 - mean:  # the chance of none is at least that
        return 0.0
    k, mass = 0.0, math.exp(-mean / odds * math.log1p(odds))
    while draw >= mass > 0:
        draw -= mass
        mass *= (mean + k * odds) / ((1 + odds) * (k + 1))
        k += 1
    return k
