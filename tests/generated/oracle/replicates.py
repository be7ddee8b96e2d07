"""The individuals of many replicates, and what an event or an intervention does to them."""

import math

import numpy as np

from tests.generated.oracle.rules import Rules
from tests.generated.oracle.weather import weather
from tests.generated.oracle.world import BORN, World
from tests.oracle import reflected

VACANT = -1
LAST_DATE, LAST_EVENT = "time of the last event at an age", "index of that event"  # kept among the traits


class Replicates:
    """`homes` has the population of the individual in each slot of each replicate, which is a row."""

    def __init__(self, tables, replicates, seed):
        by_chance = (x.get("set", {}) for x in tables.get("interventions", {}).values() if "rate" in x or "when" in x)
        self.rules = Rules(tables, [name for own in by_chance for name in own if name in tables["parameters"]])
        self.random, self.time = np.random.default_rng(seed), np.zeros(replicates)
        self.stopped = np.zeros(replicates, bool)
        self.drivers = weather(self.rules, replicates, self.random)
        self.homes = np.full((replicates, 16), VACANT)
        names = [BORN, LAST_DATE, LAST_EVENT, *(name for own in self.rules.traits.values() for name in own)]
        self.traits = {name: np.zeros(self.homes.shape) for name in names}
        for k, density, given in self.rules.founders():
            age = repr(given["age"]) if "age" in given else self.rules.founders_age(k)
            for row in np.repeat(range(replicates), round(self.rules.size * density)):
                traits = {x: self.scattered(given[x], keys) for x, keys in self.described(k).items()}
                slot = self.add(row, k, traits)
                if age != "0.0":
                    self.change(row, slot, self.values({"age": age}, row, [slot]))

    def described(self, population):
        return self.rules.traits[self.rules.populations[population].species]

    def near(self, mean, variance, keys):
        return reflected(mean + math.sqrt(variance) * self.random.normal(), keys["min"], keys["max"])

    def scattered(self, mean, keys):
        return mean if keys.get("inheritance") == "none" else self.near(mean, keys["variance"], keys)

    def add(self, row, population, traits):
        """A trait that is NaN has a random initial value."""
        if self.homes[row, slot := self.homes[row].argmin()] != VACANT:
            slot, more = self.homes.shape[1], ((0, 0), (0, 8))
            self.homes = np.pad(self.homes, more, constant_values=VACANT)
            self.traits = {name: np.pad(x, more) for name, x in self.traits.items()}
        self.homes[row, slot] = population
        for name, x in (traits | {BORN: self.time[row], LAST_DATE: -1}).items():
            self.traits[name][row, slot] = x
        described = self.described(population)
        drawn = {name: keys["drawn"] for name, keys in described.items() if math.isnan(traits[name])}
        for name, x in self.values(drawn, row, []).items():
            self.traits[name][row, slot] = reflected(x, described[name]["min"], described[name]["max"])
        return slot

    def values(self, expressions, row, actors):
        """Of some expressions by name, as things stand."""
        if not expressions:
            return {}
        world, individuals = (
            World(self, np.array([row])),
            [{k: x[row, i] for k, x in self.traits.items()} for i in actors],
        )
        return {name: world.value(python, *individuals)[0] for name, python in expressions.items()}

    def change(self, row, slot, values):
        for name, x in values.items():
            if name == "age":
                self.traits[BORN][row, slot] = self.time[row] - x
            else:
                keys = self.described(self.homes[row, slot])[name]
                self.traits[name][row, slot] = min(max(x, keys["min"]), keys["max"])

    def happen(self, event, row, actors, mates):
        """`mates` are drawn as the actors were. All is read before anything changes."""
        born = []
        for mean, species, parent, population in event.litters:
            home = self.homes[row, actors[parent]] if population is None else population
            given = {
                x: own for x, own in event.sets.get("new", {}).items() if x in [*self.rules.traits[species], "age"]
            }
            for _ in range(int(mean + self.random.random())):
                if parent is None:
                    traits = self.rules.initial_traits(species)
                else:
                    mate = actors[1] if event.has_two_parents else mates[parent]
                    traits = self.inherited(species, row, actors[parent], mate, event.has_two_parents)
                born.append((home, traits, self.values(given, row, actors)))
        changes = [self.values(event.sets.get(who), row, actors) for who in ("", "partner")]
        for name in event.caught:
            keys = self.described(self.homes[row, actors[0]])[name]
            changes[0][name] = self.mutated(self.traits[name][row, actors[1]], keys)
        for slot, fate, values in zip(actors, event.fates, changes, strict=False):
            self.change(row, slot, values)
            home = fate[self.homes[row, slot]]
            self.homes[row, slot] = VACANT if home is None else home
        for home, traits, values in born:
            self.change(row, self.add(row, home, traits), values)

    def inherited(self, species, row, parent, mate, from_either):
        traits = {}
        for name, keys in self.rules.traits[species].items():
            x, other = self.traits[name][row, parent], self.traits[name][row, mate]
            if keys.get("inheritance") == "none":
                x = keys["initial"]
            elif keys.get("inheritance") == "infinitesimal":
                x = self.near((x + other) / 2, keys["variance"] / 2, keys)
            elif from_either and self.random.random() < 0.5:
                x = other
            traits[name] = self.mutated(x, keys)
        return traits

    def mutated(self, x, keys):
        if self.random.random() >= keys["mutation_probability"]:
            return x
        if "values" in keys:
            return self.random.choice([value for value in keys["values"] if value != x])
        return self.near(x, keys["mutation_sd"] ** 2, keys)

    def intervene(self, intervention, rows):
        """In those of the rows that still run."""
        before = World(self, rows := rows[~self.stopped[rows]])
        actions = [(*x, before.value(x[2])) for x in self.rules.actions(intervention)]
        settings = {x: own for x, own in intervention.get("set", {}).items() if x in self.rules.varying}
        for name, values in {x: before.value(self.rules.python(own)) for x, own in settings.items()}.items():
            self.drivers[name].first[rows] = values
        for kind, group, _, traits, amounts in actions:
            for row, count in zip(rows, (round(self.rules.size * x) for x in amounts), strict=True):
                there = np.flatnonzero(np.isin(self.homes[row], group))
                change = {"set": count - len(there), "remove": -count, "add": count}[kind]
                self.homes[row, self.random.permutation(there)[: max(-change, 0)]] = VACANT
                for _ in range(change):
                    self.add(row, group[0], traits)
        self.stopped[rows] = intervention.get("stop", False)

    def census(self):
        """Of a replicate that has stopped, it has only the time."""
        found = {f"count of {label}": (self.homes == k).sum(1) for k, label in enumerate(self.rules.labels)}
        for species, traits in self.rules.traits.items():
            there = np.isin(self.homes, self.rules.group(species))
            found[f"age_mean of {species}"] = self.time - (self.traits[BORN] * there).sum(1) / there.sum(1)
            for name in traits:
                x = self.traits[name]
                mean = found[f"trait_mean of {species}.{name}"] = (x * there).sum(1) / there.sum(1)
                found[f"trait_variance of {species}.{name}"] = ((x - mean[:, None]) ** 2 * there).sum(1) / there.sum(1)
        for name in self.rules.tables.get("drivers", {}):
            found[f"driver of {name}"] = self.drivers[name].at(slice(None), self.time)
        return {name: np.where(self.stopped, np.nan, x) for name, x in found.items()} | {"stop_time": self.time}
