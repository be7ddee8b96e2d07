"""The growth of absent populations at an equilibrium with ages."""

from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import numpy as np

from deterministic.ages.stability import AgeEquations, invasion
from deterministic.ages.stationary import Type
from deterministic.compiled.programs import Array
from deterministic.ecology.limit_sets import Regime


class AgedInvasion(NamedTuple):
    """A trace of some populations whose ages and shares have settled, among the residents."""

    spectrum: Any  # only the leading eigenvalue
    types: list[Type]
    equations: AgeEquations
    rare: dict[int, int]  # the slot of each such population

    @property
    def rate(self) -> float:
        return float(self.spectrum[0].real)


def best_invasion(regime: Regime, values: Array, starts: Iterable[Collection[int]]) -> AgedInvasion:
    """Among these sets of rare populations. One whose rate is no number comes first."""
    found = [_invasion(regime, values, start) for start in starts]
    return found[int(np.argmax([own.rate for own in found]))]


def _invasion(regime: Regime, values: Array, start: Collection[int]) -> AgedInvasion:
    """As elsewhere, a rare population joins the first type that can enter it."""
    system, field, left = regime.system, regime.system.mean_field, set(start)
    assert system.ages is not None
    groups, traits = [], [regime.inputs[own] for own in system.trait_inputs]
    for group in system.groups:
        joining = left.intersection(field.whole(group).populations)
        groups.append(group._replace(populations=tuple(sorted({*group.populations, *joining}))))
        left -= joining
    groups += field.groups_of(left)
    traits += [values[field.trait_columns(group.species)] for group in groups[len(traits) :]]
    types = [system.ages.type_of(group, own) for group, own in zip(groups, traits, strict=True)]
    populations = [p for group in groups for p in group.populations]
    rare = {p: populations.index(p) for p in start}
    spectrum, equations = invasion(regime.stationary, types, rare.values(), field.typical_densities[populations])
    return AgedInvasion(spectrum[:1], types, equations, rare)
