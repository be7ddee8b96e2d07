"""The mean field over time, through interventions and rates that depend on time."""

import math
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from deterministic.compiled.programs import Array
from deterministic.distribution.refinement import distribution_trajectory
from deterministic.ecology.motion import Motion
from deterministic.equations.discrete import Traits, variants
from deterministic.equations.mean_field import MeanField
from deterministic.equations.pulses import stops_within
from deterministic.equations.system import System
from deterministic.equations.variables import trait_unit
from deterministic.errors import Undecided
from ibm import InputError, Model, ModelWarning, load
from ibm.errors import unknown
from ibm.files.attributes import coordinates, provenance
from ibm.files.model_sources import ModelSource
from ibm.language.features import MOST_TYPES, require
from ibm.language.interventions import Intervention
from ibm.language.parts import Trait
from ibm.progress import tick
from ibm.replicate.intervention_schedule import intervention_times

TOLERANCE = 1e-9
MOST_STRETCHES, STRETCH = 500, 20_000  # of steps


def trajectory(
    model: ModelSource,
    changes: Mapping[str, float | str] | None = None,
    *,
    until: float | None = None,
    samples: int | None = None,
    dynamics: str | None = None,
) -> xr.Dataset:
    """Follow densities and mean traits over time, in an infinite population.

    Founders of several types compete, and discrete traits mutate among their values. Traits with a variance follow
    Lande's equation. The mutation of continuous traits is left out, unless the whole distribution is followed.

    Args:
        model: A `Model`, the path of a file, a bundled name, or a run.
        changes: Values to change, named as for `--set`, such as `{"beta": 16, "prey.c": 3}`.
        until: When to stop; by default the model's own.
        samples: The number of evenly spaced times from 0 to `until`.
        dynamics: "lande", the default, moves the means of traits that have a variance, and leaves out mutation.
            "distribution" follows the whole distribution, under the model's mutation and inheritance.

    Returns:
        An `xarray.Dataset` of `density` and `traits` by time, with `trait_frequency` if a trait is discrete. If the
        equations cannot be followed to the end, a warning and the attribute `reason` say why, and the later
        values are NaN. The whole distribution has `trait_variance` in place of the frequencies, an `_error` beside
        each variable, and the overall `error` as an attribute.

    Example:
        >>> tl.trajectory("allee", until=5, samples=11).density.shape
        (11, 1)
    """
    model = load(model).revised(changes or {}, {"until": until, "samples": samples})
    if model.settings.until is None:
        raise InputError("no end time: give --until, or `until` under [run] in the model")
    times = np.array(model.settings.times())
    if dynamics == "distribution":
        return distribution_trajectory(model, times)
    if dynamics not in (None, "lande"):
        raise unknown("dynamics of a trajectory", str(dynamics), ("lande", "distribution"))
    (densities, traits, frequencies), failure = _followed(model, times)
    if failure:
        warnings.warn(failure, ModelWarning, stacklevel=2)
    variables: dict[str, Any] = {"density": (("time", "population"), densities), "traits": (("time", "trait"), traits)}
    if frequencies.size:
        variables["trait_frequency"] = (("time", "trait", "value"), frequencies)
    attributes = provenance(model, "trajectory") | {"complete": int(not failure), "reason": failure}
    return xr.Dataset(variables, {"time": times, **coordinates(model)}, attributes)


def follow(model: Model, times: Array) -> tuple[Array, Array]:
    """The densities and mean traits, with NaN from where the equations cannot be followed."""
    return _followed(model, times)[0][:2]


class _Samples(NamedTuple):
    densities: Array
    traits: Array
    frequencies: Array  # by time, trait and value

    @classmethod
    def blank(cls, model: Model, count: int) -> "_Samples":
        traits, values = len(model.traits), max((len(trait.values) for trait in model.traits), default=0)
        return cls(*(np.full((count, *own), np.nan) for own in ([len(model.populations)], [traits], [traits, values])))

    def put(self, rows: Any, other: "_Samples") -> None:
        for whole, part in zip(self, other, strict=True):
            whole[rows] = part

    @classmethod
    def of(cls, system: System, states: Array, inputs: Array) -> "_Samples":
        model, logs = system.model, system.to_logs(states)
        frequencies = cls.blank(model, len(states)).frequencies
        for species in {
            group.species for k, group in enumerate(system.groups) if frequencies.size and system.traits[k]
        }:
            own = [k for k, group in enumerate(system.groups) if group.species == species]
            with np.errstate(invalid="ignore"):
                depths = np.column_stack([np.logaddexp.reduce(logs[:, system.places[k]], axis=1) for k in own])
                shares = np.exp(depths - np.logaddexp.reduce(depths, axis=1, keepdims=True))
            traits = np.array([inputs[system.trait_inputs[k]] for k in own])
            for j, column in enumerate(system.mean_field.trait_columns(species)):
                values = model.traits[column].values
                frequencies[:, column, : len(values)] = shares @ np.equal.outer(traits[:, j], values)
        return cls(system.densities(states), system.mean_traits(states, inputs), frequencies)


def _followed(model: Model, times: Array) -> tuple[_Samples, str]:
    require("trajectory", model, error=Undecided)
    community, samples = _Community(model, evolves=True), _Samples.blank(model, len(times))
    for stage, end in enumerate([*intervention_times(model), np.inf]):
        rows = np.flatnonzero((times >= community.time) & (times < end))
        samples.put(rows, community.advance(model.stages[stage], min(end, times[-1]), times[rows]))
        if community.time < end:
            break
        community.intervene(model.interventions[stage], model.stages[stage])
    if np.isnan(samples.densities[1:]).all() and len(times) > 1:
        raise Undecided(community.failure)
    return samples, community.failure


def after_interventions(model: Model) -> Model:
    """The model that starts where the mean field, without evolution, is left by the last one."""
    community = _Community(model, evolves=False)
    if len(community.types) > MOST_TYPES * len(model.species):
        raise Undecided(f"there are over {MOST_TYPES} types of founders to follow; simulate individuals")
    for stage, intervention in zip(model.stages, model.interventions, strict=False):
        community.advance(stage, intervention.time, np.empty(0))
        if community.time < intervention.time:
            raise Undecided(community.failure)
        community.intervene(intervention, stage)
    traits: list[float] = []
    for k, species in enumerate(model.species):
        living = [own for (index, own), table in community.types.items() if index == k and table[0].any()]
        if len(living) > 1:
            raise Undecided(f"the interventions leave several types of {species.name}; `trajectory` follows them")
        traits += living[0] if living else [trait.initial for trait in species.traits]
    return model.restarted(community.densities.tolist(), traits)


class _Community:
    """Types by species and fixed traits. Each has a row of densities, then one of density times each trait."""

    def __init__(self, model: Model, evolves: bool) -> None:
        self.model, self.evolves, self.time, self.failure = model, evolves, 0.0, ""
        self.lande = evolves and any(trait.variance > 0 for trait in model.traits)
        self.types: dict[tuple[int, tuple[float, ...]], Array] = {}
        self._fields: dict[int, MeanField] = {}
        for species in model.species:  # these come first, since newcomers join the first type
            self._add(species.populations[0], 0.0, [trait.initial for trait in species.traits])
        for k, population in enumerate(model.populations):
            for density, traits in population.founders:
                self._add(k, density, list(traits))

    @property
    def densities(self) -> Array:
        return np.asarray(np.sum([table[0] for table in self.types.values()], axis=0))

    def _add(self, population: int, density: float, traits: list[float]) -> None:
        species = self.model.populations[population].species
        described = zip(traits, self.model.species[species].traits, strict=True)
        fixed = tuple(trait.initial if self._is_pooled(species, trait) else x for x, trait in described)
        table = self.types.setdefault((species, fixed), np.zeros((1 + len(traits), len(self.model.populations))))
        table[:, population] += density * np.array([1, *traits])

    def _is_pooled(self, species: int, trait: Trait) -> bool:
        """Whether its values share one mean. Listed clones each keep their own, since they may be far apart."""
        is_apart = self.model.species[species].lists_founders and trait.inheritance == "clonal"
        return self.lande and trait.variance > 0 and not is_apart

    def intervene(self, intervention: Intervention, stage: Model) -> None:
        before = self.densities
        after, added = intervention.mean_effect(stage.constants, before)
        for table in self.types.values():
            table *= (after - added) / np.where(before > 0, before, 1)
        for k in map(int, np.flatnonzero(added)):
            self._add(k, added[k], intervention.traits_of(self.model.scope.species_of(k)))

    def advance(self, stage: Model, end: float, times: Array) -> _Samples:
        """Returns the community at `times`. `time` falls short of `end` if the equations fail."""
        motion, owners = self._motion(stage)
        samples = _Samples.blank(stage, len(times))
        stops, longest = stops_within(motion.system.equations, motion.inputs, self.time, end)
        for _ in range(MOST_STRETCHES):
            system, path = motion.advance(stops, TOLERANCE, STRETCH, longest)
            covered = (times >= path[0, 0]) & (times <= path[-1, 0])
            states = system.equations.states_at(path, motion.inputs, times[covered], TOLERANCE)
            samples.put(covered, _Samples.of(system, states, motion.inputs))
            tick(f"t = {motion.time:.4g} of {end:.4g}")
            if motion.failure or motion.time == end:
                break
        self.time, system = motion.time, motion.system
        if self.time < end:
            cause = motion.failure or f"it has taken {MOST_STRETCHES * STRETCH:,} steps"
            self.failure = f"the mean field cannot be followed beyond t = {self.time:.4g}: {cause}"
        for table in self.types.values():
            table[:] = 0
        for k, (group, table) in enumerate(zip(system.groups, owners, strict=True)):
            own = system.slot_densities(motion.state)[system.places[k]]
            table[:, group.populations] = np.vstack([own, own * system.slot_traits(motion.state, motion.inputs, k).T])
        return samples

    def _motion(self, stage: Model) -> tuple[Motion, list[Array]]:
        """With the table that each of its types belongs to."""
        if id(stage) not in self._fields:
            self._fields[id(stage)] = MeanField(stage, long_run=False)
        field = self._fields[id(stage)]
        types = [(group, key) for key, own in self._occupied(field).items() for group in field.groups_of(own)]
        logs, offsets = list[float](), list[float]()
        for group, (species, traits) in types:
            for density, *moments in self.types[species, traits][:, group.populations].T:
                logs.append(math.log(density) if density > 0 else -math.inf)
                for trait, x, moment in zip(stage.species[species].traits, traits, moments, strict=True):
                    if self.lande and trait.variance > 0:
                        offsets.append((moment / density - x) / trait_unit(trait) if density else 0.0)
        places = {(group, traits): k for k, (group, (_, traits)) in enumerate(types)}
        mutations = tuple(
            (k, places[group, mutant], chance)
            for (group, traits), k in places.items()
            for mutant, chance in variants(traits, stage.species[group.species].traits)
            if self.evolves and mutant != traits
        )
        inputs = np.array([x for _, (_, traits) in types for x in traits], float)
        motion = Motion(field, [x for x, _ in types], np.array(logs + offsets), inputs, self.lande, False, mutations)
        motion.time = self.time
        return motion, [self.types[key] for _, key in types]

    def _occupied(self, field: MeanField) -> dict[tuple[int, Traits], set[int]]:
        """The populations that each type can come to be in, with a table for each mutant that can arise."""
        arrivals, occupied = field.arrivals(map(int, np.flatnonzero(self.densities > 0))), {}
        for (species, traits), table in self.types.items():
            newcomers = arrivals & set(field.model.species[species].populations)
            arrivals = arrivals - newcomers
            occupied[species, traits] = field.downstream([*map(int, np.flatnonzero(table[0] > 0)), *newcomers])
        for (species, traits), own in list(occupied.items()) if self.evolves else ():
            for mutant, _ in variants(traits, field.model.species[species].traits):
                self.types.setdefault((species, mutant), np.zeros_like(self.types[species, traits]))
                occupied[species, mutant] = occupied.get((species, mutant), set()) | own
        return occupied
