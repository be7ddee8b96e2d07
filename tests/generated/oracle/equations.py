"""The plain mean field of any list of types: each event at its mean rate, in the densities themselves."""

import itertools
import warnings

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from tests.generated.oracle.expressions import function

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
        self.flows, changes = [], []
        for event in rules.events:
            for actors in itertools.product(*([c for k in group for c in self.members[k]] for group in event.actors)):
                me, partner, *_ = *(self.traits[c] for c in actors), None, None
                self.flows.append((function(event.rate), me, partner, actors, event.actors[-1:]))
                changes.append(self._change(event, actors))
        self.changes = np.transpose(changes)

    def _change(self, event, actors):
        change, cells = np.zeros(len(self.cells)), [self.cells[c] for c in actors]
        for (kind, home), fate in zip(cells, event.fates, strict=True):
            change[self.cells.index((kind, home))] -= 1
            if fate[home] is not None:
                change[self.cells.index((kind, fate[home]))] += 1
        for mean, species, parent, population in event.litters:
            kind, home = ([name for name, _ in self.types].index(species), None) if parent is None else cells[parent]
            kinds = [(kind, 1)]
            if self.mutating and parent is not None:
                kinds = [
                    (self.types.index((species, x)), p) for x, p in self.rules.offspring(species, self.types[kind][1])
                ]
            for child, chance in kinds:
                change[self.cells.index((child, home if population is None else population))] += mean * chance
        return change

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


def follow(rules, times, founders=None, mutating=True):
    """The equations after the interventions up to the last time, and the states at these times. Only values mutate."""
    founders = list(founders or rules.founders())
    released = [(own[0], 0, traits) for _, x in rules.schedule() for _, own, _, traits in rules.actions(x)]
    types = [(species, rules.initial_traits(species)) for species in rules.traits]

    def kind(population, traits):
        return rules.populations[population].species, traits

    for population, _, traits in founders + released:
        types += [kind(population, traits)] * (kind(population, traits) not in types)
    for species, parent in list(types):
        types += [(species, x) for x, _ in rules.offspring(species, parent) if (species, x) not in types]
    field = Equations(rules, types, mutating)

    def cell(population, traits):
        return field.cells.index((types.index(kind(population, traits)), population))

    state, now, states = np.zeros(len(field.cells)), 0.0, []
    for population, density, traits in founders:
        state[cell(population, traits)] += density
    longest = 0.02 if any("w.t" in event.rate for event in rules.events) else 0  # shorter than any pulse; 0 is no limit
    for time, intervention in sorted([*rules.schedule(), *((t, None) for t in times)], key=lambda pair: pair[0]):
        if now < time <= times[-1]:
            state, now = integrate(field, state, [now, time], hmax=longest)[-1], time
        if intervention is None:
            states.append(state.copy())
        elif time <= times[-1]:
            field.look_at(state, time)
            for action, group, amount, traits in field.rules.actions(intervention):
                own, amount = [c for k in group for c in field.members[k]], function(amount)(field)
                change = {"set": amount - state[own].sum(), "remove": -amount, "add": amount}[action]
                if change >= 0:
                    state[cell(group[0], traits)] += change
                elif state[own].any():
                    state[own] *= max(1 + change / state[own].sum(), 0)
            field = Equations(field.rules.after(intervention), types, mutating)
    return field, np.array(states)
