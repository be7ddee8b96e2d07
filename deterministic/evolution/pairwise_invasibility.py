"""Pairwise invasibility plots."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from deterministic.bifurcations.diagram import AT_A_JUNCTION, Curve, Diagram, is_attractor
from deterministic.bifurcations.special_points import Bifurcations, bifurcations_of, point_lines, point_variables
from deterministic.compiled.programs import Array
from deterministic.ecology.limit_sets import Regime
from deterministic.ecology.mutant_growth import fitness
from deterministic.ecology.points import Point, on_chord
from deterministic.ecology.ranges import Axis, Ranges, lasting_field, read_axes, values_within
from deterministic.equations.groups import Group
from deterministic.equations.mean_field import MeanField
from deterministic.errors import Undecided, numerical
from deterministic.evolution.coexistence import GRID, GRID_ON_CYCLES, pairs
from deterministic.evolution.discrete_invasibility import invasion_table
from deterministic.evolution.fluctuating_invasibility import fluctuates_at, fluctuating_table
from deterministic.fitness.gradients import OWN_SWITCH, meets_own_switch, why_no_gradient
from deterministic.fitness.real_mutants import objection_to_direction
from deterministic.fluctuating.weather_field import with_weather
from deterministic.fluctuating.worlds import World
from ibm import InputError, Model, load
from ibm.errors import place, unknown
from ibm.files.attributes import coordinates, labels, provenance
from ibm.files.model_sources import ModelSource
from ibm.language.features import PAIRS, require
from ibm.language.settings import whole
from ibm.results import DrawnResult, note_lines

NEUTRAL = 1e-10  # of a typical fitness in the plot: what rounding alone can give
SMOOTH_JOIN = 0.02  # the relative difference of densities at which two stretches are one attractor
Stretch = list[tuple[Curve, Point, Point]]  # steps along which the regime is an attractor


@dataclass(frozen=True, repr=False)
class Invasibility(DrawnResult):
    """`fitness` is by attractor, resident and mutant, and NaN where that attractor does not exist."""

    model: Model
    over: str
    fitness: xr.DataArray
    points: list[dict[str, Any]]
    notes: list[str]
    bifurcations: Bifurcations | None  # of the species that are present at the start, where branches were followed
    coexistence: xr.Dataset | None = None
    margin: xr.DataArray | None = None  # half the width of its 95% interval, where fitness is a long-run average
    is_discrete: bool = False

    def _summary(self) -> list[str]:
        if self.is_discrete:
            return self._invaders() + note_lines(self.notes)
        listed = enumerate(self.to_dict()["attractors"])
        lines = [f"attractor {k}: {x['kind']}, from {x['from']:.4g} to {x['to']:.4g}" for k, x in listed]
        for k, layer in enumerate(self.coexistence.pair_density if self.coexistence else ()):
            lines.append(f"on attractor {k}, two types coexist in {float(layer.notnull().mean()):.0%} of the plot")
        return (lines or ["no resident in this range is viable"]) + point_lines(self.points, self.notes)

    def _invades(self) -> Any:
        if self.margin is not None:
            return (self.fitness > self.margin).values
        return self.fitness.values > NEUTRAL * np.nanmedian(np.append(np.abs(self.fitness.values), 0))

    def _invaders(self) -> list[str]:
        lines, values = [], self.fitness.resident.values
        for k, row in np.argwhere(self.fitness.notnull().any("mutant").values):
            where = f"on attractor {k}, " * (len(self.fitness) > 1)
            able = ", ".join(f"{x:g}" for x in values[self._invades()[k, row]]) or "no other value"
            lines.append(f"{where}{self.over} = {values[row]:g} can be invaded by {able}")
        return lines or ["no resident in this range is viable"]

    def to_dict(self) -> dict[str, Any]:
        listed = []
        for layer in self.fitness:
            residents = layer.resident[layer.notnull().any("mutant")]
            ends = {"from": float(residents.min()), "to": float(residents.max())}
            listed.append({"kind": str(layer.attractor_kind.values), **ends})
        facts = {"over": self.over, "attractors": listed, "points": self.points, "notes": self.notes}
        table = {"values": self.fitness.resident.values.tolist(), "fitness": self.fitness.values.tolist()}
        return facts | (table if self.is_discrete else {})

    def to_dataset(self) -> xr.Dataset:
        invades = self._invades()
        variables = {
            "fitness": self.fitness,
            "viable": self.fitness.notnull().any("mutant"),
            "mutually_invasible": (self.fitness.dims, invades & invades.transpose(0, 2, 1)),
            "point_attractor": ("point", np.array([point["attractor"] for point in self.points], int)),
            **point_variables(self.model, self.over, self.points),
        }
        if self.margin is not None:
            variables |= {"low": self.fitness - self.margin, "high": self.fitness + self.margin}
        attributes = provenance(self.model, "pip") | {"over": self.over, "notes": "\n".join(self.notes)}
        attributes |= {"discrete": 1} if self.is_discrete else {}
        return xr.Dataset(variables | dict(self.coexistence or {}), coordinates(self.model), attributes)


@numerical
def pip(
    model: ModelSource,
    changes: Mapping[str, float | str] | None = None,
    *,
    over: Ranges,
    grid: int = 200,
    coexistence: bool = False,
    seed: int | None = None,
) -> Invasibility:
    """Compute the pairwise invasibility plot of one trait, on each attractor. Absent species stay absent.

    Args:
        model: A `Model`, the path of a file, a bundled name, or a run.
        changes: Values to change, named as for `--set`, such as `{"beta": 16, "prey.c": 3}`.
        over: The trait, and its range as (from, to).
        grid: The number of trait values along each axis.
        coexistence: Whether to compute the trait evolution plot too.
        seed: Of the weather, or of a path through chaos; by default the model's own, or 0.

    Returns:
        `fitness` by attractor, resident and mutant; the special `points`; and `notes` on what stayed open. With
        `coexistence`, that is a dataset of the `pair_density`, `pair_gradient` and `pair_speed` of a `first` type that
        lives with a `second`. Where the densities never repeat, the grid is coarser, and fitness has a `margin`: the
        dataset has its `low` and `high`.

    Example:
        >>> tl.pip("branching", over={"consumer.x": (-1, 1)}, grid=20).points[0]["type"]
        'branching point'
    """
    (axis,), model = read_axes(over, (1,), "prey.c=0:6"), load(model).revised(changes, {"seed": seed})
    with place("grid"):
        if (grid := whole(grid, 2)) > 5000:
            raise InputError("must be at most 5000")
    if axis.name not in (traits := [trait.label for trait in model.traits]):
        raise unknown("trait", axis.name, traits)
    if (discrete := values_within(model, axis)) and coexistence:
        raise InputError(f"{axis.name} is discrete, so it has no gradients to draw; leave out coexistence")
    field = with_weather(lasting_field(model, axis, takes_values=True, takes_weather=True))
    species = next(k for k in range(len(model.species)) if field.names.index(axis.name) in field.trait_columns(k))
    present = {population for group in field.founded for population in group.populations}
    if present.isdisjoint(model.species[species].populations):
        present |= set(model.species[species].populations)
    groups = field.groups_of(field.reached(present))
    if sum(group.species == species for group in groups) > 1:
        raise InputError(f"{model.species[species].name} falls into groups that never mix, so it has no single fitness")
    if not field.timing.is_regular and coexistence:
        require("attractors", model, PAIRS, error=Undecided)
    if not field.timing.is_regular:
        return _from_long_runs(model, field, groups, species, axis, grid)
    if discrete:
        table, notes = invasion_table(field, groups, species, axis.name, discrete)
        found = Invasibility(model, axis.name, table, [], notes, None, is_discrete=True)
    else:
        found = _on_branches(model, field, groups, species, axis, grid, coexistence)
    missing = found.fitness.resident.values[found.fitness.isnull().all(["attractor", "mutant"]).values]
    if coexistence or not fluctuates_at(field, groups, axis.name, missing):
        return found
    return _from_long_runs(model, field, groups, species, axis, grid)


def _from_long_runs(
    model: Model, field: MeanField, groups: tuple[Group, ...], species: int, axis: Axis, grid: int
) -> Invasibility:
    values, rates, margins, points, notes = fluctuating_table(World(field), groups, species, axis, grid)
    layers = int(np.isfinite(rates).any())
    coords = {"resident": values, "mutant": values, "attractor_kind": ("attractor", labels(["fluctuations"] * layers))}
    table, margin = (
        xr.DataArray(x[None][:layers], coords, ("attractor", "resident", "mutant")) for x in (rates, margins)
    )
    is_discrete = bool(values_within(model, axis))
    return Invasibility(model, axis.name, table, points, field.notes + notes, None, None, margin, is_discrete)


def _on_branches(
    model: Model, field: MeanField, groups: tuple[Group, ...], species: int, axis: Axis, grid: int, coexistence: bool
) -> Invasibility:
    diagram = Diagram(field, axis, groups)
    places = np.linspace(0, 1, grid)
    mutants = np.array([diagram.values(p)[field.trait_columns(species)] for p in places])
    curves = [x for x in diagram.curves if any(group.species == species for group in x.line.system.groups)]
    stretches = [stretch for curve in curves for stretch in _stable_stretches(curve, diagram)]
    layers, kinds, members, chains = [], [], [], []
    for chain in _chains(stretches):
        layer = np.full((grid, grid), np.nan)
        for k, regime in _attractors_at(chain, places):
            if regime is None:
                diagram.notes.append(f"no attractor could be computed at {diagram.at(places[k]):.6g}")
                continue
            resident = next(group for group in regime.system.groups if group.species == species)
            if meets_own_switch(regime, resident, mutants[k]):
                raise Undecided(OWN_SWITCH)
            layer[k] = fitness(regime, resident, mutants)
        if np.isfinite(layer).any():
            diagram.notes += _remarks(diagram, chain)
            layers.append(layer)
            chains.append(chain)
            kinds.append(" and ".join(sorted({here.regime.kind for _, here, _ in chain}, reverse=True)))
            members.append([point for _, *pair in chain for point in pair])
    values = np.linspace(axis.start, axis.stop, grid)
    coords = {"resident": values, "mutant": values, "attractor_kind": ("attractor", labels(kinds))}
    table = xr.DataArray(np.reshape(layers, (len(layers), grid, grid)), coords, ("attractor", "resident", "mutant"))
    bifurcations = bifurcations_of(diagram)
    points = [
        entry | {"attractor": k}
        for entry in bifurcations.points
        for k, own_points in enumerate(members)
        if entry["on_attractor"] and any(_is_at(diagram, entry, point) for point in own_points)
    ]
    together = _coexistence(diagram, chains, species, grid) if coexistence else None
    return Invasibility(model, axis.name, table, points, diagram.notes, bifurcations, together)


def _attractors_at(chain: Stretch, places: Array) -> Iterator[tuple[int, Regime | None]]:
    """For each of the places that the chain covers; None where Newton's method fails."""
    for curve, here, there in chain:
        for k in np.flatnonzero((places - here.p) * (places - there.p) <= 0):
            yield int(k), on_chord(curve.line, here, there, places[k])


def _coexistence(diagram: Diagram, chains: list[Stretch], species: int, grid: int) -> xr.Dataset:
    cycles = any(here.regime.period for chain in chains for _, here, _ in chain)
    places = np.linspace(0, 1, min(grid, GRID_ON_CYCLES if cycles else GRID))
    trait = [own.label for own in diagram.field.model.species[species].traits].index(diagram.axis.name)
    tables = np.empty((3, len(chains), len(places), len(places)))
    for k, chain in enumerate(chains):
        residents = {i: regime for i, regime in _attractors_at(chain, places) if regime}
        tables[:, k], failed = pairs(residents, len(places), species, trait) if residents else (np.nan, 0)
        diagram.notes += [f"{failed} pairs that invade one another settle on no equilibrium or cycle"] * bool(failed)
    values, names = [diagram.at(p) for p in places], ("pair_density", "pair_gradient", "pair_speed")
    variables = {name: (("attractor", "first", "second"), table) for name, table in zip(names, tables, strict=True)}
    return xr.Dataset(variables, {"first": values, "second": values})


def _remarks(diagram: Diagram, chain: Stretch) -> list[str]:
    """On a resident in the middle of an attractor: a step in fitness, or real mutants that contradict the plot."""
    point = chain[len(chain) // 2][1]
    where, index = f"at {diagram.axis.name} = {diagram.at(point.p):.4g}", diagram.trait_input(point.regime.system)
    if why := why_no_gradient(point.regime).get(diagram.axis.name):
        return [f"{where} there is no gradient: {why}"]
    if index is None or point.kind or not (slope := point.tests["singular", index]):
        return []
    if objection := objection_to_direction(point.regime, index, slope):
        raise Undecided(f"{where}, {objection}")
    return []


def _is_at(diagram: Diagram, entry: dict[str, Any], point: Point) -> bool:
    """A branch ends a hair short of the junction with the next."""
    gap = abs(diagram.at(point.p) - entry["at"][diagram.axis.name]) / (diagram.axis.stop - diagram.axis.start)
    if point.kind == "vanishes":
        return entry["kind"] == "transcritical" and gap < AT_A_JUNCTION / 10
    return point.kind == entry["kind"] and gap == 0


def _stable_stretches(curve: Curve, diagram: Diagram) -> list[Stretch]:
    steps = [(curve, here, there) for here, there in itertools.pairwise(curve.points)]
    runs = itertools.groupby(steps, lambda step: all(is_attractor(x) and x not in diagram.undecided for x in step[1:]))
    return [list(run) for stable, run in runs if stable]


def _chains(stretches: list[Stretch]) -> list[Stretch]:
    """Join the stretches that pass smoothly into one another, as at a supercritical Hopf point."""

    def meet(a: Point, b: Point) -> bool:
        densities = a.regime.densities, b.regime.densities
        return (
            abs(a.p - b.p) < AT_A_JUNCTION
            and np.abs(densities[0] - densities[1]).max() < SMOOTH_JOIN * densities[0].max()
        )

    chains: list[Stretch] = []
    rising = [s if s[0][1].p <= s[-1][2].p else [(c, b, a) for c, a, b in s[::-1]] for s in stretches]
    for stretch in sorted(rising, key=lambda s: s[0][1].p):
        chain = next((chain for chain in chains if meet(chain[-1][2], stretch[0][1])), None)
        if chain is None:
            chains.append(stretch)
        else:
            chain += stretch
    return chains
