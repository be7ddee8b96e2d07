"""The progress measure that guides splitting. A poor one costs time and never biases the estimate."""

import numpy as np

from deterministic.compiled import execute
from deterministic.equations import Flows, Graph, Resident
from ibm import InputError, Model
from ibm.errors import place
from ibm.language import Roles, parse
from ibm.replicate import typical_counts

from .trials import LEVELS


class Measure:
    """An expression that falls towards extinction. In it, all members of a species have its mean traits."""

    def __init__(self, model: Model, species: int, threshold: float, text: str | None) -> None:
        kind, populations = model.species[species], len(model.populations)
        graph = Graph(1 + populations + len(model.traits))
        traits = iter(range(1 + populations, graph.variables))
        residents = [
            Resident(graph.one, {k: 1 + k for k in own.populations}, tuple(next(traits) for _ in own.traits))
            for own in model.species
        ]
        with place("measure"):
            formula = model.scope.bind(parse(text or kind.name), Roles())
            self.program = graph.program([Flows(graph, model, residents, {}).value(formula)])
            self.reads_traits = any(node.op == "sum" for node in formula.walk())
            counts = np.maximum(model.starting_counts(), typical_counts(model))
            self.individuals = float(counts[kind.populations].sum())
            ends = []
            for share in (1, (threshold + 0.5) / max(self.individuals, threshold + 1)):
                densities, registers = counts / model.size, self.program.registers.copy()
                densities[kind.populations] *= share
                registers[1 : graph.variables] = *densities, *(trait.initial for trait in model.traits)
                execute(self.program.code, registers)
                ends.append(registers[self.program.outputs[0]])
            if not 0 < ends[0] - ends[1] < np.inf:
                raise InputError(f"the expression must be finite, and fall as {kind.name} declines")
        # The way down takes half of the levels, and there is room on either side.
        self.spacing = float(ends[0] - ends[1]) / (LEVELS / 2)
        self.top = float(ends[0]) + self.spacing * LEVELS / 4
