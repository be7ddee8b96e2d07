"""A model: one description of what individuals do, validated and ready for either layer."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from typing import Any

import tomli_w

from ibm.errors import InputError, ModelWarning, place, unknown
from ibm.language.constants import Constants
from ibm.language.effects import Effect
from ibm.language.parts import Channel, Trait
from ibm.language.scope import Scope
from ibm.language.settings import read_settings
from ibm.language.species import TRAIT_KEYS, read_species
from ibm.language.tables import declarations, expression, plain, table, text

SECTIONS = ("name", "description", "parameters", "species", "environment", "events", "run")
MAX_LITTER = 1e6


class Model:
    """A validated model. The keyword arguments are the top-level keys of a model file.

    A model does not change; `with_changes` gives a new one. Public are `name`, `description`,
    `parameters`, `size`, `with_changes`, `to_dict` and `to_toml`. The rest serves the other packages.
    """

    def __init__(self, /, **sections: Any) -> None:
        self._sections = plain(table(sections, SECTIONS, required=("species",)))
        with place("name"):
            self.name = text(sections.get("name", "model"))
        with place("description"):
            self.description = text(sections.get("description", ""))
        with place("run"):
            self.settings = read_settings(sections.get("run", {}))
        with place("parameters"):
            parameters = declarations(sections.get("parameters", {}))
        with place("environment"):
            environment = declarations(sections.get("environment", {}))
        with place("events"):
            events = table(sections.get("events", {}))
        self.constants = Constants(parameters, self.size)
        self.species, self.populations = read_species(sections["species"], self.constants)
        self._check_distinct(environment)
        for name, entry in environment.items():
            with place(f"environment.{name}"):
                environment[name] = expression(entry)
        self.scope = Scope(list(parameters), environment, self.species, self.populations)
        for name in environment:
            self.scope.check_definition(name)
        self.channels = tuple(c for name, entry in events.items() for c in self._channels(name, entry))

    @property
    def size(self) -> float:
        """Individuals per unit of density."""
        return self.settings.size

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self.constants.values)

    @property
    def traits(self) -> tuple[Trait, ...]:
        return tuple(trait for species in self.species for trait in species.traits)

    def to_dict(self) -> dict[str, Any]:
        """The description, such that `Model(**model.to_dict())` is the same model."""
        return dict(plain(self._sections))

    def to_toml(self) -> str:
        return tomli_w.dumps(self._sections)

    def with_changes(self, changes: Mapping[str, float | str]) -> Model:
        """A copy with other values, named as for `--set`: "beta", "prey", "prey.c.mutation_sd", "size"."""
        return self.revised(changes, {})

    def revised(self, changes: Mapping[str, float | str], run: Mapping[str, Any]) -> Model:
        """A copy with changed values, and with the run settings that are not None."""
        sections = self.to_dict()
        run = {key: value for key, value in run.items() if value is not None}
        checked = vars(read_settings(run))
        sections["run"] = sections.get("run", {}) | {key: checked[key] for key in run}
        paths = self._settable()
        for name, value in changes.items():
            if name not in paths:
                raise self._not_settable(name, paths)
            entry = sections
            for key in paths[name][:-1]:
                entry = entry[key]
            entry[paths[name][-1]] = value
        with place(", ".join(f"{name}={value}" for name, value in changes.items()) or self.name):
            return Model(**sections)

    def starting_counts(self) -> list[int]:
        return [round(self.size * population.initial) for population in self.populations]

    def warn_of_empty_starts(self) -> None:
        for population, count in zip(self.populations, self.starting_counts(), strict=True):
            if population.initial > 0 and count == 0:
                message = (
                    f"{population.label} starts with nobody: density {population.initial:g} "
                    f"at size {self.size:g} rounds to 0 individuals"
                )
                warnings.warn(message, ModelWarning, stacklevel=3)

    def changes(self, channel: Channel) -> list[float]:
        """The mean change in each population's count when the channel fires."""
        change = [0.0] * len(self.populations)
        moves = ((channel.focal, channel.focal_becomes), (channel.partner, channel.partner_becomes))
        for before, after in moves:
            if before is not None:
                change[before] -= 1
            if after is not None:
                change[after] += 1
        for birth in channel.births:
            change[birth.population] += self.constants.value(birth.litter)
        return change

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.to_toml() == other.to_toml()

    def __hash__(self) -> int:
        return hash(self.to_toml())

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_dict, (self._sections,)

    def __repr__(self) -> str:
        return f"<Model {self.name}: {', '.join(species.name for species in self.species)}>"

    def _check_distinct(self, environment: Mapping[str, Any]) -> None:
        kinds = {
            "a parameter": self.constants.values,
            "a species": [species.name for species in self.species],
            "an environment name": environment,
            "a trait": dict.fromkeys(trait.name for trait in self.traits),
        }
        seen: dict[str, str] = {}
        for kind, names in kinds.items():
            for name in names:
                if seen.setdefault(name, kind) != kind:
                    raise InputError(f"'{name}' is both {seen[name]} and {kind}; rename one")

    def _channels(self, name: str, entry: Any) -> list[Channel]:
        with place(f"events.{name}"):
            entry = table(entry, ("effect", "rate"), required=("effect", "rate"))
        with place(f"events.{name}.effect"):
            effect = Effect(text(entry["effect"]), self.scope)
            for term, litter in effect.births:
                if not 0 <= (mean := self.constants.value(litter)) <= MAX_LITTER:
                    raise InputError(f"the number of new {term.label} is {mean:g}, not from 0 to {MAX_LITTER:g}")
        with place(f"events.{name}.rate"):
            rate = self.scope.bind(expression(entry["rate"]), effect.roles)
            if rate.is_constant and not 0 <= (value := self.constants.value(rate)) < math.inf:
                raise InputError(f"the rate is {value:g} at any time and in any state; {RATE_RULE}")
        return effect.channels(name, rate)

    def _settable(self) -> dict[str, tuple[str, ...]]:
        """Where each name that `--set` takes is found in the description."""
        paths: dict[str, tuple[str, ...]] = {"size": ("run", "size")}
        paths |= {name: ("parameters", name) for name in self.constants.values}
        for population in self.populations:
            species, *state = population.label.split(".")
            paths[population.label] = ("species", species, "initial", *state)
        for kind in self.species:
            for trait in kind.traits:
                keys = ("species", kind.name, "traits", trait.name)
                paths[trait.label] = (*keys, "initial")
                paths |= {f"{trait.label}.{key}": (*keys, key) for key in TRAIT_KEYS}
        return paths

    def _not_settable(self, name: str, paths: Mapping[str, Any]) -> InputError:
        if name in self.scope.groups:
            states = ", ".join(self.populations[i].label for i in self.scope.groups[name])
            return InputError(f"cannot set '{name}', which has states; set one of {states}")
        if name in self.scope.environment:
            return InputError(f"cannot set '{name}', which is an environment name; set its parameters")
        if labels := [trait.label for trait in self.traits if trait.name == name]:
            return InputError(f"cannot set '{name}'; a trait is named with its species: {', '.join(labels)}")
        return unknown("name to set", name, paths)


RATE_RULE = "a rate must be finite and not negative"


def _from_dict(sections: dict[str, Any]) -> Model:
    return Model(**sections)
