"""What expressions can read in some replicates. Arrays are by replicate, focal individual and partner."""

from functools import cached_property

import numpy as np

from tests.generated.oracle.expressions import function

BORN = "time of birth"  # kept among the traits


class World:
    """`t` may be moved on, to see what time alone would change."""

    def __init__(self, replicates, rows):
        self.replicates, self.rows = replicates, rows
        self.size, self.t = replicates.rules.size, replicates.time[rows, None, None]
        self.homes = replicates.homes[rows]
        self._members = {}

    @cached_property
    def n(self):
        populations = np.arange(len(self.replicates.rules.populations))
        return (self.homes == populations[:, None, None]).sum(2)[..., None, None] / self.size

    def driver(self, name):
        return self.replicates.drivers[name].at(self.rows, self.t.ravel())[:, None, None]

    def age(self, individual):
        return self.t - individual[BORN]

    def draw(self, name, *arguments):
        return getattr(self.replicates.random, name)(*arguments, self.t.shape)

    def value(self, python, *individuals):
        """Of an expression that has one for each replicate."""
        return (function(python, on_arrays=True)(self, *individuals) + np.zeros(self.t.shape)).ravel()

    def members(self, group):
        """By replicate and member: its slot, whether there is one at all, and its traits."""
        if group not in self._members:
            inside = np.logical_or.reduce([self.homes == k for k in group])
            slots = np.argsort(~inside, axis=1, kind="stable")[:, : max(inside.sum(1).max(), 1)]
            traits = {name: x[self.rows[:, None], slots] for name, x in self.replicates.traits.items()}
            self._members[group] = slots, np.take_along_axis(inside, slots, 1), traits
        return self._members[group]

    def sum(self, group, summand):
        _, there, traits = self.members(group)
        values = summand({name: x.T[..., None, None] for name, x in traits.items()})
        return np.where(there.T[..., None, None], values, 0).sum(0) / self.size

    def rates(self, event, python=None):
        """Of the event for each individual or pair. `python` stands in for its own rate."""
        rate = function(python or event.rate, on_arrays=True)
        if not event.actors:
            return np.broadcast_to(self.size * rate(self), self.t.shape)
        slots, there, traits = self.members(event.actors[0])
        me = {name: x[:, :, None] for name, x in traits.items()}
        if len(event.actors) == 1:
            return np.where(there[:, :, None], rate(self, me), 0)
        their_slots, they_are_there, theirs = self.members(event.actors[1])
        partner = {name: x[:, None] for name, x in theirs.items()}
        pairs = there[:, :, None] & they_are_there[:, None] & (slots[:, :, None] != their_slots[:, None])
        liking = np.where(pairs, function(event.choice or "1.0", on_arrays=True)(self, me, partner), 0)
        assert (liking >= 0).all(), "a choice is negative or not a number"
        return np.where(liking > 0, rate(self, me, partner) * liking / liking.sum(2, keepdims=True), 0)
