"""Totals that no event changes, such as the hosts of a closed epidemic or a recycled nutrient.

Each makes a continuum of equilibria or cycles, one for every value. The mean field therefore gets a pull towards the
total at the start. The pull is zero there, so it changes no path, and it turns the neutral direction into a stable one.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, qr
from scipy.optimize import linprog

from deterministic.compiled.programs import Array
from deterministic.equations.flows import Flows, Resident
from deterministic.equations.graph import Graph
from deterministic.equations.jumps import involved
from ibm import InputError, Model

NEGLIGIBLE = 1e-10  # a weight, relative to the largest
HELD = 1e-7  # the relative error of a total at an equilibrium or on a cycle


class Conserved(NamedTuple):
    weights: Array  # by population
    total: float  # where the free parameters are 0
    slopes: Array  # of the total, by each free parameter
    is_exact: bool = True  # otherwise its gains and losses only cancel on average

    def in_words(self, model: Model) -> str:
        terms = (
            f"{'+-'[int(w < 0)]} {f'{abs(w):.6g} ' * bool(abs(abs(w) - 1) > 1e-9)}{population.label}"
            for w, population in zip(self.weights, model.populations, strict=True)
            if w
        )
        total = " ".join(terms).removeprefix("+ ")
        if self.is_exact:
            return f"{total} is conserved, and stays as it starts"
        return f"{total} gains as much as it loses, and stays as it starts; among individuals it drifts"


def conserved_totals(
    model: Model, free: Sequence[str], changes: list[dict[int, float]], loose: Collection[int], fixed: bool = False
) -> list[Conserved]:
    """A basis of those without any of the `loose` populations, with positive weights where that is possible.

    They are `fixed` if the free inputs change while time runs, and so have no say in the start.
    """
    candidates = set(range(len(model.populations))) - set(loose)
    while candidates:  # an event that changes only one of them rules it out
        touched = ([k for k, x in change.items() if x and k in candidates] for change in changes)
        if not (ruled_out := {own[0] for own in touched if len(own) == 1}):
            break
        candidates -= ruled_out
    if not (columns := sorted(candidates)):
        return []
    matrix = np.unique([[change.get(k, 0.0) for k in columns] for change in [{}, *changes]], axis=0)
    found = []
    for row in _plain_basis(matrix / np.maximum(np.abs(matrix).max(axis=1, keepdims=True), 1e-300)):
        weights = np.zeros(len(model.populations))
        weights[columns] = row
        if (slopes := np.zeros(len(free)) if fixed else _slopes(model, free, weights)) is not None:
            at_start = slopes @ [model.parameters[name] for name in free]
            found.append(Conserved(weights, _total(model, weights) - float(at_start), slopes))
    return found


def with_balanced(exact: list[Conserved], balanced: list[Conserved]) -> list[Conserved]:
    """The exact totals, and those others that do not follow from them."""
    found = list(exact)
    for total in balanced:
        if np.linalg.matrix_rank(np.array([own.weights for own in (*found, total)]), 1e-8) > len(found):
            found.append(total._replace(is_exact=False))
    return found


def _plain_basis(matrix: Array) -> list[Array]:
    """Of the vectors that the matrix sends to zero: first the smallest that have no negative entry."""
    basis, rows = null_space(matrix, NEGLIGIBLE).T, list[Array]()

    def add(row: Array) -> None:
        row = np.where(np.abs(row) > NEGLIGIBLE * np.abs(row).max(), row, 0)
        row = row / np.abs(row[row != 0]).min() * np.sign(row[row != 0][0])
        if np.linalg.matrix_rank(np.array([*rows, row]), 1e-8) > len(rows):
            rows.append(np.where(np.abs(row - np.rint(row)) < 1e-9, np.rint(row), row))

    for k in range(matrix.shape[1]):
        if len(rows) < len(basis) and np.abs(basis[:, k]).max() > NEGLIGIBLE:
            bounds = [(float(j == k), None) for j in range(matrix.shape[1])]
            if (least := linprog(np.ones(len(bounds)), A_eq=matrix, b_eq=0 * matrix[:, 0], bounds=bounds)).success:
                add(least.x)
    if len(rows) < len(basis):
        for row in np.linalg.solve(basis[:, qr(basis, pivoting=True)[2][: len(basis)]], basis):
            add(row)
    return rows


def counters(model: Model, changes: list[dict[int, float]]) -> set[int]:
    """The populations that only grow and that nothing depends on, such as a tally of cases."""
    acting = {k for channel in model.channels for k in (channel.focal, channel.partner)}
    formulas = (formula for channel in model.channels for formula in channel.formulas)
    acting |= {x.value for formula in formulas for x in formula.walk() if x.op in ("density", "sum")}
    acting |= {k for intervention in model.recurring for k in involved(intervention)}
    return {k for change in changes for k, amount in change.items() if amount > 0} - acting


def pulls(totals: Sequence[Conserved], flows: Flows, pace: float) -> dict[int, int]:
    """The death rate of each population that draws the totals back."""
    g, rates = flows.graph, dict[int, int]()
    for total in totals:
        rises = (g("mul", g.number(slope), node) for slope, node in zip(total.slopes, flows.free.values(), strict=True))
        wanted = g.total([g.number(total.total), *rises])
        above, below = (
            g.total(g("mul", g.number(sign * w), flows.density(k)) for k, w in enumerate(total.weights) if sign * w > 0)
            for sign in (1, -1)
        )
        above, below = g("add", above, g("max", g("neg", wanted), g.zero)), g("add", below, g("max", wanted, g.zero))
        excess = g("where", g("lt", g.zero, g("min", above, below)), g("log", g("div", above, below)), g.zero)
        for k in map(int, np.flatnonzero(total.weights)):
            strength = g.number(pace * total.weights[k] / np.abs(total.weights).max())
            rates[k] = g("add", rates.get(k, g.zero), g("mul", strength, excess))
    return rates


def totals_hold(totals: Sequence[Conserved], densities: Array, parameters: Array) -> bool:
    wanted = (x.total + x.slopes @ parameters for x in totals)
    return all(
        abs(x.weights @ densities - value) <= HELD * (np.abs(x.weights) @ densities + abs(value) + 1e-6 * abs(x.total))
        for x, value in zip(totals, wanted, strict=True)
    )


def net_changes(model: Model, free: Sequence[str]) -> list[dict[int, float]]:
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


def _total(model: Model, weights: Array) -> float:
    return float(weights @ [population.initial for population in model.populations])


def _slopes(model: Model, free: Sequence[str], weights: Array) -> Array | None:
    """None unless the total at the start is linear in the free parameters."""
    start, total = np.array([model.parameters[name] for name in free]), _total(model, weights)
    steps = 1e-3 * np.where(start, start, 1)

    def rise(shift: Array) -> float:
        return _total(model.with_changes(dict(zip(free, (start + shift).tolist(), strict=True))), weights) - total

    try:
        rises = np.array([rise(shift) for shift in np.diag(steps)])
        return (
            rises / steps
            if not free or abs(rise(2 * steps) - 2 * rises.sum()) <= 1e-11 * _total(model, np.abs(weights))
            else None
        )
    except InputError:
        return None
