"""Ensembles of replicates."""

import os
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing, nullcontext
from dataclasses import replace
from typing import Any

import xarray as xr

from ibm.ensembles.dispatch import Dispatch
from ibm.ensembles.resuming import Earlier, continued
from ibm.ensembles.run_dataset import RunDataset
from ibm.ensembles.saved_replicates import SavedReplicates
from ibm.ensembles.study import Chooser, Study, read_record, written_out
from ibm.ensembles.workers import Pool
from ibm.errors import InputError, Interrupted, ModelWarning, SimulationError
from ibm.files import sweeps
from ibm.files.model_sources import ModelSource, closing_if_opened, is_resumable, read
from ibm.files.storage import FilePath, open_run
from ibm.files.unfinished_work import open_journal
from ibm.language.changes import read_changes
from ibm.language.model import Model
from ibm.language.settings import SETTINGS
from ibm.replicate.method_choice import choose_method
from ibm.replicate.runners import EngineRunner, NewRunner
from ibm.version import VERSION

KEYWORDS = {*SETTINGS, "sweep", "record", "output", "resume", "scheduler", "progress"}
IN_MEMORY = 200e6  # bytes, above which a run goes from its journal to its file piece by piece


def simulate(model: ModelSource, changes: Mapping[str, float | str] | None = None, **settings: Any) -> xr.Dataset:
    """`traitleap.simulate` without the method "tss", which needs the layer above."""
    if unknown := set(settings) - KEYWORDS:
        raise TypeError(f"simulate() got an unexpected keyword argument '{min(unknown)}'")
    return ensemble(model, changes, **settings)


def ensemble(
    source: ModelSource,
    changes: Mapping[str, float | str] | None,
    *,
    sweep: Mapping[str, str | Iterable[float]] | None = None,
    record: str | Iterable[str] | None = None,
    output: FilePath | None = None,
    resume: bool = False,
    scheduler: Any = None,
    progress: bool = False,
    choose: Chooser = choose_method,
    new_runner: NewRunner = EngineRunner,
    **given: Any,
) -> xr.Dataset:
    """`simulate` for any method: `choose` names it for a cell's model, and `new_runner` provides it."""
    changes = read_changes(changes)
    if resume and isinstance(source, str | os.PathLike) and is_resumable(source):
        if output is not None and os.path.realpath(output) != os.path.realpath(source):
            raise InputError(f"{source} is resumed in place; to keep it as it is, copy it first")
        output, asked = source, None
    else:
        asked = _asked(_study_of(source), changes, given, sweep, record)
    with open_journal(output, resume, "run") as journal:
        header = journal.header
        extends = bool(header.get("extends")) if header else resume and os.path.exists(output or "")
        earlier = Study.from_header(header) if header else _study_of(output or "", open_run) if extends else None
        asked = asked or _asked(earlier or _study_of(source), changes, given, sweep, record)
        if earlier:
            study = continued(earlier, asked, given.get("samples") is not None, header is None)
        else:
            study = replace(asked, base=written_out(asked.base, asked.base.settings.method))

        with Pool(asked.base.settings.workers, scheduler, study.holds_the_gil()) as pool:
            study.check_fits(output, 1 if scheduler else min(pool.size, study.total()))
            if progress and study.size() > IN_MEMORY:
                print(f"the run will take up to {study.size() / 1e9:,.3g} GB", file=sys.stderr)
            models = study.cell_models(choose)
            saved = SavedReplicates(journal, len(models), study.base.settings.replicates)
            taken_over = bool(header and (header["release"] != VERSION or header.get("taken_over")))
            stored = Earlier(output or "", study, must_repeat=not taken_over) if extends else None
            try:
                with closing(stored) if stored else nullcontext():
                    if stored:
                        stored.hand_over(saved)
                    journal.begin(study.header() | {"extends": extends, "taken_over": taken_over})
                    Dispatch(study, models, saved, pool, new_runner, stored).run(progress)
                run = _finished(RunDataset(study, models, saved), output)
            except KeyboardInterrupt:
                raise Interrupted(_so_far(RunDataset(study, models, saved))) from None
            except SimulationError:  # which resuming would meet again
                journal.is_worth_keeping = saved.finished > 0 and not (stored and not header)
                raise
    if exploded := int((run.stop_reason == "population_limit").sum()):
        message = f"{exploded} of {run.stop_reason.size} replicates stopped early, at the population limit"
        warnings.warn(message, ModelWarning, stacklevel=3)
    if study.requested == "auto" and "genealogy" in study.record and (leapt := int(run.genealogy_of_types.sum())):
        message = (
            f"{leapt} of {run.stop_reason.size} replicates took leaps, so their genealogy is that of the types; "
            "for that of the individuals, use the exact method"
        )
        warnings.warn(message, ModelWarning, stacklevel=3)
    return run


def _study_of(source: ModelSource, reader: Callable[[Any], Model | xr.Dataset] = read) -> Study:
    found = reader(source)
    if isinstance(found, Model):
        return Study(found, {}, read_record(None))
    with closing_if_opened(source, found):
        return Study.of_run(found)


def _asked(
    source: Study,
    changes: Mapping[str, float | str],
    given: Mapping[str, Any],
    sweep: Mapping[str, str | Iterable[float]] | None,
    record: str | Iterable[str] | None,
) -> Study:
    grid = sweeps.read_grid({} if sweep is None else sweep)
    fixed = {*changes, *(["size"] if given.get("size") is not None else [])}
    if both := sorted(fixed & set(grid)):
        raise InputError(f"{both[0]} is both set and swept; choose one")
    base = source.base.revised(changes, given)
    grid = {name: values for name, values in source.grid.items() if name not in fixed} | grid
    method, record = base.settings.method, source.record if record is None else read_record(record)
    # A stored run names the method that it started with, and a repeat must be as free to leave it.
    may_change = method == "auto" or (source.may_change_method and given.get("method") is None)
    return Study(base, grid, record, source.origin, [], method, may_change_method=may_change)


def _finished(assembly: RunDataset, output: FilePath | None) -> xr.Dataset:
    if output is None:
        return assembly.dataset()
    assembly.saved.journal.commit(now=True)
    run = assembly.dataset() if assembly.size() <= IN_MEMORY else None
    assembly.write(output, run)
    return open_run(output) if run is None else run


def _so_far(assembly: RunDataset) -> xr.Dataset | None:
    """None if it is on disk, and too large to be gathered at once."""
    return None if assembly.saved.journal.is_on_disk and assembly.size() > IN_MEMORY / 4 else assembly.dataset()
