"""The commands `extinction` and `survival`."""

from typing import Any

import click

import traitleap as tl
from traitleap.cli import options, outputs


@click.command()
@options.model
@click.option(
    "--species",
    metavar="NAMES",
    help='Whose extinction counts: a species, state, patch, or sum such as "host.I+vector.I" [the one with traits].',
)
@click.option("--rel-error", metavar="NUMBER", default="0.1", help="The relative standard error to reach [0.1].")
@click.option("--budget", metavar="SECONDS", default="300", help="Stop then, with the estimate so far [300].")
@click.option("--threshold", metavar="DENSITY", default="0", help="At or below it, they count as extinct [0].")
@click.option("--estimator", metavar="NAME", default="auto", help="auto (the default), plain or splitting.")
@click.option(
    "--measure", metavar="EXPRESSION", help="What guides splitting; it falls towards extinction [the density]."
)
@options.engine
@options.scheduler
@options.outputs("nothing is written", "or a table (.csv, .parquet)")
@options.as_json
def extinction(model: str, changes: dict[str, Any], output: tuple[str, ...], as_json: bool, **settings: Any) -> None:
    """Estimate the probability of extinction by a given time, however small."""
    paths = outputs.planned(model, "extinction", output, ("netCDF", "table"), draws=False) if output else None
    options.show(found := tl.extinction(model, changes, progress=True, **settings), as_json)
    if paths:
        outputs.write(found, paths, as_json)


@click.command()
@click.argument("file")
@click.option("--species", metavar="NAMES", help="Only this species, state or sum of them [every species].")
@options.outputs("beside FILE")
@options.as_json
def survival(file: str, species: str | None, output: tuple[str, ...], as_json: bool) -> None:
    """Survival curves, extinction probabilities and mean times, from a stored ensemble or sweep."""
    run = tl.open_run(file)
    paths = outputs.planned(file, outputs.beside(file, "survival"), output)
    summary = tl.summarise(found := tl.survival(run, species))
    options.show(summary, as_json, summary.get("cells"))
    outputs.write(found, paths, as_json)
