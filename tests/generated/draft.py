"""A model under construction, to which each feature adds its part."""

import zlib

import numpy as np

from tests.generated.oracle.rules import Rules


class Draft:
    """All models centre on the species `prey`. Rates are sums and products of parts that are never negative."""

    def __init__(self, seed):
        self.seed, self.features = seed, []
        self.tables = {"name": f"generated-{seed}", "parameters": {}, "species": {}, "environment": {}, "events": {}}
        self.breeder, self.newborn, self.exposed = "prey", "prey", "prey"  # states, if the prey has them
        self.remains = ""  # what a death leaves behind

    def turn_to(self, name):
        """Each feature has its own random stream, so a new one leaves the models without it as they were."""
        self.random = np.random.default_rng([self.seed, zlib.crc32(name.encode())])

    def has(self, *features):
        return any(feature in self.features for feature in features)

    def chance(self, probability):
        return self.random.random() < probability

    def pick(self, *options):
        return options[self.random.integers(len(options))]

    def number(self, low, high):
        return round(float(self.random.uniform(low, high)), 4)

    def parameter(self, name, low, high):
        self.tables["parameters"][name] = self.number(low, high)
        return name

    def define(self, name, expression):
        self.tables["environment"][name] = expression
        return name

    def species(self, name, initial):
        self.tables["species"].setdefault(name, {})["initial"] = initial

    def labels(self, species):
        """Of its states, or its bare name."""
        initial = self.tables["species"][species]["initial"]
        return [f"{species}.{state}" for state in initial] if isinstance(initial, dict) else [species]

    def trait(self, species, name, **bounds):
        """It mutates. The supply of mutants is the same at all but the smallest sizes."""
        keys = {"initial": self.number(0.2, 0.9), **bounds, "mutation_sd": self.number(0.15, 0.3)}
        keys["mutation_probability"] = f"min({self.number(0.2, 0.5)}, 3 / size)"
        self.tables["species"][species].setdefault("traits", {})[name] = keys
        return name

    @property
    def traits(self):
        return traits_of(self.tables)

    @property
    def prey_migration(self):
        """The rates of those that move."""
        rates = self.tables["migration"]["prey"]
        return rates.get("young", rates)

    def start_of(self, species):
        """Its total density."""
        rules = Rules(self.tables | {"run": {"size": 1}})
        return sum(density for k, density, _ in rules.founders() if k in rules.group(species))

    def event(self, name, effect, rate, **keys):
        self.tables["events"][name] = {"effect": effect, "rate": rate, **keys}

    def has_rate(self, event):
        return "rate" in self.tables["events"].get(event, {})

    def multiply(self, event, factor):
        self.tables["events"][event]["rate"] = f"({self.tables['events'][event]['rate']}) * ({factor})"

    def add(self, event, term):
        self.tables["events"][event]["rate"] += f" + {term}"


def traits_of(tables):
    """Each trait's table, by its label."""
    return {f"{kind}.{name}": x for kind, own in tables["species"].items() for name, x in own.get("traits", {}).items()}
