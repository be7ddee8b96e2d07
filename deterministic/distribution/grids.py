"""The trait values at which a species' distribution is kept, and the distribution at the start.

An axis has *atoms*, which are values that many individuals share exactly, and then a row of equal *cells* for all
others. So a clone of founders stays a clone, and ties only with itself.

Near a peak of fitness an atom may be fitter than every cell, and would then last for ever, though in truth mutants that
land close to it take its place. So on either side of an atom are *slivers*: ever narrower cells, for those mutants.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from deterministic.compiled.programs import Array
from ibm import Model
from ibm.language.parts import Species, Trait

COARSEST = 1.3  # standard deviations in a cell; a normal law that is sampled so has its variance right to 0.1%
FEWEST_CELLS = 16  # between two bounds
FINER = 1.9  # from one level to the next. It is not 2, lest a step in a rate be misplaced alike on both
# The powers of ten, by level, to which tails are followed. Selection can raise a clonal tail from any depth.
CLONAL_DEPTH, TWO_TRAIT_DEPTH, BLENDING_DEPTH = 50, 20, 10
WIDER = 0.2  # of an axis, which is added when a tail reaches its end
# In cells, from an atom. Each stands for an equal range of the distance's logarithm. The first lies about where the
# cells leave off: together they sum 1 / (width^2 + distance^2) to a few percent, for any width down to the last.
SLIVER_RATIO = 4.0
SLIVERS = SLIVER_RATIO ** -np.arange(5) / 10


class Sliver(NamedTuple):
    atom: float
    centre: float
    width: float


@dataclass(frozen=True)
class Axis:
    """Cell k reaches from `origin + k * spacing` to the next. A bound is always the edge of a cell."""

    trait: Trait
    atoms: tuple[float, ...]
    origin: float = 0.0
    spacing: float = 0.0
    cells: range = range(0)
    slivers: tuple[Sliver, ...] = ()

    @property
    def first_cell(self) -> int:
        """Its place among the values."""
        return len(self.atoms) + len(self.slivers)

    @cached_property
    def centres(self) -> Array:
        return self.origin + (np.array(self.cells) + 0.5) * self.spacing

    @cached_property
    def values(self) -> Array:
        return np.concatenate([self.atoms, [own.centre for own in self.slivers], self.centres])

    @cached_property
    def widths(self) -> Array:
        return np.array(
            [0.0] * len(self.atoms) + [own.width for own in self.slivers] + [self.spacing] * len(self.cells)
        )

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The bounds, in cells."""
        low, high = np.round((np.array([self.trait.min, self.trait.max]) - self.origin) / self.spacing)
        return float(low), float(high)

    def covering(self, low: float, high: float) -> Axis:
        """With the cells of this range of numbers, as far as the bounds allow."""
        return replace(self, cells=range(int(max(low, self.limits[0])), int(min(high, self.limits[1]))))

    def widened(self, down: bool, up: bool) -> Axis:
        more = math.ceil(WIDER * len(self.cells))
        return self.covering(self.cells.start - down * more, self.cells.stop + up * more)

    def with_slivers(self) -> Axis:
        """Those that lie within the bounds, and nearer to their own atom than to any other."""
        slivers = []
        for atom in self.atoms:
            for offset in (self.spacing * np.concatenate([-SLIVERS, SLIVERS])).tolist():
                centre, width = atom + offset, abs(offset) * math.log(SLIVER_RATIO)
                is_inside = self.trait.min <= centre - width / 2 and centre + width / 2 <= self.trait.max
                if is_inside and np.abs(np.subtract(self.atoms, centre)).argmin() == self.atoms.index(atom):
                    slivers.append(Sliver(atom, centre, width))
        return replace(self, slivers=tuple(slivers))

    def in_cells(self, values: Array) -> Array:
        """A column for each value. It is shared between the cells on either side, which keeps its mean."""
        inside = np.clip(values, self.centres[0], self.centres[-1])
        return np.asarray(np.maximum(1 - np.abs(self.centres[:, None] - inside) / self.spacing, 0))

    def holding(self, atoms: Sequence[float], centres: Array) -> Array:
        """A column for each value of another axis, whose atoms are among its own."""
        exact = np.equal.outer(self.values, atoms) & (self.widths == 0)[:, None]
        if not len(centres):
            return 1.0 * exact
        shares, slivers = np.zeros((len(self.values), len(centres))), slice(len(self.atoms), self.first_cell)
        shares[slivers] = np.equal.outer(self.values[slivers], centres)
        shares[self.first_cell :] = self.in_cells(centres) * ~shares.any(axis=0)
        return np.hstack([exact, shares])

    def normal(self, means: Array, sd: float, reach: float) -> Any:
        """A sparse matrix, with a column for each mean: the normal law, to `reach` sd, reflected at the bounds."""
        low, high = self.limits
        sd = min(sd / self.spacing, 3 * (high - low))  # by then it is flat
        means = (means - self.origin) / self.spacing - 0.5
        cells = np.round(means)[:, None] + np.arange(-math.ceil(reach * sd), math.ceil(reach * sd) + 1)
        shares = np.exp(-(((cells - means[:, None]) / sd) ** 2) / 2)
        shares /= shares.sum(axis=1, keepdims=True)
        if math.isfinite(high - low):
            cells = low + (cells - low) % (2 * (high - low))
        cells = np.where(cells < low, 2 * low - 1 - cells, np.where(cells >= high, 2 * high - 1 - cells, cells))
        kept = (cells >= self.cells.start) & (cells < self.cells.stop)
        rows = (cells[kept] - self.cells.start).astype(int) + self.first_cell
        return sparse.csr_array((shares[kept], (rows, np.nonzero(kept)[0])), shape=(len(self.values), len(means)))


@dataclass(frozen=True)
class Grid:
    """A species' densities are kept in a table, whose two axes are the traits that vary, if it has any."""

    traits: tuple[Trait, ...]
    axes: tuple[Axis, ...]
    depth: float  # the share of a population down to which its tails are followed

    @cached_property
    def shape(self) -> tuple[int, int]:
        first, second, *_ = *(len(axis.values) for axis in self.axes), 1, 1
        return first, second

    @property
    def reach(self) -> float:
        """In standard deviations of a normal law."""
        return math.sqrt(-2 * math.log(self.depth))

    @cached_property
    def cells_in_a_step(self) -> Array:
        """By node: the number that one mutation spans, or else the founders' spread. An atom stands alone."""
        sides = [np.ones(1), np.ones(1)]
        for place, axis in enumerate(self.axes):
            step = axis.trait.mutation_sd * axis.trait.mutates or axis.trait.variance**0.5 or axis.spacing
            sides[place] = np.divide(step, axis.widths, out=np.ones(len(axis.widths)), where=axis.widths > 0)
        return np.outer(*sides)

    def place_of(self, trait: int) -> int | None:
        """The axis of one of the species' traits."""
        return next((k for k, axis in enumerate(self.axes) if axis.trait.name == self.traits[trait].name), None)

    def shares(self, traits: Sequence[float], founders: bool = False) -> Array:
        """Of those who have exactly these traits, or of `founders` who have them as their means."""
        sides = [np.ones(1), np.ones(1)]
        for k, x in enumerate(traits):
            if (place := self.place_of(k)) is not None:
                axis = self.axes[place]
                if founders and axis.trait.founder_variance > 0:
                    sides[place] = axis.normal(np.array([x]), axis.trait.variance**0.5, self.reach).toarray()[:, 0]
                else:
                    sides[place] = 1.0 * (np.arange(len(axis.values)) == axis.atoms.index(x))
        return np.outer(*sides)

    def moments(self, trait: int, table: Any) -> tuple[float, float]:
        """Its mean and variance, which are NaN if there is nobody."""
        if not (total := table.sum()) > 0:
            return np.nan, np.nan
        if (place := self.place_of(trait)) is None:
            return self.traits[trait].initial, 0.0
        shares, values = table.sum(axis=1 - place) / total, self.axes[place].values
        return (mean := float(shares @ values)), float(shares @ (values - mean) ** 2)

    def moved_to(self, wider: Grid, tables: Array) -> Array:
        """The last two axes of `tables` are this grid's."""
        for place, (old, new) in enumerate(zip(self.axes, wider.axes, strict=True)):
            added = [old.cells.start - new.cells.start, new.cells.stop - old.cells.stop]
            tables = np.insert(tables, np.repeat([old.first_cell, len(old.values)], added), 0.0, axis=place - 2)
        return tables


def make_grids(model: Model, level: int) -> list[Grid]:
    """By species. Each level has narrower cells and deeper tails than the one before."""
    grids = []
    for species in model.species:
        varying = [k for k, trait in enumerate(species.traits) if model.varies(trait)]
        clonal = any(species.traits[k].inheritance == "clonal" for k in varying)
        digits = BLENDING_DEPTH if not clonal else CLONAL_DEPTH if len(varying) == 1 else TWO_TRAIT_DEPTH
        grid = Grid(species.traits, (), 10.0 ** (-digits * (level + 1)))
        grids.append(replace(grid, axes=tuple(_axis(model, species.traits[k], level, grid.reach) for k in varying)))
    return grids


def starting_densities(model: Model, grids: Sequence[Grid]) -> list[Array]:
    """By population."""
    tables = [np.zeros(grids[own.species].shape) for own in model.populations]
    for own, table in zip(model.populations, tables, strict=True):
        for founder in (founder for founder in own.founders if founder.density > 0):
            table += founder.density * grids[own.species].shares(founder.traits, founders=True)
    return tables


class _Source(NamedTuple):
    """What a trait's own founders, newcomers and mutants ask of an axis."""

    atoms: set[float]
    starts: set[float]  # the atoms, and the means of founders who differ
    spread: float  # of those founders
    steps: list[float]  # of mutations
    details: list[float]  # the standard deviations that must be resolved


def _source(model: Model, species: Species, k: int) -> _Source:
    if (trait := species.traits[k]).values:
        return _Source(set(trait.values), set(trait.values), 0.0, [], [])
    founders = {founder.traits[k] for p in species.populations for founder in model.populations[p].founders}
    spread = (trait.founder_variance if trait.inheritance == "clonal" else trait.variance) ** 0.5
    exact = {trait.initial, *(intervention.traits_of(species)[k] for intervention in model.all_interventions)}
    stages = (*model.stages, *map(model.after, model.recurring))
    in_stages = (stage.species[model.species.index(species)].traits[k] for stage in stages)
    details = [spread, *(steps := [own.mutation_sd for own in in_stages if own.mutates])]
    if trait.inheritance != "clonal":  # an offspring's mutation adds to the spread that it has anyway
        details = [spread / 2**0.5, *(steps if trait.label in dict(model.lives.traits_caught) else ())]
    atoms = exact if trait.founder_variance else exact | founders
    return _Source(atoms, exact | founders, spread, steps, [x for x in details if x])


def _sources(model: Model, trait: Trait) -> list[_Source]:
    """Its own, and those of the traits from which it is caught, however indirectly."""
    labels = {trait.label}
    while more := {other for own, other in model.lives.traits_caught if own in labels} - labels:
        labels |= more
    return [_source(model, kind, k) for kind in model.species for k, x in enumerate(kind.traits) if x.label in labels]


def _axis(model: Model, trait: Trait, level: int, reach: float) -> Axis:
    if trait.values:
        return Axis(trait, trait.values)
    sources = _sources(model, trait)
    axis = Axis(trait, tuple(sorted({x for own in sources for x in own.atoms})))
    if not (narrowest := min((x for own in sources for x in own.details), default=0)):
        return axis
    span = trait.max - trait.min
    spacing = min(COARSEST * narrowest, span / FEWEST_CELLS) / FINER**level
    spacing = span / math.ceil(span / spacing) if math.isfinite(span) else spacing
    origin = next(x for x in (trait.min, trait.max, trait.initial) if math.isfinite(x))
    margin = reach * max(math.hypot(own.spread, max(own.steps, default=0)) for own in sources)
    starts = [x for own in sources for x in own.starts]
    low, high = min(starts) - margin - origin, max(starts) + margin - origin
    axis = replace(axis, origin=origin, spacing=spacing).covering(low // spacing, high // spacing + 1)
    # The first level has none, so that whatever they change counts as error until a third level confirms it.
    needs_slivers = level > 0 and trait.inheritance == "clonal" and any(own.steps for own in sources)
    return axis.with_slivers() if needs_slivers else axis
