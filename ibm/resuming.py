"""Going on with an unfinished run, or extending a finished one."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from ibm import sweeps
from ibm.assembly import STATES
from ibm.errors import InputError
from ibm.journal import refuse_differences
from ibm.ledger import Ledger
from ibm.pieces import Piece
from ibm.results import bytes_per_replicate
from ibm.storage import NETCDF, FilePath, open_run
from ibm.study import Study, written_out
from ibm.version import VERSION

MAY_GROW = ("until", "samples", "replicates")


def continued(earlier: Study, asked: Study, samples_given: bool, is_finished: bool) -> Study:
    """The earlier study with the length and replicates that are now asked for, if all else is the same."""
    if earlier.version != VERSION:
        raise InputError(
            f"cannot resume the work of traitleap {earlier.version}, since a seed's paths hold within one release; "
            "install that release, or start afresh"
        )
    old, new = earlier.base.settings, asked.base.settings
    if new.method in ("auto", earlier.requested, old.method):
        new = replace(new, method=old.method)
    new = replace(new, seed=old.seed) if new.seed is None else new
    before, now = (_description(study, settings) for study, settings in ((earlier, old), (asked, new)))
    refuse_differences(before, now)
    assert old.until is not None
    until, samples = old.until if new.until is None else new.until, new.samples if samples_given else old.samples
    if until < old.until or new.replicates < old.replicates:
        raise InputError(f"cannot resume with less than before: until {old.until:g}, and {old.replicates} replicates")
    if until > old.until:
        if not is_finished or not old.until:
            raise InputError(
                f"finish the run until {old.until:g} first, and then extend it"
                if old.until
                else "a run until 0 has no spacing of samples to keep"
            )
        spacing = Fraction(repr(old.until)) / (old.samples - 1)
        if (steps := Fraction(repr(until)) / spacing).denominator != 1:
            raise InputError(f"the samples are {float(spacing):.12g} apart, so until must be a multiple of that")
        samples = samples if samples_given else int(steps) + 1
    if (samples - 1) * Fraction(repr(old.until)) != (old.samples - 1) * Fraction(repr(until)):
        raise InputError(f"the samples must keep their spacing: there were {old.samples} until {old.until:g}")
    base = earlier.base.revised({}, {"until": until, "samples": samples, "replicates": new.replicates})
    return replace(earlier, base=written_out(base, old.method))


def _description(study: Study, settings: Any) -> dict[str, Any]:
    run = {key: value for key, value in vars(settings).items() if key not in (*MAY_GROW, "workers")}
    tables = {key: value for key, value in study.base.to_dict().items() if key not in ("name", "description")}
    sweep = [f"{name}={values}" for name, values in study.grid.items()]
    return tables | {"run": run, "sweep": sweep, "record": study.record, "cell": study.origin}


class Earlier:
    """The stored run that is being extended. It stays in place until its successor is whole."""

    def __init__(self, path: FilePath, study: Study) -> None:
        self.path, self.study, self.run = path, study, open_run(path)
        self.samples, self.shape = self.run.sizes["time"], tuple(map(len, study.grid.values()))
        self.is_shorter = self.samples < study.base.settings.samples
        self.rows = {int(replicate): row for row, replicate in enumerate(self.run.replicate.values)}

    def _cell(self, cell: int) -> xr.Dataset:
        places = zip(sweeps.dimensions(self.run).values(), np.unravel_index(cell, self.shape), strict=True)
        return self.run.isel(dict(places))

    def hand_over(self, ledger: Ledger) -> None:
        """Its replicates are finished pieces, or if it is shorter its end states are checkpoints."""
        for cell, replicate, state in self._end_states():
            (ledger.pause if self.is_shorter else ledger.add_end_state)(cell, replicate, state)
        most = max(int(3e7 / bytes_per_replicate(self.study.base, self.study.record)), 1)
        for cell in range(0 if self.is_shorter else len(ledger.paused)):
            own = self._cell(cell)
            finished = own.replicate.values[own.stop_reason.values != sweeps.PADDING["U"]]
            for _, run in itertools.groupby(enumerate(finished), lambda pair: (pair[1] - pair[0], pair[0] // most)):
                numbers = [int(replicate) for _, replicate in run]
                part = own.isel(replicate=slice(self.rows[numbers[0]], self.rows[numbers[-1]] + 1))
                variables = {str(k): _plain(x.values) for k, x in part.data_vars.items() if "replicate" in x.dims}
                ledger.add(cell, range(numbers[0], numbers[-1] + 1), variables)

    def complete(self, piece: Piece) -> None:
        """Put the earlier samples in front. A replicate that was run again must have taken the same course."""
        numbers = [replicate for replicate in piece.finished if replicate in self.rows and self.is_shorter]
        if not numbers:
            return
        own, rows = (
            self._cell(piece.cell).isel(replicate=[self.rows[x] for x in numbers]),
            np.subtract(numbers, piece.finished.start),
        )
        if piece.first_sample:
            for name in (name for name in piece.variables if "time" in own[name].dims):
                piece.variables[name] = np.array(piece.variables[name])
                piece.variables[name][0, : self.samples] = own[name].values[0]
        compared = own.stop_reason.values != sweeps.PADDING["U"]
        if not np.array_equal(piece.variables["count"][rows[compared], : self.samples], own["count"].values[compared]):
            raise InputError(f"cannot extend {self.path}: its replicates take another course on this computer")

    def _end_states(self) -> Iterator[tuple[int, int, bytes]]:
        with NETCDF, netCDF4.Dataset(self.path) as file:
            file.set_auto_mask(False)
            for cell, replicate, start, stop in file[STATES]["index"][:].tolist() if STATES in file.groups else ():
                yield cell, replicate, file[STATES]["data"][start:stop].tobytes()


def _plain(values: Any) -> Any:
    return values.astype(str) if values.dtype.kind in "OT" else values
