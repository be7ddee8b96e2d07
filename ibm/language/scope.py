"""What the names in an expression mean."""

from __future__ import annotations

import copy
import math
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ibm.errors import InputError, place, unknown
from ibm.language.formula import AGE, ROLES, Formula, number, total
from ibm.language.hints import unknown_call
from ibm.language.parts import Population, Species
from ibm.language.syntax import CALLED, CALLED_WITH_TIME, FUNCTIONS

MAX_DEFINITION_CHAIN = 50


@dataclass(frozen=True)
class Roles:
    """The species of the individuals whose traits an expression may read."""

    focal: Species | None = None
    partner: Species | None = None
    other: Species | None = None


class Scope:
    """Binds parsed expressions to a model's declarations, and writes out `[environment]` names."""

    def __init__(
        self,
        parameters: Sequence[str],
        environment: Mapping[str, Formula] | None = None,
        species: Sequence[Species] = (),
        populations: Sequence[Population] = (),
        drivers: Sequence[str] = (),
    ) -> None:
        self.drivers = list(drivers)
        self.parameters = set(parameters)
        self.constants_only = environment is None
        self.advice = "put a formula that varies " + (
            "in the rate" if species else "under [environment], where rates can read it"
        )  # for one that stands where only constants may
        self.environment = environment or {}
        self.species = species
        self.populations = populations
        self.renamed: Mapping[str, str] = {}  # parameters that a patch has its own copy of
        # The populations that a label stands for: wherever they are, in a named place, and in each place.
        self.unplaced: dict[str, list[int]] = {}
        self.placed: dict[str, list[int]] = {}
        self._by_place: dict[str | None, dict[str, list[int]]] = {}
        for i, population in enumerate(populations):
            name = species[population.species].name
            for label in [name] if population.state is None else [name, f"{name}.{population.state}"]:
                self.unplaced.setdefault(label, []).append(i)
                self._by_place.setdefault(population.place, {}).setdefault(label, []).append(i)
                if population.place is not None:
                    self.placed.setdefault(f"{label}.{population.place}", []).append(i)
        self.groups: Mapping[str, list[int]] = self.unplaced | self.placed
        self._bound: dict[tuple[str, Roles], Formula] = {}
        self._open: list[str] = []
        self.aggregates_without_other: dict[str, None] = {}  # a warning of each; all copies of a scope share them

    def within(self, name: str, renamed: Mapping[str, str] | None) -> Scope:
        """The meanings in a patch, or in a corridor if `renamed` is None."""
        local = copy.copy(self)
        local.renamed, local._bound = renamed or {}, {}
        local.groups = ChainMap({} if renamed is None else self._by_place.get(name, {}), self.placed)
        return local

    def of_constants(self, advice: str | None = None) -> Scope:
        """For a number that may be an expression of parameters."""
        constants = copy.copy(self)
        constants.constants_only, constants.advice = True, advice or self.advice
        return constants

    def group(self, label: str) -> list[int]:
        """The populations that "prey", "prey.hiding" or "prey.north" stands for."""
        if label not in self.groups:
            if label in self.unplaced:
                raise InputError(f"nothing interacts in a corridor, so '{label}' needs a patch's name after it")
            raise unknown("species or state", label, self.groups)
        return self.groups[label]

    def species_of(self, population: int) -> Species:
        return self.species[self.populations[population].species]

    def bind(self, tree: Formula, roles: Roles) -> Formula:
        bound: dict[Formula, Formula] = {}
        for node in tree.walk(lambda node: not node.op.endswith("_over")):
            if node.op == "name":
                bound[node] = self._name(node.value, roles)
            elif node.op.endswith("_over"):
                bound[node] = self._aggregate(node, roles)
            else:
                bound[node] = Formula(node.op, *(bound[arg] for arg in node.args), value=node.value)
        return bound[tree]

    def check_definition(self, name: str) -> None:
        """Validate an environment name that perhaps no event uses, for individuals with every trait."""
        anyone = Species("any species", range(0), tuple(t for kind in self.species for t in kind.traits))
        self._definition(name, Roles(anyone, anyone, anyone))

    def _density(self, group: Sequence[int]) -> Formula:
        return total([Formula("density", value=i) for i in group])

    def _aggregate(self, node: Formula, roles: Roles) -> Formula:
        if self.constants_only:
            raise InputError("only parameters and size can be used here, not a sum or mean")
        group = self.group(node.args[0].value)
        summand = self.bind(node.args[1], replace(roles, other=self.species_of(group[0])))
        density = self._density(group)
        if "other" in summand.reads:
            result = total([Formula("sum", summand, value=i) for i in group])
            if node.op == "sum_over":
                return result
            result = Formula("div", result, density)
        else:
            self._note_own_traits(node, summand, self.species_of(group[0]), roles)
            result = Formula("mul", density, summand) if node.op == "sum_over" else summand
        return Formula("where", density, result, number(0))

    def _note_own_traits(self, node: Formula, summand: Formula, members: Species, roles: Roles) -> None:
        """A bare trait is the focal individual's, even where it seems to be that of the members."""
        if roles.focal == members:
            for leaf in (x for x in summand.walk(lambda x: x.op != "sum") if x.op == "focal"):
                trait = AGE if leaf.value == AGE else members.traits[leaf.value].name
                call = f"{node.op.removesuffix('_over')}({node.args[0].value}, ...)"
                message = (
                    f"in {call}, {trait} is the focal individual's own; for that of the others, write other.{trait}"
                )
                self.aggregates_without_other[message] = None

    def _name(self, name: str, roles: Roles) -> Formula:
        if name.endswith((CALLED, CALLED_WITH_TIME)):
            function = name.partition("(")[0]
            raise unknown_call(function, name.endswith(CALLED_WITH_TIME), ["size", "pi", *self._declared()], FUNCTIONS)
        prefix, _, rest = name.partition(".")
        if name in self.parameters:
            return Formula("parameter", value=self.renamed.get(name, name))
        if self.constants_only:
            return self._constant(name)
        if name in self.drivers:
            return Formula("driver", value=self.drivers.index(name))
        if name in self.environment:
            return self._definition(name, roles)
        if name in self.groups or name in self.unplaced:
            return self._density(self.group(name))
        if prefix in ("partner", "other") and rest:
            return self._someone_elses(prefix, rest, roles)
        if (own := _trait(name, "focal", roles.focal)) is not None:
            return own
        for kind in self.species:
            for trait in kind.traits:
                if name in (trait.name, trait.label):
                    raise InputError(_misplaced_trait(name, trait.name, kind, roles))
        if name == AGE:
            if roles.focal is None:
                raise InputError("'age' is the focal individual's, and there is none; write mean(SPECIES, other.age)")
            return Formula("focal", value=AGE)
        return self._built_in(name)

    def _declared(self) -> list[str]:
        traits = (trait.name for species in self.species for trait in species.traits)
        return [*self.parameters, *self.drivers, *self.environment, *self.groups, *traits]

    def _constant(self, name: str) -> Formula:
        if name in ("size", "pi"):
            return self._built_in(name)
        rule = "only parameters and size can be used here"
        if name in ("t", AGE, *self._declared()) or name.startswith(("partner.", "other.")):
            raise InputError(f"'{name}' is no constant, and {rule}; {self.advice}")
        error = unknown("parameter", name, ["size", "pi", *self.parameters])
        if "did you mean" in str(error):
            raise error
        raise InputError(f"{error}. Densities, traits and drivers can be read in a rate, or under [environment]")

    def _built_in(self, name: str) -> Formula:
        if name not in ("size", "pi", "t"):
            if name == "e":
                raise InputError("unknown name 'e'; for the exponential function, write exp(...)")
            raise unknown("name", name, ["size", "pi", "t", AGE, *self._declared()])
        return {"size": Formula("size"), "t": Formula("time"), "pi": number(math.pi)}[name]

    def _someone_elses(self, role: str, name: str, roles: Roles) -> Formula:
        kind = roles.partner if role == "partner" else roles.other
        if kind is None:
            needs = "an effect with two individuals" if role == "partner" else "to be inside sum or mean"
            raise InputError(f"'{role}.{name}' needs {needs}")
        if (found := _trait(name, role, kind)) is None and name != AGE:
            raise unknown(f"trait of {kind.name}", name, [AGE, *(trait.name for trait in kind.traits)])
        return found or Formula(role, value=AGE)

    def _definition(self, name: str, roles: Roles) -> Formula:
        if (name, roles) not in self._bound:
            check_not_circular(name, self._open)
            self._open.append(name)
            try:
                with place(f"environment.{name}"):
                    self._bound[name, roles] = self.bind(self.environment[name], roles)
            finally:
                self._open.pop()
        return self._bound[name, roles]


def check_not_circular(name: str, open_definitions: list[str]) -> None:
    if name in open_definitions:
        loop = [*open_definitions[open_definitions.index(name) :], name]
        raise InputError(f"circular definition: {' -> '.join(loop)}")
    if len(open_definitions) >= MAX_DEFINITION_CHAIN:
        raise InputError(f"more than {MAX_DEFINITION_CHAIN} definitions depend on one another in a chain")


def _trait(name: str, role: str, species: Species | None) -> Formula | None:
    assert role in ROLES
    names = [trait.name for trait in species.traits] if species else []
    return Formula(role, value=names.index(name)) if name in names else None


def _misplaced_trait(written: str, trait: str, owner: Species, roles: Roles) -> str:
    ways = [f"mean({owner.name}, other.{trait}) for the species' mean"]
    if roles.other == owner:
        ways.insert(0, f"other.{trait} for the member's")
    if roles.partner == owner:
        ways.insert(0, f"partner.{trait} for the partner's")
    if roles.focal == owner:
        ways.insert(0, f"{trait} for the focal individual's own")
    focal = f"the focal individual is {roles.focal.name}" if roles.focal else "there is no focal individual"
    return f"'{written}' is a trait of {owner.name}, and {focal}; write {', or '.join(ways)}"
