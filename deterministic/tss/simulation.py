"""Ensembles by any method, the trait-substitution sequence included."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import xarray as xr

from ibm import Model
from ibm.ensembles.ensemble import ensemble
from ibm.files.model_sources import ModelSource
from ibm.files.storage import FilePath
from ibm.language.features import require
from ibm.replicate.method_choice import choose_method
from ibm.replicate.runners import EngineRunner, Runner


def simulate(
    model: ModelSource,
    changes: Mapping[str, float | str] | None = None,
    *,
    sweep: Mapping[str, str | Iterable[float]] | None = None,
    size: float | None = None,
    until: float | None = None,
    samples: int | None = None,
    times: str | Iterable[float] | None = None,
    method: str | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    tolerance: float | None = None,
    record: str | Iterable[str] | None = None,
    output: FilePath | None = None,
    resume: bool = False,
    scheduler: Any = None,
    progress: bool = False,
) -> xr.Dataset:
    """Simulate an ensemble of replicates.

    Settings that are left out come from the model's `[run]` table. A run as `model` is repeated.

    Args:
        model: A `Model`, the path of a file, a bundled name, or a run.
        changes: Values to change, named as for `--set`, such as `{"beta": 16, "prey.c": 3}`.
        sweep: Several values for `size` or for names that `changes` takes, such as `{"beta": [10, 20]}`. Each name
            becomes a leading dimension.
        size: Individuals per unit of density.
        until: When to stop.
        samples: The number of evenly spaced times from 0 to `until`; 201 by default.
        times: In place of `samples`, the times themselves: numbers, or text such as "0:10:11,20" or "1:1e4:5:log".
            The start and the end are always sampled, and without `until` the last time is the end.
        method: "auto", "exact", "leap", or "tss" for the trait-substitution sequence.
        replicates: The number of independent runs; 1 by default.
        seed: Repeats a run exactly. If left out, one is drawn and stored.
        workers: The cores to use; all by default.
        tolerance: Of the leap method; 0.1 by default. Halving it quarters the error.
        record: What to keep beyond counts and trait means: "distribution", "patches", "substitutions" and "state",
            which together are "all", the default; "individuals", "morphs", "genealogy" and "events"; or "none".
        output: A netCDF file for the run. Work is then saved as it goes.
        resume: Whether to finish or extend what is in `output`, or in `model` if that is a run file.
        scheduler: The address or `Client` of a dask cluster to work on.
        progress: Whether to show a progress bar.

    Returns:
        An `xarray.Dataset` with `count`, `density`, `trait_mean` and more, by replicate and time. `summarise` puts it
        in a few lines, and `plot` draws it.

    Example:
        >>> run = tl.simulate("allee", size=20, until=5, replicates=4, seed=1)
        >>> run.density.shape
        (4, 201, 1)
    """
    settings: dict[str, Any] = {"size": size, "until": until, "samples": samples, "times": times, "sweep": sweep}
    settings |= {"method": method, "replicates": replicates, "seed": seed, "workers": workers, "tolerance": tolerance}
    settings |= {"record": record, "output": output, "resume": resume, "scheduler": scheduler, "progress": progress}
    return ensemble(model, changes, choose=_choose, new_runner=_new_runner, **settings)


def _choose(cell: Model) -> tuple[str, str]:
    if cell.settings.method != "tss":
        return choose_method(cell)
    require("tss", cell)
    return "tss", "as requested"


def _new_runner(cell: Model, may_change_method: bool, record: Collection[str]) -> Runner:
    if cell.settings.method != "tss":
        return EngineRunner(cell, may_change_method, record)
    from deterministic.tss.sequences import SequenceRunner  # slow to import

    return SequenceRunner(cell, record)
