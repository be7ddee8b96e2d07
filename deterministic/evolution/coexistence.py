"""The trait evolution plot: where two types coexist, and how selection moves them there."""

import itertools
from collections.abc import Mapping

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.ecology.limit_sets import Regime, solve
from deterministic.ecology.long_run import settle
from deterministic.ecology.mutant_growth import fitness
from deterministic.equations.system import System
from deterministic.errors import Undecided
from deterministic.fitness.establishment import effective_density
from deterministic.fitness.gradients import gradient
from ibm.progress import stages

GRID, GRID_ON_CYCLES = 61, 25  # the most values along each axis
PATIENCE = 20_000  # steps of integration, where Newton's method finds no attractor for a pair


def pairs(residents: Mapping[int, Regime], count: int, species: int, trait: int) -> tuple[Array, int]:
    """Of two types that can each invade the other: the first's density, its gradient, and its speed.

    `residents` has the attractor of each of `count` trait values, where there is one. The tables are by the values of
    the first type and the second, with NaN elsewhere. The speed is relative: it leaves out the supply of mutants.
    Also returns for how many such pairs no attractor was found.
    """
    found, failed, previous = np.full((3, count, count), np.nan), 0, None
    places = {i: next(k for k, g in enumerate(x.system.groups) if g.species == species) for i, x in residents.items()}
    traits = {i: x.inputs[x.system.trait_inputs[places[i]]] for i, x in residents.items()}
    mutants = np.array(list(traits.values()))
    rates = {
        i: dict(zip(traits, fitness(x, x.system.groups[places[i]], mutants), strict=True)) for i, x in residents.items()
    }
    for i in stages(sorted(residents)):
        for j in (j for j in sorted(residents) if j > i):
            if not min(rates[i][j], rates[j][i]) > residents[i].system.mean_field.neutral:
                continue
            share = rates[i][j] / (rates[i][j] + rates[j][i])  # of the second, were competition linear
            if (previous := _together(residents[i], places[i], traits[j], share, previous)) is None:
                failed += 1
                continue
            both = [k for k, group in enumerate(previous.system.groups) if group.species == species]
            for k, cell in zip(both, ((i, j), (j, i)), strict=True):
                system = previous.system
                slope = gradient(previous, system.groups[k], previous.inputs[system.trait_inputs[k]])[trait]
                density = previous.orbit.weights @ system.slot_densities(previous.orbit.states)[:, system.places[k]]
                found[:, *cell] = density.sum(), slope, slope * effective_density(previous, k, trait)
    return found, failed


def _together(alone: Regime, k: int, traits: Array, share: float, neighbour: Regime | None) -> Regime | None:
    """The attractor with a second type, which comes last."""
    old, place = alone.system, alone.system.places[k]
    system, inputs = System.of(old.mean_field, (*old.groups, old.groups[k])), np.append(alone.inputs, traits)
    nodes = np.hstack([alone.nodes, alone.nodes[:, place] + np.log(share)])
    nodes[:, place] += np.log1p(-share)
    guesses = [(nodes, alone.period)]
    if neighbour is not None and neighbour.system is system:
        guesses.append((neighbour.nodes, neighbour.period))
    for regime in itertools.starmap(lambda own, period: solve(system, inputs, own, period, 15), guesses):
        if regime is not None and regime.stable:
            return regime
    try:
        regime, survivors = settle(system, nodes[0], inputs, PATIENCE)
    except Undecided:
        return None
    return regime if {k, len(old.groups)} <= set(survivors) else None
