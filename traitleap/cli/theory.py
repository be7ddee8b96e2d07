"""The commands of the deterministic layer."""

import sys
from collections.abc import Callable
from typing import Any

import click

import traitleap as tl
from ibm.progress import working
from traitleap.cli import options, outputs

UNFINISHED = 1  # an exit status
shared = options.together(options.model, options.outputs("in runs/"), options.as_json)
seeded = click.option("--seed", metavar="N", help="Of the weather, or of a path through chaos [the model's, or 0].")


def _answer(
    question: Callable[..., Any],
    model: str,
    changes: dict[str, Any],
    size: str | None,
    output: tuple[str, ...],
    as_json: bool,
    **settings: Any,
) -> None:
    """Put a question of the front door to the model, then show the result and write it under the question's name."""
    loaded = options.loaded(model, changes, size)
    paths = outputs.planned(model, f"{loaded.name}-{question.__name__}", output)
    with working(loaded.name):
        found = question(loaded, **settings)
    outputs.deliver(found, paths, as_json)


@click.command()
@shared
@seeded
def attractors(
    model: str, changes: dict[str, Any], size: str | None, output: tuple[str, ...], as_json: bool, seed: Any
) -> None:
    """Find the equilibria, cycles and other attractors at the given traits."""
    loaded = options.loaded(model, changes, size)
    paths = outputs.planned(model, f"{loaded.name}-attractors", output)
    with working(loaded.name):
        found = tl.attractors(loaded, seed=seed)
    for note in found.notes if as_json else ():
        click.echo(f"note: {note}", err=True)
    outputs.deliver(found, paths, as_json, list(found))


@click.command()
@shared
@options.over
def bifurcate(**given: Any) -> None:
    """Follow equilibria and cycles over a trait or parameter, or their bifurcations over two."""
    _answer(tl.bifurcate, **given)


@click.command()
@shared
@options.over
@click.option("--grid", metavar="N", default="200", help="Trait values along each axis [200].")
@click.option("--coexistence", is_flag=True, help="Draw the trait evolution plot: how two types evolve together.")
@seeded
def pip(**given: Any) -> None:
    """Draw pairwise invasibility, for each attractor."""
    _answer(tl.pip, **given)


@click.command()
@shared
@click.option("--dynamics", metavar="NAME", help="canonical, lande or distribution [canonical, for clonal mutants].")
@click.option("--invade", is_flag=True, help="Let an absent species in as soon as it can invade.")
@click.option("--morphs", metavar="N", default="1", help="Go on past branching points, to at most N types [1].")
@seeded
def predict(**given: Any) -> None:
    """Predict where evolution goes from the initial state."""
    _answer(tl.predict, **given)


@click.command()
@shared
@click.option("--until", metavar="TIME", help="When to stop.")
@options.sampling
@click.option("--dynamics", metavar="NAME", help="lande, or distribution for the whole trait distribution [lande].")
@click.option("--seed", metavar="N", help="Of random drivers and interventions, as in a run [drawn, and stored].")
def trajectory(
    model: str, changes: dict[str, Any], size: str | None, output: tuple[str, ...], as_json: bool, **settings: Any
) -> None:
    """Follow the mean field over time, through any interventions."""
    loaded = options.loaded(model, changes, size)
    paths = outputs.planned(model, f"{loaded.name}-trajectory", output)
    with working(loaded.name):
        path = tl.trajectory(loaded, **settings)
    options.show(tl.summarise(path), as_json)
    outputs.write(path, paths, as_json)
    if not path.attrs["complete"]:  # its warning has said why
        sys.exit(UNFINISHED)


def _residents(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, list[str]] | None:
    pairs = (options.split_assignment("--residents", text, "prey.c=1,2.5") for text in texts)
    return {name: values.split(",") for name, values in pairs} or None


@click.command()
@shared
@click.option(
    "--over", multiple=True, metavar="TRAIT=FROM:TO", callback=options.ranges, help="A range [round the residents]."
)
@click.option(
    "--residents", multiple=True, metavar="TRAIT=V1,V2", callback=_residents, help="The types [the initial one]."
)
@click.option("--morphs", metavar="N", help="Take the residents from where `predict --morphs N` ends.")
@seeded
def fitness(
    model: str,
    changes: dict[str, Any],
    size: str | None,
    output: tuple[str, ...],
    as_json: bool,
    over: Any,
    residents: Any,
    morphs: Any,
    seed: Any,
) -> None:
    """Draw the fitness landscape of mutants among any residents, over one trait or two."""
    loaded = options.loaded(model, changes, size)
    if residents and morphs:
        raise tl.InputError("give either --residents or --morphs")
    paths = outputs.planned(model, f"{loaded.name}-fitness", output)
    with working(loaded.name):
        if morphs and (residents := tl.predict(loaded, morphs=morphs, seed=seed)).outcome == "undecided":
            raise tl.Undecided(residents.reason)
        found = tl.fitness(loaded, residents=residents, over=over or None, seed=seed)
    outputs.deliver(found, paths, as_json)
