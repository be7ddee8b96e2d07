"""The commands `compare` and `demo`."""

import importlib
from pathlib import Path

import click

import traitleap as tl
from ibm.files import check_writable, unused_path
from ibm.progress import working
from traitleap.cli import options, outputs


@click.command()
@click.argument("file")
@click.option("--dynamics", metavar="NAME", help="canonical, lande or distribution [canonical, for clonal mutants].")
@options.outputs("beside FILE")
@options.as_json
def compare(file: str, dynamics: str | None, output: tuple[str, ...], as_json: bool) -> None:
    """Say whether a stored ensemble agrees with the theory, and if not, why."""
    names, reports = output or (str(unused_path(outputs.beside(file, "compare"))),), []
    for k, (values, run) in enumerate(tl.cells(file)):
        own = [str(Path(name).with_stem(f"{Path(name).stem}-{k}")) for name in names] if values else names
        paths = outputs.planned(file, "compare", own)
        with working(f"{run.attrs['model_name']}: the theory"):
            comparison = tl.compare(run, dynamics=dynamics)
        reports.append(comparison.to_dict() | ({"at": values} if values else {}))
        if not as_json:
            click.echo("\n".join([*(f"at {name} = {value}" for name, value in values.items()), str(comparison)]))
        outputs.write(comparison, paths, as_json)
    if as_json:
        options.print_json(reports if values else reports[0])


@click.command()
@click.argument("name", type=click.Choice(tl.DEMOS))
@click.option("--short", is_flag=True, help="Only the first part of the suicide demo.")
@click.option("-o", "--output", default="runs", metavar="FOLDER", help="For the runs and the figure [runs].")
def demo(name: str, short: bool, output: str) -> None:
    """Compute a showcase afresh. Each is a short script in analysis/demos, to copy."""
    if short and name != "suicide":
        raise tl.InputError("only the suicide demo has a short form")
    check_writable(Path(output) / f"{name}.png")
    script = importlib.import_module(f"traitleap._analysis.demos.{name}")
    (script.short if short else script.main)(Path(output))
