"""The model's own rates, at any times, densities and mean traits."""

from functools import cached_property

import numpy as np

from deterministic.compiled import evaluate
from deterministic.equations import Flows, Graph, MeanField, Resident
from ibm import Model
from ibm.language import with_calendar

from .paths import Array

UNFELT = 1e3  # of the model's pace: a decline that no line that counts comes near
TRACE = 1e-9  # individuals, in place of none, lest a share of an empty population be 0 / 0


class Rates:
    """Each method takes a row for each point, and uses the parameters that hold at its time.

    Where age matters, densities do not say what the rates are, so they are NaN.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self._stages: dict[int, _Stage] = {}

    def slopes(self, times: Array, densities: Array, traits: Array) -> Array:
        """The change in each density per time."""
        return self._at("slopes", times, densities, traits)

    def jacobians(self, times: Array, densities: Array, traits: Array) -> Array:
        count = len(self.model.populations)
        return self._at("jacobian", times, densities, traits).reshape(-1, count, count)

    def noise(self, times: Array, densities: Array, traits: Array) -> Array:
        """The covariance per time that the events add to the densities."""
        count = len(self.model.populations)
        return self._at("noise", times, densities, traits).reshape(-1, count, count) / self.model.size

    def fitness(self, species: int, times: Array, densities: Array, traits: Array, mutants: Array) -> Array:
        """The growth rate of a rare type of this species, if the densities stayed as they are."""
        sizes = [len(kind.populations) for kind in self.model.species]
        first, count = sum(size**2 for size in sizes[:species]), sizes[species]
        matrices = self._at("mutant_matrices", times, densities, traits, mutants)[:, first : first + count**2]
        return np.asarray(np.linalg.eigvals(np.nan_to_num(matrices).reshape(-1, count, count)).real.max(axis=1))

    def _at(self, name: str, times: Array, densities: Array, traits: Array, mutants: Array | None = None) -> Array:
        model = self.model
        traits = np.where(np.isnan(traits), [trait.initial for trait in model.traits], traits)
        points = np.column_stack([times, np.maximum(densities, TRACE / model.size), traits])
        points = np.column_stack([points, traits if mutants is None else mutants])
        stages = np.searchsorted([intervention.time for intervention in model.interventions], times, "right")
        order, parts = np.argsort(stages, kind="stable"), []
        for k in np.unique(stages):
            if (key := id(model.stages[k])) not in self._stages:
                self._stages[key] = _Stage(with_calendar(model.stages[k]))
            stage = self._stages[key]
            program = stage.graph.program(getattr(stage, name))
            parts.append(evaluate(*program, points[stages == k], np.empty((1, 0)))[0])
        return np.concatenate(parts)[np.argsort(order)] * (np.nan if model.lives.age_matters else 1)


class _Stage:
    """Nodes of a graph whose variables are the time, the densities, the traits and a mutant's, from node 1 on."""

    def __init__(self, model: Model) -> None:
        self.model, self.densities = model, [2 + k for k in range(len(model.populations))]
        self.graph = Graph(2 + len(model.populations) + 2 * len(model.traits))
        traits = iter(range(2 + len(model.populations), self.graph.variables))
        self.residents = [
            Resident(self.graph.one, {k: 2 + k for k in kind.populations}, tuple(next(traits) for _ in kind.traits))
            for kind in model.species
        ]
        self.flows = Flows(self.graph, model, self.residents, {})

    def _timed(self, node: int) -> int:
        """`evaluate` cannot set the graph's own time, which is node 0."""
        return self.graph.substitute(node, {0: 1}) if self.model.timed_event else node

    @cached_property
    def slopes(self) -> list[int]:
        slopes = self.flows.density_slopes()
        return [self._timed(slopes[node]) for node in self.densities]

    @cached_property
    def jacobian(self) -> list[int]:
        return [node for row in self.graph.derivatives(self.slopes, self.densities) for node in row]

    @cached_property
    def mutant_matrices(self) -> list[int]:
        nodes = []
        field = MeanField(self.model, long_run=False)
        for k, own in enumerate(self.residents):
            traits = tuple(node + len(self.model.traits) for node in own.traits)
            matrix = self.flows.matrix(Resident(own.total, own.shares, traits), block := field.block_of(k))
            if block and block.dormant:  # there a line only lingers
                matrix = {key: x for key, x in matrix.items() if block.dormant.isdisjoint(key)}
                matrix |= {(p, p): self.graph.number(-UNFELT * field.pace) for p in block.dormant}
            nodes += [self._timed(matrix.get((i, j), self.graph.zero)) for i in own.shares for j in own.shares]
        return nodes

    @cached_property
    def noise(self) -> list[int]:
        g, model, count = self.graph, self.model, len(self.densities)
        entries = [g.zero] * count**2
        for channel in model.channels:
            focal, partner = (
                None if k is None else self.residents[model.populations[k].species]
                for k in (channel.focal, channel.partner)
            )
            flow = self.flows.rate(channel, focal, partner)
            if channel.focal is not None:
                flow = g("mul", flow, self.densities[channel.focal])
            if channel.partner is not None:
                pool = g.total(self.densities[k] for k in channel.pool)
                flow = g("mul", flow, g("div", self.densities[channel.partner], pool))
            changes = model.changes(channel)
            moments = [(i, j, a * b) for i, a in changes.items() for j, b in changes.items()]
            for birth in channel.births:  # a litter is rounded at random
                part = model.constants.value(birth.litter) % 1
                moments.append((birth.population, birth.population, part * (1 - part)))
            flow = self._timed(flow)
            for i, j, moment in moments:
                entries[i * count + j] = g("add", entries[i * count + j], g("mul", g.number(moment), flow))
        return entries
