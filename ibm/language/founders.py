"""A species' `founders`: the types that it starts with, from a list or from a CSV file."""

import functools
import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ibm.errors import InputError, place, unknown
from ibm.language.constants import Constants
from ibm.language.parts import Ages, Founder, Trait
from ibm.language.settings import MAX_COUNT, checked_density
from ibm.language.spreadsheets import read_sheet, read_text
from ibm.language.tables import table, text
from ibm.language.traits import allowed_value

AMOUNTS = ("density", "count")
KEYS = (*AMOUNTS, "state", "patch", "age")  # a trait of the same name comes first


class Listed(NamedTuple):
    """One founder, as it was written."""

    source: str
    traits: dict[str, Any]
    keys: dict[str, Any]


def with_founders_read(sections: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The description with each file's text in place of its path, so that nothing needs the file again."""
    species = sections.get("species")
    if not isinstance(species, Mapping):
        return dict(sections)
    species = dict(species)
    for name, entry in species.items():
        if isinstance(entry, Mapping) and isinstance(file := entry.get("founders"), str | Path):
            with place(f"species.{name}.founders"):
                content = read_text(folder / str(file).replace("\\", "/"))
            species[name] = {**entry, "founders": {"file": str(file), "text": content}}
    return {**sections, "species": species}


def is_file(founders: Any) -> bool:
    return isinstance(founders, Mapping) and "text" in founders


def list_founders(founders: Any, species: str, traits: Collection[str], all_species: Collection[str]) -> list[Listed]:
    if is_file(founders):
        entry = table(founders, ("file", "text"))
        with place(file := text(entry.get("file", "text"))):
            return _rows(file, text(entry["text"]), species, tuple(traits), tuple(all_species))
    if not isinstance(founders, list | tuple) or not founders:
        raise InputError('expected the path of a CSV file, or a list such as [{ density = 0.3, state = "adult" }]')
    listed = []
    for k, entry in enumerate(founders, 1):
        with place(source := f"founder {k}"):
            entry = table(entry, (*traits, *KEYS))
            own = {name: entry.pop(name) for name in traits if name in entry}
            if sum(amount in entry for amount in AMOUNTS) != 1:
                raise InputError("give either its density or its count of individuals")
            for key in entry.keys() & {"state", "patch"}:
                text(entry[key])
        listed.append(Listed(source, own, entry))
    return listed


@functools.lru_cache(maxsize=4)  # each cell of a sweep reads the same text
def _rows(file: str, content: str, species: str, traits: tuple[str, ...], all_species: tuple[str, ...]) -> list[Listed]:
    names = {name: name for name in (*traits, *KEYS, "species")} | {f"{species}.{name}": name for name in traits}
    sheet = read_sheet(content, names)
    own, others = [x for x in sheet.columns if x in traits], [x for x in sheet.columns if x not in traits]
    if set(AMOUNTS) <= set(others):
        raise InputError("give a column for density or one for count, and not both")
    numbers = sheet.numbers([*own, *(x for x in others if x in (*AMOUNTS, "age"))], whole=set(others) & {"count"})
    columns: dict[str, Sequence[Any]] = {**sheet.columns, **numbers}
    listed, each = [], {} if "density" in others else {"count": 1.0}
    for k, line in enumerate(sheet.lines):
        keys: dict[str, Any] = each | {name: columns[name][k] for name in others}
        if (kind := keys.pop("species", species)) not in all_species:
            raise InputError(f"line {line}: {unknown('species', kind, all_species)}")
        if kind == species:
            listed.append(Listed(f"{file}: line {line}", {name: columns[name][k] for name in own}, keys))
    if not listed:
        raise InputError(f"no row is of the species {species}")
    return listed


def check_places(listed: Sequence[Listed], states: Collection[str | None], patches: Collection[str]) -> None:
    named = [state for state in states if state]
    for source, _, keys in listed:
        if "state" in keys and keys["state"] not in states:
            raise InputError(f"{source}: {unknown('state', keys['state'], named)}")
        if "state" not in keys and len(states) > 1:
            raise InputError(f"{source}: give its state, one of {', '.join(named)}")
        if "patch" in keys and keys["patch"] not in patches:
            raise InputError(f"{source}: {unknown('patch', keys['patch'], patches)}")
        # A density holds in every patch, as `initial` does, but an individual is in one.
        if "patch" not in keys and "count" in keys and len(patches) > 1:
            raise InputError(f"{source}: give its patch, one of {', '.join(patches)}")


def founders_in(
    listed: Sequence[Listed], traits: Sequence[Trait], constants: Constants, patch: str | None, usual_state: str | None
) -> tuple[dict[str | None, tuple[Founder, ...]], dict[str | None, dict[tuple[float, ...], Ages]]]:
    """By state: the types, with equal ones pooled, and their ages. `traits` have the initial values of this patch."""

    def number(entry: Any, least: float = -math.inf, most: float = math.inf) -> float:
        is_plain = isinstance(entry, float) and math.isfinite(entry) and least <= entry <= most
        return entry if is_plain else constants.read(entry, least, most, patch=patch)

    amounts: dict[str | None, dict[tuple[float, ...], list[float]]] = defaultdict(dict)
    ages: dict[str | None, dict[tuple[float, ...], list[tuple[float, float | None]]]] = defaultdict(dict)
    has_ages = any("age" in founder.keys for founder in listed)
    for source, own, keys in (x for x in listed if x.keys.get("patch", patch) == patch):
        values = []
        try:
            for trait in traits:
                key = trait.name
                values.append(allowed_value(trait, number(own[key])) + 0.0 if key in own else trait.initial)
            age = number(keys[key := "age"], 0) if "age" in keys else None
            density = checked_density(number(keys.get(key := "density", 0.0), 0, math.inf), constants.size)
            if (count := number(keys.get(key := "count", 0.0), 0, MAX_COUNT)) % 1:
                raise InputError(f"must be a whole number, but is {count:g}")
        except InputError as error:
            raise InputError(f"{source}: {key}: {error}") from None
        if density or count:
            sums = amounts[keys.get("state", usual_state)].setdefault(tuple(values), [0.0, 0.0])
            sums[:] = sums[0] + density, sums[1] + count
            if has_ages:
                parts = ages[keys.get("state", usual_state)].setdefault(tuple(values), [])
                parts.append((density + count / constants.size, age))
    types = {
        state: tuple(Founder(density + count / constants.size, values) for values, (density, count) in own.items())
        for state, own in amounts.items()
    }
    return types, {state: {values: tuple(parts) for values, parts in own.items()} for state, own in ages.items()}
