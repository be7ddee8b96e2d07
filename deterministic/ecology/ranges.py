"""The mean field for an analysis of the long run, along the traits or parameters that it varies."""

from collections.abc import Mapping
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


def lasting_field(model: Model, *axes: Axis) -> MeanField:
    """With interventions, it is the field that the last one leaves."""
    traits = {trait.label: trait for trait in model.traits}
    for name, start, stop, _ in axes:
        patch, _, parameter = name.partition(".")
        if patch in model.landscape.patches and parameter in model.parameters and name not in model.parameters:
            model = model.with_changes({name: parameter})
        if name in traits:
            check_range(Axis(name, start, stop), traits)
        elif name not in model.parameters:
            raise unknown("trait or parameter", name, [*traits, *model.parameters])
        else:
            moved = model.with_changes({name: (start + np.pi * stop) / (1 + np.pi)})
            if [trait.initial for trait in moved.traits] != [trait.initial for trait in model.traits]:
                raise InputError(f"{name} sets the initial value of a trait; vary the trait itself")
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
