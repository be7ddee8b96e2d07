"""The mean field over time, through interventions and rates that depend on time."""

import copy
import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from deterministic.compiled.programs import Array
from deterministic.distribution.refinement import distribution_trajectory
from deterministic.ecology.aged_paths import aged_path
from deterministic.ecology.backwards import backward_path
from deterministic.ecology.community import Community
from deterministic.equations.agenda import Agenda, seeded, with_weather
from deterministic.equations.mean_field import MeanField
from deterministic.errors import Undecided
from ibm import InputError, Model, ModelWarning, load
from ibm.errors import unknown
from ibm.files.attributes import coordinates, provenance
from ibm.files.model_sources import ModelSource
from ibm.language.features import MOST_TYPES, obstacle, require
from ibm.language.interventions import Intervention


def trajectory(
    model: ModelSource,
    changes: Mapping[str, float | str] | None = None,
    *,
    until: float | None = None,
    samples: int | None = None,
    times: str | Iterable[float] | None = None,
    dynamics: str | None = None,
    seed: int | None = None,
    backwards: bool = False,
) -> xr.Dataset:
    """Follow densities and mean traits over time, in an infinite population.

    Founders of several types compete, and discrete traits mutate among their values. Traits with a variance follow
    Lande's equation. The mutation of continuous traits is left out, unless the whole distribution is followed.

    Args:
        model: A `Model`, the path of a file, a bundled name, or a run.
        changes: Values to change, named as for `--set`, such as `{"beta": 16, "prey.c": 3}`.
        until: When to stop; by default the model's own.
        samples: The number of evenly spaced times from 0 to `until`.
        times: In place of `samples`, the times themselves, as for `simulate`.
        dynamics: "lande", the default, moves the means of traits that have a variance, and leaves out mutation.
            "distribution" follows the whole distribution, under the model's mutation and inheritance. It is also
            the default, with a warning, where the other refuses the model.
        seed: Of random drivers and interventions, which are then those of the first replicate of a run with this seed.
            By default it is the model's own, or else one is drawn and stored.
        backwards: Whether to go into the past, to t = -`until`. An unstable cycle may then attract.

    Returns:
        An `xarray.Dataset` of `density` and `traits` by time, with `trait_frequency` if a trait is discrete. If the
        equations cannot be followed to the end, a warning and the attribute `reason` say why, and the later
        values are NaN. The whole distribution has `trait_variance` in place of the frequencies, an `_error` beside
        each variable, and the overall `error` as an attribute. Drivers are in `driver`. After an intervention that
        stops the run the values are NaN too, and the attributes `stop_time` and `stopped_by` say so. Where age
        matters, `density_error` and the overall `age_error` say how much its discretisation does.

    Example:
        >>> tl.trajectory("allee", until=5, samples=11).density.shape
        (11, 1)
    """
    model = seeded(load(model).revised(changes, {"until": until, "samples": samples, "times": times, "seed": seed}))
    if model.settings.until is None:
        raise InputError("no end time: give --until, or `until` under [run] in the model")
    model.check_tables_cover(model.settings.until)
    sampled = np.array(model.settings.times())
    if (
        dynamics is None
        and not backwards
        and (why := obstacle("trajectory", model))
        and not obstacle("distribution", model)
    ):
        warnings.warn(f"the whole distribution is followed, since the usual {why}", ModelWarning, stacklevel=2)
        dynamics = "distribution"
    if dynamics == "distribution":
        if backwards:
            raise InputError("the whole distribution cannot be followed backwards, since mutation cannot be undone")
        return distribution_trajectory(model, sampled)
    if dynamics not in (None, "lande"):
        raise unknown("dynamics of a trajectory", str(dynamics), ("lande", "distribution"))
    path = backward_path(model, sampled) if backwards else mean_path(model, sampled)
    if failure := path.attrs["reason"]:
        warnings.warn(failure, ModelWarning, stacklevel=2)
    return path.assign_attrs(provenance(model, "trajectory"))


def follow(model: Model, times: Array, replicate: int = 0) -> tuple[Array, Array]:
    """The densities and mean traits, with NaN from where the equations cannot be followed."""
    path = mean_path(model, times, replicate)
    return path.density.values, path.traits.values


def mean_path(model: Model, times: Array, replicate: int = 0, evolves: bool = True) -> xr.Dataset:
    """As `trajectory` gives it, in the weather of this replicate."""
    require("trajectory", model, error=Undecided)
    agenda = Agenda(model, float(times[-1]), replicate)
    if model.lives.age_matters:
        return with_weather(aged_path(model, times), model, agenda, float(times[-1]))
    community = Community(model, evolves)
    densities, traits, frequencies = community.follow(agenda, times)
    if community.failure and np.isnan(densities[1:]).all():
        raise Undecided(community.failure)
    variables: dict[str, Any] = {"density": (("time", "population"), densities), "traits": (("time", "trait"), traits)}
    if frequencies.size:
        variables["trait_frequency"] = (("time", "trait", "value"), frequencies)
    attributes = {"complete": int(not community.failure), "reason": community.failure}
    path = xr.Dataset(variables, {"time": times, **coordinates(model)}, attributes)
    return with_weather(path, model, agenda, community.time)


def after_interventions(model: Model) -> Model:
    """The model that starts where the mean field, without evolution, is left by the last one at a listed time.

    Under periodic forcing it starts with the next period, so that the seasons keep their dates.
    """
    community, end = Community(model, evolves=False), model.interventions[-1].time
    if len(community.types) > MOST_TYPES * len(model.species):
        raise Undecided(f"there are over {MOST_TYPES} types of founders to follow; simulate individuals")
    if (model.timed_event or model.recurring) and (forcing := MeanField(model.stages[-1]).forcing):
        period = forcing.period(np.empty(0))
        end = period * math.ceil(max(end, forcing.onset(np.empty(0))) / period)
    community.follow(agenda := Agenda(model, end), np.empty(0))
    if community.failure or agenda.stopped_by:
        raise Undecided(community.failure or f"{agenda.stopped_by} stops the run at t = {community.time:.4g}")
    traits: list[float] = []
    for k, species in enumerate(model.species):
        living = [own for (index, own), table in community.types.items() if index == k and table[0].any()]
        if len(living) > 1:
            raise Undecided(f"the interventions leave several types of {species.name}; `trajectory` follows them")
        traits += living[0] if living else [trait.initial for trait in species.traits]
    last = copy.copy(agenda.stage)
    last.stages, last.drivers = [last], model.drivers
    last.recurring = tuple(_from(x, end) for x in model.recurring)
    return last.restarted(community.densities.tolist(), traits)


def _from(intervention: Intervention, start: float) -> Intervention:
    """On a clock that starts afresh, once all that is due at `start` is done."""
    if intervention.every is None:
        return intervention
    done = len(intervention.times(start))
    wait = intervention.time + done * intervention.every - start
    return replace(intervention, time=min(wait, intervention.every) if done else wait)
