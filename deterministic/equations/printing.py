"""The mean field and invasion fitness, written out for a reader."""

from collections.abc import Mapping
from typing import Any

import sympy

from deterministic.equations.written_flows import WrittenFlows, with_ages
from ibm import load
from ibm.files.model_sources import ModelSource
from ibm.language.descent import blocks
from ibm.results import Report

MOST_TERMS = 3000

_FORMS = {
    "add": lambda a, b: a + b,
    "sub": lambda a, b: a - b,
    "mul": lambda a, b: a * b,
    "div": lambda a, b: a / b,
    "pow": lambda a, b: a**b,
    "neg": lambda a: -a,
    "square": lambda a: a**2,
    "exp": sympy.exp,
    "sqrt": sympy.sqrt,
    "choose": lambda pool, rate, nothing: rate,
    "at": lambda density, age: sympy.Function(str(density))(age),
    "not": lambda a: sympy.Symbol(f"(not {a})"),
} | {
    op: lambda a, b, sign=sign: sympy.Symbol(f"({a} {sign} {b})")
    for op, sign in {"lt": "<", "le": "<=", "eq": "==", "and": "and", "or": "or"}.items()
}


class Equations(Report):
    """`mean_field` by population, and `invasion_fitness` by species that has traits, as text."""

    def _summary(self) -> list[str]:
        if not self["mean_field"]:
            return ["Traits are set or drawn within a life, so there is no mean field to write out."]
        if "births" in self:
            return self._with_ages()
        lines = ["Mean field", *(f"  d {label} / dt = {slope}" for label, slope in self["mean_field"].items())]
        if self["invasion_fitness"]:
            lines += [
                "",
                "Growth rate of a rare mutant, whose traits carry a prime. Invasion fitness is its mean over the",
                "attractor; with states, it is the leading eigenvalue or Floquet exponent of these entries.",
            ]
        return lines + [f"  {label}: {rate}" for label, rate in self["invasion_fitness"].items()]

    def _with_ages(self) -> list[str]:
        lines = [
            "Mean field. Where age matters, n(x) is the density of n at the age x, and integrals are over all ages"
        ]
        for label, slope in self["mean_field"].items():
            lines.append(
                f"  (d/dt + d/d age) {label} = {slope}" if label.endswith(")") else f"  d {label} / dt = {slope}"
            )
        lines += [f"  {label} = {flow}" for label, flow in self["births"].items()]
        lines += [f"  {event}, at the age {age}" for event, age in self["at_ages"].items()]
        if self["invasion_fitness"]:
            lines += [
                "",
                "Rates of a rare mutant, whose traits carry a prime. Invasion fitness is the r at which a newborn's",
                "offspring, each weighed by exp(-r * its parent's age), just replace it.",
            ]
        return lines + [f"  {label}: {rate}" for label, rate in self["invasion_fitness"].items()]


def equations(model: ModelSource, changes: Mapping[str, float | str] | None = None) -> Equations:
    """Write out the mean field and invasion fitness.

    Args:
        model: A `Model`, the path of a file, a bundled name, or a run.
        changes: Values to change, named as for `--set`, such as `{"beta": 16, "prey.c": 3}`.

    Returns:
        A dictionary of text: `mean_field` by population, and `invasion_fitness` by species that has traits. A
        mutant's traits carry a prime. For a species with states, the entries of its matrix are given. Where age
        matters there are also the flows of `births`, and the events that happen `at_ages`.

    Example:
        >>> list(tl.equations("timidity")["mean_field"])
        ['prey', 'predator']
    """
    model = load(model).with_changes(changes or {})
    if model.lives.assignments or any(trait.inheritance == "none" for trait in model.traits):
        return Equations({"mean_field": {}, "invasion_fitness": {}})
    flows = WrittenFlows(model)
    parts = with_ages(flows) if model.lives.age_matters else _without_ages(flows)
    return Equations({part: {key: _text(flows, x) for key, x in roots.items()} for part, roots in parts.items()})


def _without_ages(flows: WrittenFlows) -> dict[str, dict[str, int]]:
    graph, model, arrivals = flows.graph, flows.model, flows.arrivals()
    slopes, growth = dict[str, int](), dict[str, int]()
    labels = [population.label for population in model.populations]
    for k, (species, resident) in enumerate(zip(model.species, flows.residents, strict=True)):
        for population, change in graph.times(flows.matrix(resident), resident.shares).items():
            slopes[labels[population]] = graph("add", change, arrivals.get(population, graph.zero))
        lines = blocks(model, k) if species.traits else []
        for block in lines:
            which = f", for {' and '.join(species.traits[j].name for j in block.traits)}" * (len(lines) > 1)
            for (row, column), entry in sorted(flows.matrix(flows.individual(k, block.traits), block).items()):
                key = species.name if len(species.populations) == 1 else f"{labels[column]} -> {labels[row]}"
                growth |= {key + which: entry} if block.dormant.isdisjoint((row, column)) else {}
    return {"mean_field": slopes, "invasion_fitness": growth}


def _text(flows: WrittenFlows, root: int) -> str:
    graph, names = flows.graph, flows.names
    built: dict[int, Any] = {}
    terms: dict[int, int] = {}
    for node in graph.needed([root]):
        op, args = graph.nodes[node]
        terms[node] = 1 + sum(terms[arg] for arg in args)
        if terms[node] > MOST_TERMS:
            return "(too long to show)"
        if op == "variable":
            built[node] = sympy.Symbol(names[node])
        elif op == "number":
            value = graph.numbers[node]
            built[node] = sympy.Integer(int(value)) if abs(value) < 100 and value.is_integer() else sympy.Float(value)
        else:
            built[node] = _FORMS.get(op, sympy.Function(op))(*(built[arg] for arg in args))
    return str(sympy.sstr(built[root], full_prec=False))
