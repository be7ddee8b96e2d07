"""The commands `export` and `genealogy`."""

import importlib
from pathlib import Path

import click

import traitleap as tl
from ibm.files import checked_kind, open_result
from ibm.progress import working
from traitleap.cli import options, outputs

whose = options.together(
    click.option("--species", help="Whose genealogy [the only one that was followed]."),
    click.option("--replicate", type=int, help="Of the genealogy [the first in which the species lives to the end]."),
)


@click.command()
@click.argument("file")
@click.option(
    "-o",
    "--output",
    multiple=True,
    metavar="FILE",
    help="A table (.csv, .parquet), the figure (.png, .svg, .pdf) or the genealogy (.nwk, .trees). Repeatable.",
)
@click.option("--table", metavar="NAME", help="Which table [the main one; for a run, densities and mean traits].")
@whose
def export(file: str, output: tuple[str, ...], table: str | None, species: str | None, replicate: int | None) -> None:
    """Write a stored result as a table, a figure or a tree. Without -o, list its tables."""
    catalogue = importlib.import_module("traitleap._analysis.tables.catalogue")
    kinds = {name: checked_kind(name) for name in output}
    if table is not None and "table" not in kinds.values():
        raise tl.InputError(f"--table needs a file to write, as in: -o {table}.csv")
    if (species, replicate) != (None, None) and "genealogy" not in kinds.values():
        raise tl.InputError("--species and --replicate choose a genealogy; a table holds all, to filter afterwards")
    for name in output:
        outputs.check_output(name, file)
    result = open_result(file)
    names, chosen = catalogue.table_names(result), catalogue.chosen_table(result, table)
    for name, kind in kinds.items():
        with working(name):
            if kind == "genealogy":
                tl.export(tl.genealogy(file, species=species, replicate=replicate), name)
            else:
                tl.export(result, name, table=chosen if kind == "table" else None)
        click.echo(f"wrote {name}" + f", the table {chosen}" * (kind == "table"))
    if not output:
        click.echo(f"{file} has the tables: {', '.join(names)}")
        click.echo(f"To write one: traitleap export {file} --table {names[0]} -o {names[0]}.csv")
    elif table is None and "table" in kinds.values() and names[1:]:
        click.echo(f"other tables, for --table: {', '.join(names[1:])}")


@click.command()
@click.argument("file")
@whose
@click.option(
    "-o",
    "--output",
    multiple=True,
    metavar="FILE",
    help="Newick (.nwk), a tskit tree sequence (.trees), a table of the leaves (.csv, .parquet) or a figure. "
    "Repeatable [FILE with -genealogy.nwk and -genealogy.png].",
)
@options.as_json
def genealogy(file: str, species: str | None, replicate: int | None, output: tuple[str, ...], as_json: bool) -> None:
    """Export and draw who descends from whom, from a run with --record genealogy."""
    stem = Path(file).with_suffix("")
    names = output or (f"{stem}-genealogy.nwk", f"{stem}-genealogy.png")
    for name in names:
        checked_kind(name, ("genealogy", "table", "figure"))
        outputs.check_output(name, file)
    tree = tl.genealogy(file, species=species, replicate=replicate)
    for name in names:
        tl.export(tree, name)
    if as_json:
        options.print_json(tree.to_dict() | {"output": names})
    else:
        click.echo(f"{tree}\nwrote {', '.join(names)}")
