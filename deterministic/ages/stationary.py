"""Stationary ages, given the density of each type in each population.

That leaves equations in the densities alone, whose zeros are the equilibria. So these are found and followed as those
of any other model are. The equations say nothing of stability or of time.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deterministic.ages.collocation import Life, Mesh, perron
from deterministic.ages.crowd import Crowd, Individuals
from deterministic.ages.resolution import ROUGH, finer, finer_for_others, finer_for_waves, roughness
from deterministic.ages.rules import Rules
from deterministic.compiled.programs import Array

FIRST_PIECE = 1.71  # over the pace; no round number, lest a step fall just beside its end
MOST_REFINEMENTS = 30
NEAR_REST = 0.02  # of the pace: an imbalance below which the pieces are fitted to the ages
CONSISTENT, NOISE = 1e-13, 1e-11  # a change in the share at some age: that is none, and that may be rounding
MOST_ITERATIONS = 60


class Type(NamedTuple):
    species: int
    populations: tuple[int, ...]  # within the species
    traits: Array


@dataclass(frozen=True, eq=False)
class Stationary:
    """Lists are by type. `imbalance` is by type and population in one row, and is 0 at an equilibrium."""

    types: Sequence[Type]
    crowd: Crowd
    lives: list[Life]
    densities: list[Array]  # by the unknowns of each life
    newcomers: Array  # per time, by the model's populations
    imbalance: Array

    @property
    def rules(self) -> Rules:
        return self.crowd.rules

    def masses(self, k: int) -> Array:
        """By node and population."""
        return self.lives[k].spread(self.densities[k] * self.lives[k].weights[0])

    def leaks(self, ignored: Collection[int]) -> bool:
        """Whether anybody enters a population that is not their type's, nor one of the `ignored`."""
        firsts = [self.rules.model.species[own.species].populations.start for own in self.types]
        held = {first + p for own, first in zip(self.types, firsts, strict=True) for p in own.populations}
        if not set(np.flatnonzero(self.newcomers)) <= {*held, *ignored}:
            return True
        return any(life.leaks([p - first for p in ignored]) for life, first in zip(self.lives, firsts, strict=True))


def cradles_of(rules: Rules, species: int, populations: Collection[int]) -> list[int]:
    """Those of these populations in which a life can begin. Without age, entering one is as good as birth."""
    model = rules.model
    first, born = model.species[species].populations.start, rules.ageing.born_into
    return [p for p in populations if first + p in born or species not in model.lives.age_matters]


def hosts_of(rules: Rules, types: Sequence[Type]) -> list[Array]:
    """For each type, a matrix that picks its own out of the newcomers. They join the first type that lives there."""
    model, taken, found = rules.model, set[int](), []
    for own in types:
        populations = model.species[own.species].populations
        picks = np.zeros((len(populations), len(model.populations)))
        for p in (p for p in own.populations if populations[p] not in taken):
            picks[p, populations[p]] = 1
            taken.add(populations[p])
        found.append(picks)
    return found


class StationaryAges:
    """For one list of species and populations. It keeps the pieces and the ages that last served, to start from."""

    def __init__(self, bases: Sequence[Array]) -> None:
        self.bases = list(bases)
        self._meshes: tuple[object, list[Mesh]] = None, []
        self._shapes, self._inverse = np.empty(0), np.empty((0, 0))

    @classmethod
    def first(cls, rules: Rules, species: Sequence[int]) -> "StationaryAges":
        return cls([np.full(int(k in rules.model.lives.age_matters), FIRST_PIECE / rules.pace) for k in species])

    def fitted(self, rules: Rules, types: Sequence[Type], totals: Sequence[Array]) -> Stationary | None:
        """As `at`, but near an equilibrium the pieces are first made fine enough."""
        for _ in range(MOST_REFINEMENTS):
            found = self.at(rules, types, totals)
            if found is None or not np.abs(found.imbalance).max(initial=0) < NEAR_REST * rules.pace:
                break
            with np.errstate(all="ignore"):
                bases = [
                    finer(x, roughness(x, n[None]), ROUGH) for x, n in zip(found.lives, found.densities, strict=True)
                ]
                if all(base is None for base in bases):
                    bases = list(map(finer_for_waves, found.lives, found.densities))
                if rules.ageing.is_felt and bases and all(base is None for base in bases):
                    bases = finer_for_others(found.lives, found.densities)
            if all(base is None for base in bases):
                break
            self.bases = [old if new is None else new for old, new in zip(self.bases, bases, strict=True)]
            self._meshes = None, []
        return found

    def at(self, rules: Rules, types: Sequence[Type], totals: Sequence[Array]) -> Stationary | None:
        """`totals` has each type's densities, by the species' populations. None if no ages go with them."""
        if self._meshes[0] != (key := (rules, *(own.traits.tobytes() for own in types))):
            own_bases = zip(types, self.bases, strict=True)
            self._meshes = key, [Mesh(rules, own.species, own.traits[None], base) for own, base in own_bases]
        renewal = _Renewal(rules, types, totals, self._meshes[1])
        with np.errstate(all="ignore"):
            try:
                found = self._consistent(renewal) if rules.ageing.is_felt else renewal(renewal.guess())[0]
            except np.linalg.LinAlgError:  # as when nobody ever dies
                return None
            is_sound = found and all(x.is_sound(n)[0] for x, n in zip(found.lives, found.densities, strict=True))
        return found if found and is_sound and np.isfinite(found.imbalance).all() else None

    def _consistent(self, renewal: "_Renewal") -> Stationary | None:
        """Where ages affect others, they must give rise to themselves.

        This is Broyden's method. scipy's would forget what it has learnt between one call and the next.
        """
        guess = renewal.guess()
        starts = [(self._shapes, self._inverse)] * (len(self._shapes) == len(guess)) + [(guess, np.eye(len(guess)) / 2)]
        for shapes, inverse in starts:
            step = before = np.zeros(len(guess))
            for count in range(MOST_ITERATIONS):
                found, renewed = renewal(shapes)
                size = np.abs((residual := renewed - shapes) * renewal.weights).max(initial=0)
                if size < CONSISTENT or (size < NOISE and count > MOST_ITERATIONS / 2):
                    self._shapes, self._inverse = renewed, inverse
                    return found
                if not np.isfinite(size):
                    break
                if count and np.abs(change := residual - before).max() > NOISE:
                    row = step @ inverse
                    inverse = inverse - np.outer(step + inverse @ change, row / (row @ change))
                step, before = inverse @ residual, residual
                shapes = shapes + step
        return None


class _Renewal:
    """From the ages that the types have to those that they would come to have among them.

    A shape is the share of a population at each node, for each unit of age over the pace, in one row for all types.
    """

    def __init__(self, rules: Rules, types: Sequence[Type], totals: Sequence[Array], meshes: Sequence[Mesh]) -> None:
        self.rules, self.types, self.totals, self.meshes = rules, types, totals, meshes
        self._units = [np.append(np.full(mesh.ages.shape[1] - 1, rules.pace), 1)[:, None] for mesh in meshes]
        tables = [np.tile(x.weights.T * u, len(n)) for x, u, n in zip(meshes, self._units, totals, strict=True)]
        self.weights = np.concatenate([np.empty(0), *map(np.ravel, tables)])
        self._cuts = np.cumsum([table.size for table in tables[:-1]], dtype=int)

    def guess(self) -> Array:
        falling = (1 / (1 + self.rules.pace * mesh.ages[0]) ** 2 for mesh in self.meshes)
        return np.concatenate([np.empty(0), *(x.repeat(len(n)) for x, n in zip(falling, self.totals, strict=True))])

    def __call__(self, shapes: Array) -> tuple[Stationary, Array]:
        members, tables, parts = list[Individuals](), list[Array](), np.split(shapes, self._cuts)
        for mesh, unit, total, shape in zip(self.meshes, self._units, self.totals, parts, strict=False):
            table = shape.reshape(len(unit), -1) * unit
            tables.append(np.where(total > 0, table * total / (mesh.weights @ table), 0))
            members.append(mesh.individuals((mesh.weights.T * tables[-1])[None]))
        crowd, lives = Crowd(self.rules, members), list[Life]()
        newcomers = crowd.newcomers()[0]
        for own, member, mesh, table in zip(self.types, members, self.meshes, tables, strict=True):
            lives.append(life := Life(crowd, member, mesh, cradles_of(self.rules, *own[:2]), own.populations))
            newcomers += life.newcomers[0] @ table[life.node, life.population]
        densities, imbalances, renewed = [], [np.empty(0)], [np.empty(0)]
        hosts = hosts_of(self.rules, self.types)
        for own, life, total, unit, picks in zip(self.types, lives, self.totals, self._units, hosts, strict=True):
            is_ageless = own.species not in self.rules.model.lives.age_matters
            shares, imbalance = (_by_slopes if is_ageless else _by_generations)(life, total, picks @ newcomers)
            densities.append(shares * total[life.population])
            imbalances.append(imbalance[list(own.populations)])
            renewed.append((life.spread(shares) / unit).ravel())
        found = Stationary(self.types, crowd, lives, densities, newcomers, np.concatenate(imbalances))
        return found, np.concatenate(renewed)


def _by_slopes(life: Life, total: Array, newcomers: Array) -> tuple[Array, Array]:
    """Each unknown's share of its population, and the imbalance by population."""
    densities = total[life.population]
    slopes = life.transport[0] @ densities + life.entry[0] @ (life.offspring[0] @ densities + newcomers)
    return np.ones(len(densities)), life.spread(slopes)[0] / total


def _by_generations(life: Life, total: Array, newcomers: Array) -> tuple[Array, Array]:
    """The imbalance is the log of what a generation makes of a population, with newcomers as offspring of all."""
    per_birth = life.from_birth(np.zeros(1))[0]
    lifetimes = life.spread(per_birth.T * life.weights[0]).sum(axis=1).T  # by population and cradle
    offspring = life.offspring[0] @ per_birth + np.outer(newcomers, lifetimes.sum(axis=0) / total.sum())
    (ratio,), (births,) = perron((offspring * life.cradles[0, :, None])[None])
    spent = lifetimes @ births
    imbalance = life.mesh.rules.pace * np.log(ratio * spent / spent.sum() / (total / total.sum()))
    return per_birth @ births / spent[life.population], imbalance
