"""The mean field over time, through interventions and rates that depend on time."""

import math
import warnings
from collections.abc import Mapping

import numpy as np
import xarray as xr

from deterministic.compiled.programs import Array
from deterministic.ecology.motion import Motion
from deterministic.equations.groups import Group
from deterministic.equations.mean_field import MeanField
from deterministic.equations.pulses import stops_within
from deterministic.equations.variables import trait_unit
from deterministic.errors import Undecided
from ibm import InputError, Model, ModelWarning, load
from ibm.files.attributes import coordinates, provenance
from ibm.files.model_sources import ModelSource
from ibm.language.features import require
from ibm.language.interventions import Intervention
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
) -> xr.Dataset:
    """Follow densities and mean traits over time, in an infinite population.

    Traits with a variance follow Lande's equation. Mutation is left out.

    Args:
        model: A `Model`, the path of a file, a bundled name, or a run.
        changes: Values to change, named as for `--set`, such as `{"beta": 16, "prey.c": 3}`.
        until: When to stop; by default the model's own.
        samples: The number of evenly spaced times from 0 to `until`.

    Returns:
        An `xarray.Dataset` of `density` and `traits` by time. If the equations cannot be followed to the end, a
        warning and the attribute `reason` say why, and the later values are NaN.

    Example:
        >>> tl.trajectory("allee", until=5, samples=11).density.shape
        (11, 1)
    """
    model = load(model).revised(changes or {}, {"until": until, "samples": samples})
    if model.settings.until is None:
        raise InputError("no end time: give --until, or `until` under [run] in the model")
    times = np.array(model.settings.times())
    densities, traits, failure = _followed(model, times)
    if failure:
        warnings.warn(failure, ModelWarning, stacklevel=2)
    variables = {"density": (("time", "population"), densities), "traits": (("time", "trait"), traits)}
    attributes = provenance(model, "trajectory") | {"complete": int(not failure), "reason": failure}
    return xr.Dataset(variables, {"time": times, **coordinates(model)}, attributes)


def follow(model: Model, times: Array) -> tuple[Array, Array]:
    """The densities and mean traits, with NaN from where the equations cannot be followed."""
    return _followed(model, times)[:2]


def _followed(model: Model, times: Array) -> tuple[Array, Array, str]:
    require("trajectory", model, error=Undecided)
    community = _Community(model, any(trait.variance > 0 for trait in model.traits))
    densities, traits = (np.full((len(times), len(x)), np.nan) for x in (model.populations, model.traits))
    for stage, end in enumerate([*intervention_times(model), np.inf]):
        rows = np.flatnonzero((times >= community.time) & (times < end))
        densities[rows], traits[rows] = community.advance(model.stages[stage], min(end, times[-1]), times[rows])
        if community.time < end:
            break
        community.intervene(model.interventions[stage], model.stages[stage])
    if np.isnan(densities[1:]).all() and len(times) > 1:
        raise Undecided(community.failure)
    return densities, traits, community.failure


def after_interventions(model: Model) -> Model:
    """The model that starts where the mean field, without evolution, is left by the last one."""
    community = _Community(model, False)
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

    def __init__(self, model: Model, lande: bool) -> None:
        self.model, self.lande, self.time = model, lande, 0.0
        self.failure = ""
        self.types: dict[tuple[int, tuple[float, ...]], Array] = {}
        self._fields: dict[int, MeanField] = {}
        for species in model.species:  # these come first, since newcomers join the first type
            self._add(species.populations[0], 0.0, [trait.initial for trait in species.traits])
        for k, population in enumerate(model.populations):
            self._add(k, population.initial, list(population.founder_traits))

    @property
    def densities(self) -> Array:
        return np.asarray(np.sum([table[0] for table in self.types.values()], axis=0))

    def _add(self, population: int, density: float, traits: list[float]) -> None:
        species = self.model.populations[population].species
        described = zip(traits, self.model.species[species].traits, strict=True)
        fixed = tuple(trait.initial if self.lande and trait.variance > 0 else x for x, trait in described)
        table = self.types.setdefault((species, fixed), np.zeros((1 + len(traits), len(self.model.populations))))
        table[:, population] += density * np.array([1, *traits])

    def intervene(self, intervention: Intervention, stage: Model) -> None:
        before = self.densities
        after, added = intervention.mean_effect(stage.constants, before)
        for table in self.types.values():
            table *= (after - added) / np.where(before > 0, before, 1)
        for k in map(int, np.flatnonzero(added)):
            self._add(k, added[k], intervention.traits_of(self.model.scope.species_of(k)))

    def advance(self, stage: Model, end: float, times: Array) -> tuple[Array, Array]:
        """Returns the densities and mean traits at `times`. `time` falls short of `end` if the equations fail."""
        motion, owners = self._motion(stage)
        densities, traits = (np.full((len(times), len(x)), np.nan) for x in (stage.populations, stage.traits))
        stops, longest = stops_within(motion.system.equations, motion.inputs, self.time, end)
        for _ in range(MOST_STRETCHES):
            system, path = motion.advance(stops, TOLERANCE, STRETCH, longest)
            covered = (times >= path[0, 0]) & (times <= path[-1, 0])
            states = system.equations.states_at(path, motion.inputs, times[covered], TOLERANCE)
            densities[covered], traits[covered] = system.densities(states), system.mean_traits(states, motion.inputs)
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
        return densities, traits

    def _motion(self, stage: Model) -> tuple[Motion, list[Array]]:
        """With the table that each of its types belongs to."""
        if id(stage) not in self._fields:
            self._fields[id(stage)] = MeanField(stage, long_run=False)
        field = self._fields[id(stage)]
        arrivals = field.arrivals(map(int, np.flatnonzero(self.densities > 0)))
        groups, owners, inputs, logs, offsets = (
            list[Group](),
            list[Array](),
            list[float](),
            list[float](),
            list[float](),
        )
        for (species, traits), table in self.types.items():
            newcomers = arrivals & set(stage.species[species].populations)
            arrivals = arrivals - newcomers
            for group in field.groups_of(field.downstream([*map(int, np.flatnonzero(table[0] > 0)), *newcomers])):
                groups, owners, inputs = [*groups, group], [*owners, table], [*inputs, *traits]
                for density, *moments in table[:, group.populations].T:
                    logs.append(math.log(density) if density > 0 else -math.inf)
                    for trait, moment in zip(stage.species[species].traits, moments, strict=True):
                        if self.lande and trait.variance > 0:
                            offsets.append((moment / density - trait.initial) / trait_unit(trait) if density else 0.0)
        motion = Motion(field, groups, np.array(logs + offsets), np.array(inputs, float), self.lande)
        motion.time = self.time
        return motion, owners
