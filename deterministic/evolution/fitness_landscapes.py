"""Invasion fitness among any residents, as a function and as a landscape."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from deterministic.compiled.programs import Array
from deterministic.ecology.founders import as_morphs, settled_founders
from deterministic.ecology.invasion import Invader
from deterministic.ecology.limit_sets import Regime
from deterministic.ecology.long_run import settle
from deterministic.ecology.ranges import Axis, Ranges, check_range, lasting_field, read_axes, values_within
from deterministic.equations.mean_field import MeanField
from deterministic.equations.system import System
from deterministic.errors import Undecided, numerical
from deterministic.evolution.morphs import Morphs
from deterministic.evolution.residents import Residents, read_residents
from deterministic.fitness.distant_mutants import possible_fitness
from deterministic.fitness.gradients import OWN_SWITCH, meets_own_switch
from deterministic.fitness.trait_scales import nominal_scale
from ibm import InputError, Model, ModelWarning, load
from ibm.errors import unknown
from ibm.files.attributes import labels, provenance
from ibm.files.model_sources import ModelSource
from ibm.language.features import require
from ibm.results import DrawnResult, named, note_lines

POINTS = (401, 81)  # along each range, if there are one and two
BATCH = 256  # mutants at once, since each takes a matrix for every state of a cycle


@dataclass(frozen=True, repr=False)
class Fitness(DrawnResult):
    """Call it with mutant traits. `residents` are those that coexist, and `notes` say who did not."""

    model: Model
    residents: list[dict[str, Any]]
    notes: list[str]
    _regime: Regime
    _axes: list[Axis]

    def __call__(self, traits: Mapping[str, ArrayLike] | ArrayLike | None = None, /, **more: ArrayLike) -> Any:
        """The growth rate of rare mutants, in the shape of their traits; NaN where a rate is negative or no number.

        Traits go by label or by name, or bare if only one is concerned. Those left out are the first resident's.
        """
        given = dict(traits) if isinstance(traits, Mapping) else {} if traits is None else {self._only_trait(): traits}
        given = {self._label(name): np.asarray(x, float) for name, x in (given | more).items()}
        field, system = self._regime.system.mean_field, self._regime.system
        kinds = [k for k, kind in enumerate(self.model.species) if any(trait.label in given for trait in kind.traits)]
        if len(kinds) != 1:
            raise InputError("give the traits of a mutant of one species")
        columns, arrays = field.trait_columns(kinds[0]), np.broadcast_arrays(*given.values())
        kin = [k for k, group in enumerate(system.groups) if group.species == kinds[0]]
        values = np.tile(field.start, (arrays[0].size, 1))
        if kin:
            values[:, columns] = self._regime.inputs[system.trait_inputs[kin[0]]]
        for label, array in zip(given, arrays, strict=True):
            values[:, field.names.index(label)] = array.ravel()
        batches = (values[k : k + BATCH] for k in range(0, len(values), BATCH))
        rates = np.concatenate([np.empty(0), *(self._rates(kinds[0], kin, batch) for batch in batches)])
        return rates.reshape(arrays[0].shape)[()]

    def _rates(self, species: int, kin: list[int], values: Array) -> Array:
        regime, field = self._regime, self._regime.system.mean_field
        if len(groups := [group for group in field.all_groups if group.species == species]) > 1:
            raise InputError(
                f"{self.model.species[species].name} falls into groups that never mix, so it has no single fitness"
            )
        if not kin:
            return Invader.of(regime.system, groups[0]).rates(regime, values)
        if meets_own_switch(regime, regime.system.groups[kin[0]], regime.inputs[regime.system.trait_inputs[kin[0]]]):
            raise Undecided(OWN_SWITCH)
        return possible_fitness(regime, kin[0], values[:, field.trait_columns(species)])

    def _only_trait(self) -> str:
        if len(self._axes) != 1:
            raise InputError(f"name the traits, as in {{'{self._axes[0].name}': values}}")
        return self._axes[0].name

    def _label(self, name: str) -> str:
        found = [trait.label for trait in self.model.traits if name in (trait.label, trait.name)]
        if len(found) != 1:
            raise unknown("trait", name, [trait.label for trait in self.model.traits])
        return found[0]

    def _landscape(self) -> xr.DataArray:
        grids = {x.name: np.linspace(x.start, x.stop, x.points or POINTS[len(self._axes) - 1]) for x in self._axes}
        grids |= {x.name: np.array(own) for x in self._axes if (own := values_within(self.model, x))}
        return xr.DataArray(self(dict(zip(grids, np.meshgrid(*grids.values(), indexing="ij"), strict=True))), grids)

    def _summary(self) -> list[str]:
        facts = self.to_dict()
        lines = [f"residents, on {'a cycle' if self._regime.own_period else 'an equilibrium'}:"]
        lines += [f"  {named(own['traits'])}, at density {own['density']:.6g}" for own in self.residents] or ["  none"]
        if best := facts["best_mutant"]:
            lines.append(f"the best mutant in range, {named(best['traits'])}, grows at the rate {best['fitness']:.3g}")
        return lines + note_lines(facts["notes"])

    def to_dict(self) -> dict[str, Any]:
        landscape, best, notes = self._landscape(), None, list(self.notes)
        if landscape.count():
            peak = landscape[np.unravel_index(np.nanargmax(landscape.values), landscape.shape)]
            best = {"traits": {x.name: float(peak[x.name]) for x in self._axes}, "fitness": float(peak)}
        notes += ["where fitness is NaN, a rate is negative or no number"] * bool(landscape.isnull().any())
        grids = {str(name): landscape[name].values.tolist() for name in landscape.dims}
        facts = {"on": self._regime.kind, "residents": self.residents, "best_mutant": best}
        return facts | {"over": grids, "fitness": landscape.values.tolist(), "notes": notes}

    def to_dataset(self) -> xr.Dataset:
        names = [axis.name for axis in self._axes]
        own = [morph for morph in self.residents if names[0] in morph["traits"]]
        variables = {
            "fitness": self._landscape(),
            "resident_traits": (
                ("resident", "trait"),
                np.reshape([[x["traits"][n] for n in names] for x in own], (-1, len(names))),
            ),
            "resident_density": ("resident", np.array([morph["density"] for morph in own], float)),
        }
        attributes = provenance(self.model, "fitness") | {"notes": "\n".join(self.notes)}
        return xr.Dataset(variables, {"trait": labels(names)}, attributes)


@numerical
def fitness(
    model: ModelSource,
    changes: Mapping[str, float | str] | None = None,
    *,
    residents: Residents | None = None,
    over: Ranges | None = None,
) -> Fitness:
    """Give the invasion fitness of any mutant, on the attractor that the residents settle on.

    Args:
        model: A `Model`, the path of a file, a bundled name, or a run.
        changes: Values to change, named as for `--set`, such as `{"beta": 16, "prey.c": 3}`.
        residents: The types, as `{"prey.c": [1, 2]}`, as `[{"prey.c": 1}, {"prey.c": 2}]`, or as a prediction or its
            `morphs`. By default each species has its founders' traits.
        over: One or two ranges of mutant traits, for the landscape that the result prints, stores and draws. By
            default it lies round the residents.

    Returns:
        A function of mutant traits that takes arrays, as `f(values)`, `f(c=values)` or `f({"prey.c": values})`. Its
        `residents` are those that coexist.

    Example:
        >>> f = tl.fitness("branching", residents={"consumer.x": [-0.3, 0.3]})
        >>> (f([0, 0.4]) > 0).tolist()
        [False, True]
    """
    model = load(model).with_changes(changes or {})
    if model.interventions:
        model = lasting_field(model).model
    require("fitness", model, error=Undecided)
    if not model.traits:
        raise InputError("the model has no traits; `attractors` gives the invasion rates of species")
    types = read_residents(model, residents)
    field = MeanField(model, morphs=max([1, *map(len, types.values())]))
    regime, values = _settled(field, types) if residents else as_morphs(settled_founders(field), field)
    living = Morphs.of(regime, values).listed(model)
    notes = [
        f"the resident {named(traits)} dies out"
        for own in types.values()
        for traits, _ in own
        if not any(traits == morph["traits"] for morph in living)
    ]
    for note in notes:
        warnings.warn(note, ModelWarning, stacklevel=3)
    return Fitness(model, living, notes, regime, _axes(model, living, over))


def _settled(
    field: MeanField, types: Mapping[int, Sequence[tuple[dict[str, float], float | None]]]
) -> tuple[Regime, Array]:
    """Types without a density share their species' start equally. Also returns the named inputs."""
    starts, values = np.array([population.initial for population in field.model.populations]), field.start.copy()
    for species, own in types.items():
        if not starts[populations := field.model.species[species].populations].any():
            starts[populations] = field.typical_densities[populations] / len(populations)
        for morph, (traits, _) in enumerate(own):
            values[field.trait_columns(species, morph)] = list(traits.values())
    groups, densities = [], []
    for group in field.groups_of(map(int, np.flatnonzero(starts))):
        own, total = (
            types.get(group.species, [({}, None)]),
            starts[field.model.species[group.species].populations].sum(),
        )
        for morph, (_, density) in enumerate(own):
            groups.append(group._replace(morph=morph))
            densities += list(starts[list(group.populations)] * (density / total if density else 1 / len(own)))
    system = System.of(field, groups)
    start = system.state(np.array(densities)), field.inputs(groups, values)
    return settle(system, *start, values=values, is_start=True).regime, values


def _axes(model: Model, living: list[dict[str, Any]], over: Ranges | None) -> list[Axis]:
    traits = {trait.label: trait for trait in model.traits}
    if over is None:
        first = next((kind for kind in model.species if any(x.mutates for x in kind.traits)), None)
        shown = [x for x in first.traits if x.mutates][:2] if first else model.traits[:1]
        over = {}
        for trait in shown:
            own = [x["traits"][trait.label] for x in living if trait.label in x["traits"]] or [trait.initial]
            margin = np.inf if trait.values else max(np.ptp(own) / 2, nominal_scale(trait, own[0]))
            over[trait.label] = (max(min(own) - margin, trait.min), min(max(own) + margin, trait.max))
    axes = read_axes(over, (1, 2), "prey.c=0:6", gridded=True)
    for axis in axes:
        check_range(axis, traits)
    if len({axis.name.partition(".")[0] for axis in axes}) > 1:
        raise InputError("a mutant belongs to one species, so both ranges must be of its traits")
    return axes
