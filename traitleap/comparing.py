"""The commands `compare` and `demo`."""

import importlib
import math
from pathlib import Path
from typing import Any

import click

import analysis
import ibm
from ibm.storage import check_writable, unused_path
from traitleap import options


@click.command()
@click.argument("file")
@click.option("--dynamics", metavar="NAME", help="canonical or lande [canonical, if a clonal trait mutates].")
@options.output("The result, or its figure [beside FILE].")
@options.as_json
def compare(file: str, dynamics: str | None, output: str | None, as_json: bool) -> None:
    """Compare a stored ensemble with the theory, and say which assumptions fail."""
    base = Path(output or unused_path(Path(file).with_name(f"{Path(file).stem}-compare.nc")))
    reports = []
    for k, (values, run) in enumerate(ibm.cells(file)):
        paths = options.files(file, "compare", str(base.with_stem(f"{base.stem}-{k}") if values else base))
        comparison = analysis.compare(run, dynamics=dynamics)
        reports.append(comparison.to_dict() | ({"at": values} if values else {}))
        lines = [f"at {name} = {value}" for name, value in values.items()] + _lines(reports[-1])
        if not as_json:
            click.echo("\n".join(lines))
        options.write(comparison, analysis.plot_comparison, paths, as_json)
    if as_json:
        options.print_json(reports if values else reports[0])


def _row(what: str, found: dict[str, Any]) -> str:
    def shown(x: float) -> str:
        return "-" if math.isnan(x) else f"{x:.5g}"

    interval = "" if math.isnan(found["low"]) else f"{shown(found['low'])} to {shown(found['high'])}"
    return f"  {what:<38}{shown(found['predicted']):>12}{shown(found['mean']):>12}  {interval:<26}{found['n']:>4}"


def _lines(report: dict[str, Any]) -> list[str]:
    lines = [f"{report['model']}: {report['replicates']} replicates ({report['method']}); theory: {report['theory']}"]
    if "outcome" in report:
        lines.append(f"predicted: {report['outcome']}; {report['reason']}")
    lines += ["", f"  {'':<38}{'theory':>12}{'simulated':>12}  {'95% interval of the mean':<26}{'n':>4}"]
    for label, rows in report.get("trait_error", report.get("density_error", {})).items():
        lines += [_row(f"{label} at t = {row['time']:.4g}", row) for row in rows]
    if slowdown := report.get("slowdown"):
        lines.append(_row(f"relative time to {slowdown['trait']} = {slowdown['to']:.4g}", slowdown))
    for name, collapse in report["collapse"].items():
        lines.append(_row(f"time at which {name} dies out", collapse["time"]))
        lines += [_row(f"{label} at collapse", found) for label, found in collapse["traits"].items()]
    for kind, switch in report.get("switches", {}).items():
        lines += [_row(f"{label} at a switch {kind.replace('_', ' ')}", x) for label, x in switch["traits"].items()]
    if report.get("cycle_period"):
        lines.append(_row("period of the evolutionary cycle", report["cycle_period"]))
    return [*lines, "", *([finding["text"] for finding in report["findings"]] or ["No assumption was seen to fail."])]


@click.command()
@click.argument("name", type=click.Choice(analysis.DEMOS))
@click.option("--short", is_flag=True, help="Only the first part of the suicide demo.")
@click.option("-o", "--output", default="runs", metavar="FOLDER", help="For the runs and the figure [runs].")
def demo(name: str, short: bool, output: str) -> None:
    """Compute a showcase afresh. Each is a short script in analysis/demos, to copy."""
    if short and name != "suicide":
        raise ibm.InputError("only the suicide demo has a short form")
    check_writable(Path(output) / f"{name}.png")
    script = importlib.import_module(f"analysis.demos.{name}")
    (script.short if short else script.main)(Path(output))
