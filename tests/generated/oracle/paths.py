"""The oracle's equations over time, through interventions."""

import itertools

import numpy as np

from tests.generated.oracle.equations import Equations, Unchecked, integrate, weighted_rate
from tests.generated.oracle.expressions import function
from tests.generated.oracle.weather import JUST_AFTER

GLANCE = 0.02  # the longest step where time or a condition is read; it is shorter than any pulse
BISECTIONS = 35
MOST_RESPONSES = 200  # to conditions; more hint at a path that sticks to a threshold


def type_of(rules, population, traits):
    return rules.populations[population].species, {name: x for name, x in traits.items() if name != "age"}


def with_descendants(rules, types):
    """And the types that come of them by mutation among values, by two parents, or by catching."""
    mixes = any(event.has_two_parents or event.caught for event in rules.events)
    for species, names in rules.traits.items() if mixes else ():
        own = (dict.fromkeys(traits[name] for kind, traits in types if kind == species) for name in names)
        mixed = [(species, dict(zip(names, values, strict=True))) for values in itertools.product(*own)]
        types = types + [x for x in mixed if x not in types]
    for species, parent in list(types):
        types = types + [(species, x) for x, _ in rules.offspring(species, parent) if (species, x) not in types]
    return types


class Path:
    """After a stop, its state is NaN."""

    def __init__(self, rules, founders, mutating):
        amounts = [amount for x in rules.interventions for _, _, amount, _ in rules.actions(x)]
        if any("rate" in x for x in rules.interventions) or any("w.draw" in x for x in amounts):
            raise Unchecked("the oracle's equations have no random interventions")
        released = [(own[0], 0, traits) for x in rules.interventions for _, own, _, traits in rules.actions(x)]
        types = [(species, rules.initial_traits(species)) for species in rules.traits]
        for population, _, traits in founders + released:
            types += [x for x in [type_of(rules, population, traits)] if x not in types]
        self.field = Equations(rules, with_descendants(rules, types), mutating)
        self.state, self.time, self.responses = np.zeros(len(self.field.cells)), 0.0, 0
        for population, density, traits in founders:
            self.state[self.cell(population, traits)] += density
        self.schedule = rules.schedule()
        self.conditions = [x for x in rules.interventions if "when" in x]
        self.held = [False] * len(self.conditions)
        is_timed = any(word in weighted_rate(event) for event in rules.events for word in ("w.t", "w.driver"))
        self.longest = GLANCE if is_timed else 0  # which is no limit
        self.heed_conditions()

    def cell(self, population, traits):
        kind = type_of(self.field.rules, population, traits)
        return self.field.cells.index((self.field.types.index(kind), population))

    def later(self, time):
        return integrate(self.field, self.state, [self.time, time], hmax=self.longest)[-1]

    def tests(self, state, time):
        self.field.look_at(state, time)
        return [bool(function(self.field.rules.python(x["when"]))(self.field)) for x in self.conditions]

    def advance(self, end):
        """The state at that time, after its interventions."""
        while self.schedule and self.schedule[0][0] <= end:
            time, intervention = self.schedule.pop(0)
            self.run_to(time)
            self.intervene(intervention)
        self.run_to(end)
        return self.state.copy()

    def run_to(self, end):
        while self.time < end and np.isfinite(self.state).all():
            early, late = self.time, min(self.time + GLANCE, end) if self.conditions else end
            state = self.later(late) if late - early > 1e-12 else self.state
            for _ in range(BISECTIONS * (self.tests(state, late) != self.held)):
                there = self.later(middle := (early + late) / 2)
                if self.tests(there, middle) == self.held:
                    early = middle
                else:
                    late, state = middle, there
            self.state, self.time = state, late
            self.heed_conditions()

    def heed_conditions(self):
        for k, holds in enumerate(self.tests(self.state, self.time)):
            has_turned, self.held[k] = holds and not self.held[k], holds
            if has_turned:
                self.responses += 1
                if self.responses > MOST_RESPONSES:
                    raise Unchecked("a condition turns true again and again")
                return self.intervene(self.conditions[k])

    def intervene(self, intervention):
        field, state = self.field, self.state
        field.look_at(state, self.time * JUST_AFTER)
        for action, group, amount, traits in field.rules.actions(intervention):
            own, amount = [c for k in group for c in field.members[k]], function(amount)(field)
            change = {"set": amount - state[own].sum(), "remove": -amount, "add": amount}[action]
            if change >= 0:
                state[self.cell(group[0], traits)] += change
            elif state[own].any():
                state[own] *= max(1 + change / state[own].sum(), 0)
        if "set" in intervention:
            self.field = Equations(field.rules.after(intervention), field.types, field.mutating)
        if intervention.get("stop"):
            state[:] = np.nan
        else:
            self.heed_conditions()


def follow(rules, times, founders=None, mutating=True):
    """The equations after the interventions up to the last time, and the states at these times. Only values mutate."""
    path = Path(rules, list(founders or rules.founders()), mutating)
    states = np.array([path.advance(time) for time in times])
    return path.field, states
