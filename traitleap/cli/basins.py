"""The command `basin`."""

from typing import Any

import click

import traitleap as tl
from traitleap.cli import options, outputs


@click.command()
@options.model
@options.over
@options.species
@click.option("--dynamics", metavar="NAME", help="canonical, lande or distribution [lande, if a trait has a variance].")
@click.option("--replicates", metavar="N", default="0", help="Simulations at each grid point [none].")
@click.option("--threshold", metavar="DENSITY", default="0", help="A simulation that ends at or below it is lost [0].")
@options.engine
@options.scheduler
@options.outputs("in runs/")
@options.as_json
def basin(
    model: str, changes: dict[str, Any], size: str | None, output: tuple[str, ...], as_json: bool, **settings: Any
) -> None:
    """Map the starting points from which a species dies out, with and without evolution.

    Give --over twice, each a population or trait: NAME=FROM:TO, or NAME=FROM:TO:POINTS.
    """
    loaded = options.loaded(model, changes, size)
    paths = outputs.planned(model, f"{loaded.name}-basin", output)
    found = tl.basin(loaded, progress=True, **settings)
    outputs.deliver(found, paths, as_json)
