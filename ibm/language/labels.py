"""Labels and units: the words that figures and files show for a model's names. They change no number."""

import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any

from ibm.errors import InputError, place
from ibm.language.files import parse_toml
from ibm.language.tables import table, text

LABEL_KEYS = ("label", "unit")
LABEL_SECTIONS = ("labels", "time_unit")
WORDING = ("name", "description", *LABEL_SECTIONS)  # the sections on which no result depends
MOST_LETTERS = 200
_IN_TRAIT_UNITS = ("initial", "min", "max", "mutation_sd")


def with_labels_gathered(sections: Mapping[str, Any]) -> dict[str, Any]:
    """The description with every label in the table `labels`, so that the other sections hold only what is computed."""
    with place("labels"):
        found = dict(_by_name(table(sections.get("labels", {}))))

    def bare(entry: Any, name: str, path: str) -> Any:
        if not isinstance(entry, Mapping):
            return entry
        with place(path):
            if own := _checked(entry):
                found[name] = found.get(name, {}) | own
        return {key: value for key, value in entry.items() if key not in LABEL_KEYS}

    def parameter(entry: Any, name: str) -> Any:
        if not isinstance(entry, Mapping):
            return entry
        with place(f"parameters.{name}"):
            table(entry, ("value", *LABEL_KEYS), required=("value",))
        return bare(entry, name, f"parameters.{name}")["value"]

    def species(entry: Any, name: str) -> Any:
        entry, path = bare(entry, name, f"species.{name}"), f"species.{name}.traits"
        if isinstance(entry, dict) and isinstance(entry.get("traits"), Mapping):
            entry["traits"] = {key: bare(x, f"{name}.{key}", f"{path}.{key}") for key, x in entry["traits"].items()}
        return entry

    readers = {"parameters": parameter, "species": species, "drivers": lambda x, name: bare(x, name, f"drivers.{name}")}
    gathered = {key: value for key, value in sections.items() if key != "labels"}
    for key, reader in readers.items():
        if isinstance(sections.get(key), Mapping):
            gathered[key] = {name: reader(entry, name) for name, entry in sections[key].items()}
    if "time_unit" in sections:
        with place("time_unit"):
            gathered["time_unit"] = _words("unit", sections["time_unit"])
    return gathered | ({"labels": found} if found else {})


def _by_name(entries: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, dict[str, str]]]:
    """TOML nests a name such as prey.hiding, unless it is in quotes."""
    for key, entry in entries.items():
        with place(key):
            keys = table(entry) if isinstance(entry, Mapping) else {"label": entry}
            if own := _checked(keys):
                yield prefix + key, own
            yield from _by_name({k: x for k, x in keys.items() if k not in LABEL_KEYS}, f"{prefix}{key}.")


def _checked(entry: Mapping[str, Any]) -> dict[str, str]:
    found = {}
    for key in (key for key in LABEL_KEYS if key in entry):
        with place(key):
            found[key] = _words(key, entry[key])
    return found


def _words(key: str, value: Any) -> str:
    """On one line."""
    if odd := [x for x in text(value) if unicodedata.category(x) in ("Cc", "Cs") and x not in "\r\n"]:
        raise InputError(f"cannot show the character {odd[0]!r}; for text with a backslash, use 'single quotes'")
    if len(value) > MOST_LETTERS:
        raise InputError(f"can have at most {MOST_LETTERS} letters, but has {len(value):,}")
    if key == "unit" and "since" in value:
        raise InputError("readers of netCDF take a unit with 'since' for a date; give the bare unit, such as \"days\"")
    return " ".join(value.split())


class Labels:
    """Looks up any name that a result or `--set` uses, such as "prey.c", "prey.hiding.north" or "north.k"."""

    def __init__(self, sections: Mapping[str, Any]) -> None:
        """Of a valid description whose labels have been gathered."""
        self.entries: dict[str, dict[str, str]] = sections.get("labels", {})
        self.time_unit: str = sections.get("time_unit", "")
        self.species = set(sections["species"])
        self.traits = {f"{name}.{x}" for name, own in sections["species"].items() for x in own.get("traits", {})}
        self.places = {*sections.get("patches", {}), *sections.get("corridors", {})}

    def label(self, name: str) -> str:
        """The name itself, if no part of it has a label."""
        if own := self._own(name, "label"):
            return own
        head, _, last = name.rpartition(".")
        if not head:
            return name
        first, second = self.label(head), self._own(last, "label") if {head, last} & self.places else ""
        if first == head and not second:
            return name
        if head in self.places:
            return f"{second or last} in {first}"
        if last in self.places:
            return f"{first} in {second or last}"
        return f"{last} of {first}" if {name, head} & self.traits else f"{first}, {last}"

    def unit(self, name: str) -> str:
        """That of a species is the unit of its density. Empty if there is none."""
        head, _, last = name.rpartition(".")
        if (own := self._own(name, "unit")) or not head or name in self.traits:
            return own
        if head in self.traits and last not in (*_IN_TRAIT_UNITS, *self.places):
            return ""
        return self.unit(last if head in self.places else head)

    def with_unit(self, name: str, words: str = "{}") -> str:
        """As on an axis: `with_unit("prey.c", "mean {}")` may give "mean foraging effort (hours)"."""
        unit = self.unit(name)
        return words.replace("{}", self.label(name)) + f" ({unit})" * bool(unit)

    def _own(self, name: str, key: str) -> str:
        return self.entries.get(name, {}).get(key, "")


def labels_in(model_text: str) -> Labels:
    """Of the model that a result holds, which need not be built for this."""
    return Labels(parse_toml(model_text))
