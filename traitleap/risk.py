"""The commands `extinction` and `survival`."""

from pathlib import Path
from typing import Any

import click

import analysis
import ibm
from ibm.storage import unused_path
from traitleap import options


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
    found = analysis.extinction(model, changes, progress=True, **settings)
    if as_json:
        options.print_json(found)
        return
    what = f"probability that {found['species']} dies out by t = {found['until']:g}, at size {found['size']:g}"
    if found["probability"] is None:
        click.echo(f"{what}: below {found['high']:.3g} (95% upper bound; no extinction was counted)")
    else:
        click.echo(f"{what}: {found['probability']:.3g} (95% interval {found['low']:.3g} to {found['high']:.3g})")
    click.echo(f"{found['method']}, {found['trials']:,} trials on the {found['engine']} engine, seed {found['seed']}")
    if found["stopped_by"] != "rel_error":
        click.echo(f"stopped short of the error target ({found['stopped_by']}); this is the estimate so far")


@click.command()
@click.argument("file")
@options.species
@options.output("The result, or its figure [beside FILE].")
@options.as_json
def survival(file: str, species: str | None, output: str | None, as_json: bool) -> None:
    """Survival curves, extinction probabilities and mean times, from a stored ensemble or sweep."""
    found = analysis.survival(file, species)
    paths = options.files(
        file, "survival", output or str(unused_path(Path(file).with_name(f"{Path(file).stem}-survival.nc")))
    )
    table = found.drop_dims("time")
    rows: Any = (
        table.to_dataframe().reset_index().to_dict("records")
        if table.dims
        else [{k: v.item() for k, v in table.items()}]
    )
    if as_json:
        options.print_json(rows if table.dims else rows[0])
    for row in [] if as_json else rows:
        cell = "".join(f"{name} = {row[name]:g}: " for name in table.dims)
        lost = f"extinct in {row['replicates'] - row['censored']} of {row['replicates']}"
        mean = "{mean_time:.4g} ({mean_time_low:.4g} to {mean_time_high:.4g})".format_map(row)
        chance = f"probability {row['low']:.3g} to {row['high']:.3g}"
        click.echo(f"{cell}{lost}, {chance}; {'restricted ' * bool(row['censored'])}mean time {mean}")
    ibm.save(found, paths[0])
    analysis.plot_survival(found, paths[1])
    click.echo(f"wrote {paths[0]} and {paths[1]}", err=as_json)
