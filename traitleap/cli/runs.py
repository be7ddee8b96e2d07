"""The commands `run`, `plot` and `genealogy`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import traitleap as tl
from ibm.files import FIGURE_FORMATS, replacing, unused_path
from traitleap.cli import options


def _sweep(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    sweep: dict[str, str] = {}
    for text in texts:
        name, values = options.split_assignment("--sweep", text, "beta=10:20:5")
        if name in sweep:
            raise tl.InputError(f"--sweep {name} is given twice; put all its values in one list")
        sweep[name] = values
    return sweep


@click.command()
@options.model
@options.engine
@click.option("--samples", metavar="N", help="Evenly spaced times from 0 to the end [201].")
@click.option("--replicates", metavar="N", help="Independent runs [1].")
@click.option(
    "--sweep",
    multiple=True,
    metavar="NAME=VALUES",
    callback=_sweep,
    help="Run each value of size or of a --set name: beta=10:20:5 (from:to:n) or size=1e3,1e4. Repeatable.",
)
@click.option(
    "--record",
    metavar="NAMES",
    help="Beyond counts and trait means: distribution,patches,substitutions,state (together: all, the default), "
    "individuals,morphs,genealogy,events, or none.",
)
@options.resume
@options.scheduler
@options.output("The run file [runs/NAME.nc].")
@options.as_json
def run(model: str, changes: dict[str, Any], output: str | None, as_json: bool, **settings: Any) -> None:
    """Simulate an ensemble, and write it to a netCDF file.

    Settings that are left out come from the model's [run] table. A run file as MODEL repeats that run; with
    --resume it is finished, or extended to a later --until or more --replicates.
    """
    from ibm.files import is_resumable, read

    source: Any = model
    if settings["resume"] and is_resumable(model):
        path = Path(output or model)
    else:
        source = read(model)
        name = source.name if isinstance(source, tl.Model) else source.attrs["model_name"]
        path = options.result_path(output, model, name, settings["resume"])
    try:
        result = tl.simulate(source, changes, output=path, progress=True, **settings)
    except tl.Interrupted as interruption:
        _keep(interruption.finished, path)
        raise
    summary = tl.summarise(result)
    if as_json:
        options.print_json(summary | {"output": path})
    else:
        click.echo(f"{summary}\nwrote {path}")


def _keep(finished: Any, path: Path) -> None:
    click.echo(f"interrupted; to go on: traitleap run {path} --resume", err=True)
    if finished is None or not finished.sizes["replicate"]:
        return
    partial = unused_path(path.with_suffix(".partial.nc"))
    tl.save(finished, partial)
    done = [cell.sizes["replicate"] for _, cell in tl.cells(finished)]
    click.echo(
        f"{sum(done)} of {len(done) * finished.attrs['replicates']} replicates are in {partial}. "
        "Short replicates finish first, so they may not be a fair sample",
        err=True,
    )


@click.command()
@click.argument("file")
@click.option("--replicate", type=int, help="Whose trait distribution to show [the first].")
@options.output("The figure: .png, .pdf or .svg [FILE with .png].")
def plot(file: str, replicate: int | None, output: str | None) -> None:
    """Draw a run's densities, trait means and trait distributions."""
    path = output or Path(file).with_suffix(".png")
    tl.plot_run(file, path, replicate=replicate)
    click.echo(f"wrote {path}")


_EXPORTS: dict[str, Callable[[Any, Path], object]] = {
    ".nwk": lambda tree, path: path.write_text(tree.to_newick()),
    ".trees": lambda tree, path: tree.to_tskit().dump(path),
    ".csv": lambda tree, path: tree.leaves.to_csv(path),
}


@click.command()
@click.argument("file")
@click.option("--species", help="Whose genealogy [the only one that was followed].")
@click.option("--replicate", type=int, help="[the first in which the species is alive at the end]")
@click.option(
    "-o",
    "--output",
    multiple=True,
    metavar="FILE",
    help="Newick (.nwk), a tskit tree sequence (.trees), a table of the leaves (.csv) or a figure. Repeatable "
    "[FILE with -genealogy.nwk and -genealogy.png].",
)
@options.as_json
def genealogy(file: str, species: str | None, replicate: int | None, output: tuple[str, ...], as_json: bool) -> None:
    """Export and draw who descends from whom, from a run with --record genealogy."""
    stem = Path(file).with_suffix("")
    paths = [Path(path) for path in output or (f"{stem}-genealogy.nwk", f"{stem}-genealogy.png")]
    for path in paths:
        if path.suffix.lower() not in (endings := (*_EXPORTS, *FIGURE_FORMATS)):
            raise tl.InputError(f"cannot write {path}: the name must end in one of {', '.join(endings)}")
    tree = tl.genealogy(file, species=species, replicate=replicate)
    for path in paths:
        if export := _EXPORTS.get(path.suffix.lower()):
            with replacing(path) as draft:
                export(tree, draft)
        else:
            tree.plot(path)
    if as_json:
        options.print_json(tree.to_dict() | {"output": paths})
    else:
        click.echo(f"{tree}\nwrote {', '.join(map(str, paths))}")
