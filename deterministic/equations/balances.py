"""Totals that events change, but in ways that cancel, as when the births of a host population replace its deaths."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import null_space

from deterministic.compiled.programs import Array, evaluate
from deterministic.equations.flows import Flows, Resident
from deterministic.equations.graph import KINKS, TESTS, Graph
from ibm import Model
from ibm.language.formula import AGE, ROUNDINGS

CLOCK = {"time", "driver"}
SPARE_TRIALS = 12  # beyond one for each population
DECADES = 2  # over which the densities of the trials spread, to either side
NEARLY, EXACTLY = 1e-9, 1e-13  # what is left of a total's gains and losses: to be tried, and to be taken


def balanced_changes(
    model: Model, free: Sequence[str], times: Array, hold_every_piece: bool = True
) -> list[dict[int, float]] | None:
    """Directions that span those in which the densities can move, if trials show that they leave a total as it is.

    Trials cannot speak for a rate that has pieces, so such a model gets None. Only pieces in time are allowed, if the
    `times` hold every one. Nor can they speak for an event that depends on age, which must keep the total by itself.
    """
    aged = [x for x in model.channels if x.age is not None or any(AGE in formula.reads for formula in x.formulas)]
    parts = {
        part
        for channel in model.channels
        if channel not in aged
        for formula in channel.formulas
        for part in formula.walk()
    }
    choices = (x.args[0] if x.op == "where" else x for x in parts if x.op in (*KINKS, *TESTS, *ROUNDINGS, "where"))
    in_time = (x.reads & CLOCK and x.reads <= CLOCK | {"number", "parameter", "size"} for x in choices)
    if not all(own and hold_every_piece for own in in_time):
        return None
    changes, flows = _trials(model, free, times)
    if not np.isfinite(flows).all() or not len(changes):
        return None
    slopes = flows @ changes / np.maximum(np.abs(flows) @ np.abs(changes), 1e-300).max(axis=1, keepdims=True)
    totals = null_space(slopes, NEARLY)
    if totals.shape[1] <= null_space(changes).shape[1]:
        return None
    # Beside fast events that keep a total, a slow leak would pass for rounding.
    effects = changes @ totals
    effects[np.abs(effects) < NEARLY * np.abs(changes).max(axis=1, keepdims=True)] = 0
    if (np.abs(flows @ effects) > NEARLY * (np.abs(flows) @ np.abs(effects))).any():
        return None
    directions = null_space(totals.T).T
    found = [dict(enumerate(row)) for row in np.where(np.abs(directions) > EXACTLY, directions, 0).tolist()]
    varied = [{x.population: 1.0} for own in aged for x in own.births if free and "parameter" in x.litter.reads]
    return found + [model.changes(channel) for channel in aged] + varied


def _trials(model: Model, free: Sequence[str], times: Array) -> tuple[Array, Array]:
    """What each kind of flow does to the populations; and its size, by trial, among two types of each species."""
    random, count = np.random.default_rng(0), len(model.populations)
    typical = max(population.initial for population in model.populations) or 1.0
    each = [*(population.initial or typical for population in model.populations), *(t.initial for t in model.traits)]
    graph, residents = Graph(1 + 2 * len(each) + len(free)), []
    for first in (1, 1 + len(each)):
        for kind in model.species if first == 1 else (kind for kind in model.species if kind.traits):
            traits = tuple(first + count + model.traits.index(trait) for trait in kind.traits)
            residents.append(Resident(graph.one, {k: first + k for k in kind.populations}, traits))
    flows = Flows(graph, model, residents, {name: 1 + 2 * len(each) + k for k, name in enumerate(free)})
    unit, terms = np.eye(count), list[tuple[Array, int]]()
    terms += [(unit[k], node) for k, node in flows.arrivals().items()]
    for resident in residents:
        for event in flows.experiences(resident):
            flow = graph("mul", resident.shares[event.origin], event.hazard)
            terms.append(((0 if event.becomes is None else unit[event.becomes]) - unit[event.origin], flow))
            terms += [(unit[k], graph("mul", flow, litter)) for k, litter in event.offspring]
    shape = (max(count + SPARE_TRIALS, len(times)), 2, len(each))
    values = np.array(each) * 10 ** random.uniform(-DECADES, DECADES, shape)
    for k, trait in enumerate(model.traits, count):
        reach = abs(trait.initial) or 1.0
        low, high = max(trait.min, trait.initial - reach), min(trait.max, trait.initial + reach)
        values[..., k] = random.uniform(low, high, shape[:2])
    parameters = [model.parameters[name] or 1.0 for name in free] * random.uniform(0.5, 1.5, (shape[0], len(free)))
    states = np.hstack([values.reshape(shape[0], -1), parameters])
    sizes = evaluate(
        *graph.program([node for _, node in terms]), states, np.empty((1, 0)), np.resize(times, len(states))
    )[0]
    return np.reshape([change for change, _ in terms], (-1, count)), sizes
