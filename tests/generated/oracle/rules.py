"""What a model's tables mean, as docs/models.md and docs/landscapes.md say. The oracle imports none of the product."""

import copy
import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from tests.generated.oracle.expressions import function, source, tree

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


class Rules:
    """Those that hold between two interventions."""

    def __init__(self, tables):
        self.tables, self.size = tables, tables["run"]["size"]
        self.patches = tables.get("patches", {None: {}})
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
        return text if isinstance(text, int | float) else function(self.python(text, place))()

    def initial_traits(self, species):
        return {name: keys["initial"] for name, keys in self.traits[species].items()}

    def founders(self):
        """For each type in each population in a patch: the population's index, the density and the mean traits."""
        for k, (species, state, place) in enumerate(self.populations):
            if place in self.patches:
                local = self.patches[place].get("initial", {})
                density = local.get(Population(species, state, None).label, self._starts(species)[state])
                usual = self.tables["species"][species].get("traits", {})
                traits = {x: self.constant(local.get(f"{species}.{x}", usual[x]["initial"]), place) for x in usual}
                yield k, self.constant(density, place), traits
                for own in self.tables["species"][species].get("founders", []):
                    if own.get("state", state) == state and own.get("patch", place) == place:
                        given = {x: self.constant(own[x], place) for x in traits if x in own}
                        yield k, self.constant(own["density"], place), traits | given

    def offspring(self, species, parent):
        """The traits that a child can have by mutations among values, each with its chance."""
        found = [({}, 1.0)]
        for name, keys in self.traits[species].items():
            u, others = keys["mutation_probability"], [x for x in keys.get("values", []) if x != parent[name]]
            own = [(parent[name], 1 - u), *((x, u / len(others)) for x in others)] if others else [(parent[name], 1)]
            found = [(traits | {name: x}, chance * p) for traits, chance in found for x, p in own if p]
        return found

    def schedule(self):
        """Each intervention, with its time, in order."""
        entries = self.tables.get("interventions", {}).values()
        timed = [(t, x) for x in entries for t in (x["time"] if isinstance(x["time"], list) else [x["time"]])]
        return sorted(((self.constant(t), entry) for t, entry in timed), key=lambda pair: pair[0])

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
            if name in tables["parameters"]:
                owner = tables["patches"][patch] if patch else tables
                owner.setdefault("parameters", {})[name] = self.constant(value)
        return Rules(tables)

    def _name(self, name, place):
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
        if first in ("partner", "other"):
            return f"{first}[{rest!r}]"
        return {"t": "w.t", "size": repr(float(self.size)), "pi": repr(math.pi)}.get(name, f"me[{name!r}]")

    def _trait(self, keys):
        return TRAIT_DEFAULTS | {
            key: x if key in ("inheritance", "values") else self.constant(x) for key, x in keys.items()
        }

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
        return Event(self.python(entry["rate"], place), actors, fates, litters)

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
