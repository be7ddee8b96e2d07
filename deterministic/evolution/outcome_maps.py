"""Maps of evolutionary outcomes over two parameters."""

import itertools
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from deterministic.ecology.ranges import Axis, Ranges, check_range, read_axes
from deterministic.equations.mean_field import MeanField
from deterministic.errors import Undecided
from deterministic.evolution.scenarios import courses
from ibm import InputError, Interrupted, Model, load, save
from ibm.ensembles.workers import Pool
from ibm.files.attributes import labels, provenance
from ibm.files.model_sources import ModelSource
from ibm.files.storage import FilePath
from ibm.files.unfinished_work import Journal, open_journal, refuse_differences, warn_of_damage
from ibm.language.changes import read_changes
from ibm.language.features import require
from ibm.language.model import from_toml
from ibm.progress import progress_bar
from ibm.results import DrawnResult, named
from ibm.version import VERSION

GRID = 20
UNDECIDED, UNFINISHED = -1, -2


@dataclass(frozen=True, repr=False)
class OutcomeMap(DrawnResult):
    """`classes` lists each one's courses. `grid` holds their indices: -1 where undecided, -2 where unfinished."""

    model: Model
    over: list[str]
    classes: list[list[str]]
    grid: xr.DataArray
    reasons: xr.DataArray  # why a cell is undecided
    _releases: xr.DataArray  # which made each cell

    def _summary(self) -> list[str]:
        facts, lines = self.to_dict(), []
        for k, own in enumerate(facts["classes"]):
            lines += [f"class {k}, in {own['cells']} cells:", *(f"  {course}" for course in own["courses"])]
        return lines + [f"undecided at {named(cell['at'])}: {cell['reason']}" for cell in facts["undecided"]]

    def to_dict(self) -> dict[str, Any]:
        grid, (x, y) = self.grid.values, self.over
        undecided = [
            {"at": {x: float(self.grid.x[i]), y: float(self.grid.y[j])}, "reason": str(self.reasons.values[i, j])}
            for i, j in np.argwhere(grid == UNDECIDED)
        ]
        return {
            "over": {x: self.grid.x.values.tolist(), y: self.grid.y.values.tolist()},
            "classes": [{"courses": own, "cells": int(np.sum(grid == k))} for k, own in enumerate(self.classes)],
            "grid": grid.tolist(),
            "undecided": undecided,
            "unfinished": int(np.sum(grid == UNFINISHED)),
        }

    def to_dataset(self) -> xr.Dataset:
        texts = ("outcome", labels(["\n".join(own) for own in self.classes]))
        attributes = provenance(self.model, "map") | {"over": self.over}
        variables = {"outcome_index": self.grid, "reason": self.reasons, "courses": texts}
        if not self._releases.isin([VERSION, ""]).all():
            variables["cell_release"] = self._releases
        return xr.Dataset(variables, attrs=attributes)


def outcome_map(
    model: ModelSource,
    changes: Mapping[str, float | str] | None = None,
    *,
    over: Ranges,
    traits: Ranges | None = None,
    workers: int | None = None,
    output: FilePath | None = None,
    resume: bool = False,
    scheduler: Any = None,
    progress: bool = False,
) -> OutcomeMap:
    """Classify each cell of a grid by the courses that evolution takes from all its attractors.

    Args:
        model: A `Model`, the path of a file, a bundled name, or a run.
        changes: Values to change, named as for `--set`, such as `{"beta": 16, "prey.c": 3}`.
        over: Two ranges of names that `changes` takes, each (from, to) or (from, to, points).
        traits: The range of the evolving trait, by its name.
        workers: The cores to use; all by default.
        output: A netCDF file for the map. Cells are then saved as they are done.
        resume: Whether to go on from the cells that were saved for `output`.
        scheduler: The address or `Client` of a dask cluster to work on.
        progress: Whether to show a progress bar.

    Returns:
        The courses of each class as `classes`; each cell's class as `grid`, with -1 where it is undecided; and the
        `reasons` for those.

    Example:
        >>> over = {"p": (0.3, 0.45, 2), "b": (0.9, 1, 2)}
        >>> tl.outcome_map("fixed-predator", over=over, workers=1).grid.shape
        (2, 2)
    """
    model = load(model).revised(changes, {"workers": workers})
    axes, span = read_axes(over, (2,), "alpha=0:15:20 and beta=4:20:20", gridded=True), _span(model, traits)
    axes = [axis._replace(points=axis.points or GRID) for axis in axes]
    if both := sorted({*over} & {*read_changes(changes)}):
        raise InputError(f"{both[0]} is both set and mapped; choose one")
    for corner in itertools.product(*((axis.start, axis.stop) for axis in axes)):
        require("map", model.with_changes(dict(zip(over, corner, strict=True))), error=Undecided)
    tables = {key: value for key, value in model.substance().items() if key != "run"}
    work = tables | {"size": model.size, "over": [list(axis) for axis in axes], "traits": span and list(span)}
    with open_journal(output, resume, "map") as journal:
        if journal.header:
            refuse_differences(journal.header.get("work", {}), work)
        journal.begin({"work": work})
        try:
            with Pool(model.settings.workers, scheduler, processes=True) as pool:
                _fill(model, axes, span, journal, pool, progress)
        except KeyboardInterrupt:
            raise Interrupted(_gathered(model, axes, journal)) from None
        found = _gathered(model, axes, journal)
        if output is not None:
            save(found.to_dataset(), output)
    return found


def _span(model: Model, traits: Ranges | None) -> tuple[float, float] | None:
    evolving = {trait.label: trait for trait in model.traits if trait.mutates}
    if not evolving:
        raise InputError("nothing evolves: no trait has a mutation_probability. Try `bifurcate` with two ranges")
    if not traits:
        return None
    if len(evolving) > 1:
        raise InputError("several traits evolve, so courses start from their initial values and take no range")
    (axis,) = read_axes(traits, (1,), "prey.c=0:6")
    check_range(axis, evolving, "evolving trait")
    return axis.start, axis.stop


def _values(axis: Axis) -> list[float]:
    return np.linspace(axis.start, axis.stop, axis.points or GRID).tolist()


def _fill(
    model: Model, axes: list[Axis], span: tuple[float, float] | None, journal: Journal, pool: Pool, progress: bool
) -> None:
    xs, ys = map(_values, axes)
    done, text = set(journal.keys("cell ")), model.to_toml()
    # The first release's keys have no checksum.
    for key in done - {f"cell {i} {j}" for i, j in np.ndindex(len(xs), len(ys))}:
        warn_of_damage(f"the saved {key} is not on the map")
        journal.delete(key)
        done.remove(key)
    tasks = (
        (_classify, f"cell {i} {j}", text, {axes[0].name: x, axes[1].name: y}, span)
        for (i, x), (j, y) in itertools.product(enumerate(xs), enumerate(ys))
        if f"cell {i} {j}" not in done
    )
    with progress_bar(len(xs) * len(ys), progress, f"{model.name}: cells") as bar:
        bar.update(len(done))

        def accept(result: tuple[str, Any]) -> None:
            journal.put(result[0], json.dumps(result[1]).encode())
            bar.update(1)

        pool.run(lambda: next(tasks, None), accept, journal.commit)


def _classify(key: str, text: str, changes: dict[str, float], span: tuple[float, float] | None) -> tuple[str, Any]:
    """The courses, or the reason why there are none to give."""
    try:
        return key, [", ".join(words) for words in courses(MeanField(from_toml(text).with_changes(changes)), span)]
    except Undecided as reason:
        return key, str(reason)


def _gathered(model: Model, axes: list[Axis], journal: Journal) -> OutcomeMap:
    xs, ys = map(_values, axes)
    cells = {tuple(map(int, key.split()[1:])): json.loads(journal.get(key)) for key in journal.keys("cell ")}
    decided = sorted(found for found in cells.values() if isinstance(found, list))
    classes = [own for own, _ in itertools.groupby(decided)]
    classes.sort(key=lambda own: -decided.count(own))
    grid, reasons = np.full((len(xs), len(ys)), UNFINISHED, np.int64), np.full((len(xs), len(ys)), "", object)
    releases = reasons.copy()
    for cell, found in cells.items():
        releases[cell] = journal.release_of("cell {} {}".format(*cell))
        grid[cell], reasons[cell] = (classes.index(found), "") if isinstance(found, list) else (UNDECIDED, found)
    arrays = (xr.DataArray(values, {"x": xs, "y": ys}) for values in (grid, reasons.astype(str), releases.astype(str)))
    return OutcomeMap(model, [axis.name for axis in axes], classes, *arrays)
