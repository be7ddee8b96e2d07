"""Ensembles of replicates."""

import json
import os
import secrets
import threading
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ibm import sweeps
from ibm.errors import InputError, ModelWarning, place
from ibm.language.model import Model
from ibm.methods import choose_method
from ibm.progress import progress_bar
from ibm.results import Results, check_fits
from ibm.runners import EngineRunner, Runner
from ibm.sources import ModelSource, from_toml, read
from ibm.storage import check_writable, save
from ibm.workers import Crew

Chooser = Callable[[Model], tuple[str, str]]


@dataclass
class _Cell:
    values: dict[str, float]
    results: Results
    attributes: dict[str, Any]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped an ensemble. `finished` holds the replicates that were done: mostly short ones."""

    def __init__(self, finished: xr.Dataset) -> None:
        super().__init__()
        self.finished = finished


def simulate(
    model: ModelSource,
    changes: Mapping[str, float | str] | None = None,
    *,
    sweep: Mapping[str, str | Iterable[float]] | None = None,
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
    `--set` takes. Settings that are left out come from the model's `[run]` table. `sweep` gives
    several values for such names, and each name becomes a leading dimension of the run.
    """
    given = {"size": size, "until": until, "samples": samples, "method": method, "replicates": replicates}
    given |= {"seed": seed, "workers": workers, "tolerance": tolerance}
    return ensemble(model, changes or {}, given, sweep=sweep, output=output, progress=progress)


def ensemble(
    source: ModelSource,
    changes: Mapping[str, float | str],
    given: Mapping[str, Any],
    *,
    sweep: Mapping[str, str | Iterable[float]] | None = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool = False,
    choose: Chooser = choose_method,
    new_runner: Callable[[Model], Runner] = EngineRunner,
) -> xr.Dataset:
    """`simulate` for any method: `choose` names it for a cell's model, and `new_runner` provides it."""
    if output is not None:
        check_writable(output)
    grid = sweeps.read_grid({} if sweep is None else sweep)
    fixed = {*changes, *(["size"] if given.get("size") is not None else [])}
    if both := sorted(fixed & set(grid)):
        raise InputError(f"{both[0]} is both set and swept; choose one")
    base, origin = read(source), {}
    if not isinstance(base, Model):
        grid = {name: values for name, values in sweeps.grid_of(base).items() if name not in fixed} | grid
        origin = json.loads(base.attrs.get("cell", "{}"))  # a cell taken from a sweep keeps its streams
        base = from_toml(str(base.attrs["model"]))
    base = base.revised(changes, given)
    workers, seed = base.settings.workers, base.settings.seed
    base = _written_out(base, base.settings.method, secrets.randbits(48) if seed is None else seed)
    points = sweeps.points(grid)
    if grid:
        check_fits(base, 2 * len(points))  # joining the cells copies them
    cells = []
    for values in points:
        model = base.revised(values, {})
        with place(sweeps.label(values)) if values else nullcontext():
            model, attributes = resolved(model, choose)
        model.warn_of_empty_starts()
        if origin:
            attributes["cell"] = json.dumps(origin)
        cells.append(_Cell(origin | values, Results(model), attributes))

    def dataset() -> xr.Dataset:
        parts = [cell.results.dataset(cell.attributes) for cell in cells]
        return sweeps.joined(base, grid, parts) if grid else parts[0]

    try:
        _fill(cells, new_runner, workers, progress)
    except KeyboardInterrupt:
        raise Interrupted(dataset()) from None
    run = dataset()
    if exploded := int((run.stop_reason == "population_limit").sum()):
        message = f"{exploded} of {run.stop_reason.size} replicates stopped early, at the population limit"
        warnings.warn(message, ModelWarning, stacklevel=3)
    if output is not None:
        save(run, output)
    return run


def resolved(model: Model, choose: Chooser = choose_method) -> tuple[Model, dict[str, Any]]:
    """The model with every setting that shapes the result written out, and how the method was chosen."""
    settings = model.settings
    if settings.until is None:
        raise InputError("no end time: give --until, or `until` under [run] in the model")
    if settings.samples == 1 and settings.until > 0:
        raise InputError("samples: must be at least 2, for the start and the end")
    method, reason = choose(model)
    seed = secrets.randbits(48) if settings.seed is None else settings.seed
    return _written_out(model, method, seed), {"method_requested": settings.method, "method_reason": reason}


def _written_out(model: Model, method: str, seed: int) -> Model:
    run = {key: value for key, value in vars(model.settings).items() if key != "workers" and value is not None}
    # The seed is text, since TOML and netCDF hold only 64 bits.
    return Model(**({"name": model.name} | model.to_dict() | {"run": run | {"method": method, "seed": str(seed)}}))


def _fill(cells: list[_Cell], new_runner: Callable[[Model], Runner], workers: int | None, progress: bool) -> None:
    models = [cell.results.model for cell in cells]
    name, settings = models[0].name, models[0].settings
    total = len(cells) * settings.replicates
    crew, making = Crew(total, workers), threading.Lock()
    running: list[Runner | None] = [None] * crew.size
    with progress_bar(total, progress, f"{name}: compiling") as bar:
        by_method = {model.settings.method: model for model in models}
        for model in by_method.values():
            new_runner(model)  # compiles, here where Ctrl-C is heard
        bar.set_description_str(f"{name}: {', '.join(by_method)}", refresh=False)
        bar.reset()

        def work(worker: int) -> None:
            runner, held = None, -1
            while (task := crew.next_task()) is not None:
                index, replicate = divmod(task, settings.replicates)
                cell = cells[index]
                where = ", ".join(filter(None, [name, sweeps.label(cell.values)]))
                with place(f"{where}, replicate {replicate} of seed {settings.seed}"):
                    if runner is None or index != held:
                        with making:  # it may write and compile generated source
                            runner, held = new_runner(models[index]), index
                    running[worker] = runner
                    seed = np.random.SeedSequence(settings.seed, spawn_key=(*sweeps.stream(cell.values), replicate))
                    outcome = runner.run(seed, crew.go_on)
                    running[worker] = None
                    if outcome is not None:
                        cell.results.store(replicate, outcome)

        def tick() -> None:
            done = sum(len(cell.results.finished) for cell in cells)
            partly = sum(runner.time for runner in running if runner is not None) / (settings.until or 1)
            bar.set_postfix_str(f"{done}/{total} replicates", refresh=False)
            bar.update(max(min(done + partly, total) - bar.n, 0))

        crew.run(work, tick)
