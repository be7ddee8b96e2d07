"""Flows in which every density, parameter, trait and age is a named variable, to be written out."""

from collections import defaultdict
from collections.abc import Collection
from typing import Any

from deterministic.equations.flows import Flows, Resident
from deterministic.equations.graph import Graph
from ibm import Model
from ibm.language.descent import Block
from ibm.language.formula import AGE, ROLES, Formula
from ibm.language.parts import Channel


class WrittenFlows(Flows):
    """One type of each species. An age is a last trait: `a` for an individual, and `b` for the others."""

    def __init__(self, model: Model) -> None:
        bare = [trait.name for trait in model.traits]
        traits = [trait.name if bare.count(trait.name) == 1 else trait.label for trait in model.traits]
        given = [*model.parameters, *(driver.name for driver in model.drivers)]
        self.names = ["t", *(x.label for x in model.populations), *given, *traits, *(f"{name}'" for name in traits)]
        node, labels = {name: k for k, name in enumerate(self.names)}, iter(traits)
        self.own_age, self.other_age = len(self.names), len(self.names) + 1
        self.names += ["a" if "a" not in node else "age", "b" if "b" not in node else "other.age"]
        graph, self._mutations = Graph(len(self.names)), len(traits)
        residents = [
            Resident(
                graph.one, {k: 1 + k for k in x.populations}, (*(node[next(labels)] for _ in x.traits), self.other_age)
            )
            for x in model.species
        ]
        super().__init__(graph, model, residents, {name: node[name] for name in given})

    def individual(self, species: int, mutated: Collection[int] = ()) -> Resident:
        """With a prime on these of its traits."""
        resident = self.residents[species]
        traits = (node + self._mutations * (j in mutated) for j, node in enumerate(resident.traits[:-1]))
        return Resident(resident.total, resident.shares, (*traits, self.own_age))

    def times(self, density: int, rate: int) -> int:
        g = self.graph
        if not self._reads_others_age(rate):
            return g("mul", density, rate)
        return g("integral", g("mul", g("at", density, self.other_age), rate), self.other_age)

    def rate(self, channel: Channel, focal: Resident | None = None, partner: Resident | None = None) -> int:
        return self.value(channel.rate, focal, partner)

    def focal_hazard(self, channel: Channel, focal: Resident) -> int:
        if channel.partner is None:
            return self.rate(channel, focal)
        return self.times(
            1 + channel.partner, self._with_partner(channel, focal, self.members[channel.partner][0], self.graph.one)
        )

    def _build(self, formula: Formula, roles: dict[str, Resident | None]) -> int:
        who = roles[formula.op] if formula.op in ROLES and formula.value == AGE else None
        return super()._build(formula, roles) if who is None else who.traits[-1]

    def _reads_others_age(self, output: int) -> bool:
        """An integral has its own `b`."""
        reading, g = {self.other_age}, self.graph
        for node in g.needed([output]):
            op, args = g.nodes[node]
            reading |= {node} if op != "integral" and not reading.isdisjoint(args) else set()
        return output in reading

    def over_ages(self, density: int, rate: int) -> int:
        """The flow from all in a population, whose individual rate may read their own age."""
        g = self.graph
        if self.own_age not in g.needed([rate]):
            return g("mul", density, rate)
        return g("integral", g("mul", g("at", density, self.own_age), rate), self.own_age)


def with_ages(flows: WrittenFlows) -> dict[str, dict[str, int]]:
    """McKendrick's equations, their births, the events at an age, and a mutant's rates."""
    g, model = flows.graph, flows.model
    labels, a = [population.label for population in model.populations], flows.names[flows.own_age]
    aged = {p for k in model.lives.age_matters for p in model.species[k].populations}
    slopes, born = (defaultdict[int, int](lambda: g.zero) for _ in range(2))
    born.update(flows.arrivals())
    ages, growth = dict[str, int](), defaultdict[str, int](lambda: g.zero)

    def add(totals: dict[Any, int], key: object, node: int) -> None:
        totals[key] = g("add", totals[key], node)

    for k, species in enumerate(model.species):
        for event in flows.experiences(flows.individual(k)):
            flow = g(
                "mul",
                event.hazard,
                g("at", 1 + event.origin, flows.own_age) if event.origin in aged else 1 + event.origin,
            )
            for target, sign in ((event.origin, g("neg", flow)), (event.becomes, flow)):
                if target is not None and event.becomes != event.origin:
                    add(slopes, target, sign)
            for target, litter in event.offspring:
                add(born, target, flows.over_ages(1 + event.origin, g("mul", litter, event.hazard)))
        mutant = flows.individual(k, range(len(species.traits)))
        for event in flows.experiences(mutant, Block(tuple(range(len(species.traits))))) if species.traits else ():
            if event.becomes != event.origin:
                add(
                    growth,
                    f"{labels[event.origin]} ->" + (f" {labels[event.becomes]}" if event.becomes is not None else ""),
                    event.hazard,
                )
            for target, litter in event.offspring:
                add(growth, f"{labels[event.origin]} bears {labels[target]}", g("mul", litter, event.hazard))
    for channel in model.channels:
        if channel.age is not None and channel.focal is not None:
            k = model.populations[channel.focal].species
            fate = "is gone" if channel.focal_becomes is None else f"becomes {labels[channel.focal_becomes]}"
            words = f"{labels[channel.focal]} {fate if channel.focal_becomes != channel.focal else 'breeds'}"
            ages[words] = age = flows.value(channel.age, flows.individual(k))
            for birth in channel.births:
                add(born, birth.population, g("mul", flows.value(birth.litter), g("at", 1 + channel.focal, age)))
            if species_traits := model.species[k].traits:
                growth[f"the age at which {words}"] = flows.value(
                    channel.age, flows.individual(k, range(len(species_traits)))
                )
    return {
        "mean_field": {
            f"{label}({a})" if p in aged else label: slopes[p] if p in aged else g("add", slopes[p], born[p])
            for p, label in enumerate(labels)
        },
        "births": {f"{labels[p]}(0)": born[p] for p in sorted(aged) if born[p] != g.zero},
        "at_ages": ages,
        "invasion_fitness": dict(growth),
    }
