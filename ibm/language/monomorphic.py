"""Rates in plain Python, for a community in which everybody has the initial traits."""

from collections.abc import Sequence

from ibm.language.formula import ROLES, Formula, evaluate
from ibm.language.model import Model
from ibm.language.parts import Channel


def monomorphic_rate(model: Model, channel: Channel, counts: Sequence[float], time: float) -> float:
    def leaf(node: Formula, member: int | None = None) -> float:
        if node.op == "density":
            return float(counts[node.value] / model.size)
        if node.op == "sum":
            density = float(counts[node.value] / model.size)
            return density and density * evaluate(node.args[0], lambda inner: leaf(inner, node.value))
        if node.op in ROLES:
            population = member if node.op == "other" else getattr(channel, node.op)
            assert population is not None
            return float(model.scope.species_of(population).traits[node.value].initial)
        return time if node.op == "time" else model.constants.value(node)

    return evaluate(channel.rate, leaf)
