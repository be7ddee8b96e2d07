"""The `[species]` tables: states, starting densities and traits."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ibm.errors import InputError, place, unknown
from ibm.language.constants import Constants
from ibm.language.founders import Listed, check_places, founders_in, is_file, list_founders
from ibm.language.labels import LABEL_KEYS
from ibm.language.landscape import Landscape, Patch
from ibm.language.parts import Ages, Founder, Population, Species, Trait
from ibm.language.settings import MAX_COUNT
from ibm.language.tables import declarations, table
from ibm.language.traits import TRAIT_KEYS, read_trait

SPECIES_KEYS = ("initial", "founders", "age", "traits", *LABEL_KEYS)
MAX_POPULATIONS, MAX_TRAITS = 10_000, 200
Starts = dict[tuple[str | None, str | None], tuple[Founder, ...]]  # by patch and state
StartingAges = dict[tuple[str | None, str | None], dict[tuple[float, ...], Ages]]  # and then by traits


def read_species(
    entries: Any, constants: Constants, landscape: Landscape
) -> tuple[tuple[Species, ...], tuple[Population, ...]]:
    with place("species"):
        entries = declarations(entries)
        if not entries:
            raise InputError("a model needs at least one species, such as [species.prey]")
    species: list[Species] = []
    populations: list[Population] = []
    labels: list[str] = []
    patches: list[Patch | None] = [*landscape.patches.values()] or [None]
    for name, entry in entries.items():
        described, listed, states = _parts(name, entry, entries)
        places = max(len(landscape.patches) + len(landscape.corridors), 1)
        if len(populations) + places * len(states) > MAX_POPULATIONS or len(described) > MAX_TRAITS:
            raise InputError(
                f"species.{name}: a model has at most {MAX_POPULATIONS:,} populations, counting each state in each "
                f"place, and a species at most {MAX_TRAITS} traits"
            )
        if both := [state for state in states if state in landscape.patches or state in landscape.corridors if state]:
            raise InputError(f"'{both[0]}' is both a state of {name} and a place; rename one")
        given = frozenset(trait for trait in described if listed and all(trait in x.traits for x in listed))
        traits = tuple(
            read_trait(name, trait, keys, constants, default=math.nan if trait in given else None)
            for trait, keys in described.items()
        )
        labels += [*(_label(name, state) for state in states), *(trait.label for trait in traits)]
        local = {x.name if x else None: _traits_in(x, name, traits, described, constants) for x in patches}
        if listed:
            _check_unused_starts(name, states, given, landscape)
            with place(f"species.{name}.founders"):
                _check_random_traits(traits, listed)
                starts, ages = _listed_starts(listed, states, local, constants)
                traits = _completed(traits, starts, listed[0], constants, given if is_file(entry["founders"]) else ())
        else:
            starts, ages = _plain_starts(name, states, local, constants, landscape), {}
        first, usual = len(populations), Founder(0.0, tuple(trait.initial for trait in traits))
        for corridor in landscape.corridors.values():
            starts |= {(corridor.name, state): () for state in states if corridor.rates(name, state)}
        for (where, state), own in starts.items():
            commonest = max(own, key=lambda founder: founder.density, default=usual).traits
            label, density = _label(name, state, where), math.fsum(founder.density for founder in own)
            mixture = own if len(own) > 1 else ()
            own_ages = ages.get((where, state), {})
            populations.append(Population(label, len(species), density, state, where, commonest, mixture, own_ages))
        species.append(Species(name, range(first, len(populations)), traits, bool(listed), given))
    for patch in landscape.patches.values():
        if stray := [label for label in patch.initial if label not in labels]:
            with place(f"patches.{patch.name}.initial"):
                raise unknown("population or trait", stray[0], labels)
    return tuple(species), tuple(populations)


def _label(*parts: str | None) -> str:
    return ".".join(part for part in parts if part is not None)


def _parts(
    name: str, entry: Any, all_species: Collection[str]
) -> tuple[dict[str, Any], list[Listed], dict[str | None, Any]]:
    """The traits, the founders and each state's starting density, as they were written."""
    with place(f"species.{name}"):
        entry = table(entry, SPECIES_KEYS)
        table(entry, required=() if "founders" in entry else ("initial",))
    with place(f"species.{name}.traits"):
        described = declarations(entry.get("traits", {}))
    with place(f"species.{name}.founders"):
        listed = list_founders(entry["founders"], name, described, all_species) if "founders" in entry else []
        named = {} if "initial" in entry else declarations({x.keys["state"]: 0 for x in listed if "state" in x.keys})
        spellings: dict[str, str] = {}
        for state in named:
            if (other := spellings.setdefault(state.casefold(), state)) != state:
                raise InputError(f"are '{other}' and '{state}' one state? If not, name both in `initial`")
    with place(f"species.{name}.initial"):
        states = _states(entry.get("initial", named or 0))
    if both := [trait for trait in described if trait in states]:
        raise InputError(f"species.{name}.traits: '{both[0]}' is both a state and a trait; rename one")
    return described, listed, states


def _states(initial: Any) -> dict[str | None, Any]:
    if not isinstance(initial, Mapping):
        return {None: initial}
    if not initial:
        raise InputError("give a density, or at least one state with its density")
    return dict(declarations(initial).items())


def _traits_in(
    patch: Patch | None, species: str, traits: Sequence[Trait], described: dict[str, Any], constants: Constants
) -> Sequence[Trait]:
    """With the patch's own initial values."""
    found = list(traits)
    for k, trait in enumerate(traits):
        if patch is None or not (patch.parameters or trait.label in patch.initial):
            continue
        with place(f"patches.{patch.name}"):
            own = {"initial": patch.initial[trait.label]} if trait.label in patch.initial else {}
            found[k] = read_trait(species, trait.name, described[trait.name] | own, constants, patch.name, math.nan)
            if differing := [x for x in ("values", *TRAIT_KEYS[1:]) if getattr(found[k], x) != getattr(trait, x)]:
                raise InputError(f"its parameters change {trait.label}.{differing[0]}, which is one for all patches")
    return found


def _plain_starts(
    species: str,
    states: dict[str | None, Any],
    local: Mapping[str | None, Sequence[Trait]],
    constants: Constants,
    landscape: Landscape,
) -> Starts:
    starts: Starts = {}
    for patch, traits in local.items():
        for state, usual in states.items():
            label, path = _label(species, state), _label(f"species.{species}.initial", state)
            if patch and label in landscape.patches[patch].initial:
                usual, path = landscape.patches[patch].initial[label], f"patches.{patch}.initial.{label}"
            with place(path):
                density = constants.read_density(usual, patch)
            starts[patch, state] = (Founder(density, tuple(trait.initial for trait in traits)),)
    return starts


def _check_unused_starts(species: str, states: dict[str | None, Any], given: Collection[str], land: Landscape) -> None:
    if any(density != 0 for density in states.values()):
        raise InputError(
            f"species.{species}: `founders` takes the place of `initial`; leave that out, or keep it with densities "
            "of 0 to name the states"
        )
    for patch in land.patches.values():
        for label in (_label(species, name) for name in (*states, *given)):
            if label in patch.initial:
                raise InputError(f"patches.{patch.name}.initial: the founders give {label}; give each its `patch`")


def _check_random_traits(traits: Sequence[Trait], listed: Sequence[Listed]) -> None:
    for trait in (trait for trait in traits if trait.is_random):
        if len({trait.name in founder.traits for founder in listed}) > 1:
            raise InputError(f"give {trait.name} for all founders, or for none, so that each draws its own")


def _listed_starts(
    listed: Sequence[Listed],
    states: Collection[str | None],
    local: Mapping[str | None, Sequence[Trait]],
    constants: Constants,
) -> tuple[Starts, StartingAges]:
    check_places(listed, states, [patch for patch in local if patch])
    starts: Starts = {}
    ages: StartingAges = {}
    for patch, traits in local.items():
        found, own_ages = founders_in(listed, traits, constants, patch, next(iter(states)))
        starts |= {(patch, state): found.get(state, ()) for state in states}
        ages |= {(patch, state): own for state, own in own_ages.items()}
    if max(sum(founder.density for founder in own) for own in starts.values()) * constants.size > MAX_COUNT:
        raise InputError(f"a population starts with at most {MAX_COUNT:g} individuals")
    return starts, ages


def _completed(
    traits: Sequence[Trait], starts: Starts, first: Listed, constants: Constants, measured: Collection[str]
) -> tuple[Trait, ...]:
    """A trait without `initial` takes that of the commonest type. A file's values are exact, and are not scattered."""
    densities: dict[tuple[float, ...], float] = defaultdict(float)
    for founder in (founder for own in starts.values() for founder in own):
        densities[founder.traits] += founder.density
    commonest, found = max(densities, key=densities.__getitem__, default=None), []
    for k, trait in enumerate(traits):
        if trait.name in measured and trait.variance > 0 and trait.inheritance == "clonal":
            raise InputError(f"the file gives each individual's {trait.name}, so leave out that trait's variance")
        initial = trait.initial
        if math.isnan(initial):
            initial = commonest[k] if commonest else constants.read(first.traits[trait.name])
        found.append(replace(trait, initial=initial, is_measured=trait.name in measured))
    return tuple(found)
