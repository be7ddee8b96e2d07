"""The mean field and invasion fitness, written out for a reader."""

from collections.abc import Mapping
from typing import Any

import sympy

from deterministic.equations.flows import Flows, Resident
from deterministic.equations.graph import Graph
from ibm import load
from ibm.files.model_sources import ModelSource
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
    "not": lambda a: sympy.Symbol(f"(not {a})"),
} | {
    op: lambda a, b, sign=sign: sympy.Symbol(f"({a} {sign} {b})")
    for op, sign in {"lt": "<", "le": "<=", "eq": "==", "and": "and", "or": "or"}.items()
}


class Equations(Report):
    """`mean_field` by population, and `invasion_fitness` by species that has traits, as text."""

    def _summary(self) -> list[str]:
        if not self["mean_field"]:
            return ["The mean field of this model is no ordinary differential equation, and is not written out."]
        lines = ["Mean field", *(f"  d {label} / dt = {slope}" for label, slope in self["mean_field"].items())]
        if self["invasion_fitness"]:
            lines += [
                "",
                "Growth rate of a rare mutant, whose traits carry a prime. Invasion fitness is its mean over the",
                "attractor; with states, it is the leading eigenvalue or Floquet exponent of these entries.",
            ]
        return lines + [f"  {label}: {rate}" for label, rate in self["invasion_fitness"].items()]


def equations(model: ModelSource, changes: Mapping[str, float | str] | None = None) -> Equations:
    """Write out the mean field and invasion fitness.

    Args:
        model: A `Model`, the path of a file, a bundled name, or a run.
        changes: Values to change, named as for `--set`, such as `{"beta": 16, "prey.c": 3}`.

    Returns:
        A dictionary of text: `mean_field` by population, and `invasion_fitness` by species that has traits. A
        mutant's traits carry a prime. For a species with states, the entries of its matrix are given.

    Example:
        >>> list(tl.equations("timidity")["mean_field"])
        ['prey', 'predator']
    """
    model = load(model).with_changes(changes or {})
    if model.lives.are_used:
        return Equations({"mean_field": {}, "invasion_fitness": {}})
    bare = [trait.name for trait in model.traits]
    traits = [trait.name if bare.count(trait.name) == 1 else trait.label for trait in model.traits]
    populations = [population.label for population in model.populations]
    given = [*model.parameters, *(driver.name for driver in model.drivers)]
    names = ["t", *populations, *given, *traits, *(f"{name}'" for name in traits)]
    graph, node = Graph(len(names)), {name: k for k, name in enumerate(names)}
    labels = iter(traits)
    own = [[next(labels) for _ in species.traits] for species in model.species]
    residents = [
        Resident(graph.one, {k: 1 + k for k in species.populations}, tuple(node[name] for name in own[s]))
        for s, species in enumerate(model.species)
    ]
    flows = Flows(graph, model, residents, {name: node[name] for name in given})
    arrivals, slopes, growth = flows.arrivals(), {}, {}
    for species, resident, mine in zip(model.species, residents, own, strict=True):
        for k, change in graph.times(flows.matrix(resident), resident.shares).items():
            slopes[populations[k]] = graph("add", change, arrivals.get(k, graph.zero))
        if mine:
            mutant = Resident(graph.one, resident.shares, tuple(node[f"{name}'"] for name in mine))
            for (row, column), entry in sorted(flows.matrix(mutant).items()):
                key = species.name if len(species.populations) == 1 else f"{populations[column]} -> {populations[row]}"
                growth[key] = entry
    return Equations(
        {
            part: {key: _text(graph, names, root) for key, root in roots.items()}
            for part, roots in (("mean_field", slopes), ("invasion_fitness", growth))
        }
    )


def _text(graph: Graph, names: list[str], root: int) -> str:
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
