"""The attractors on a grid over the plane, each passed on from node to node."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.inventory import invasion_rates
from deterministic.plane.loci import Plane
from deterministic.regime import Regime, solve

Node = tuple[int, int]


def attractors_on_grid(plane: Plane, shape: Node, seeds: Iterable[tuple[Array, Regime]]) -> dict[Node, list[Regime]]:
    """`seeds` are attractors with their places."""
    last = np.array(shape) - 1
    found: dict[Node, list[Regime]] = {(i, j): [] for i, j in np.ndindex(*shape)}
    for place, seed in seeds:
        pending = deque([(tuple(np.rint(place * last).astype(int)), place, seed, False)])
        while pending:
            node, start, before, is_neighbour = pending.popleft()
            # Newton's method is dear on a cycle, and the like of it nearby is the same one.
            if node not in found or (is_neighbour and any(_resembles(before, known) for known in found[node])):
                continue
            regime = _carried(plane, before, start, node / last)
            if regime is None or any(known.matches(regime, 1e-4) for known in found[node]):
                continue
            if regime.stable and all(rate <= 0 for rate in invasion_rates(regime, plane.values(node / last)).values()):
                found[node].append(regime)
                steps = ((1, 0), (-1, 0), (0, 1), (0, -1))
                pending += [((node[0] + i, node[1] + j), node / last, regime, True) for i, j in steps]
    return found


def _resembles(first: Regime, second: Regime) -> bool:
    if first.system is not second.system or first.kind != second.kind:
        return False
    means = [regime.orbit.weights @ regime.orbit.states for regime in (first, second)]
    return bool(np.abs(means[0] - means[1]).max(initial=0) < 0.2 * (1 + 0.3 * first.amplitude))


def _carried(plane: Plane, regime: Regime, start: Array, end: Array, halvings: int = 2) -> Regime | None:
    system = regime.system
    found = solve(system, system.mean_field.inputs(system.groups, plane.values(end)), regime.nodes, regime.period)
    if (found is None or not found.stable) and halvings:
        halfway = _carried(plane, regime, start, (start + end) / 2, halvings - 1)
        return _carried(plane, halfway, (start + end) / 2, end, halvings - 1) if halfway and halfway.stable else None
    return found
