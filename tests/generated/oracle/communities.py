"""The oracle's equations for types that have names of their own, such as `prey#2`."""

import re

import numpy as np

from tests.generated.oracle.equations import Equations
from tests.generated.oracle.paths import follow


def untyped(label):
    """`prey.x` for `prey#2.x`."""
    return re.sub(r"#\d+", "", label)


class Community(Equations):
    """A label is that of a population, with a type's name in place of the species'."""

    def __init__(self, rules, types, names):
        super().__init__(rules, types)
        self.names = names
        self.labels = [names[i] + rules.labels[k].removeprefix(types[i][0]) for i, k in self.cells]

    def cells_of(self, label):
        name, homes = label.partition(".")[0], self.rules.group(untyped(label))
        return [c for c, (i, k) in enumerate(self.cells) if self.names[i] == name and k in homes]

    def state(self, densities):
        return np.array([densities[label] for label in self.labels], float)

    def densities(self, state):
        return dict(zip(self.labels, state.T, strict=True))


def after_interventions(rules):
    """The rules, and each type that is there or keeps arriving, with its densities. Nothing mutates."""
    field, (state,) = follow(rules, [max([0.0, *(time for time, _ in rules.schedule())])], mutating=False)
    arriving = {x.species for event in field.rules.events for x in event.litters if x.parent is None}
    found = []
    for species in rules.traits:
        own = [
            (kind, state[[i == k for i, _ in field.cells]]) for k, kind in enumerate(field.types) if kind[0] == species
        ]
        living = [x for x in own[1:] if x[1].any()]  # the first has the initial traits
        found += [own[0], *living] if not living or species in arriving or own[0][1].any() else living
    return field.rules, found
