"""The commands `models` and `check`."""

import os
import textwrap
from pathlib import Path
from typing import Any

import click

import traitleap as tl
from ibm.errors import unknown
from ibm.files import kind_of, replacing
from traitleap.cli import options

TIMINGS = {"every": "every {every:g} from t = {time:g}", "rate": "at random, at rate {rate:g}", "when": "when {when}"}
INDENTED: dict[str, Any] = dict.fromkeys(("initial_indent", "subsequent_indent"), " " * 6)


@click.command()
@click.argument("name", required=False)
@options.output("Write the model to this new file.")
@options.as_json
def models(name: str | None, output: str | None, as_json: bool) -> None:
    """List the bundled models, or export one to edit."""
    bundled = tl.bundled_models()
    if name is None:
        if output is not None:
            raise tl.InputError(f"name the model to export, as in: traitleap models allee -o {output}")
        listing = [{"name": key, "description": tl.load(path).description} for key, path in bundled.items()]
        if as_json:
            options.print_json(listing)
            return
        for entry in listing:
            click.echo(f"{entry['name']:<{max(map(len, bundled))}}  {entry['description']}")
        click.echo("\nExport one to edit: traitleap models NAME -o my-model.toml")
        return
    if name not in bundled:
        raise unknown("model", name, bundled)
    if output is not None:
        if Path(output).suffix and kind_of(output):
            raise tl.InputError(f"cannot write {output}: a model is a TOML file, so end the name in .toml")
        if os.path.lexists(output):
            raise tl.InputError(f"{output} exists already, and may hold your edits; choose another name")
        with replacing(output) as draft:
            draft.write_bytes(bundled[name].read_bytes())
        click.echo(f"wrote {output}", err=True)
    if as_json:
        options.print_json(tl.load(bundled[name]).to_dict())
    elif output is None:
        click.echo(bundled[name].read_text("utf-8"), nl=False)


@click.command()
@options.model
@click.option("--latex", is_flag=True, help="Print only the equations and the parameters, as LaTeX for a paper.")
@options.as_json
def check(model: str, changes: dict[str, Any], size: str | None, latex: bool, as_json: bool) -> None:
    """Validate a model, and show how it was understood, with its mean field and invasion fitness."""
    from ibm.language import outline

    loaded = options.loaded(model, changes, size)
    facts, equations = outline(loaded), tl.equations(loaded)
    if as_json:
        options.print_json(facts | equations | ({"latex": equations.to_latex()} if latex else {}))
        return
    if latex:
        click.echo(equations.to_latex())
        return
    click.echo(f"{facts['name']} is valid. At size {facts['size']:g}:")
    _show_parameters(loaded)
    click.echo("\nPopulations at the start")
    for label, start in facts["populations"].items():
        click.echo(f"  {label}: density {start['density']:g}, {start['count']:,} individuals")
        if founders := facts["founders"].get(label):
            _show_founders(founders)
    if facts["traits"]:
        click.echo("\nTraits")
    for label, trait in facts["traits"].items():
        click.echo(f"  {label}: " + ", ".join(f"{key} {_show(value)}" for key, value in trait.items()))
    click.echo("\nEvents")
    for name, event in facts["events"].items():
        when = f"at age {event['age']}" if "age" in event else f"at rate {event['rate']}"
        click.echo(f"  {name}: {event['effect']}, {when}")
        click.echo(textwrap.fill("; ".join(facts["events_in_words"][name]), 110, **INDENTED))
    if facts["patches"]:
        click.echo(f"\nThey happen in each patch: {', '.join(facts['patches'])}")
    for name, ends in facts["corridors"].items():
        click.echo(f"  corridor {name}, between {ends[0]} and {ends[1]}")
    if facts["drivers"]:
        click.echo("\nDrivers")
    for name, driver in facts["drivers"].items():
        click.echo(f"  {name}: " + ", ".join(f"{key} {_show(value)}" for key, value in driver.items()))
    if facts["interventions"] or facts["recurring_interventions"]:
        click.echo("\nInterventions")
    for intervention in facts["interventions"]:
        click.echo("  t = {time:g}: {name}".format_map(intervention))
    for intervention in facts["recurring_interventions"]:
        timing = next(words for key, words in TIMINGS.items() if key in intervention)
        click.echo(f"  {timing}: {{name}}{', which stops the run' * intervention['stop']}".format_map(intervention))
    click.echo(f"\n{equations}")


def _show_parameters(model: "tl.Model") -> None:
    """With the expression that gives a value, and then any label and unit."""
    described = model.to_dict()
    if model.parameters:
        click.echo("\nParameters")
    for name, value in model.parameters.items():
        written, meaning = described.get("parameters", {}).get(name), model.labels.with_unit(name)
        formula = f"{written} = " * isinstance(written, str)
        click.echo(f"  {name} = {formula}{value:.12g}" + f"  # {meaning}" * (meaning != name))
    if environment := described.get("environment"):
        click.echo("\nEnvironment\n" + "\n".join(f"  {name} = {formula}" for name, formula in environment.items()))


def _show_founders(founders: dict[str, Any]) -> None:
    def listed(traits: dict[str, float]) -> str:
        return ", ".join(f"{name} = {value:g}" for name, value in traits.items())

    for founder in founders["first"] if founders["mean"] else ():
        click.echo(f"    {founder['count']:,} with {listed(founder['traits'])}")
    if founders["types"] > len(founders["first"]):
        click.echo(f"    ... {founders['types']:,} types in all, with the mean {listed(founders['mean'])}")


def _show(value: float | str | list[float]) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_show, value))}]"
    return value if isinstance(value, str) else f"{value:g}"
