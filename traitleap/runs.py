"""The commands `run` and `plot`."""

from pathlib import Path
from typing import Any

import click

import analysis
import deterministic
import ibm
from ibm.storage import unused_path
from traitleap import options


def _sweep(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    sweep: dict[str, str] = {}
    for text in texts:
        name, values = options.split_assignment("--sweep", text, "beta=10:20:5")
        if name in sweep:
            raise ibm.InputError(f"--sweep {name} is given twice; put all its values in one list")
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
    help="Beyond counts and trait means: distribution,patches,substitutions,state or none [all].",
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
    from ibm.sources import is_resumable, read

    source: Any = model
    if settings["resume"] and is_resumable(model):
        path = Path(output or model)
    else:
        source = read(model)
        name = source.name if isinstance(source, ibm.Model) else source.attrs["model_name"]
        path = options.result_path(output, model, name, settings["resume"])
    try:
        result = deterministic.simulate(source, changes, output=path, progress=True, **settings)
    except ibm.Interrupted as interruption:
        _keep(interruption.finished, path)
        raise
    summary = analysis.summarise(result)
    if as_json:
        options.print_json(summary | {"output": path})
    else:
        click.echo("\n".join(_lines(summary)) + f"\nwrote {path}")


def _keep(finished: Any, path: Path) -> None:
    click.echo(f"interrupted; to go on: traitleap run {path} --resume", err=True)
    if finished is None or not finished.sizes["replicate"]:
        return
    partial = unused_path(path.with_suffix(".partial.nc"))
    ibm.save(finished, partial)
    done = [cell.sizes["replicate"] for _, cell in ibm.cells(finished)]
    click.echo(
        f"{sum(done)} of {len(done) * finished.attrs['replicates']} replicates are in {partial}. "
        "Short replicates finish first, so they may not be a fair sample",
        err=True,
    )


def _lines(summary: dict[str, Any]) -> list[str]:
    from ibm.sweeps import label as cell_label

    if "cells" in summary:
        return [
            line
            for cell in summary["cells"]
            for line in (cell_label(cell["values"]), *(f"  {x}" for x in _lines(cell)))
        ]
    n = summary["replicates"]
    lines = [
        f"{summary['model']}: {n} replicate{'s' * (n != 1)} at size {summary['size']:g} until {summary['until']:g}, "
        f"seed {summary['seed']}",
        f"method: {summary['method']} ({summary['method_reason']}); {summary['events']:.3g} events in all",
    ]
    for name, species in summary["species"].items():
        if species["extinct"]:
            lines.append(
                f"{name}: extinct in {species['extinct']} of {n}, at t = {_spread(species['extinction_time'])}"
            )
            lines += [f"  {label} at collapse: {_spread(x)}" for label, x in species["traits_at_collapse"].items() if x]
        if species["alive"]:
            lines.append(f"{name}: alive in {species['alive']} of {n}, at density {_spread(species['final_density'])}")
            lines += [f"  {label} at the end: {_spread(x)}" for label, x in species["final_traits"].items()]
    return lines


def _spread(values: dict[str, float]) -> str:
    if values["min"] == values["max"]:
        return f"{values['mean']:.4g}"
    return f"{values['mean']:.4g} (mean; from {values['min']:.4g} to {values['max']:.4g})"


@click.command()
@click.argument("file")
@click.option("--replicate", type=int, help="Whose trait distribution to show [the first].")
@options.output("The figure: .png, .pdf or .svg [FILE with .png].")
def plot(file: str, replicate: int | None, output: str | None) -> None:
    """Draw a run's densities, trait means and trait distributions."""
    path = output or Path(file).with_suffix(".png")
    analysis.plot_run(file, path, replicate=replicate)
    click.echo(f"wrote {path}")
