"""Other ways to write one model. Each changes a `Rewritten`, which knows how to read its answers back."""

import ast
import copy
import itertools
import re

import numpy as np

from tests.generated.draft import traits_of
from tests.generated.oracle.expressions import tree
from tests.generated.oracle.rules import WORDS, survivors, terms
from tests.generated.oracle.weather import rows_of

NAME = re.compile(r"\b[^\W\d]\w*")
AWKWARD_NAMES = ("lambda", "gamma", "E", "I", "S", "N", "δ", "β", "μ", "e", "x0", "None", "self", "density", "a_1")


class Rewritten:
    """A density is `density` times the original, and a time `time` times. A trait is `unit * x + origin`."""

    def __init__(self, tables):
        self.tables = copy.deepcopy(tables)
        for keys in (x for x in self.section("drivers") if "file" in x):
            keys["times"], keys["values"] = rows_of(keys)
            del keys["file"], keys["time"], keys["column"]
        self.density = self.time = 1.0
        self.unit, self.origin = dict.fromkeys(traits_of(tables), 1.0), dict.fromkeys(traits_of(tables), 0.0)
        self.promoted, self.names = set(), {}  # the species whose states became species, and the new names

    def label(self, original):
        first, _, rest = original.partition(".")
        return self.renamed(f"{first}_{rest}" if first in self.promoted else original)

    def renamed(self, text):
        return NAME.sub(lambda match: self.names.get(match[0], match[0]), text)

    def original_trait(self, label, value):
        return (value - self.origin[label]) / self.unit[label]

    def section(self, name):
        return self.tables.get(name, {}).values()

    def rates(self):
        """The table and key of each rate, and the species of its focal individual and partner."""
        yield from ((event, "rate", actors_of(event)) for event in self.section("events") if "rate" in event)
        for owner in [self.tables, *self.section("corridors")]:
            for species, rates in owner.get("migration", {}).items():
                yield from ((table, key, [species]) for table, key in leaves(rates))

    def assignments(self):
        """The table and key of each value that an event sets, its actors, and the label of what is set."""
        for event in self.section("events"):
            for key in event.get("set", {}):
                (who, _, name), actors = key.rpartition("."), actors_of(event)
                yield event["set"], key, actors, f"{actors[who == 'partner']}.{name}"

    def ages(self):
        """The table and key of each expression that gives an age, and its actors."""
        yield from ((event, "age", actors_of(event)) for event in self.section("events") if "age" in event)
        for name, species in self.tables["species"].items():
            own = [(x, "age") for x in [species, *species.get("founders", [])] if "age" in x]
            for table, key in own:
                yield from (
                    (*x, [name]) for x in (leaves(table[key]) if isinstance(table[key], dict) else [(table, key)])
                )

    def tests(self):
        """The table and key of each choice and condition, and its actors."""
        yield from ((event, "choice", actors_of(event)) for event in self.section("events") if "choice" in event)
        yield from ((entry, "when", []) for entry in self.section("interventions") if "when" in entry)

    def amounts(self):
        """The table and key of each density that the model starts with, or that an intervention names."""
        for species in self.section("species"):
            yield from (
                leaves(species["initial"])
                if isinstance(species["initial"], dict) and "founders" not in species
                else [(species, "initial")] * ("founders" not in species)
            )
            yield from ((founder, "density") for founder in species.get("founders", []))
        others = [patch.get("initial", {}) for patch in self.section("patches")]
        others += [x.get(kind, {}) for x in self.section("interventions") for kind in ("set", "remove", "add")]
        yield from ((table, key) for table in others for key in table if self.is_density(key))

    def is_density(self, name):
        return name.split(".")[0] in self.tables["species"] and ".".join(name.split(".")[:2]) not in self.unit

    def substitute(self, change):
        """In each expression. `change(text, roles)` gives what replaces a name or a sum, or None."""
        for table, key, actors, *_ in [*self.rates(), *self.assignments(), *self.ages(), *self.tests()]:
            table[key] = self._changed(table[key], change, dict(zip(("", "partner"), actors, strict=False)))
        for table, key in [*self.amounts(), *(x for keys in traits_of(self.tables).values() for x in leaves(keys))]:
            if isinstance(table[key], str) and key not in WORDS:
                table[key] = self._changed(table[key], change, {})
        self.tables["environment"] = {}  # written out, since a trait in it may be that of any species

    def _changed(self, text, change, roles):
        def visit(node, roles):
            if isinstance(node, ast.Name | ast.Attribute):
                name = ast.unparse(node)
                if name in self.tables["environment"]:
                    return visit(tree(self.tables["environment"][name]), roles)
                return tree(change(name, roles) or name)
            if isinstance(node, ast.Call):
                over = node.func.id in ("sum", "mean")
                roles = roles | ({"other": ast.unparse(node.args[0]).split(".")[0]} if over else {})
                node.args[over:] = [visit(arg, roles) for arg in node.args[over:]]
                return tree(change(ast.unparse(node), roles) or ast.unparse(node)) if node.func.id == "sum" else node
            for field, value in ast.iter_fields(node):
                if isinstance(value, ast.expr):
                    setattr(node, field, visit(value, roles))
                elif field in ("values", "comparators"):
                    setattr(node, field, [visit(x, roles) for x in value])
            return node

        return ast.unparse(visit(tree(text), roles))


def actors_of(event):
    """The species of the focal individual and of the partner."""
    return [label.split(".")[0] for label in terms(event["effect"].split("->")[0])]


def leaves(table):
    for key, value in table.items():
        yield from leaves(value) if isinstance(value, dict) else [(table, key)]


def scale(table, key, factor):
    if isinstance(table[key], list):
        for k in range(len(table[key])):
            scale(table[key], k, factor)
    else:
        table[key] = f"({table[key]}) * {factor!r}"


def power_of_ten(random, *exponents):
    return float(10 ** (random.choice(exponents) + random.uniform(-0.3, 0.3)))


def density_units(r, random):
    unit = r.density = power_of_ten(random, -9, -4, 3, 9)

    def change(text, _):
        if text == "size":
            return f"size * {unit!r}"
        return f"{text} / {unit!r}" if text.startswith("sum(") or r.is_density(text) else None

    r.substitute(change)
    for table, key in [*r.amounts(), *((table, key) for table, key, actors in r.rates() if not actors)]:
        scale(table, key, unit)
    r.tables["run"]["size"] /= unit


def time_units(r, random):
    unit = r.time = power_of_ten(random, -6, -2, 3, 7)
    r.substitute(lambda text, _: f"{text} / {unit!r}" if text.rpartition(".")[2] in ("t", "age") else None)
    for table, key, _ in r.rates():
        scale(table, key, 1 / unit)
    for table, key, *_ in [*r.ages(), *(x for x in r.assignments() if x[-1].endswith(".age"))]:
        scale(table, key, unit)
    powers = dict.fromkeys(("time", "times", "every", "period", "correlation_time"), 1) | {"rate": -1, "rates": -1}
    for table in [r.tables, *r.section("interventions"), *r.section("drivers")]:
        for key in table.keys() & powers:
            scale(table, key, unit ** powers[key])
    r.tables["run"]["until"] *= unit


def _move_traits(r, units, origins):
    def change(text, roles):
        role, _, name = text.rpartition(".")
        label = f"{roles.get(role)}.{name}"
        return f"({text} - {origins[label]!r}) / {units[label]!r}" if label in units else None

    def move(table, key, label):
        x, unit, origin = table[key], units[label], origins[label]
        table[key] = f"({x}) * {unit!r} + {origin!r}" if isinstance(x, str) else x * unit + origin

    for event in r.section("events"):
        for name in event.get("catch", []):  # the two must have one scale
            own, other = (f"{species}.{name}" for species in actors_of(event))
            units[own], origins[own] = units[other], origins[other]
    r.substitute(change)
    for table, key, _, label in r.assignments():
        if label in units:
            move(table, key, label)
    given = [x.get("initial", {}) for x in r.section("patches")]
    given += [x.get("traits", {}) for x in r.section("interventions")]
    for label, keys in traits_of(r.tables).items():
        species, name = label.split(".")
        places = [*((keys, key) for key in ("initial", "min", "max")), *((x, label) for x in given)]
        if "values" in keys:
            keys["values"] = [x * units[label] + origins[label] for x in keys["values"]]
        for table, key in [*places, *((x, name) for x in r.tables["species"][species].get("founders", []))]:
            if key in table:
                move(table, key, label)
        keys |= {key: keys[key] * units[label] ** n for key, n in (("mutation_sd", 1), ("variance", 2)) if key in keys}
        r.unit[label], r.origin[label] = r.unit[label] * units[label], r.origin[label] * units[label] + origins[label]


def trait_origins(r, random):
    origins = {label: float(random.choice([-1, 1]) * power_of_ten(random, 0, 2, 3)) for label in r.unit}
    _move_traits(r, dict.fromkeys(r.unit, 1.0), origins)


def trait_units(r, random):
    _move_traits(r, {label: power_of_ten(random, -6, -3, 2, 4) for label in r.unit}, dict.fromkeys(r.unit, 0.0))


def splitting(r, random):
    events = r.tables["events"]
    for name in random.choice([x for x in events if "rate" in events[x]], 2, replace=False).tolist():
        events[f"{name}_too"] = copy.deepcopy(events[name])
        scale(events[name], "rate", 0.25)
        scale(events[f"{name}_too"], "rate", 0.75)


def states_as_species(r, random):
    """For those without traits, since a member of another species inherits none. Nor has it an age, or a mate."""
    if re.search(r"\b(age|parents|choice)\b", repr(r.tables)):
        return
    for species, entry in list(r.tables["species"].items()):
        pooled = any(species in x.get("remove", {}) for x in r.section("interventions"))
        if isinstance(entry["initial"], dict) and "traits" not in entry and not pooled:
            _promote(r, species, [f"{species}.{state}" for state in entry["initial"]])


def _promote(r, species, states):
    def new_name(label):
        return label.replace(".", "_", 1) if label.startswith(f"{species}.") else label

    def total(place=""):
        return f"({' + '.join(new_name(state) + place for state in states)})"

    def change(text, _):
        if text.split(".")[0] == species:
            return new_name(text) if ".".join(text.split(".")[:2]) in states else total(text[len(species) :])
        return None

    r.substitute(change)
    events = {}
    for name, event in r.tables["events"].items():
        left, right = map(terms, event["effect"].split("->"))
        for k, actors in enumerate(itertools.product(*(states if x == species else [x] for x in left))):
            fates = zip(actors, survivors(left, right), strict=True)
            after = [(actor, actor if fate == species else fate) for actor, fate in fates if fate]
            # Who changes state is now replaced by a new member of another species.
            kept = ["new " * (fate != actor and fate in states) + new_name(fate) for actor, fate in after]
            parent = next((actor for actor in actors if actor in states), None)
            born = [x.rpartition("new ") for x in right if "new " in x]
            born = [f"{litter}new {new_name(parent if label == species else label)}" for litter, _, label in born]
            share = f" * where({total()}, {new_name(actors[1])} / {total()}, 0)" if left[1:] == [species] else ""
            effect = f"{' + '.join(map(new_name, actors))} -> {' + '.join(kept + born)}"
            events[f"{name}_{k}"] = copy.deepcopy(event) | {"effect": effect, "rate": f"({event['rate']}){share}"}
    r.tables["events"] = events
    for table, key in list(r.amounts()):
        table[new_name(key)] = table.pop(key)
    starts = r.tables["species"].pop(species)["initial"]
    r.tables["species"] |= {f"{species}_{state}": {"initial": x} for state, x in starts.items()}
    for migration in (owner.get("migration", {}) for owner in [r.tables, *r.section("corridors")]):
        if rates := migration.pop(species, None):
            own = {state: rates.get(state.split(".")[1], rates) for state in states}
            migration |= {new_name(state): copy.deepcopy(x) for state, x in own.items() if "return" in x}
    r.promoted.add(species)


def inert_species(r, random):
    r.tables["species"]["stone"] = {"initial": 0.7}


def reordering(r, random):
    def shuffled(table):
        return {key: table[key] for key in random.permutation(list(table)).tolist()}

    for species in r.section("species"):
        species |= {key: shuffled(table) for key, table in species.items() if isinstance(table, dict)}
    for section in sorted(r.tables.keys() & {"parameters", "species", "events", "patches", "drivers"}):
        r.tables[section] = shuffled(r.tables[section])


def renaming(r, random):
    """To names that mean something to Python, sympy or xarray. It comes last, as Python then cannot parse the model."""
    declared = [name for x in ("species", "parameters", "environment", "patches") for name in r.tables.get(x, {})]
    # The name of a random driver picks its stream.
    declared += [name for name, keys in r.tables.get("drivers", {}).items() if keys["kind"] == "table"]
    for species in r.section("species"):
        declared += [name for table in species.values() if isinstance(table, dict) for name in table]
    declared = [name for name in dict.fromkeys(declared) if name != "mortality"]  # which is also a key
    taken = {"density"} if any("founders" in species for species in r.section("species")) else set()  # a key there
    pool = itertools.chain(
        (x for x in random.permutation(AWKWARD_NAMES).tolist() if x not in taken), (f"q{k}" for k in itertools.count())
    )
    r.names = dict(zip(random.permutation(declared).tolist(), pool, strict=False))

    def renamed(value):
        if isinstance(value, dict):
            return {r.renamed(key): renamed(x) for key, x in value.items()}
        if isinstance(value, list):
            return [renamed(x) for x in value]
        return r.renamed(value) if isinstance(value, str) else value

    r.tables = renamed(r.tables)


REWRITINGS = (
    *(states_as_species, inert_species, splitting),
    *(trait_origins, trait_units, density_units, time_units),
    *(reordering, renaming),
)


def rewritten(tables, seed, rewritings):
    """Each draws the same numbers, whichever others come with it."""
    result = Rewritten(tables)
    for k, rewriting in enumerate(REWRITINGS):
        if rewriting in rewritings:
            rewriting(result, np.random.default_rng([seed, k]))
    return result
