"""The commands of the deterministic layer."""

import math
from collections.abc import Mapping
from typing import Any

import click

import analysis
import deterministic
from traitleap import options

shared = options.together(options.model, options.output("The result, or its figure [in runs/]."), options.as_json)


def named(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {x:.6g}" for name, x in values.items() if not math.isnan(x))


def _densities(entry: Mapping[str, Any]) -> str:
    if entry["period"] is None:
        return named(entry["min"])
    ranges = (f"{name} {entry['min'][name]:.4g} to {high:.4g}" for name, high in entry["max"].items())
    return f"period {entry['period']:.6g}; {', '.join(ranges)}"


def _points(points: list[dict[str, Any]], notes: list[str]) -> list[str]:
    lines = []
    for point in points:
        detail = point.get("type") or point.get("invader")
        kind = (
            point["kind"] + (f" ({detail})" if detail else "") + ("" if point["on_attractor"] else ", on no attractor,")
        )
        lines.append(f"{kind} at {named(point['at'])}: {_densities(point)}")
    return (lines or ["no special points in this range"]) + [f"note: {note}" for note in notes]


def _curves(chart: Any) -> list[str]:
    lines = []
    for curve in chart.curves:
        first, last = (named({name: round(x[k], 9) for name, x in curve["at"].items()}) for k in (0, -1))
        kind = curve["kind"] + f" ({curve.get('invader')})" * ("invader" in curve)
        lines.append(f"{kind}{', on no attractor,' * (not curve['on_attractor'])} from {first} to {last}")
    lines += [f"{point['kind']} at {named(point['at'])}" for point in chart.points]
    return (lines or ["no bifurcations in these ranges"]) + [f"note: {note}" for note in chart.notes]


@click.command()
@shared
def attractors(model: str, changes: dict[str, Any], size: str | None, output: str | None, as_json: bool) -> None:
    """Find the equilibria and cycles at the given traits."""
    loaded = options.loaded(model, changes, size)
    paths = options.files(model, f"{loaded.name}-attractors", output)
    found, lines = deterministic.attractors(loaded), []
    for entry in found:
        lines.append(f"{'stable' if entry['stable'] else 'unstable'} {entry['kind']}: {_densities(entry)}")
        if invaders := [name for name, rate in entry["invasion_rates"].items() if rate > 0]:
            lines.append(f"  can be invaded by {', '.join(invaders)}")
        if entry["stable_without_invaders"] and named(entry["gradient"]):
            lines.append(f"  selection gradient: {named(entry['gradient'])}")
        for switch in (switch for switch in entry["switches"] if max(switch["true"], switch["false"]) < 1 - 1e-9):
            text = "  the switch in {event} is true {true:.1%} of the time, false {false:.1%} and sliding {sliding:.1%}"
            lines.append(text.format_map(switch))
        if entry["reached"]:
            lines.append("  reached from the model's start")
    for note in found.notes:
        click.echo(f"note: {note}", err=True)
    options.deliver(found, analysis.plot_result, paths, list(found) if as_json else lines, as_json)


@click.command()
@shared
@options.over
def bifurcate(
    model: str, changes: dict[str, Any], size: str | None, output: str | None, as_json: bool, over: Any
) -> None:
    """Follow equilibria and cycles over a trait or parameter, or their bifurcations over two."""
    loaded = options.loaded(model, changes, size)
    paths = options.files(model, f"{loaded.name}-bifurcate", output)
    found = deterministic.bifurcate(loaded, over=over)
    report = found.to_dict() if as_json else _points(found.points, found.notes) if len(over) == 1 else _curves(found)
    options.deliver(found, analysis.plot_result, paths, report, as_json)


@click.command()
@shared
@options.over
@click.option("--grid", metavar="N", default="200", help="Trait values along each axis [200].")
def pip(
    model: str, changes: dict[str, Any], size: str | None, output: str | None, as_json: bool, **settings: Any
) -> None:
    """Draw pairwise invasibility, for each attractor."""
    loaded = options.loaded(model, changes, size)
    paths = options.files(model, f"{loaded.name}-pip", output)
    found = deterministic.pip(loaded, **settings)
    facts = found.to_dict()
    lines = [
        f"attractor {k}: {x['kind']}, from {x['from']:.4g} to {x['to']:.4g}" for k, x in enumerate(facts["attractors"])
    ]
    lines = (lines or ["no resident in this range is viable"]) + _points(found.points, found.notes)
    options.deliver(found, analysis.plot_result, paths, facts if as_json else lines, as_json)


@click.command()
@shared
@click.option("--dynamics", metavar="NAME", help="canonical or lande [canonical, if a clonal trait mutates].")
@click.option("--invade", is_flag=True, help="Let an absent species in as soon as it can invade.")
def predict(
    model: str, changes: dict[str, Any], size: str | None, output: str | None, as_json: bool, **settings: Any
) -> None:
    """Predict where evolution goes from the initial state."""
    loaded = options.loaded(model, changes, size)
    paths = options.files(model, f"{loaded.name}-predict", output)
    course = deterministic.predict(loaded, **settings)
    facts = course.to_dict()
    options.deliver(course, analysis.plot_result, paths, facts if as_json else _course(facts), as_json)


@click.command()
@shared
@click.option("--until", metavar="TIME", help="When to stop.")
@click.option("--samples", metavar="N", help="Evenly spaced times from 0 to the end [201].")
def trajectory(
    model: str, changes: dict[str, Any], size: str | None, output: str | None, as_json: bool, **settings: Any
) -> None:
    """Follow the mean field over time, through any interventions."""
    loaded = options.loaded(model, changes, size)
    paths = options.files(model, f"{loaded.name}-trajectory", output)
    path = deterministic.trajectory(loaded, **settings)
    end = path.isel(time=-1)
    facts = {"final_densities": end.density.to_series().to_dict(), "final_traits": end.traits.to_series().to_dict()}
    values = named(facts["final_densities"] | facts["final_traits"]) or "the equations cannot be followed so far"
    lines = [f"at t = {float(end.time):g}: {values}"]
    options.deliver(path, analysis.plot_result, paths, facts if as_json else lines, as_json)


def _course(facts: dict[str, Any]) -> list[str]:
    lines = [f"outcome ({facts['dynamics']}): {facts['outcome']}; {facts['reason']}"]
    for event in facts["events"]:
        detail = event.get("species") or event.get("type") or event.get("reaches")
        kind = event["kind"] + (f" ({'to ' * ('reaches' in event)}{detail})" if detail else "")
        lines.append(f"  t = {event['time']:<10.4g} {kind} at {named(event['traits'])}")
    if cycle := facts.get("cycle"):
        ranges = ", ".join(f"{name} from {low:.6g} to {cycle['max'][name]:.6g}" for name, low in cycle["min"].items())
        lines.append(f"  period {cycle['period']:.4g}, with {ranges}")
    else:
        lines.append(f"  final traits: {named(facts['final_traits'])}")
    if facts["if_invaded"]:
        lines += ["if the invader arrives (--invade):", *(f"  {line}" for line in _course(facts["if_invaded"]))]
    return lines
