"""Flags that several commands share."""

import json
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click

import traitleap as tl
from traitleap import InputError

F = TypeVar("F", bound=Callable[..., Any])


def split_assignment(flag: str, text: str, example: str) -> tuple[str, str]:
    from ibm.language import plain_letters, plain_signs

    name, equals, value = (part.strip() for part in plain_signs(plain_letters(text)).partition("="))
    if not (name and equals and value):
        raise InputError(f"{flag} {text}: expected a name, '=' and a value, as in {flag} {example}")
    return name, value


def _changes(context: click.Context, option: click.Parameter, texts: Sequence[str]) -> dict[str, float | str]:
    changes: dict[str, float | str] = {}
    for text in texts:
        name, value = split_assignment("--set", text, "beta=16")
        plain_number = re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?inf", value, re.IGNORECASE | re.ASCII)
        changes[name] = float(value) if plain_number else value
    return changes


def ranges(context: click.Context, option: click.Parameter, texts: Sequence[str]) -> dict[str, tuple[str, ...]]:
    found = {}
    for text in texts:
        name, value = split_assignment(option.opts[0], text, "prey.c=0:6")
        if name in found:
            raise InputError(f"{option.opts[0]} {text}: {name} has a range already")
        found[name] = tuple(value.split(":"))
    return found


def together(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    def decorate(function: F) -> F:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


model = together(
    click.argument("model"),
    click.option(
        "--set",
        "changes",
        multiple=True,
        metavar="NAME=VALUE",
        callback=_changes,
        help="Change a value: beta=16, prey=2.0, prey.hiding=0, prey.c=3, prey.c.mutation_sd=0.01.",
    ),
    click.option("--size", metavar="NUMBER", help="Individuals per unit of density."),
)
engine = together(
    click.option("--until", metavar="TIME", help="When to stop."),
    click.option("--method", metavar="NAME", help="auto (the default), exact, leap or, for run, tss."),
    click.option("--tolerance", metavar="NUMBER", help="Of the leap method; halving it quarters the error [0.1]."),
    click.option("--seed", metavar="N", help="Repeats a result exactly [drawn, and stored]."),
    click.option("--workers", metavar="N", help="Cores to use [all]."),
)
sampling = together(
    click.option("--samples", metavar="N", help="Evenly spaced times from 0 to the end [201]."),
    click.option(
        "--times",
        metavar="LIST",
        help="Or the times themselves: 1,10,100, 0:10:11 (from:to:n) or 1:1e4:5:log. The last is the end, unless "
        "--until is later.",
    ),
)
over = click.option("--over", multiple=True, required=True, metavar="NAME=FROM:TO", callback=ranges, help="A range.")
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Of a dask cluster, to work there.")
resume = click.option("--resume", is_flag=True, help="Go on with the unfinished work on the output file.")
species = click.option("--species", metavar="NAME", help="Whose extinction counts [the one with traits].")
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON value.")


def output(description: str) -> Callable[[F], F]:
    return click.option("-o", "--output", metavar="FILE", help=description)


def outputs(
    default: str, formats: str = "a table (.csv, .parquet) or the figure (.png, .svg, .pdf)"
) -> Callable[[F], F]:
    description = f"The netCDF file (.nc), which is always kept, {formats}. Repeatable [{default}]."
    return click.option("-o", "--output", multiple=True, metavar="FILE", help=description)


def loaded(model: str, changes: dict[str, Any], size: str | None) -> "tl.Model":
    return tl.load(model).revised(changes, {"size": size})


def show(result: Any, as_json: bool, facts: Any = None) -> None:
    """Print the result's summary, or as JSON the `facts`, which are by default its dictionary."""
    if as_json:
        print_json(result.to_dict() if facts is None else facts)
    else:
        click.echo(str(result))


def print_json(value: Any) -> None:
    click.echo(json.dumps(_for_json(value), indent=2, allow_nan=False))


def _for_json(value: Any) -> Any:
    """JSON has no NaN or infinity, so those become null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
