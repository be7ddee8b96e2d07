"""Who meets whom in an event, and what the focal individual catches from its partner."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.distribution.grids import Grid
from deterministic.distribution.rates import within_limits

FOCAL, PARTNER = (0, 1), (2, 3)  # the axes of each one's grid, in a table of pairs


class Pairs(NamedTuple):
    """The events per time are the product of these. It is seldom formed, since with two traits it has four axes."""

    focal: Array
    partner: Array
    kernel: Array  # with length 1 along the axes that it does not read

    @property
    def are_independent(self) -> bool:
        return self.kernel.size == 1

    def by(self, kept: Collection[int]) -> Array:
        """Summed over the other axes, which are left with length 1."""
        found = self.kernel
        for axes, factor in ((PARTNER, self.partner[None, None]), (FOCAL, self.focal[..., None, None])):
            summed = tuple(k for k in axes if k not in kept)
            unread = tuple(k for k in summed if found.shape[k] == 1)
            found = within_limits(np.multiply, found, factor.sum(axis=unread, keepdims=True))
            found = found.sum(axis=summed, keepdims=True)
        return np.maximum(found, 0)  # a rate may be negative where there is next to nobody


class Catching:
    """`catches` has each trait's index for the focal individual, and for the partner."""

    def __init__(self, taker: Grid, giver: Grid, catches: Sequence[tuple[int, int]]) -> None:
        self._sources = list(FOCAL)  # of each of the focal individual's axes afterwards
        self._transfers: dict[int, Array] = {}  # from the partner's values to those of the axis
        self._kept = set(FOCAL)
        for own, other in catches:
            if (place := taker.place_of(own)) is None:
                continue
            self._kept.remove(place)
            if (given := giver.place_of(other)) is None:
                self._transfers[place] = taker.axes[place].holding([giver.traits[other].initial], np.empty(0))
                continue
            self._sources[place] = PARTNER[given]
            self._kept.add(PARTNER[given])
            if giver is not taker:
                axis = giver.axes[given]
                self._transfers[place] = taker.axes[place].holding(axis.atoms, axis.values[len(axis.atoms) :])

    def __call__(self, pairs: Pairs) -> Array:
        """The focal individuals after the event, before any mutation."""
        table = np.moveaxis(pairs.by(self._kept), self._sources, FOCAL)[..., 0, 0]
        for place, transfer in self._transfers.items():
            table = table @ transfer.T if place else transfer @ table
        return table
