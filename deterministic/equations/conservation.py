"""Totals that no event changes, such as the hosts of a closed epidemic or a recycled nutrient.

Each makes a continuum of equilibria or cycles, one for every value. The mean field therefore gets a pull towards the
total at the start. The pull is zero there, so it changes no path, and it turns the neutral direction into a stable one.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.sparse.csgraph import connected_components

from deterministic.compiled.programs import Array
from deterministic.equations.flows import Flows, Resident
from deterministic.equations.graph import Graph
from ibm import InputError, Model


class Conserved(NamedTuple):
    weights: dict[int, float]  # by population
    total: float
    slopes: Array  # of the total, by each free parameter

    def in_words(self, model: Model) -> str:
        terms = (f"{f'{w:.6g} ' * (abs(w - 1) > 1e-9)}{model.populations[k].label}" for k, w in self.weights.items())
        return f"{' + '.join(terms)} is conserved, and stays as it starts"


def conserved_totals(model: Model, free: Sequence[str], loose: Collection[int]) -> list[Conserved]:
    """Those with positive weights, no population in common, and none of the `loose` populations."""
    changes, candidates = _net_changes(model, free), set(range(len(model.populations))) - set(loose)
    while candidates:  # an event that only adds, or only takes, rules out all that it touches
        own = ({k: x for k, x in change.items() if x and k in candidates} for change in changes)
        if not (ruled_out := {k for change in own if len({x > 0 for x in change.values()}) == 1 for k in change}):
            break
        candidates -= ruled_out
    if not (columns := sorted(candidates)):
        return []
    matrix = np.array([[change.get(k, 0.0) for k in columns] for change in [{}, *changes]])
    basis = null_space(matrix.T @ matrix, 1e-12)
    projection, found = basis @ basis.T, []
    count, labels = connected_components(np.abs(projection) > 1e-9)
    for members in (np.flatnonzero(labels == label) for label in range(count)):
        row = projection[members[0], members]
        if round(projection[members, members].sum()) == 1 and (row > 0).all():
            weights = {columns[k]: float(w) for k, w in zip(members, row / row.min(), strict=True)}
            if (slopes := _slopes(model, free, weights)) is not None and _total(model, weights) > 0:
                found.append(Conserved(weights, _total(model, weights), slopes))
    return found


def _net_changes(model: Model, free: Sequence[str]) -> list[dict[int, float]]:
    """Of each event that can happen. A litter that a free parameter sets must balance by itself."""
    counts = len(model.populations)
    graph, first = Graph(1 + counts + len(free) + len(model.traits)), 1 + counts + len(free)
    residents = [
        Resident(
            graph.one, {k: 1 + k for k in kind.populations}, tuple(first + model.traits.index(t) for t in kind.traits)
        )
        for kind in model.species
    ]
    flows, changes = Flows(graph, model, residents, {name: 1 + counts + k for k, name in enumerate(free)}), []
    for channel in model.channels:
        actors = [
            None if k is None else residents[model.populations[k].species] for k in (channel.focal, channel.partner)
        ]
        if flows.rate(channel, *actors) == graph.zero:
            continue
        change: dict[int, float] = defaultdict(float)
        for before, after in ((channel.focal, channel.focal_becomes), (channel.partner, channel.partner_becomes)):
            for population, amount in ((before, -1), (after, 1)):
                if population is not None:
                    change[population] += amount
        for birth in channel.births:
            if (litter := graph.numbers.get(flows.value(birth.litter))) is None:
                changes.append({birth.population: 1.0})
            else:
                change[birth.population] += litter
        changes.append(change)
    return changes


def _total(model: Model, weights: dict[int, float]) -> float:
    return sum(w * model.populations[k].initial for k, w in weights.items())


def _slopes(model: Model, free: Sequence[str], weights: dict[int, float]) -> Array | None:
    """None unless the total at the start is linear in the free parameters."""
    start, total = np.array([model.parameters[name] for name in free]), _total(model, weights)
    steps = 1e-3 * np.where(start, start, 1)

    def rise(shift: Array) -> float:
        return _total(model.with_changes(dict(zip(free, (start + shift).tolist(), strict=True))), weights) - total

    try:
        rises = np.array([rise(shift) for shift in np.diag(steps)])
        return rises / steps if not free or abs(rise(2 * steps) - 2 * rises.sum()) <= 1e-11 * total else None
    except InputError:
        return None
