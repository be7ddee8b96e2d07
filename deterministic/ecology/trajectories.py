"""The mean field over time, through interventions and rates that depend on time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from deterministic.compiled.programs import Array
from deterministic.ecology.long_run import exhausted, while_feasible
from deterministic.equations.mean_field import MeanField
from deterministic.equations.system import System
from deterministic.errors import Undecided
from ibm import InputError, Model, load
from ibm.files.attributes import coordinates, provenance
from ibm.files.model_sources import ModelSource
from ibm.language.features import require
from ibm.language.interventions import Intervention
from ibm.replicate.intervention_schedule import intervention_times

MOST_STRETCHES = 500  # of 20,000 steps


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
        An `xarray.Dataset` of `density` and `traits` by time. Values are NaN from where the equations cannot be
        followed.

    Example:
        >>> tl.trajectory("allee", until=5, samples=11).density.shape
        (11, 1)
    """
    model = load(model).revised(changes or {}, {"until": until, "samples": samples})
    if model.settings.until is None:
        raise InputError("no end time: give --until, or `until` under [run] in the model")
    times = np.array(model.settings.times())
    densities, traits = follow(model, times)
    variables = {"density": (("time", "population"), densities), "traits": (("time", "trait"), traits)}
    return xr.Dataset(variables, {"time": times, **coordinates(model)}, provenance(model, "trajectory"))


def follow(model: Model, times: Array) -> tuple[Array, Array]:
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
        raise Undecided(f"the mean field cannot be followed beyond t = {community.time:.4g}")
    return densities, traits


def after_interventions(model: Model) -> Model:
    """The model that starts where the mean field, without evolution, is left by the last one."""
    community = _Community(model, False)
    for stage, intervention in zip(model.stages, model.interventions, strict=False):
        community.advance(stage, intervention.time, np.empty(0))
        if community.time < intervention.time:
            raise Undecided(f"the mean field cannot be followed beyond t = {community.time:.4g}")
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
        system, state, inputs, owners = self._system(stage)
        states = np.full((len(times), system.dimension), np.nan)
        longest = (end - self.time) / 5e4 if stage.timed_event else np.inf  # lest a step pass over a pulse
        for _ in range(MOST_STRETCHES):
            whole = system.equations.integrate(state, inputs, (self.time, end), 1e-9, longest=longest)
            path = while_feasible(system, whole)
            covered = (times >= self.time) & (times <= path[-1, 0])
            states[covered] = system.equations.states_at(path, inputs, times[covered])
            stuck = path[-1, 0] == self.time or len(path) < len(whole)
            self.time, state = path[-1, 0], path[-1, 1:]
            if stuck or self.time == end:
                break
        gone = exhausted(system, path[-1], inputs) if self.time < end else []
        for table in self.types.values():
            table[:] = 0
        totals, sums = np.zeros((2, len(times), len(stage.traits)))
        for k, (group, table) in enumerate(zip(system.groups, owners, strict=True)):
            table[:, group.populations] = 0 if k in gone else _moments(system, k, state, inputs)
            moments = _moments(system, k, states, inputs).sum(axis=-1)
            columns = system.mean_field.trait_columns(group.species)
            totals[:, columns] += moments[0][:, None]
            sums[:, columns] += moments[1:].T
        densities, traits = system.densities(states), sums / np.where(totals > 0, totals, np.nan)
        if gone:
            later = times > self.time
            densities[later], traits[later] = self.advance(stage, end, times[later])
        return densities, traits

    def _system(self, stage: Model) -> tuple[System, Array, Array, list[Array]]:
        if id(stage) not in self._fields:
            self._fields[id(stage)] = MeanField(stage, loose=range(len(stage.populations)))
        field = self._fields[id(stage)]
        arrivals = field.arrivals(map(int, np.flatnonzero(self.densities > 0)))
        found: list[tuple[Any, Array, tuple[float, ...]]] = []
        for (species, traits), table in self.types.items():
            newcomers = arrivals & set(stage.species[species].populations)
            arrivals = arrivals - newcomers
            groups = field.groups_from([*map(int, np.flatnonzero(table[0] > 0)), *newcomers])
            found += [(group, table, traits) for group in groups]
        system = System.of(field, [group for group, _, _ in found], self.lande)
        inputs = np.array([x for _, _, traits in found for x in traits], float)
        own = [table[:, group.populations] for group, table, _ in found]
        state = system.state([table[0] for table in own], inputs)
        for (k, j), first in system.means.items():
            if (total := own[k][0].sum()) > 0:
                state[first] = own[k][1 + j].sum() / total
                excess = (own[k][1 + j] - state[first] * own[k][0]) / total
                state[first + 1 : first + len(excess)] = excess[1:]
        return system, state, inputs, [table for _, table, _ in found]


def _moments(system: System, k: int, states: Array, inputs: Array) -> Array:
    """Of one group: its densities, then those times each trait, with the populations on the last axis."""
    shares = np.maximum(system.shares(states, k), 0)
    rows = [shares]
    for j, x in enumerate(inputs[system.trait_inputs[k]]):
        if (first := system.means.get((k, j))) is None:
            rows.append(x * shares)
        else:
            others = states[..., first + 1 : first + shares.shape[-1]]
            excess = np.concatenate([-others.sum(axis=-1, keepdims=True), others], axis=-1)
            rows.append(states[..., first, None] * shares + excess)
    return np.asarray(np.exp(states[..., system.logs[k], None]) * np.array(rows))
