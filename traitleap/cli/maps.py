"""The commands `map` and `critical`."""

from typing import Any

import click

import traitleap as tl
from ibm.files import unused_path
from ibm.progress import working
from traitleap.cli import options, outputs


@click.command("map")
@options.model
@options.over
@click.option(
    "--traits",
    multiple=True,
    metavar="NAME=FROM:TO",
    callback=options.ranges,
    help="The evolving trait's range [25 times its scale on either side].",
)
@click.option("--workers", metavar="N", help="Cores to use [all].")
@options.resume
@options.scheduler
@options.outputs("in runs/")
@options.as_json
def outcome_map(
    model: str, changes: dict[str, Any], size: str | None, output: tuple[str, ...], as_json: bool, **settings: Any
) -> None:
    """Map the courses of evolution over two ranges, each NAME=FROM:TO:POINTS."""
    loaded = options.loaded(model, {}, size)
    paths = outputs.planned(model, f"{loaded.name}-map", output, resume=settings["resume"])
    path = paths.stored
    try:
        found = tl.outcome_map(loaded, changes, output=path, progress=True, **settings)
    except tl.Interrupted as interruption:
        tl.save(interruption.finished.to_dataset(), partial := unused_path(path.with_suffix(".partial.nc")))
        click.echo(f"interrupted; the finished cells are in {partial}. To go on, add: --resume -o {path}", err=True)
        raise
    options.show(found, as_json)
    paths.export(found)
    click.echo(f"wrote {paths}", err=as_json)


@click.command()
@options.model
@click.option("--function", required=True, metavar="NAME", help="The event or environment entry that is left open.")
@click.option("--at", required=True, metavar="TRAIT=VALUE", help="Where suicide is to happen.")
@click.option("--values", metavar="FROM:TO", help="The function's values to search [up to 4 times the model's].")
@options.as_json
def critical(
    model: str, changes: dict[str, Any], size: str | None, function: str, at: str, values: str | None, as_json: bool
) -> None:
    """Find what a trade-off must look like for suicide at a trait value."""
    label, x = options.split_assignment("--at", at, "prey.c=2.1")
    loaded = options.loaded(model, changes, size)
    ends: Any = values and tuple(values.split(":"))
    with working(loaded.name):
        found = tl.critical(loaded, function=function, at={label: x}, values=ends)
    options.show(found, as_json)
