"""The progress measure that guides splitting. A poor one costs time and never biases the estimate."""

import numpy as np

from deterministic.compiled import execute
from deterministic.equations import Flows, Graph, Resident
from ibm import InputError, Model
from ibm.errors import place
from ibm.language import Roles, expression
from ibm.replicate import is_random, typical_counts

from .trials import LEVELS
from .watched import Watched
from .weather_measure import mean_drivers, weather_measure


class Measure:
    """An expression that falls towards extinction. In it, all members of a species have its mean traits."""

    def __init__(self, model: Model, watched: Watched, threshold: float, text: str | None) -> None:
        populations = len(model.populations)
        graph = Graph(1 + populations + len(model.traits) + len(model.drivers))
        traits = iter(range(1 + populations, graph.variables))
        residents = [
            Resident(graph.one, {k: 1 + k for k in own.populations}, tuple(next(traits) for _ in own.traits))
            for own in model.species
        ]
        drivers = {driver.name: next(traits) for driver in model.drivers}
        counts = np.maximum(model.starting_counts(), typical_counts(model))
        self.individuals, self.world_is_random = float(counts[watched.populations].sum()), is_random(model)
        with place("measure"):
            if self.world_is_random and not text:
                formula, beyond = weather_measure(model, watched.populations, counts)
            else:
                formula, beyond = model.scope.bind(expression(text or watched.name), Roles()), 0.0
            self.program = graph.program([Flows(graph, model, residents, drivers).value(formula)])
            self.reads_traits = any(node.op == "sum" for node in formula.walk())
            ends, weather = [], mean_drivers(model)
            for share in (1, (threshold + 0.5) / max(self.individuals, threshold + 1)):
                densities, registers = counts / model.size, self.program.registers.copy()
                densities[watched.populations] *= share
                registers[1 : graph.variables] = *densities, *(trait.initial for trait in model.traits), *weather
                execute(self.program.code, registers)
                ends.append(registers[self.program.outputs[0]])
            if not 0 < ends[0] - ends[1] < np.inf:
                raise InputError(f"the expression must be finite, and fall as {watched.name} declines")
        # The way down takes half of the levels, and there is room on either side.
        self.spacing = float(ends[0] - ends[1] + beyond) / (LEVELS / 2)
        self.top = float(ends[0]) + self.spacing * LEVELS / 4
