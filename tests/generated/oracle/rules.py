"""What a model's tables mean, as the manual says. The oracle imports none of the product."""

import copy
import math
import re
from dataclasses import dataclass, field
from typing import NamedTuple

from tests.generated.oracle.expressions import function, source, tree

WORDS = ("inheritance", "label", "unit")  # the keys of a trait that hold no expression
TRAIT_DEFAULTS = {"min": -math.inf, "max": math.inf, "mutation_probability": 0, "mutation_sd": 0, "variance": 0}


class Population(NamedTuple):
    species: str
    state: str | None
    place: str | None

    @property
    def label(self):
        return ".".join(filter(None, self))


class Litter(NamedTuple):
    mean: float
    species: str
    parent: int | None  # 0 for the focal individual, 1 for the partner
    population: int | None  # None for the parent's


@dataclass
class Event:
    """In one place. `actors` has the populations of the focal individual and of the partner, if there are such."""

    rate: str  # as Python
    actors: list[tuple[int, ...]]
    fates: list[dict[int, int | None]]  # for each actor, where it goes from each population; None if it is gone
    litters: list[Litter]
    age: str | None = None  # at which it happens, as Python
    choice: str | None = None
    has_two_parents: bool = False
    caught: list[str] = field(default_factory=list)
    sets: dict[str, dict[str, str]] = field(default_factory=dict)  # by "", "partner" or "new", then by trait or "age"


class Rules:
    """Those that hold between two interventions. The `varying` parameters are read as drivers are."""

    def __init__(self, tables, varying=()):
        self.tables, self.size, self.varying = tables, tables["run"]["size"], varying
        self.patches = tables.get("patches", {None: {}})
        self.interventions = list(tables.get("interventions", {}).values())
        self.traits = {
            species: {name: self._trait(keys) for name, keys in own.get("traits", {}).items()}
            for species, own in tables["species"].items()
        }
        kinds = [(species, state) for species in tables["species"] for state in self._starts(species)]
        self.populations = [Population(*kind, patch) for patch in self.patches for kind in kinds]
        corridors = tables.get("corridors", {})
        self.populations += [Population(*kind, x) for x in corridors for kind in kinds if self._migration(*kind, x)]
        self.labels = [population.label for population in self.populations]
        self.events = [self._event(entry, patch) for patch in self.patches for entry in tables["events"].values()]
        for k, population in enumerate(self.populations):
            if population.place in corridors:
                self.events += self._crossings(k, corridors[population.place]["between"])

    def group(self, label, place=None):
        """The populations that a label stands for, seen from a patch."""
        species, *rest = label.split(".")
        if rest and rest[-1] in [*self.patches, *self.tables.get("corridors", {})]:
            place = rest.pop()
        return tuple(
            k
            for k, own in enumerate(self.populations)
            if own.species == species and rest in ([], [own.state]) and place in (None, own.place)
        )

    def python(self, text, place=None):
        return source(tree(text), lambda name: self._name(name, place), lambda label: self.group(label, place))

    def constant(self, text, place=None):
        """NaN if it is random."""
        if isinstance(text, int | float):
            return text
        return math.nan if "w.draw" in (python := self.python(text, place)) else function(python)()

    def initial_traits(self, species):
        return {name: keys["initial"] for name, keys in self.traits[species].items()}

    def founders(self):
        """For each type in each population in a patch: the population's index, the density and the mean traits.

        A founder's own age is among its traits.
        """
        for k, (species, state, place) in enumerate(self.populations):
            if place in self.patches:
                local = self.patches[place].get("initial", {})
                density = local.get(Population(species, state, None).label, self._starts(species)[state])
                usual = self.tables["species"][species].get("traits", {})
                traits = {x: self.constant(local.get(f"{species}.{x}", usual[x]["initial"]), place) for x in usual}
                yield k, self.constant(density, place), traits
                for own in self.tables["species"][species].get("founders", []):
                    if own.get("state", state) == state and own.get("patch", place) == place:
                        given = {x: self.constant(own[x], place) for x in [*traits, "age"] if x in own}
                        yield k, self.constant(own["density"], place), traits | given

    def founders_age(self, population):
        """As Python."""
        species, state, place = self.populations[population]
        age = self.tables["species"][species].get("age", 0)
        return self.python(age.get(state, 0) if isinstance(age, dict) else age, place)

    def offspring(self, species, parent, names=None):
        """The traits that a child can have by mutations among values, each with its chance. `names` may mutate."""
        found = [({}, 1.0)]
        for name, keys in self.traits[species].items():
            u, others = keys["mutation_probability"], [x for x in keys.get("values", []) if x != parent[name]]
            u *= names is None or name in names
            own = [(parent[name], 1 - u), *((x, u / len(others)) for x in others)] if others else [(parent[name], 1)]
            found = [(traits | {name: x}, chance * p) for traits, chance in found for x, p in own if p]
        return found

    def schedule(self):
        """Each intervention whose times are known in advance, with its time, in order."""
        return sorted(((t, x) for x in self.interventions for t in self._times(x)), key=lambda pair: pair[0])

    def _times(self, entry):
        if "every" in entry:
            first, every = self.constant(entry.get("time", entry["every"])), self.constant(entry["every"])
            return [first + k * every for k in range(int(self.tables["run"]["until"] / every) + 1)]
        listed = entry.get("time", [])
        return map(self.constant, listed if isinstance(listed, list) else [listed])

    def actions(self, intervention):
        """What it does to individuals: the kind, the populations, the amount as Python, and the traits of the added."""
        for kind in ("set", "remove", "add"):
            for label, amount in intervention.get(kind, {}).items():
                if (species := label.split(".")[0]) in self.traits:
                    given = intervention.get("traits", {})
                    traits = {
                        x: given.get(f"{species}.{x}", usual) for x, usual in self.initial_traits(species).items()
                    }
                    yield kind, self.group(label), self.python(amount), traits

    def after(self, intervention):
        tables = copy.deepcopy(self.tables)
        for label, value in intervention.get("set", {}).items():
            patch, _, name = label.rpartition(".")
            if name in tables["parameters"] and name not in self.varying:
                owner = tables["patches"][patch] if patch else tables
                owner.setdefault("parameters", {})[name] = self.constant(value)
        return Rules(tables, self.varying)

    def _name(self, name, place):
        if name in self.varying or name in self.tables.get("drivers", {}):
            return f"w.driver({name!r})"
        if name in self.tables["parameters"]:
            local = self.patches.get(place, {}).get("parameters", {})
            if name in local:  # where its own name stands for the usual value
                return self.python(re.sub(rf"\b{name}\b", f"({self.constant(name)})", str(local[name])), place)
            return self.python(self.tables["parameters"][name], place)
        if name in self.tables.get("environment", {}):
            return self.python(self.tables["environment"][name], place)
        first, _, rest = name.partition(".")
        if first in self.tables["species"]:
            return f"({' + '.join(f'w.n[{k}]' for k in self.group(name, place))})"
        if "age" in (name, rest):
            return f"w.age({first if rest else 'me'})"
        if first in ("partner", "other"):
            return f"{first}[{rest!r}]"
        return {"t": "w.t", "size": repr(float(self.size)), "pi": repr(math.pi)}.get(name, f"me[{name!r}]")

    def _trait(self, keys):
        numbers = {key: x if key in (*WORDS, "values") else self.constant(x) for key, x in keys.items()}
        return TRAIT_DEFAULTS | numbers | {"drawn": self.python(keys["initial"])}

    def _starts(self, species):
        initial = self.tables["species"][species]["initial"]
        return initial if isinstance(initial, dict) else {None: initial}

    def _event(self, entry, place):
        left, right = (terms(side) for side in entry["effect"].split("->"))
        actors, litters = [self.group(label, place) for label in left], []
        species = [label.split(".")[0] for label in left]
        for mean, _, label in (term.rpartition("new ") for term in right if "new " in term):
            kind = label.split(".")[0]
            parent = species.index(kind) if kind in species else None
            population = self.group(label, place)[0] if "." in label or parent is None else None
            litters.append(Litter(self.constant(mean or 1, place), kind, parent, population))
        fates = [
            {k: label and (self.group(label, place)[0] if "." in label else k) for k in group}
            for group, label in zip(actors, survivors(left, right), strict=True)
        ]
        age, choice = (self.python(entry[key], place) if key in entry else None for key in ("age", "choice"))
        sets = {}
        for label, value in entry.get("set", {}).items():
            who, _, name = label.rpartition(".")
            sets.setdefault(who, {})[name] = self.python(value, place)
        rate, both = self.python(entry.get("rate", 0), place), entry.get("parents") == "both"
        return Event(rate, actors, fates, litters, age, choice, both, entry.get("catch", []), sets)

    def _migration(self, species, state, corridor):
        own = self.tables["corridors"][corridor].get("migration", {}).get(species, {})
        usual = self.tables.get("migration", {}).get(species, {})
        layers = [usual, own, usual.get(state, {}), own.get(state, {})]
        return {key: layer[key] for layer in layers for key in ("leave", "return", "mortality") if key in layer}

    def _crossings(self, inside, ends):
        species, state, corridor = self.populations[inside]
        rates = self._migration(species, state, corridor)
        moves = [(rates["mortality"], corridor, inside, None)] if "mortality" in rates else []
        for end in ends:
            outside = self.populations.index((species, state, end))
            leave, back = (x[end] if isinstance(x, dict) else x for x in (rates["leave"], rates["return"]))
            moves += [(leave, end, outside, inside), (back, corridor, inside, outside)]
        return [Event(self.python(rate, place), [(k,)], [{k: to}], []) for rate, place, k, to in moves]


def terms(side):
    """Of one side of an effect. A plus in brackets belongs to a litter."""
    return [term.strip() for term in re.split(r"\+(?![^(]*\))", side) if term.strip()]


def survivors(left, right):
    """For each term on the left, the one on the right that it becomes: matched by state, then by species, in order."""
    fates, open_terms = [None] * len(left), [term for term in right if "new " not in term]
    for key in (lambda label: label, lambda label: label.split(".")[0]):
        for term in list(open_terms):
            if free := [i for i, label in enumerate(left) if fates[i] is None and key(label) == key(term)]:
                fates[free[0]] = term
                open_terms.remove(term)
    return fates
