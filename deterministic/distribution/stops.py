"""The times that no step of the distribution may pass over."""

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.equations.flows import Flows, Resident
from deterministic.equations.graph import Graph
from deterministic.equations.pulses import Pulses
from ibm import Model


class Stops:
    """From the rates, choices and conditions, for individuals with the initial traits."""

    def __init__(self, model: Model) -> None:
        count = len(model.populations)
        # The traits are inputs, lest an initial value of 0 hide a pulse.
        graph, self._traits = Graph(1 + count + len(model.traits)), np.array([x.initial for x in model.traits], float)
        residents = [
            Resident(
                graph.one,
                {k: 1 + k for k in kind.populations},
                tuple(1 + count + model.traits.index(trait) for trait in kind.traits),
            )
            for kind in model.species
        ]
        flows = Flows(graph, model, residents, {})
        nodes = [flows.value(x.when) for x in model.recurring if x.when]
        for channel in model.channels:
            actors = [
                residents[model.populations[p].species] for p in (channel.focal, channel.partner) if p is not None
            ]
            nodes += [flows.value(x, *actors) for x in channel.formulas if x.reads & {"time", "driver"}]
        self._pulses = Pulses(graph, nodes, count)

    def within(self, start: float, end: float, whole: float) -> tuple[Array, float]:
        """And the longest step, on a path whose `whole` length this is."""
        return self._pulses.stops(self._traits, start, end, whole)
