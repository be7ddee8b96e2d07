"""Ensembles of replicates."""

import os
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from ibm import sweeps
from ibm.assembly import Assembly
from ibm.dispatch import Dispatch
from ibm.errors import InputError, Interrupted, ModelWarning, SimulationError
from ibm.journal import open_journal
from ibm.language.model import Model
from ibm.ledger import Ledger
from ibm.methods import choose_method
from ibm.pools import Pool
from ibm.resuming import Earlier, continued
from ibm.runners import EngineRunner, Runner
from ibm.sources import ModelSource, is_resumable, read
from ibm.storage import FilePath, open_run
from ibm.study import Chooser, Study, read_record, written_out

IN_MEMORY = 200e6  # bytes, above which a run goes from its journal to its file piece by piece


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
    record: str | Iterable[str] | None = None,
    output: FilePath | None = None,
    resume: bool = False,
    scheduler: Any = None,
    progress: bool = False,
) -> xr.Dataset:
    """Simulate an ensemble, and write it to `output` if that is given.

    `model` is a `Model`, a file, a bundled name, or an earlier run to repeat. `changes` holds what
    `--set` takes. Settings that are left out come from the model's `[run]` table. `sweep` gives
    several values for such names, and each name becomes a leading dimension of the run.

    With `output`, work is saved as it goes, and `resume` finishes or extends what is there.
    `scheduler` is the address or `Client` of a dask cluster.
    """
    given: dict[str, Any] = {
        "size": size,
        "until": until,
        "samples": samples,
        "method": method,
        "replicates": replicates,
    }
    given |= {"seed": seed, "workers": workers, "tolerance": tolerance}
    given |= {"sweep": sweep, "record": record, "output": output, "resume": resume, "scheduler": scheduler}
    return ensemble(model, changes or {}, progress=progress, **given)


def ensemble(
    source: ModelSource,
    changes: Mapping[str, float | str],
    *,
    sweep: Mapping[str, str | Iterable[float]] | None = None,
    record: str | Iterable[str] | None = None,
    output: FilePath | None = None,
    resume: bool = False,
    scheduler: Any = None,
    progress: bool = False,
    choose: Chooser = choose_method,
    new_runner: Callable[[Model], Runner] = EngineRunner,
    **given: Any,
) -> xr.Dataset:
    """`simulate` for any method: `choose` names it for a cell's model, and `new_runner` provides it."""
    if resume and isinstance(source, str | os.PathLike) and is_resumable(source):
        if output is not None and os.path.realpath(output) != os.path.realpath(source):
            raise InputError(f"{source} is resumed in place; to keep it as it is, copy it first")
        output, asked = source, None
    else:
        asked = _asked(read(source), changes, given, sweep, record)
    with open_journal(output, resume, "run") as journal:
        header = journal.header
        extends = bool(header["extends"]) if header else resume and os.path.exists(output or "")
        earlier = Study.from_header(header) if header else Study.of_run(open_run(output or "")) if extends else None
        asked = asked or _asked(earlier or read(source), changes, given, sweep, record)
        if earlier:
            study = continued(earlier, asked, given.get("samples") is not None, header is None)
        else:
            study = replace(asked, base=written_out(asked.base, asked.base.settings.method))

        with Pool(asked.base.settings.workers, scheduler, study.holds_the_gil()) as pool:
            study.check_fits(output, 1 if scheduler else min(pool.size, study.total()))
            if progress and study.size() > IN_MEMORY:
                print(f"the run will take up to {study.size() / 1e9:,.3g} GB", file=sys.stderr)
            models = study.cell_models(choose)
            ledger, stored = Ledger(journal, len(models)), Earlier(output or "", study) if extends else None
            if stored and not header:
                stored.hand_over(ledger)
            journal.begin(study.header() | {"extends": extends})
            try:
                Dispatch(study, models, ledger, pool, new_runner, stored).run(progress)
                run = _finished(Assembly(study, models, ledger), output)
            except KeyboardInterrupt:
                raise Interrupted(_so_far(Assembly(study, models, ledger))) from None
            except SimulationError:  # which resuming would meet again
                journal.is_worth_keeping = ledger.finished > 0 and not (stored and not header)
                raise
    if exploded := int((run.stop_reason == "population_limit").sum()):
        message = f"{exploded} of {run.stop_reason.size} replicates stopped early, at the population limit"
        warnings.warn(message, ModelWarning, stacklevel=3)
    return run


def _asked(
    source: Model | xr.Dataset | Study,
    changes: Mapping[str, float | str],
    given: Mapping[str, Any],
    sweep: Mapping[str, str | Iterable[float]] | None,
    record: str | Iterable[str] | None,
) -> Study:
    grid = sweeps.read_grid({} if sweep is None else sweep)
    fixed = {*changes, *(["size"] if given.get("size") is not None else [])}
    if both := sorted(fixed & set(grid)):
        raise InputError(f"{both[0]} is both set and swept; choose one")
    if isinstance(source, Model):
        source = Study(source, {}, read_record(None))
    elif not isinstance(source, Study):
        source = Study.of_run(source)
    base = source.base.revised(changes, given)
    grid = {name: values for name, values in source.grid.items() if name not in fixed} | grid
    return Study(
        base, grid, source.record if record is None else read_record(record), source.origin, [], base.settings.method
    )


def _finished(assembly: Assembly, output: FilePath | None) -> xr.Dataset:
    if output is None:
        return assembly.dataset()
    assembly.ledger.journal.commit(now=True)
    run = assembly.dataset() if assembly.study.size() <= IN_MEMORY else None
    assembly.write(output, run)
    return open_run(output) if run is None else run


def _so_far(assembly: Assembly) -> xr.Dataset | None:
    """None if it is on disk, and too large to be gathered at once."""
    size = assembly.study.size() * len(assembly.replicates) / assembly.study.base.settings.replicates
    return None if assembly.ledger.journal.is_on_disk and size > IN_MEMORY / 4 else assembly.dataset()
