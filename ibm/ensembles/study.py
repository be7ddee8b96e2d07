"""What a run consists of: its cells, their methods, and what is recorded."""

import json
import math
import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import xarray as xr

from ibm.errors import InputError, place, unknown
from ibm.files import sweeps
from ibm.files.records import ON_REQUEST
from ibm.files.run_variables import RECORDS, bytes_per_replicate
from ibm.files.storage import FilePath, memory
from ibm.language.doubts import warn_of_doubts
from ibm.language.features import obstacle, recorded_features, require
from ibm.language.model import Model, from_toml
from ibm.replicate.method_choice import choose_method
from ibm.replicate.pilot_world import changes_per_time
from ibm.version import VERSION

Chooser = Callable[[Model], tuple[str, str]]
SEED_BITS = 48
MOST_CHANGES = 1e10  # of the world in one replicate; an hour's work without any individual


@dataclass
class Study:
    """All that the numbers depend on, as plain data. The base model has its seed and settings written out."""

    base: Model
    grid: sweeps.Grid
    record: list[str]
    origin: dict[str, float] = field(default_factory=dict)  # a cell taken from a sweep keeps its streams
    methods: list[tuple[str, str]] = field(default_factory=list)  # by cell, with the reason
    requested: str = "auto"
    version: str = VERSION
    may_change_method: bool = False  # within a replicate, as under `auto`

    @classmethod
    def of_run(cls, run: xr.Dataset) -> "Study":
        grid, names = sweeps.grid_of(run), ("method", "method_reason")
        columns = [run[f"cell_{name}"].values.ravel().tolist() if grid else [run.attrs[name]] for name in names]
        return cls(
            from_toml(str(run.attrs["model"])),
            grid,
            str(run.attrs["record"]).split(),
            json.loads(run.attrs.get("cell", "{}")),
            list(zip(*columns, strict=True)),
            str(run.attrs["method_requested"]),
            str(run.attrs["traitleap_version"]),
            bool(run.attrs.get("method_may_change")),
        )

    @classmethod
    def from_header(cls, header: Mapping[str, Any]) -> "Study":
        try:
            return cls(**{**header["study"], "base": from_toml(header["study"]["base"])})
        except (LookupError, TypeError) as error:  # the first release's header has no checksum
            raise InputError(f"the unfinished run's header is damaged ({error}); start afresh") from None

    def header(self) -> dict[str, Any]:
        return {"study": vars(self) | {"base": self.base.to_toml()}}

    def cell_models(self, choose: Chooser) -> list[Model]:
        """With the method in place. It is chosen once, so that a run that goes on keeps it."""
        models = []
        for k, values in enumerate(sweeps.points(self.grid)):
            model = self.base.revised(values, {}) if values else self.base
            with place(sweeps.label(values)) if values else nullcontext():
                check_times(model)
                if k == len(self.methods):
                    self.methods.append(self._method(model, choose))
            warn_of_doubts(model)
            models.append(written_out(model, self.methods[k][0]))
        return models

    def _method(self, model: Model, choose: Chooser) -> tuple[str, str]:
        """What is recorded has a say only where the method that `auto` prefers would have to refuse it."""
        (method, reason), asked = choose(model), recorded_features(model, self.record)
        if model.settings.method == "auto" and (why := obstacle(method, model, *asked)):
            method, reason = (method, reason) if obstacle("exact", model) else ("exact", why)
        require(method, model, *asked)
        return method, reason

    def total(self) -> int:
        """The replicates of all cells."""
        return math.prod(map(len, self.grid.values())) * self.base.settings.replicates

    def size(self) -> int:
        """Of the result in bytes, uncompressed."""
        return self.total() * bytes_per_replicate(self.base, self.record)

    def holds_the_gil(self) -> bool:
        """For long enough to be worth starting processes."""
        return self.base.settings.method == "tss" and self.total() > 3

    def check_fits(self, output: FilePath | None, workers: int) -> None:
        advice = "ask for fewer samples or replicates, or record less"
        # A replicate is in memory several times over: in its engine, and on its way out.
        if (need := 4 * workers * bytes_per_replicate(self.base, [*RECORDS, *self.record])) > memory():
            have = f"this computer has {memory() / 1e9:.0f} GB"
            raise InputError(
                f"the samples in progress would take {need / 1e9:,.1f} GB, and {have}; ask for fewer samples"
            )
        if output is None:
            room, where = memory() / 3, "of memory can be used; give an output file, or "
        else:
            room, where = shutil.disk_usage(Path(os.path.realpath(output)).parent).free, "of the disk is free; "
        if self.size() > room:
            raise InputError(
                f"the run would take {self.size() / 1e9:,.3g} GB, and {room / 1e9:,.3g} GB {where}{advice}"
            )


def read_record(record: str | Iterable[str] | None) -> list[str]:
    if record is None:
        return list(RECORDS)
    if not isinstance(record, Iterable):
        raise InputError(f"record: expected names, such as 'all,events', but found {record!r}")
    names = [name.strip() for name in record.split(",")] if isinstance(record, str) else list(record)
    for name in names:
        if name not in (known := [*RECORDS, *ON_REQUEST, "all", "none"]):
            raise unknown("thing to record", name, known)
    return [name for name in (*RECORDS, *ON_REQUEST) if name in names or ("all" in names and name in RECORDS)]


def check_times(model: Model) -> None:
    if model.settings.until is None:
        raise InputError("no end time: give --until, or `until` under [run] in the model")
    model.check_tables_cover(model.settings.until)
    if (changes := changes_per_time(model) * model.settings.until) > MOST_CHANGES:
        raise InputError(
            f"the drivers and interventions would change about {changes:.0e} times in a replicate, and an engine stops "
            "at each; let them change more slowly, or put their mean in their place"
        )
    if model.settings.samples == 1 and model.settings.until > 0:
        raise InputError("samples: must be at least 2, for the start and the end")


def written_out(model: Model, method: str) -> Model:
    """With every setting that shapes the result in its description, and a seed drawn if it has none."""
    run = {key: value for key, value in model.settings.entries().items() if key != "workers"}
    # The seed is text, since TOML and netCDF hold only 64 bits.
    run |= {"method": method, "seed": str(run.get("seed", secrets.randbits(SEED_BITS)))}
    return model.with_run(run)


def resolved(model: Model) -> Model:
    """Ready for an engine."""
    check_times(model)
    return written_out(model, choose_method(model)[0])
