"""The files that a command writes: their names, checked before any work is done, and their writing."""

import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import click

import traitleap as tl
from ibm.files import Kind, check_result_path, check_writable, checked_kind, may_be_netcdf, unused_path
from ibm.progress import working
from traitleap import InputError
from traitleap.cli.options import show

USUAL: tuple[Kind, ...] = ("netCDF", "table", "figure")


class Outputs(NamedTuple):
    """The netCDF file is always written, and first, so that no work is lost if another format fails."""

    stored: Path
    exported: list[Path]

    def export(self, result: Any) -> None:
        for path in self.exported:
            try:
                with working(str(path)):
                    tl.export(result, path)
            except InputError as error:
                raise InputError(f"{error}. The result itself is safe in {self.stored}") from None

    def __str__(self) -> str:
        *first, last = map(str, (self.stored, *self.exported))
        return f"{', '.join(first)} and {last}" if first else last


def planned(
    source: str,
    default: str | Path,
    names: Sequence[str],
    possible: Collection[Kind] = USUAL,
    *,
    draws: bool = True,
    resume: bool = False,
) -> Outputs:
    """From the `names` after -o. A netCDF file that was not named replaces nothing.

    It lies beside the first name, or else at `default`; text there stands for a name in runs/. A command that `draws`
    adds its figure, unless some other format was asked for.
    """
    stored, exported = None, []
    for name in dict.fromkeys(names):
        if may_be_netcdf(name) and stored is None:
            stored = name
        else:
            checked_kind(name, possible)
            exported.append(name)
        check_output(name, source)
    if stored is None:
        if isinstance(default, str):
            default = Path("runs") / (re.sub(r"[^\w-]+", "-", default) + ".nc")
        first = Path(names[0]).with_suffix(".nc") if names else default
        stored = str(_to_resume(first, bool(names)) if resume else unused_path(first))
    check_result_path(stored)
    if draws and not exported:
        check_writable(figure := str(Path(stored).with_suffix(".png")))
        exported.append(figure)
    return Outputs(Path(stored), list(map(Path, exported)))


def check_output(name: str, source: str) -> None:
    if os.path.exists(source) and os.path.exists(name) and os.path.samefile(name, source):
        raise InputError(f"cannot write {name}: it is the input; choose another name")
    check_writable(name)


def beside(file: str, word: str) -> Path:
    return Path(file).with_name(f"{Path(file).stem}-{word}.nc")


def _to_resume(first: Path, is_named: bool) -> Path:
    """The one of its numbered names whose work is unfinished. Without any, a named one is begun or extended."""
    pattern = re.compile(rf"{re.escape(first.stem)}(-[0-9]+)?\.nc\.unfinished")
    found = [path.with_suffix("") for path in sorted(first.parent.glob("*")) if pattern.fullmatch(path.name)]
    if is_named and not found:
        return first
    if len(found) != 1:
        there = f"{' and '.join(map(str, found))} are" if found else "nothing of that name in runs/ is"
        raise InputError(f"say with -o which .nc file to resume: {there} unfinished")
    return found[0]


def write(result: Any, outputs: Outputs, as_json: bool) -> None:
    tl.save(result, outputs.stored)
    outputs.export(result)
    click.echo(f"wrote {outputs}", err=as_json)


def deliver(result: Any, outputs: Outputs, as_json: bool, facts: Any = None) -> None:
    show(result, as_json, facts)
    write(result, outputs, as_json)
