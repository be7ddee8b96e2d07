"""The mean field for an analysis of the long run, along the traits or parameters that it varies."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from deterministic.ecology.trajectories import after_interventions
from deterministic.equations.mean_field import MeanField
from deterministic.errors import Undecided
from ibm import InputError, Model
from ibm.errors import place, unknown
from ibm.language.features import require
from ibm.language.parts import Trait
from ibm.language.settings import real, whole

Ranges = Mapping[str, tuple[float, ...]]
MOST_POINTS = 1000


class Axis(NamedTuple):
    """A trait or parameter that is varied, and its range."""

    name: str
    start: float
    stop: float
    points: int | None = None

    def at(self, p: float) -> float:
        """p runs from 0 to 1."""
        return float(self.start + p * (self.stop - self.start))


def read_axes(over: Ranges, counts: tuple[int, ...], example: str, gridded: bool = False) -> list[Axis]:
    if len(over) not in counts:
        words = " or ".join(("one range", "two ranges")[count - 1] for count in counts)
        raise InputError(f"give {words}, such as {example}")
    axes = []
    for name, given in over.items():
        with place(f"the range of {name}"):
            if len(given) not in (2, 2 + gridded):
                raise InputError("give its two ends" + ", and if you like the number of points" * gridded)
            start, stop = real(given[0]), real(given[1])
            if start >= stop:
                raise InputError(f"from {start:g} to {stop:g} is empty or reversed")
            if (points := whole(given[2], 2) if len(given) == 3 else None) and points > MOST_POINTS:
                raise InputError(f"can have at most {MOST_POINTS} points")
        axes.append(Axis(name, start, stop, points))
    return axes


def values_within(model: Model, axis: Axis) -> list[float]:
    """Those of a discrete trait, in rising order. Any other axis has none."""
    values = next((trait.values for trait in model.traits if trait.label == axis.name), ())
    if len(within := sorted(x for x in values if axis.start <= x <= axis.stop)) < min(len(values), 2):
        raise InputError(f"the range of {axis.name} must hold at least two of its values")
    return within


def _with_one_type(model: Model, varied: Collection[str]) -> Model:
    """Where listed founders differ only in the `varied` traits, their other values are the residents'."""
    traits: list[float] = []
    for species in model.species:
        columns = list(zip(*model.founder_types(species), strict=True)) if species.lists_founders else []
        for j, trait in enumerate(species.traits):
            own = set(columns[j]) if columns and trait.label not in varied else {trait.initial}
            if len(own) > 1 or (own != {trait.initial} and model.bringer_of_initial(trait)):
                return model
            if not species.lists_founders and model.starts_apart(trait):
                return model
            traits.append(own.pop())
    return model.restarted([population.initial for population in model.populations], traits)


def lasting_field(model: Model, *axes: Axis, takes_values: bool = False) -> MeanField:
    """With interventions, it is the field that the last one leaves. Only `takes_values` allows a discrete axis."""
    traits = {trait.label: trait for trait in model.traits}
    for name, start, stop, _ in axes:
        patch, _, parameter = name.partition(".")
        if patch in model.landscape.patches and parameter in model.parameters and name not in model.parameters:
            model = model.with_changes({name: parameter})
        if name in traits:
            if traits[name].values and not takes_values:
                raise InputError(
                    f"{name} is discrete, so no branch joins its values; use `pip`, or `attractors` at each"
                )
            check_range(Axis(name, start, stop), traits)
        elif name not in model.parameters:
            raise unknown("trait or parameter", name, [*traits, *model.parameters])
        else:
            moved = model.with_changes({name: (start + np.pi * stop) / (1 + np.pi)})
            if _starting_traits(moved) != _starting_traits(model):
                raise InputError(f"{name} sets the initial value of a trait; vary the trait itself")
    if not model.interventions and any(species.lists_founders for species in model.species):
        model = _with_one_type(model, [axis.name for axis in axes])
    free = [axis.name for axis in axes if axis.name not in traits]
    loose = range(len(model.populations) if model.interventions and free else 0)  # what they leave may depend on it
    field = MeanField(after_interventions(model) if model.interventions else model, free, loose)
    require("attractors", field.model, error=Undecided)
    if model.interventions:
        field.notes.append(f"this holds after the last intervention, at t = {model.interventions[-1].time:g}")
    return field


def check_range(axis: Axis, traits: Mapping[str, Trait], kind: str = "trait") -> None:
    """That it is of one of these traits, and within its bounds."""
    if axis.name not in traits:
        raise unknown(kind, axis.name, traits)
    if not ((low := traits[axis.name].min) <= axis.start and axis.stop <= traits[axis.name].max):
        raise InputError(f"the range of {axis.name} leaves its bounds, {low:g} and {traits[axis.name].max:g}")


def _starting_traits(model: Model) -> list[object]:
    listed = (set(model.founder_types(species)) for species in model.species if species.lists_founders)
    return [*((trait.initial, trait.values) for trait in model.traits), *listed]
