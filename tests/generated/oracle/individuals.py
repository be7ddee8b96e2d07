"""Gillespie's direct method. Before each event it works out the rate of every event for every individual and pair.

The replicates go in step, so that numpy can do that for all at once. Arrays are by replicate, focal and partner.
"""

import math

import numpy as np

from tests.generated.oracle.expressions import function
from tests.generated.oracle.rules import Rules
from tests.oracle import reflected

SWING = 2.6  # the most by which time alone may multiply a rate; such events are proposed this much too often
VACANT = -1


class World:
    """What rates can read, in some of the replicates."""

    def __init__(self, ensemble, rows):
        self.size, self.t = ensemble.rules.size, ensemble.time[rows, None, None]
        self.homes = ensemble.homes[rows]
        self.traits = {name: x[rows] for name, x in ensemble.traits.items()}
        self.n = [(self.homes == k).sum(1)[:, None, None] / self.size for k in range(len(ensemble.rules.populations))]
        self._members = {}

    def members(self, group):
        """By replicate and member: its slot, whether there is one at all, and its traits."""
        if group not in self._members:
            inside = np.logical_or.reduce([self.homes == k for k in group])
            slots = np.argsort(~inside, axis=1, kind="stable")[:, : max(inside.sum(1).max(), 1)]
            rows = np.arange(len(slots))[:, None]
            self._members[group] = slots, inside[rows, slots], {name: x[rows, slots] for name, x in self.traits.items()}
        return self._members[group]

    def sum(self, group, summand):
        _, there, traits = self.members(group)
        values = summand({name: x.T[..., None, None] for name, x in traits.items()})
        return np.where(there.T[..., None, None], values, 0).sum(0) / self.size

    def rates(self, event):
        rate = function(event.rate, on_arrays=True)
        if not event.actors:
            return np.broadcast_to(self.size * rate(self), self.t.shape)
        slots, there, traits = self.members(event.actors[0])
        me = {name: x[:, :, None] for name, x in traits.items()}
        if len(event.actors) == 1:
            return np.where(there[:, :, None], rate(self, me), 0)
        their_slots, they_are_there, theirs = self.members(event.actors[1])
        pairs = there[:, :, None] & they_are_there[:, None] & (slots[:, :, None] != their_slots[:, None])
        values = rate(self, me, {name: x[:, None] for name, x in theirs.items()})
        return np.where(pairs, values / pairs.sum(2, keepdims=True), 0)


class Ensemble:
    """`homes` has the population of the individual in each slot of each replicate."""

    def __init__(self, tables, replicates, seed):
        self.rules, self.random, self.time = Rules(tables), np.random.default_rng(seed), np.zeros(replicates)
        self.homes = np.full((replicates, 16), VACANT)
        self.traits = {name: np.zeros(self.homes.shape) for own in self.rules.traits.values() for name in own}
        for k, density, means in self.rules.founders():
            described = self.rules.traits[self.rules.populations[k].species]
            for row in np.repeat(range(replicates), round(self.rules.size * density)):
                self.add(row, k, {x: self.near(means[x], keys["variance"], keys) for x, keys in described.items()})

    def near(self, mean, variance, keys):
        return reflected(mean + math.sqrt(variance) * self.random.normal(), keys["min"], keys["max"])

    def add(self, row, population, traits):
        if self.homes[row, slot := self.homes[row].argmin()] != VACANT:
            slot, more = self.homes.shape[1], ((0, 0), (0, 8))
            self.homes = np.pad(self.homes, more, constant_values=VACANT)
            self.traits = {name: np.pad(x, more) for name, x in self.traits.items()}
        self.homes[row, slot] = population
        for name, x in traits.items():
            self.traits[name][row, slot] = x

    def draw(self, weights):
        """For each row, an index in proportion to the weights."""
        sums = weights.reshape(len(weights), -1).cumsum(1)
        return (sums <= self.random.random((len(sums), 1)) * sums[:, -1:]).sum(1)

    def run_to(self, end):
        events = self.rules.events
        swings = np.array([SWING if "w.t" in event.rate else 1 for event in events])
        while len(rows := np.flatnonzero(self.time < end)):
            world = World(self, rows)
            rates = [world.rates(event) for event in events]
            assert all((x >= 0).all() for x in rates), "a rate is negative or not a number"
            totals = np.transpose([x.sum((1, 2)) for x in rates]) * swings
            self.time[rows] = np.minimum(self.time[rows] + self.random.exponential(size=len(rows)) / totals.sum(1), end)
            world.t = self.time[rows, None, None]
            chosen = np.where(self.time[rows] < end, self.draw(totals), -1)
            for k, event in enumerate(events):
                own, now = np.flatnonzero(chosen == k), rates[k]
                if swings[k] > 1 and len(own):
                    now = world.rates(event)
                    chance = now[own].sum((1, 2)) / totals[own, k]
                    assert (chance <= 1).all(), "a rate swings too widely in time"
                    own = own[self.random.random(len(own)) < chance]
                if len(own):
                    firsts, seconds = (self.actors(world, event, own, now[own]) for _ in range(2))
                    for row, actors, mates in zip(rows[own].tolist(), firsts, seconds, strict=True):
                        self.happen(event, row, actors, mates)

    def actors(self, world, event, rows, rates):
        """For each of these rows, the slots of a focal individual and a partner, drawn by their rate."""
        places = np.unravel_index(self.draw(rates), rates.shape[1:])
        slots = [world.members(group)[0][rows, i] for group, i in zip(event.actors, places, strict=False)]
        return np.reshape(slots, (len(slots), len(rows))).T.tolist()

    def happen(self, event, row, actors, mates):
        born = []
        for mean, species, parent, population in event.litters:
            home = self.homes[row, actors[parent]] if population is None else population
            for _ in range(int(mean + self.random.random())):
                if parent is None:
                    born.append((home, self.rules.initial_traits(species)))
                else:
                    born.append((home, self.inherited(species, row, actors[parent], mates[parent])))
        for slot, fate in zip(actors, event.fates, strict=True):
            home = fate[self.homes[row, slot]]
            self.homes[row, slot] = VACANT if home is None else home
        for home, traits in born:
            self.add(row, home, traits)

    def inherited(self, species, row, parent, mate):
        traits = {}
        for name, keys in self.rules.traits[species].items():
            x = self.traits[name][row, parent]
            if keys.get("inheritance") == "infinitesimal":
                x = self.near((x + self.traits[name][row, mate]) / 2, keys["variance"] / 2, keys)
            mutates = self.random.random() < keys["mutation_probability"]
            if mutates and "values" in keys:
                traits[name] = self.random.choice([value for value in keys["values"] if value != x])
            else:
                traits[name] = self.near(x, keys["mutation_sd"] ** 2, keys) if mutates else x
        return traits

    def intervene(self, intervention):
        before = World(self, np.arange(len(self.time)))
        for kind, group, amount, traits in self.rules.actions(intervention):
            amounts = np.broadcast_to(function(amount, on_arrays=True)(before), before.t.shape)
            for row, count in enumerate(round(self.rules.size * x) for x in amounts.ravel()):
                there = np.flatnonzero(np.isin(self.homes[row], group))
                change = {"set": count - len(there), "remove": -count, "add": count}[kind]
                self.homes[row, self.random.permutation(there)[: max(-change, 0)]] = VACANT
                for _ in range(change):
                    self.add(row, group[0], traits)
        self.rules = self.rules.after(intervention)

    def census(self):
        found = {f"count of {label}": (self.homes == k).sum(1) for k, label in enumerate(self.rules.labels)}
        for species, traits in self.rules.traits.items():
            there = np.isin(self.homes, self.rules.group(species))
            for name in traits:
                x = self.traits[name]
                mean = found[f"trait_mean of {species}.{name}"] = (x * there).sum(1) / there.sum(1)
                found[f"trait_variance of {species}.{name}"] = ((x - mean[:, None]) ** 2 * there).sum(1) / there.sum(1)
        return found


def simulate(tables, replicates, seed):
    """The counts, and the traits' means and variances, at the end of each replicate."""
    ensemble, until = Ensemble(tables, replicates, seed), tables["run"]["until"]
    with np.errstate(divide="ignore", invalid="ignore"):  # in vacant slots, and once all are dead
        for time, intervention in ensemble.rules.schedule():
            if time <= until:
                ensemble.run_to(time)
                ensemble.intervene(intervention)
        ensemble.run_to(until)
        return ensemble.census()
