"""Ensembles of replicates."""

import os
import secrets
import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr

from ibm import replicates as single
from ibm.engine.planning import make_plan
from ibm.errors import InputError, ModelWarning, place
from ibm.language.model import Model
from ibm.methods import choose_method
from ibm.progress import progress_bar
from ibm.results import Results
from ibm.sources import ModelSource, load
from ibm.storage import check_writable, save
from ibm.workers import Crew


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped an ensemble. `finished` holds the replicates that were done: mostly short ones."""

    def __init__(self, finished: xr.Dataset) -> None:
        super().__init__()
        self.finished = finished


def simulate(
    model: ModelSource,
    changes: Mapping[str, float | str] | None = None,
    *,
    size: float | None = None,
    until: float | None = None,
    samples: int | None = None,
    method: str | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    tolerance: float | None = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Simulate an ensemble, and write it to `output` if that is given.

    `model` is a `Model`, a file, a bundled name, or an earlier run to repeat. `changes` holds what
    `--set` takes. Settings that are left out come from the model's `[run]` table.
    """
    given = {"size": size, "until": until, "samples": samples, "method": method, "replicates": replicates}
    given |= {"seed": seed, "workers": workers, "tolerance": tolerance}
    if output is not None:
        check_writable(output)
    model = load(model).revised(changes or {}, given)
    workers = model.settings.workers
    model, attributes = resolved(model)
    model.warn_of_empty_starts()
    results = Results(model)
    try:
        _fill(results, workers, progress)
    except KeyboardInterrupt:
        raise Interrupted(results.dataset(attributes)) from None
    run = results.dataset(attributes)
    if exploded := int((run.stop_reason == "population_limit").sum()):
        message = f"{exploded} of {run.sizes['replicate']} replicates stopped early, at the population limit"
        warnings.warn(message, ModelWarning, stacklevel=2)
    if output is not None:
        save(run, output)
    return run


def resolved(model: Model) -> tuple[Model, dict[str, Any]]:
    """The model with every setting that shapes the result written out, and how the method was chosen."""
    settings = model.settings
    if settings.until is None:
        raise InputError("no end time: give --until, or `until` under [run] in the model")
    if settings.samples == 1 and settings.until > 0:
        raise InputError("samples: must be at least 2, for the start and the end")
    method, reason = choose_method(model)
    seed = secrets.randbits(48) if settings.seed is None else settings.seed
    run = {key: value for key, value in vars(settings).items() if key != "workers"}
    # The seed is text, since TOML and netCDF hold only 64 bits.
    sections = model.to_dict() | {"run": run | {"method": method, "seed": str(seed)}}
    return Model(**sections), {"method_requested": settings.method, "method_reason": reason}


def _fill(results: Results, workers: int | None, progress: bool) -> None:
    model, settings = results.model, results.model.settings
    crew = Crew(settings.replicates, workers)
    with progress_bar(settings.replicates, progress, f"{model.name}: compiling") as bar:
        plan = make_plan(model)
        engines = [single.new_engine(model, plan) for _ in range(crew.size)]
        engines[0].advance(0)  # compiles, here where Ctrl-C is heard
        bar.set_description_str(f"{model.name}: {settings.method}", refresh=False)
        bar.reset()

        def work(worker: int) -> None:
            while (replicate := crew.next_task()) is not None:
                assert settings.seed is not None
                single.start(engines[worker], settings.seed, replicate)
                with place(f"{model.name}, replicate {replicate} of seed {settings.seed}"):
                    if single.finish(engines[worker], model, crew.go_on):
                        results.store(replicate, engines[worker])
                engines[worker].time = 0

        def tick() -> None:
            done = len(results.finished)
            running = sum(engine.time for engine in engines) / (settings.until or 1)
            bar.set_postfix_str(f"{done}/{settings.replicates} replicates", refresh=False)
            bar.update(max(min(done + running, settings.replicates) - bar.n, 0))

        crew.run(work, tick)
