"""Lande's equation: the mean trait moves at the variance times the selection gradient."""

import math

from deterministic.equations.flows import Flows, Resident
from ibm.language.parts import Trait

BOUND_RATE = 1e5  # at which the mean comes to rest at a bound


def lande_slopes(flows: Flows, resident: Resident, trait: Trait, mean: int, growth: int, spare: int) -> list[int]:
    """The slopes of the node `mean` and of the variables after it.

    Those hold, for each population but the first, its share times the excess of its own mean. They
    let selection in one state reach the whole species as the individuals move on.
    """
    g, shares = flows.graph, resident.shares
    others = list(range(mean + 1, mean + len(shares)))
    excess = dict(zip(shares, [g("neg", g.total(others)), *others], strict=True))
    # The spare variable stays 0, and tells the individual's own trait from that of the others.
    traits = tuple(g("add", x, spare) if x == mean else x for x in resident.traits)
    matrix = flows.matrix(Resident(resident.total, shares, traits))
    selection = {key: row[0] for key, row in zip(matrix, g.derivatives([*matrix.values()], [spare]), strict=True)}
    carried, selected, arrivals = g.times(matrix, excess), g.times(selection, shares), flows.arrivals()
    gains = {}
    for p in shares:
        brought = g("mul", g("div", arrivals.get(p, g.zero), resident.total), g("sub", g.number(trait.initial), mean))
        gains[p] = g.total([carried[p], g("mul", g.number(trait.variance), selected[p]), brought])
    speed = g.total(gains.values())
    changes = [g("sub", gains[p], g("add", g("mul", growth, excess[p]), g("mul", shares[p], speed))) for p in shares]
    for op, bound in (("max", trait.min), ("min", trait.max)):
        if math.isfinite(bound):
            held = g(op, speed, g("mul", g.number(BOUND_RATE), g("sub", g.number(bound), mean)))
            # Only outward motion is held. Where selection vanishes at the bound, a kink would stall the integrator.
            inward = g("lt", g.zero, speed) if op == "max" else g("lt", speed, g.zero)
            speed = g("where", inward, speed, held)
    return [speed, *changes[1:]]
