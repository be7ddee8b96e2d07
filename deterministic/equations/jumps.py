"""What an intervention that repeats does to the densities, as nodes of a graph."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from deterministic.compiled.programs import evaluate
from deterministic.equations.flows import Flows, Resident
from deterministic.equations.graph import Graph
from ibm import Model
from ibm.language.interventions import Intervention

ROUNDING = 1e-14  # a share that is none
TRIALS, DECADES = 24, 3  # states from which a jump is tried, and their spread to either side of the start


class Jump(NamedTuple):
    """By population. Individuals are removed whatever their type, and those who are added are newcomers."""

    kept: dict[int, int]  # the share of those who were there
    added: dict[int, int]  # a density


def jump_of(flows: Flows, intervention: Intervention) -> Jump:
    """The same as `Intervention.mean_effect`."""
    g, kept, added = flows.graph, dict[int, int](), dict[int, int]()
    for kind, own, density, _ in intervention.actions:
        amount = flows.value(density)
        present = g.total(g("add", g("mul", kept.get(k, g.one), flows.density(k)), added.get(k, g.zero)) for k in own)
        if amount not in g.numbers:  # a negative one would stop a run
            amount = g("where", g("lt", amount, g("mul", g.number(-ROUNDING), present)), g.number(np.nan), amount)
        if kind != "add" and present != g.zero:
            share = g("div", amount if kind == "set" else g("sub", present, amount), present)
            share = g(
                "where", g("lt", share, g.number(ROUNDING)), g.zero, g("min", share, g.one) if kind == "set" else share
            )
            share = g("where", present, share, g.one)
            for k in own:
                kept[k], added[k] = g("mul", share, kept.get(k, g.one)), g("mul", share, added.get(k, g.zero))
        if kind != "remove" and amount != g.zero:
            gain = amount if kind == "add" else g("max", g("sub", amount, present), g.zero)
            added[own[0]] = g("add", added.get(own[0], g.zero), gain)
    return Jump(kept, {k: node for k, node in added.items() if node != g.zero})


def involved(intervention: Intervention) -> set[int]:
    """The populations on which its effect depends."""
    actions = intervention.actions
    read = {x.value for action in actions for x in action.density.walk() if x.op == "density"}
    return read | {k for action in actions if action.kind != "add" for k in action.populations}


def trial_changes(model: Model, free: Sequence[str]) -> list[dict[int, float]]:
    """What the interventions that recur do to the densities in many states, which shows the totals that they keep."""
    if not model.recurring:
        return []
    random, count = np.random.default_rng(0), len(model.populations)
    graph, starts = Graph(1 + count + len(free)), np.array([population.initial for population in model.populations])
    residents = [Resident(graph.one, {k: 1 + k for k in kind.populations}, ()) for kind in model.species]
    flows = Flows(graph, model, residents, {name: 1 + count + k for k, name in enumerate(free)})
    densities = np.where(starts > 0, starts, starts.max() or 1.0) * 10 ** random.uniform(
        -DECADES, DECADES, (TRIALS, count)
    )
    parameters = [model.parameters[name] or 0.5 for name in free] * random.uniform(0.5, 1, (TRIALS, len(free)))
    changes = []
    for intervention in model.recurring:
        if intervention.every is None or "random" in intervention.reads:
            changes += [{k: 1.0} for action in intervention.actions for k in action.populations]
            continue
        kept, added = jump_of(flows, intervention)
        losses = (graph("mul", graph("sub", graph.one, kept.get(k, graph.one)), 1 + k) for k in range(count))
        program = graph.program([graph("sub", added.get(k, graph.zero), loss) for k, loss in enumerate(losses)])
        times = intervention.time + intervention.every * np.arange(TRIALS)
        found = evaluate(*program, np.hstack([densities, parameters]), np.empty((1, 0)), times)[0]
        changes += [dict(enumerate(row)) for row in found[np.isfinite(found).all(axis=1)].tolist()]
        # An amount that is unknown, or that makes no sense in these states, may change each population by itself.
        changes += [{int(k): 1.0} for k in np.flatnonzero(~np.isfinite(found).any(axis=0))]
    return changes
