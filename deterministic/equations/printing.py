"""The mean field and invasion fitness, written out for a reader."""

from collections.abc import Mapping
from typing import Any

import sympy

from deterministic.equations.latex import Typesetter
from deterministic.equations.symbolic import TOO_LONG, symbolic
from deterministic.equations.written_flows import WrittenFlows, with_ages
from ibm import InputError, Model, load
from ibm.files.model_sources import ModelSource
from ibm.language.descent import blocks
from ibm.results import Report

_FORMS: dict[str, Any] = {
    "at": lambda density, age: sympy.Function(str(density))(age),
    "not": lambda a: sympy.Symbol(f"(not {a})"),
} | {
    op: lambda a, b, sign=sign: sympy.Symbol(f"({a} {sign} {b})")
    for op, sign in {"lt": "<", "le": "<=", "eq": "==", "and": "and", "or": "or"}.items()
}


NO_MEAN_FIELD = "Traits are set or drawn within a life, so there is no mean field to write out."
_AGED = "Mean field. Where age matters, n(x) is the density of n at the age x, and integrals are over all ages"
_MUTANT = (
    "Growth rate of a rare mutant, whose traits carry a prime. Invasion fitness is its mean over the",
    "attractor; with states, it is the leading eigenvalue or Floquet exponent of these entries.",
)
_AGED_MUTANT = (
    "Rates of a rare mutant, whose traits carry a prime. Invasion fitness is the r at which a newborn's",
    "offspring, each weighed by exp(-r * its parent's age), just replace it.",
)


class Equations(Report):
    """`mean_field` by population, and `invasion_fitness` by species that has traits, as text."""

    model: Model

    def _summary(self) -> list[str]:
        if not self["mean_field"]:
            return [NO_MEAN_FIELD]
        lines = [_AGED if "births" in self else "Mean field"]
        for label, slope in self["mean_field"].items():
            lines.append(
                f"  (d/dt + d/d age) {label} = {slope}" if label.endswith(")") else f"  d {label} / dt = {slope}"
            )
        lines += [f"  {label} = {flow}" for label, flow in self.get("births", {}).items()]
        lines += [f"  {event}, at the age {age}" for event, age in self.get("at_ages", {}).items()]
        if self["invasion_fitness"]:
            lines += ["", *(_AGED_MUTANT if "births" in self else _MUTANT)]
        return lines + [f"  {label}: {rate}" for label, rate in self["invasion_fitness"].items()]

    def to_latex(self) -> str:
        """The equations and a table of the parameters, for a document that uses the package amsmath."""
        if not self["mean_field"]:
            raise InputError(NO_MEAN_FIELD)
        typesetter, sections = self._typeset(numbered=True)
        parts = [f"{words}\n\\begin{{align}}\n{rows}\n\\end{{align}}" for words, rows in sections]
        return "\n\n".join(parts + ([typesetter.parameter_table()] if self.model.parameters else []))

    def _repr_markdown_(self) -> str:
        if not self["mean_field"]:
            return NO_MEAN_FIELD
        _, sections = self._typeset(numbered=False)
        return "\n\n".join(f"{words}\n\n$$\\begin{{aligned}}\n{rows}\n\\end{{aligned}}$$" for words, rows in sections)

    def _typeset(self, numbered: bool) -> tuple[Typesetter, list[tuple[str, str]]]:
        """The residents' equations and then the mutant's, each after the words that explain them."""
        flows, parts = _written(self.model)
        typesetter = Typesetter(flows)
        rows = {part: typesetter.aligned(part, roots, numbered) for part, roots in parts.items() if roots}
        mutant = rows.pop("invasion_fitness", None)
        residents = " \\\\\n".join(rows.values())
        words = [f"{_AGED if 'births' in self else 'Mean field, with one type of each species'}."]
        words += ["Without an age, n is the total."] * ("births" in self)
        words += ["Interventions are left out."] * bool(self.model.all_interventions)
        words += ["A test in square brackets is 1 if it holds, and else 0."] * (r"\left[" in residents)
        sections = [(" ".join(words), residents)]
        if mutant:
            sections.append((" ".join(_AGED_MUTANT if "births" in self else _MUTANT), mutant))
        return typesetter, sections


def equations(model: ModelSource, changes: Mapping[str, float | str] | None = None) -> Equations:
    """Write out the mean field and invasion fitness.

    Args:
        model: A `Model`, the path of a file, a bundled name, or a run.
        changes: Values to change, named as for `--set`, such as `{"beta": 16, "prey.c": 3}`.

    Returns:
        A dictionary of text: `mean_field` by population, and `invasion_fitness` by species that has traits. A
        mutant's traits carry a prime. For a species with states, the entries of its matrix are given. Where age
        matters there are also the flows of `births`, and the events that happen `at_ages`. `to_latex()` gives
        them for a paper.

    Example:
        >>> list(tl.equations("timidity")["mean_field"])
        ['prey', 'predator']
    """
    model = load(model).with_changes(changes)
    found = Equations({"mean_field": {}, "invasion_fitness": {}})
    found.model = model
    if not (model.lives.assignments or any(trait.inheritance == "none" for trait in model.traits)):
        flows, parts = _written(model)
        found.update({part: {key: _text(flows, x) for key, x in roots.items()} for part, roots in parts.items()})
    return found


def _written(model: Model) -> tuple[WrittenFlows, dict[str, dict[str, int]]]:
    flows = WrittenFlows(model)
    return flows, with_ages(flows) if model.lives.age_matters else _without_ages(flows)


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
    expression = symbolic(flows, root, _FORMS)
    return f"({TOO_LONG})" if expression is None else str(sympy.sstr(expression, full_prec=False))
