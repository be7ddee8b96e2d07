"""Interventions: what is done to parameters and populations at given times."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ibm.errors import InputError, SimulationError, place, unknown
from ibm.language.constants import Constants
from ibm.language.formula import Formula, evaluate, number
from ibm.language.parts import Species, Trait
from ibm.language.scope import Roles, Scope
from ibm.language.settings import MAX_COUNT
from ibm.language.tables import dotted, expression, table
from ibm.language.traits import allowed_value

Array = NDArray[np.float64]
ACTIONS = ("set", "remove", "add")  # in the order in which they are carried out
MOST_TIMES = 10_000


class Action(NamedTuple):
    kind: str
    populations: list[int]
    density: Formula
    source: str


@dataclass(frozen=True)
class Intervention:
    name: str
    time: float
    parameters: dict[str, Formula]
    actions: list[Action]
    traits: dict[str, float]  # of those that are added, where not the initial ones

    def amounts(self, constants: Constants, densities: Array) -> list[float]:
        """The density of each action, from the state and the parameters just before."""

        def leaf(node: Formula) -> float:
            if node.op == "density":
                return float(densities[node.value])
            return self.time if node.op == "time" else constants.value(node)

        amounts = [evaluate(action.density, leaf) for action in self.actions]
        for action, amount in zip(self.actions, amounts, strict=True):
            if not 0 <= amount <= MAX_COUNT / constants.size:
                raise SimulationError(f"{action.source} is {amount:g} at t = {self.time:g}, which is no density")
        return amounts

    def mean_effect(self, constants: Constants, densities: Array) -> tuple[Array, Array]:
        """In an infinite population: the densities afterwards, and how much of each was added."""
        kept, added = np.array(densities), np.zeros(len(densities))
        for (kind, own, _, _), amount in zip(self.actions, self.amounts(constants, densities), strict=True):
            present = kept[own].sum() + added[own].sum()
            change = amount - present if kind == "set" else amount if kind == "add" else -amount
            if change > 0:
                added[own[0]] += change
            elif present > 0:
                share = 1 + change / present
                for part in (kept, added):
                    part[own] *= share if share > 1e-14 else 0.0  # rounding must not leave survivors
        return kept + added, added

    @property
    def arrivals(self) -> list[int]:
        """The populations to which it may add."""
        return [x.populations[0] for x in self.actions if x.kind != "remove" and x.density is not number(0)]

    def traits_of(self, species: Species) -> list[float]:
        return [self.traits.get(trait.label, trait.initial) for trait in species.traits]


def names_set(entries: Any) -> set[str]:
    """All that interventions set. A patch needs its own copy of a parameter among them from the start."""
    found: set[str] = set()
    with place("interventions"):
        entries = table(entries)
    for name, entry in entries.items():
        with place(f"interventions.{name}"):
            found.update(dotted(table(entry).get("set", {})))
    return found


def read_interventions(entries: Mapping[str, Any], scope: Scope, constants: Constants) -> tuple[Intervention, ...]:
    """One for each time, in order of time and then as written."""
    found = []
    for name, entry in entries.items():
        path = f"interventions.{name}"
        with place(path):
            entry = table(entry, ("time", *ACTIONS, "traits"), required=("time",))
            if not any(entry.get(kind) for kind in ACTIONS):
                raise InputError(f"it does nothing; give one of {', '.join(ACTIONS)}")
        parameters, actions = {}, []
        for kind in ACTIONS:
            with place(f"{path}.{kind}"):
                values = dotted(entry.get(kind, {}))
            for label, value in values.items():
                with place(source := f"{path}.{kind}.{label}"):
                    if kind == "set" and label in scope.parameters:
                        parameters[label] = constants.scope.bind(expression(value), Roles())
                    else:
                        actions.append(_action(kind, label, value, source, scope, constants))
        with place(f"{path}.traits"):
            traits = _traits(dotted(entry.get("traits", {})), actions, scope, constants)
        with place(f"{path}.time"):
            times = entry["time"] if isinstance(entry["time"], list | tuple) else [entry["time"]]
            if not 0 < len(times) <= MOST_TIMES:
                raise InputError(f"give from 1 to {MOST_TIMES:,} times")
            found += [Intervention(name, constants.read(time, 0), parameters, actions, traits) for time in times]
    return tuple(sorted(found, key=lambda intervention: intervention.time))


def _action(kind: str, label: str, value: Any, source: str, scope: Scope, constants: Constants) -> Action:
    if label not in scope.groups:
        settable = [*scope.groups, *(scope.parameters if kind == "set" else ())]
        raise unknown("population or parameter" if kind == "set" else "population", label, settable)
    populations, density = scope.group(label), scope.bind(expression(value), Roles())
    if any(node.op == "sum" for node in density.walk()):
        raise InputError("can read densities and parameters, but no sum or mean")
    if density.is_constant and not 0 <= constants.value(density) < math.inf:
        raise InputError(f"a density must be finite and not negative, but is {constants.value(density):g}")
    if len(populations) > 1 and kind != "remove" and density is not number(0):
        raise InputError(f"say where they go, as in {scope.populations[populations[0]].label}")
    return Action(kind, populations, density, source)


def _range(trait: Trait) -> tuple[float, float]:
    return (-math.inf, math.inf) if trait.values else (trait.min, trait.max)


def _traits(entries: dict[str, Any], actions: list[Action], scope: Scope, constants: Constants) -> dict[str, float]:
    added = (scope.species_of(action.populations[0]) for action in actions if action.kind != "remove")
    known, traits = {trait.label: trait for species in added for trait in species.traits}, {}
    for label, value in entries.items():
        if label not in known:
            raise unknown("trait of an added species", label, known)
        with place(label):
            traits[label] = allowed_value(known[label], constants.read(value, *_range(known[label])))
    return traits
