"""From a run's finished pieces to its dataset, or piece by piece to its file."""

import json
import math
from collections.abc import Sequence
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from ibm.ensembles.saved_replicates import Entry, SavedReplicates
from ibm.ensembles.study import Study
from ibm.files import sweeps
from ibm.files.attributes import coordinates, labels, provenance
from ibm.files.label_attributes import label_attributes, label_variables, swept_attributes, time_attributes
from ibm.files.records import event_names
from ibm.files.run_variables import DESCRIPTIONS, METHOD_CHANGES, RELEASES, Results
from ibm.files.storage import FilePath, writing
from ibm.files.sweeps import RAGGED
from ibm.language.model import Model
from ibm.version import VERSION

CHUNK_BYTES = 1e6
STATES = "end_states"  # a group of the file, which xarray passes over


class RunDataset:
    """A replicate is included if it is finished in some cell."""

    def __init__(self, study: Study, models: Sequence[Model], saved: SavedReplicates) -> None:
        self.study, self.models, self.saved = study, models, saved
        self.blank = Results(study.base, 0, study.record).variables()
        included = np.zeros(study.base.settings.replicates, bool)
        for entry in saved.entries:
            included[entry.start : entry.stop] = True
        self.replicates = np.flatnonzero(included)
        self.named = sweeps.dimension_names(study.grid, {*self.blank, *(d for x, _ in self.blank.values() for d in x)})
        self.leading, self.cells = tuple(self.named.values()), tuple(map(len, study.grid.values()))
        self.widest = {"substitution": max((entry.substitutions for entry in saved.entries), default=0)}
        ragged = {dimension: name for dimension, name in RAGGED.items() if name in self.blank}
        for variables in map(saved.variables, saved.entries if ragged else ()):
            for dimension, name in ragged.items():
                length = variables[name].shape[self.blank[name][0].index(dimension)]
                self.widest[dimension] = max(self.widest.get(dimension, 0), length)

    def size(self) -> int:
        """In bytes, uncompressed."""
        return sum(math.prod(self._shape(name)) * blank.itemsize for name, (_, blank) in self.blank.items())

    def dataset(self) -> xr.Dataset:
        arrays = {name: self._padded(name) for name in self.blank}
        self._fill(arrays)
        return self._with(arrays)

    def write(self, path: FilePath, whole: xr.Dataset | None) -> None:
        """Without the `whole` dataset, the samples go straight from the journal to the file."""
        large = [name for name, (own, _) in self.blank.items() if {"time", *RAGGED} & set(own)]
        streamed = [] if whole else [name for name in large if all(self._shape(name))]
        if whole is None:
            self._fill(arrays := {name: self._padded(name) for name in self.blank if name not in streamed})
            whole = self._with(arrays)
        with writing(whole, path) as draft, netCDF4.Dataset(draft, "a") as file:
            self._fill({name: self._create(file, name) for name in streamed})
            self._write_end_states(file)

    def _shape(self, name: str) -> tuple[int, ...]:
        dimensions, blank = self.blank[name]
        own = (self.widest.get(d, n) for d, n in zip(dimensions[1:], blank.shape[1:], strict=True))
        return (*self.cells, len(self.replicates), *own)

    def _padded(self, name: str) -> Any:
        kind = self.blank[name][1].dtype
        return np.full(self._shape(name), sweeps.PADDING[kind.kind], kind)

    def _create(self, file: Any, name: str) -> Any:
        (dimensions, blank), shape = self.blank[name], self._shape(name)[len(self.cells) :]
        for dimension, length in zip(dimensions, shape, strict=True):
            if dimension not in file.dimensions:
                file.createDimension(dimension, length)
        samples = max(int(CHUNK_BYTES / (blank.itemsize * math.prod(shape[2:]))), 1)
        chunk = (
            *(1 for _ in self.cells),
            min(max(samples // shape[1], 1), shape[0]),
            min(samples, shape[1]),
            *shape[2:],
        )
        options: Any = {"zlib": True, "complevel": 1, "fill_value": np.nan if blank.dtype.kind == "f" else None}
        variable = file.createVariable(name, blank.dtype, (*self.leading, *dimensions), chunksizes=chunk, **options)
        variable.setncatts(label_attributes(self.study.base, name, DESCRIPTIONS[name]))
        return variable

    def _rows(self, entry: Entry) -> tuple[Any, ...]:
        row = int(np.searchsorted(self.replicates, entry.start))
        return (*np.unravel_index(entry.cell, self.cells), slice(row, row + entry.stop - entry.start))

    def _fill(self, targets: dict[str, Any]) -> None:
        for entry in sorted(self.saved.entries) if targets else ():
            variables, where = self.saved.variables(entry), self._rows(entry)
            for name, target in targets.items():
                if name in variables or name != METHOD_CHANGES:  # a stored run without changes lacks that
                    values, shape = variables[name], (entry.stop - entry.start, *target.shape[len(where) :])
                    if values.shape != shape:  # a file's own padding is not ours
                        missing = [(0, n) for n in np.subtract(shape, values.shape)]
                        values = np.pad(values, missing, constant_values=sweeps.PADDING[values.dtype.kind])
                    target[where] = values

    def _write_end_states(self, file: Any) -> None:
        data, index = None, []
        for cell, replicate, state in self.saved.end_states():
            if data is None:
                file.createGroup(STATES).createDimension("byte", None)
                data = file[STATES].createVariable("data", "u1", ("byte",), chunksizes=(2**14,))
            index.append((cell, replicate, len(data), len(data) + len(state)))
            data[index[-1][2] : index[-1][3]] = np.frombuffer(state, np.uint8)
        if index:
            for dimension, length in (("state", len(index)), ("field", 4)):
                file[STATES].createDimension(dimension, length)
            file[STATES].createVariable("index", "i8", ("state", "field"))[:] = index

    def _releases(self) -> dict[str, Any]:
        """Which release made which replicate, if they are not all this one's."""
        made = {entry: self.saved.release_of(entry) for entry in self.saved.entries}
        if set(made.values()) <= {VERSION}:
            return {}
        releases = np.full((*self.cells, len(self.replicates)), "", object)
        for entry, release in made.items():
            releases[self._rows(entry)] = release
        return {RELEASES: ((*self.leading, "replicate"), releases.astype(str), {"long_name": DESCRIPTIONS[RELEASES]})}

    def _with(self, arrays: dict[str, Any]) -> xr.Dataset:
        study, base = self.study, self.study.base
        variables: dict[str, Any] = {
            name: ((*self.leading, *self.blank[name][0]), values, label_attributes(base, name, DESCRIPTIONS[name]))
            for name, values in arrays.items()
            if name != METHOD_CHANGES or np.isfinite(values).any()
        }
        variables |= self._releases() | label_variables(base)
        axes: dict[str, Any] = {
            own: (own, study.grid[name], swept_attributes(base, name)) for name, own in self.named.items()
        }
        axes |= coordinates(base)
        axes["replicate"] = self.replicates
        axes["time"] = ("time", base.settings.times(), time_attributes(base))
        axes["species"] = labels([species.name for species in base.species])
        if "event_count" in self.blank:
            axes["event"] = labels(event_names(base))
        if base.drivers:
            axes["name"] = labels([driver.name for driver in base.drivers])
        if "patch_density" in self.blank:
            axes["patch"] = labels(list(base.landscape.patches))
        attributes = provenance(base if study.grid else self.models[0], "run")
        attributes |= {key: value for key, value in vars(base.settings).items() if key not in ("workers", "listed")}
        attributes |= {"seed": str(base.settings.seed), "method_requested": study.requested}
        if study.may_change_method:
            attributes["method_may_change"] = 1
        attributes["record"] = " ".join(study.record)
        attributes["complete"] = int(self.saved.finished == len(self.models) * base.settings.replicates)
        for name, column in zip(("method", "method_reason"), zip(*study.methods, strict=True), strict=True):
            attributes[name] = column[0] if len(set(column)) == 1 else "by cell"
            if study.grid:
                variables[f"cell_{name}"] = (self.leading, labels(column).reshape(self.cells))
        if study.grid:
            attributes["sweep"] = json.dumps(self.named)
        if study.origin:
            attributes["cell"] = json.dumps(study.origin)
        if "size" in study.grid:
            del attributes["size"]
        return xr.Dataset(variables, axes, attributes)
