"""The command `basin`."""

from typing import Any

import click

import analysis
from traitleap import options


@click.command()
@options.model
@options.over
@options.species
@click.option("--replicates", metavar="N", default="0", help="Simulations at each grid point [none].")
@click.option("--threshold", metavar="DENSITY", default="0", help="A simulation that ends at or below it is lost [0].")
@options.engine
@options.scheduler
@options.output("The result, or its figure [in runs/].")
@options.as_json
def basin(
    model: str, changes: dict[str, Any], size: str | None, output: str | None, as_json: bool, **settings: Any
) -> None:
    """Map the starting points from which a species dies out, with and without evolution.

    Give --over twice, each a population or trait: NAME=FROM:TO, or NAME=FROM:TO:POINTS.
    """
    loaded = options.loaded(model, changes, size)
    paths = options.files(model, f"{loaded.name}-basin", output)
    found = analysis.basin(loaded, progress=True, **settings)
    areas = found.to_dict()
    lines = [f"area from which {areas['species']} dies out, of {areas['total_area']:g}:"]
    cases = {"_without_evolution": "without evolution"} | (
        {"": f"with evolution ({areas['dynamics']})"} if areas["dynamics"] else {}
    )
    for suffix, words in cases.items():
        area, error, undecided = (areas[key + suffix] for key in ("extinction_area", "area_error", "undecided_area"))
        lines.append(
            f"  {words}: {area:.4g} (grid error about {error:.1g})"
            + f"; {undecided:.3g} is undecided" * (undecided > 0)
        )
    if "simulated_area" in areas:
        error = areas["simulated_area_standard_error"]
        lines.append(f"  simulated: {areas['simulated_area']:.4g} (standard error {error:.2g}), seed {areas['seed']}")
    options.deliver(found, analysis.plot_basin, paths, areas if as_json else lines, as_json)
