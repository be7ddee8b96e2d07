"""Landscapes: patches, in which the events happen, and the corridors between them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ibm.errors import InputError, place, unknown
from ibm.language.tables import declarations, dotted, table

MIGRATION_KEYS = ("leave", "return", "mortality")


class Entry(NamedTuple):
    """A value of the description, and where it was written."""

    value: Any
    source: str


@dataclass(frozen=True)
class Patch:
    name: str
    parameters: dict[str, Any]
    initial: dict[str, Any]  # by population or trait


@dataclass(frozen=True)
class Corridor:
    name: str
    ends: tuple[str, str]
    migration: dict[str, dict[str, Entry]]  # by species or state, and by key

    def rates(self, species: str, state: str | None) -> dict[str, Entry] | None:
        """For individuals in this state, whose own keys come before the species'. None if they never enter."""
        labels = [label for label in (species, f"{species}.{state}") if label in self.migration]
        return {key: entry for label in labels for key, entry in self.migration[label].items()} if labels else None

    def towards(self, entry: Entry, end: str) -> Entry:
        """A rate may be one for both ends, or a table with one for each."""
        if not isinstance(entry.value, Mapping):
            return entry
        with place(entry.source):
            return Entry(table(entry.value, self.ends, required=self.ends)[end], f"{entry.source}.{end}")


@dataclass(frozen=True)
class Landscape:
    """Empty for a model without patches."""

    patches: dict[str, Patch] = field(default_factory=dict)
    corridors: dict[str, Corridor] = field(default_factory=dict)

    def check_migrants(self, labels: Sequence[str]) -> None:
        for corridor in self.corridors.values():
            for label, rates in corridor.migration.items():
                if label not in labels:
                    with place(next(iter(rates.values())).source):
                        raise unknown("species or state", label, labels)


def read_landscape(sections: Mapping[str, Any]) -> Landscape:
    with place("patches"):
        named = declarations(sections.get("patches", {}))
    patches = {}
    for name, entry in named.items():
        with place(f"patches.{name}"):
            entry = table(entry, ("parameters", "initial"))
        with place(f"patches.{name}.parameters"):
            parameters = table(entry.get("parameters", {}))
        with place(f"patches.{name}.initial"):
            patches[name] = Patch(name, parameters, dotted(entry.get("initial", {})))
    with place("corridors"):
        named = declarations(sections.get("corridors", {}))
    usual = dict(_migration(sections.get("migration", {}), "migration"))
    if usual and not named:
        raise InputError("migration: there is no corridor to migrate through; add one under [corridors]")
    return Landscape(patches, {name: _corridor(name, entry, patches, usual) for name, entry in named.items()})


def _corridor(name: str, entry: Any, patches: Mapping[str, Patch], usual: dict[str, dict[str, Entry]]) -> Corridor:
    with place(f"corridors.{name}"):
        entry = table(entry, ("between", "migration"), required=("between",))
        if name in patches:
            raise InputError(f"'{name}' is both a patch and a corridor; rename one")
    with place(f"corridors.{name}.between"):
        ends = entry["between"]
        if not isinstance(ends, list | tuple) or len(ends) != 2 or ends[0] == ends[1]:
            raise InputError(f'expected two different patches, as in ["north", "south"], but found {ends!r}')
        for end in ends:
            if not isinstance(end, str) or end not in patches:
                raise unknown("patch", end, patches)
    own = dict(_migration(entry.get("migration", {}), f"corridors.{name}.migration"))
    if not (usual or own):
        raise InputError(f"corridors.{name}: nobody uses it; give a species' rates under [migration]")
    migration = {label: usual.get(label, {}) | own.get(label, {}) for label in usual | own}
    return Corridor(name, (ends[0], ends[1]), migration)


def _migration(entries: Any, source: str) -> Iterator[tuple[str, dict[str, Entry]]]:
    with place(source):
        entries = table(entries)
    for label, entry in entries.items():
        with place(f"{source}.{label}"):
            if not (entry := table(entry)):
                raise InputError(f"give its rates: {', '.join(MIGRATION_KEYS)}")
            states = {key: x for key, x in entry.items() if key not in MIGRATION_KEYS and isinstance(x, Mapping)}
            rates = table({key: x for key, x in entry.items() if key not in states}, MIGRATION_KEYS)
        if rates:
            yield label, {key: Entry(value, f"{source}.{label}.{key}") for key, value in rates.items()}
        yield from _migration({f"{label}.{state}": x for state, x in states.items()}, source)
