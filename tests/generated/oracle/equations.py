"""The plain mean field of any list of types: each event at its mean rate, in the densities themselves."""

import itertools
import warnings

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from tests.generated.oracle.expressions import function
from tests.generated.oracle.weather import Series

MOST_STEPS = 3000  # between two outputs; a path that needs more is chattering on a switch


class Unchecked(Exception):
    """The oracle cannot tell, for the reason given."""


def integrate(slope, start, times, rtol=1e-9, atol=1e-12, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error", ODEintWarning)
        try:
            return odeint(slope, start, times, rtol=rtol, atol=atol, mxstep=MOST_STEPS, **options)
        except ODEintWarning:
            raise Unchecked("the oracle cannot integrate this, as on a sliding switch") from None


def weighted_rate(event):
    """As Python: the rate with a partner drawn uniformly that does the same as the event's choice."""
    if not event.choice:
        return event.rate
    pool, liking = (f"w.sum({event.actors[1]}, lambda partner: {x})" for x in (1, event.choice))
    return f"where({event.choice}, lambda: {event.rate} * {event.choice} * {pool} / {liking}, lambda: 0.0)"


class Equations:
    """A type is a species and a dictionary of traits. A state has the density of each (type, population) in `cells`.

    Newcomers join the first type of their species. If `mutating`, discrete traits do, and all their types are listed.
    """

    def __init__(self, rules, types, mutating=False):
        self.rules, self.types, self.mutating = rules, types, mutating
        self.names = [species for species, _ in types]
        self.cells = [(i, k) for i, (species, _) in enumerate(types) for k in rules.group(species)]
        self.homes = [k for _, k in self.cells]
        self.traits = [types[i][1] for i, _ in self.cells]
        self.members = [[c for c, home in enumerate(self.homes) if home == k] for k in range(len(rules.populations))]
        self.flows, self._series, changes = [], {}, []
        drawn = (keys["drawn"] for own in rules.traits.values() for keys in own.values())
        if any("w.draw" in x for x in drawn) or any(
            x.age or x.sets or "w.age" in weighted_rate(x) for x in rules.events
        ):
            raise Unchecked("the oracle's equations have no ages, no `set` and no random traits")
        for event in rules.events:
            for actors in itertools.product(*([c for k in group for c in self.members[k]] for group in event.actors)):
                me, partner, *_ = *(self.traits[c] for c in actors), None, None
                self.flows.append((function(weighted_rate(event)), me, partner, actors, event.actors[-1:]))
                changes.append(self._change(event, actors))
        self.changes = np.transpose(changes)

    def _change(self, event, actors):
        change, cells = np.zeros(len(self.cells)), [self.cells[c] for c in actors]
        for who, ((kind, home), fate) in enumerate(zip(cells, event.fates, strict=True)):
            change[self.cells.index((kind, home))] -= 1
            kinds = [(kind, 1)]
            if event.caught and who == 0:
                caught = {name: self.traits[actors[1]][name] for name in event.caught}
                kinds = self._mutants(kind, self.types[kind][1] | caught, event.caught)
            for becomes, chance in kinds if fate[home] is not None else ():
                change[self.cells.index((becomes, fate[home]))] += chance
        for mean, species, parent, population in event.litters:
            kinds, home = [([name for name, _ in self.types].index(species), 1)], population
            if parent is not None:
                home, names = cells[parent][1] if population is None else population, list(self.rules.traits[species])
                parents = [self.traits[c] for c in (actors if event.has_two_parents else [actors[parent]])]
                mixes = list(itertools.product(*([own[name] for own in parents] for name in names)))
                children = (self._mutants(cells[parent][0], dict(zip(names, x, strict=True)), names) for x in mixes)
                kinds = [(child, chance / len(mixes)) for own in children for child, chance in own]
            for child, chance in kinds:
                change[self.cells.index((child, home))] += mean * chance
        return change

    def _mutants(self, source, traits, names):
        """The index and chance of each type that these traits turn into, when those that are named may mutate.

        Of two types that are alike, as a neutral mutant and its resident are, it is the `source`.
        """
        species, usual = self.types[source]
        found = self.rules.offspring(species, traits, names) if self.mutating else [(traits, 1)]
        if any((species, x) not in self.types for x, _ in found):
            raise Unchecked("the oracle's types recombine into others")
        return [(source if x == usual else self.types.index((species, x)), chance) for x, chance in found]

    def driver(self, name):
        keys = self.rules.tables["drivers"][name]
        if keys["kind"] != "table":
            raise Unchecked("the oracle's equations have no random drivers")
        if name not in self._series:
            self._series[name] = Series(keys, self.rules)
        return self._series[name].at(self.t)

    def look_at(self, state, time):
        """Set what rates can read."""
        self.t, self.x = time, [x if x > 0 else 0.0 for x in state.tolist()]
        self.n = [0.0] * len(self.members)
        for home, x in zip(self.homes, self.x, strict=True):
            self.n[home] += x

    def sum(self, group, summand):
        return sum([self.x[c] * summand(self.traits[c]) for k in group for c in self.members[k] if self.x[c]])

    def __call__(self, state, time=0.0):
        self.look_at(state, time)
        x, flows = self.x, []
        for rate, me, partner, actors, pool in self.flows:
            weight = x[actors[0]] if actors else 1.0
            if len(actors) == 2:
                weight *= x[actors[1]] and x[actors[1]] / sum([self.n[k] for k in pool[0]])
            flows.append(weight and weight * rate(self, me, partner))
        return self.changes @ flows

    def state(self, densities):
        """From densities by label, which go to the first type of each species."""
        state = np.zeros(len(self.cells))
        for label, own in zip(self.rules.labels, self.members, strict=True):
            state[own[0]] = densities[label]
        return state

    def densities(self, state):
        return {label: state[..., own].sum(-1) for label, own in zip(self.rules.labels, self.members, strict=True)}

    def mean_traits(self, state):
        means = {}
        for species, traits in self.rules.traits.items():
            own = [c for k in self.rules.group(species) for c in self.members[k]]
            for name in traits:
                with np.errstate(invalid="ignore"):
                    total = state[..., own] @ [self.traits[c][name] for c in own]
                    means[f"{species}.{name}"] = total / state[..., own].sum(-1)
        return means
