"""Flags that several commands share."""

import json
import math
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click

import traitleap as tl
from ibm.files import FIGURE_FORMATS, check_result_path, check_writable, unused_path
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
over = click.option("--over", multiple=True, required=True, metavar="NAME=FROM:TO", callback=ranges, help="A range.")
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Of a dask cluster, to work there.")
resume = click.option("--resume", is_flag=True, help="Go on with the unfinished work on the output file.")
species = click.option("--species", metavar="NAME", help="Whose extinction counts [the one with traits].")
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON value.")


def output(description: str) -> Callable[[F], F]:
    return click.option("-o", "--output", metavar="FILE", help=description)


def loaded(model: str, changes: dict[str, Any], size: str | None) -> "tl.Model":
    return tl.load(model).revised(changes, {"size": size})


def files(source: str, name: str, output: str | None, resume: bool = False) -> tuple[Path, Path]:
    """Where a result and its figure go. `output` may name either."""
    figure = None
    if output is not None and Path(output).suffix.lower() in FIGURE_FORMATS:
        figure, output = Path(output), str(Path(output).with_suffix(".nc"))
        if os.path.exists(output):  # it was not named, so it is not replaced
            output = str(unused_path(output))
    path = result_path(output, source, name, resume)
    check_writable(figure := figure or path.with_suffix(".png"))
    return path, figure


def show(result: Any, as_json: bool, facts: Any = None) -> None:
    """Print the result's summary, or as JSON the `facts`, which are by default its dictionary."""
    if as_json:
        print_json(result.to_dict() if facts is None else facts)
    else:
        click.echo(str(result))


def write(result: Any, paths: tuple[Path, Path], as_json: bool) -> None:
    tl.save(result, paths[0])
    tl.plot(result, paths[1])
    click.echo(f"wrote {paths[0]} and {paths[1]}", err=as_json)


def deliver(result: Any, paths: tuple[Path, Path], as_json: bool, facts: Any = None) -> None:
    show(result, as_json, facts)
    write(result, paths, as_json)


def result_path(output: str | None, source: str, stem: str, resume: bool = False) -> Path:
    """Where a result goes, checked before any work is done. A default path replaces nothing."""
    if output is None:
        first = Path("runs") / (re.sub(r"[^\w-]+", "-", stem) + ".nc")
        path = _unfinished(first) if resume else unused_path(first)
    else:
        path = Path(output)
        if os.path.exists(source) and path.exists() and path.samefile(source):
            raise InputError(f"cannot write {output}: it is the input; choose another name")
    check_result_path(path if output is None else output)
    return path


def _unfinished(first: Path) -> Path:
    """The one default path whose work is unfinished."""
    pattern = re.compile(rf"{re.escape(first.stem)}(-[0-9]+)?\.nc\.unfinished")
    found = [path.with_suffix("") for path in sorted(first.parent.glob("*")) if pattern.fullmatch(path.name)]
    if len(found) != 1:
        there = f"{' and '.join(map(str, found))} are" if found else "nothing of that name in runs/ is"
        raise InputError(f"say with -o what to resume: {there} unfinished")
    return found[0]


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
