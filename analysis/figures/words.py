"""A model's own words, as matplotlib will print them."""

import functools
import re
from collections.abc import Iterable, Mapping

import xarray as xr

from ibm.language import labels_in

MOST_LISTED = 4


def literal(text: str) -> str:
    """Matplotlib reads what lies between dollar signs as mathematics, and hides a label that starts with "_"."""
    return " " * text.startswith("_") + text.replace("$", r"\$")


def listed(items: Iterable[str]) -> str:
    """Such as "a, b and c", or "a, b, c and 20 more"."""
    own = list(items)
    if len(own) > MOST_LISTED:
        own[MOST_LISTED - 1 :] = [f"{len(own) - MOST_LISTED + 1} more"]
    return " and ".join(filter(None, [", ".join(own[:-1]), own[-1]]))


class Words:
    """The text for each name. One type of founder, such as "algae#2", has the words of its species."""

    def __init__(self, model_text: str) -> None:
        self._labels = labels_in(model_text)
        self.traits, self.species = self._labels.traits, self._labels.species

    def name(self, name: str) -> str:
        plain, number = _without_type(name)
        label = self._labels.label(plain)
        return literal(str(name) if label == plain else label + number)

    def unit(self, name: str) -> str:
        """With its brackets, and a space in front."""
        return _bracketed(self._labels.unit(_without_type(name)[0]))

    def axis(self, name: str, form: str = "{}") -> str:
        """A population on an axis is a density."""
        plain = _without_type(name)[0]
        is_density = plain.partition(".")[0] in self.species and ".".join(plain.split(".")[:2]) not in self.traits
        return form.format("density of " * is_density + self.name(name)) + self.unit(name)

    def shared_axis(self, names: Iterable[str], quantity: str) -> tuple[str, list[str]]:
        """The axis for several, and their entries in its key. The unit goes on the axis if they all have it."""
        if len(names := list(names)) == 1:
            return self.axis(names[0]), [self.name(names[0])]
        if len(units := {self.unit(name) for name in names}) == 1:
            return quantity + units.pop(), [self.name(name) for name in names]
        return quantity, [self.name(name) + self.unit(name) for name in names]

    def time(self, quantity: str = "time") -> str:
        return quantity + _bracketed(self._labels.time_unit)

    def rate(self, quantity: str) -> str:
        unit = self._labels.time_unit
        return quantity + _bracketed(unit and f"1/{unit}")

    def moment(self, time: float) -> str:
        return literal(f"t = {time:g} {self._labels.time_unit}".strip())

    def values(self, values: Mapping[str, float]) -> str:
        """Such as "attack rate = 2 1/day, cost = 0.5"."""
        return ", ".join(f"{self.name(name)} = {x:g}{self.unit(name)}" for name, x in values.items())


def _without_type(name: str) -> tuple[str, str]:
    number = re.search(r"#\d+", name)
    return (name.replace(number[0], ""), f" {number[0]}") if number else (str(name), "")


def _bracketed(unit: str) -> str:
    return literal(f" ({unit})") if unit else ""


def words_of(result: xr.Dataset) -> Words:
    return _words(str(result.attrs["model"]))


_words = functools.lru_cache(maxsize=4)(Words)
