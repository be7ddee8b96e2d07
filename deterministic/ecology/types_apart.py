"""A model in which each type of founder is a species of its own, so that ecology needs to know of no types."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, cast

from deterministic.equations.discrete import Traits
from deterministic.errors import Undecided
from ibm import Model
from ibm.language.formula import Formula
from ibm.language.parts import Channel, Species
from ibm.results import named


def has_own_founders(model: Model, species: Species) -> bool:
    """Whether a list or the patches give their traits."""
    return any(species.lists_founders or model.starts_apart(trait) for trait in species.traits)


def lasting_types(model: Model, species: Species) -> dict[Traits, dict[int, float]]:
    """By their traits, the starting density in each population. That of any newcomers comes first."""
    initial, founders = tuple(trait.initial for trait in species.traits), model.founder_types(species)
    has_initial = not founders or any(map(model.bringer_of_initial, species.traits))
    return {initial: {}} | founders if has_initial else founders


class TypesApart(Model):
    """The types of `algae` become `algae#1`, `algae#2` and so on. Its description stays the original one."""

    def __init__(self, source: Model) -> None:
        vars(self).update(vars(source))
        self.stages, self._source = [self], source
        self.types: dict[str, dict[str, float]] = {}  # the traits of each, for the species that have several
        self.species, self.populations = (), ()
        self._copies: list[list[int]] = [[] for _ in source.populations]  # of each population, by type
        for species in source.species:
            types = lasting_types(source, species)
            for number, (traits, densities) in enumerate(types.items(), 1):
                name = f"{species.name}#{number}" if len(types) > 1 else species.name
                self._add(species, name, traits, densities)
                if len(types) > 1:
                    self.types[name] = {trait.label: x for trait, x in zip(species.traits, traits, strict=True)}
        self._formulas: dict[Formula, Formula] = {}
        self.channels = tuple(own for channel in source.channels for own in self._by_type(channel))

    @property
    def notes(self) -> list[str]:
        return [f"{name} is the type with {named(traits)}" for name, traits in self.types.items()]

    def with_changes(self, changes: Mapping[str, float | str] | None) -> TypesApart:
        return TypesApart(self._source.with_changes(changes))

    def _add(self, species: Species, name: str, values: Traits, densities: Mapping[int, float]) -> None:
        first = len(self.populations)
        for k in species.populations:
            self._copies[k].append(len(self.populations))
            own = self._source.populations[k]
            label = name + own.label.removeprefix(species.name)
            start: dict[str, Any] = {"initial": densities.get(k, 0.0), "founder_traits": values, "mixture": ()}
            self.populations += (replace(own, label=label, species=len(self.species), **start),)
        traits = (replace(x, label=f"{name}.{x.name}", initial=v) for x, v in zip(species.traits, values, strict=True))
        self.species += (Species(name, range(first, len(self.populations)), tuple(traits)),)

    def _by_type(self, channel: Channel) -> Iterator[Channel]:
        """One for each type of the focal individual and of the partner, who is drawn from all types."""

        def copy(population: int | None, kind: int) -> int | None:
            return None if population is None else self._copies[population][kind]

        changes_types = channel.catches or channel.sets or any(x.has_two_parents or x.sets for x in channel.births)
        if changes_types and any(len(self._copies[k]) > 1 for k in (channel.focal, channel.partner) if k is not None):
            raise Undecided(f"{channel.event} can turn one type of founder into another; use `trajectory`")
        pool = cast(range, [own for k in channel.pool for own in self._copies[k]])  # the theory only sums over it
        kinds = (range(1 if k is None else len(self._copies[k])) for k in (channel.focal, channel.partner))
        for focal, partner in itertools.product(*kinds):
            parents = {"focal": focal, "partner": partner, None: 0}
            yield replace(
                channel,
                rate=self._over_all_types(channel.rate),
                choice=channel.choice and self._over_all_types(channel.choice),
                focal=copy(channel.focal, focal),
                partner=copy(channel.partner, partner),
                pool=pool,
                focal_becomes=copy(channel.focal_becomes, focal),
                partner_becomes=copy(channel.partner_becomes, partner),
                births=tuple(
                    replace(x, population=self._copies[x.population][parents[x.parent]]) for x in channel.births
                ),
            )

    def _over_all_types(self, formula: Formula) -> Formula:
        if formula not in self._formulas:
            args = [self._over_all_types(arg) for arg in formula.args]
            values = self._copies[formula.value] if formula.op in ("density", "sum") else [formula.value]
            terms = (Formula(formula.op, *args, value=value) for value in values)
            self._formulas[formula] = functools.reduce(lambda a, b: Formula("add", a, b), terms)
        return self._formulas[formula]
