"""The commands `extinction` and `survival`."""

from pathlib import Path
from typing import Any

import click

import traitleap as tl
from ibm.files import unused_path
from traitleap.cli import options


@click.command()
@options.model
@options.species
@click.option("--rel-error", metavar="NUMBER", default="0.1", help="The relative standard error to reach [0.1].")
@click.option("--budget", metavar="SECONDS", default="300", help="Stop then, with the estimate so far [300].")
@click.option("--threshold", metavar="DENSITY", default="0", help="At or below it, the species counts as extinct [0].")
@click.option("--estimator", metavar="NAME", default="auto", help="auto (the default), plain or splitting.")
@click.option(
    "--measure", metavar="EXPRESSION", help="What guides splitting; it falls towards extinction [the density]."
)
@options.engine
@options.scheduler
@options.as_json
def extinction(model: str, changes: dict[str, Any], as_json: bool, **settings: Any) -> None:
    """Estimate the probability of extinction by a given time, however small."""
    options.show(tl.extinction(model, changes, progress=True, **settings), as_json)


@click.command()
@click.argument("file")
@options.species
@options.output("The result, or its figure [beside FILE].")
@options.as_json
def survival(file: str, species: str | None, output: str | None, as_json: bool) -> None:
    """Survival curves, extinction probabilities and mean times, from a stored ensemble or sweep."""
    found = tl.survival(file, species)
    paths = options.files(
        file, "survival", output or str(unused_path(Path(file).with_name(f"{Path(file).stem}-survival.nc")))
    )
    summary = tl.summarise(found)
    options.show(summary, as_json, summary.get("cells"))
    options.write(found, paths, as_json)
