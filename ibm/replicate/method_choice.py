"""Which engine can run a model, and which is the better choice."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ibm.errors import InputError
from ibm.language.features import ENGINES, obstacle, require
from ibm.language.model import Model
from ibm.replicate.pilot import Pilot, run_pilot

AFFORDABLE_EVENTS = 2e7  # about a second of the exact engine


def choose_method(model: Model) -> tuple[str, str]:
    """The method with which replicates start, and why. The choice ignores seed, replicates and machine."""
    asked = model.settings.method
    if asked == "tss":
        raise InputError("the tss method needs the mean field; call traitleap.simulate, with the same arguments")
    obstacles = {method: obstacle(method, model) for method in ENGINES}
    possible = [method for method, reason in obstacles.items() if reason is None]
    if not possible:
        raise InputError(f"no method can run this: {'; '.join(map(str, obstacles.values()))}. Use a smaller size")
    if asked != "auto":
        require(asked, model)
        return asked, "as requested"
    if len(possible) == 1:
        return possible[0], next(reason for reason in obstacles.values() if reason)
    pilot = run_pilot(model)
    expected = f"about {pilot.events:.0e} events are expected in a replicate".replace("e+0", "e").replace("e+", "e")
    if pilot.events <= AFFORDABLE_EVENTS:
        return "exact", expected
    if pilot.events > 3 * _leap_cost(model, pilot):
        return "leap", expected
    return "exact", "leaps would save little at this population size and number of phenotypes"


def typical_counts(model: Model) -> NDArray[np.float64]:
    """A rough mean of each population's count over the run."""
    return run_pilot(model).counts


def _leap_cost(model: Model, pilot: Pilot) -> float:
    """In exact events."""
    starts, types = model.starting_counts(), []
    for species in model.species:
        n = float(pilot.counts[species.populations].sum())
        # Ewens' formula for the number of neutral types; founders coalesce as 2 n / generations.
        supply = n * sum(trait.mutation_probability for trait in species.traits if trait.mutation_sd > 0)
        mutants = supply * math.log1p(n / supply) if supply else 0.0
        founders = sum(starts[i] for i in species.populations) * any(t.founder_variance for t in species.traits)
        listed = len(model.founder_types(species)) if species.lists_founders else 1
        turnovers = pilot.turnovers + 1e-9
        lines = min(listed, 1 + n * math.log1p(turnovers) / turnovers)
        lines = max(lines, 1) + mutants + founders * math.log1p(turnovers) / turnovers
        values = math.prod(float(len(trait.values)) for trait in species.traits if trait.switches)
        switches = n * sum(trait.mutation_probability for trait in species.traits if trait.switches)
        switched = min(lines * (values - 1), switches * math.log1p(n / switches)) if switches else 0.0
        types += [lines + switched] * len(species.populations)
    return step_cost(model, types) * (pilot.turnovers / (2 * model.settings.tolerance) + pilot.changes)


def step_cost(model: Model, types: Sequence[float]) -> float:
    """Of one leap in exact events, given the number of types by population."""
    per_step = 15.0
    for channel in model.channels:
        focal = 1.0 if channel.focal is None else types[channel.focal]
        pairwise = [types[n.value] for n in channel.rate.walk() if n.op == "sum" and "focal" in n.reads]
        if channel.partner is None:  # further types cost less than the first, since they are taken in blocks
            per_step += 1 + focal * (1 + sum(pairwise))
        else:
            per_step += focal * (2 + sum(pairwise)) * types[channel.partner]
    return per_step
