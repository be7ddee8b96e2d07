"""Ensembles by any method, the trait-substitution sequence included."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from ibm import InputError, Model
from ibm.ensemble import ensemble
from ibm.methods import choose_method
from ibm.runners import EngineRunner, Runner
from ibm.sources import ModelSource


def simulate(model: ModelSource, changes: Mapping[str, float | str] | None = None, **settings: Any) -> xr.Dataset:
    """`ibm.simulate` with one more method, "tss", which needs the mean field."""
    return ensemble(model, changes or {}, choose=_choose, new_runner=_new_runner, **settings)


def _choose(cell: Model) -> tuple[str, str]:
    if cell.settings.method != "tss":
        return choose_method(cell)
    if obstacle := _obstacle(cell):
        raise InputError(f"the tss method cannot honour {obstacle}; use the exact method")
    return "tss", "as requested"


def _new_runner(cell: Model) -> Runner:
    if cell.settings.method != "tss":
        return EngineRunner(cell)
    from deterministic.substitution import SequenceRunner  # slow to import

    return SequenceRunner(cell)


def _obstacle(model: Model) -> str | None:
    if model.interventions:
        return "interventions"
    if differing := model.trait_that_starts_apart():
        return f"founders that differ between patches in {differing}"
    for trait in model.traits:
        if trait.variance > 0 or trait.mutants_blend:
            return f"the variance or infinitesimal inheritance of {trait.label}"
    if model.timed_event:
        return f"the rate of {model.timed_event}, which depends on time"
    for channel in model.channels:
        for birth in channel.births:
            if birth.parent is None and any(trait.mutates for trait in model.scope.species_of(birth.population).traits):
                return f"the newcomers that {channel.event} brings to an evolving species"
    return None
