"""The mean field for an analysis of the long run, along the traits or parameters that it varies."""

from collections.abc import Collection, Mapping, Sized
from typing import NamedTuple

import numpy as np

from deterministic.ecology.trajectories import after_interventions
from deterministic.ecology.types_apart import TypesApart, has_own_founders, lasting_types
from deterministic.equations.agenda import has_random_weather
from deterministic.equations.mean_field import MeanField
from deterministic.errors import Undecided
from ibm import InputError, Model
from ibm.errors import place, unknown
from ibm.language.features import BRANCHES, require
from ibm.language.parts import Trait
from ibm.language.settings import real, whole
from ibm.language.tables import bare, shown
from ibm.results import without_rounding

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
        return without_rounding(float(self.start + p * (self.stop - self.start)), abs(self.start))


def read_axes(over: Ranges, counts: tuple[int, ...], example: str, gridded: bool = False) -> list[Axis]:
    if not isinstance(over, Mapping):
        raise InputError(f"over: expected the two ends by name, as in {{'prey.c': (0, 6)}}, but found {shown(over)}")
    if len(over) not in counts:
        words = " or ".join(("one range", "two ranges")[count - 1] for count in counts)
        raise InputError(f"give {words}, such as {example}")
    axes = []
    for name, given in over.items():
        with place(f"the range of {name}"):
            given = given.split(":") if isinstance(given, str) else bare(given)
            if not isinstance(given, Sized) or len(given) not in (2, 2 + gridded):
                points_too = f", and if you like the number of points, as in {name}=0:1:20" * gridded
                raise InputError(f"give its two ends, as in {name}=0:1 or in Python (0, 1){points_too}")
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
    """Where founders differ only in the `varied` traits, their other values are the residents'."""
    traits: list[float] = []
    for species in model.species:
        columns = zip(*lasting_types(model, species), strict=True)
        for trait, values in zip(species.traits, columns, strict=True):
            if len(own := {trait.initial} if trait.label in varied else set(values)) > 1:
                return model
            traits.append(own.pop())
    return model.restarted([population.initial for population in model.populations], traits)


def lasting_field(
    model: Model, *axes: Axis, takes_values: bool = False, takes_types: bool = False, takes_weather: bool = False
) -> MeanField:
    """With interventions, it is the field that the last one leaves.

    Only `takes_values` allows a discrete axis. With `takes_types`, each type of founder is a species of the field.
    Only `takes_weather` allows an axis in a world that never repeats.
    """
    for name, start, stop, _ in axes:
        patch, _, parameter = name.partition(".")
        if patch in model.landscape.patches and parameter in model.parameters and name not in model.parameters:
            model = model.with_changes({name: parameter})
        if name in model.parameters:
            moved = model.with_changes({name: (start + np.pi * stop) / (1 + np.pi)})
            if _starting_traits(moved) != _starting_traits(model):
                raise InputError(f"{name} sets the initial value of a trait; vary the trait itself")
    lasting = after_interventions(model) if model.interventions else model
    if lasting.trait_that_starts_apart():
        lasting = _with_one_type(lasting, [axis.name for axis in axes])
    require("attractors", lasting, error=Undecided)
    if label := lasting.trait_that_starts_apart():
        if not takes_types:
            raise Undecided(f"the founders differ in {label}, and this needs one type; use `bifurcate` or `fitness`")
        if lasting.recurring:
            raise Undecided(f"the founders differ in {label}, and {lasting.recurring[0].name} recurs; use `trajectory`")
        lasting = TypesApart(lasting)
    for axis in (axis for axis in axes if axis.name not in model.parameters):
        _check_trait_axis(lasting, axis, takes_values)
    free = [axis.name for axis in axes if axis.name in model.parameters]
    loose = range(len(lasting.populations) if model.interventions and free else 0)  # what they leave may depend on it
    field = MeanField(lasting, free, loose)
    field.check_regular()
    if axes and not (field.timing.is_regular or takes_weather):
        require("attractors", lasting, BRANCHES, error=Undecided)
    if model.interventions:
        weather = f", in the weather of seed {model.settings.seed or 0}" * has_random_weather(model)
        field.notes.append(f"this holds after the last intervention, at t = {model.interventions[-1].time:g}{weather}")
    if isinstance(lasting, TypesApart):
        field.notes += lasting.notes
    return field


def _check_trait_axis(model: Model, axis: Axis, takes_values: bool) -> None:
    traits, name = {trait.label: trait for trait in model.traits}, axis.name
    if name not in traits:
        if (first := name.replace(".", "#1.")) in traits:
            raise InputError(f"each type of founder has its own {name}; name one, such as {first}")
        raise unknown("trait or parameter", name, [*traits, *model.parameters])
    if traits[name].values and not takes_values:
        raise InputError(f"{name} is discrete, so no branch joins its values; use `pip`, or `attractors` at each")
    check_range(axis, traits)


def check_range(axis: Axis, traits: Mapping[str, Trait], kind: str = "trait") -> None:
    """That it is of one of these traits, and within its bounds."""
    if axis.name not in traits:
        raise unknown(kind, axis.name, traits)
    if not ((low := traits[axis.name].min) <= axis.start and axis.stop <= traits[axis.name].max):
        raise InputError(f"the range of {axis.name} leaves its bounds, {low:g} and {traits[axis.name].max:g}")


def _starting_traits(model: Model) -> list[object]:
    listed = (set(model.founder_types(x)) for x in model.species if has_own_founders(model, x))
    return [*((trait.initial, trait.values) for trait in model.traits), *listed]
