"""A comparison in words."""

import math
import textwrap
from typing import Any

from .verdict import span

MOST_POPULATIONS = 6  # that are listed beside their species
WIDTH = 116


def _row(what: str, found: dict[str, Any]) -> str:
    def shown(x: float) -> str:
        return "-" if math.isnan(x) else f"{x:.5g}"

    interval = "" if math.isnan(found["low"]) else f"{shown(found['low'])} to {shown(found['high'])}"
    numbers = f"{shown(found['predicted']):>12}{shown(found['mean']):>12}  {interval:<26}{found['n']:>4}"
    return f"  {what:<44}{numbers}  {found.get('verdict', '')}".rstrip()


def conclusions(report: dict[str, Any]) -> list[str]:
    """The verdict, its causes, and what has none."""
    lead = "Cause" if report["verdict"] == "disagree" else "Cause, if the gap is real"
    lines = [report["verdict_text"], *(f"{lead}: {cause['text']}" for cause in report["causes"])]
    if unexplained := report["unexplained"]:
        more = f" and {len(unexplained) - 3} more" if len(unexplained) > 3 else ""
        rest = f" for the gap in {', '.join(unexplained[:3])}{more}" if report["causes"] else ""
        lines.append(f"No cause was found{rest}.")
    lines += [own["text"] for own in report["types"].values()]
    return [*lines, report["distribution"]["text"]] if "distribution" in report else lines


def report_lines(report: dict[str, Any], with_table: bool = True) -> list[str]:
    lines = [line for text in conclusions(report) for line in textwrap.wrap(text, WIDTH, subsequent_indent="  ")]
    count = f"{report['replicates']} replicate{'s' * (report['replicates'] > 1)}"
    lines += ["", f"{report['model']}: {count} ({report['method']}); theory: {report['theory']}"]
    if "error" in report:
        lines[-1] += f", with an error from the grid of {report['error']:.2%} at most"
    if "outcome" in report:
        lines.append(f"predicted: {report['outcome']}; {report['reason']}")
    if with_table and (rows := _table(report)):
        lines += ["", f"  {'':<44}{'theory':>12}{'simulated':>12}  {'95% interval of the mean':<26}{'n':>4}", *rows]
    named = {(cause["kind"], cause.get("trait")) for cause in report["causes"]}
    others = [f["text"] for f in report["findings"] if not {(f["kind"], f.get("trait")), (f["kind"], None)} & named]
    notes = [line for text in others for line in textwrap.wrap(f"Note: {text}", WIDTH, subsequent_indent="  ")]
    return [*lines, "", *notes] if notes else lines


def _table(report: dict[str, Any]) -> list[str]:
    gaps = report["gaps"]
    parts = {row["name"] for row in gaps if row["measure"] == "density" and "." in row["name"]}
    hidden = parts if len(parts) > MOST_POPULATIONS else set()
    lines, heading = [], None
    for row in sorted(gaps, key=lambda row: row["measure"] == "swing"):
        if row["name"] in hidden:
            continue
        if math.isnan(row["start"]):
            lines.append(_row(row["quantity"], row))
        else:
            lines += [f"  {row['quantity']}"] * (row["quantity"] != heading)
            lines.append(_row(f"  {span(row['start'], row['end'])}", row))
        heading = row["quantity"]
    if slowdown := report.get("slowdown"):
        lines.append(_row(f"relative time to {slowdown['trait']} = {slowdown['to']:.4g}", slowdown))
    seen: dict[str, Any] = {"period of the evolutionary cycle": report.get("cycle_period")}
    for name, collapse in report["collapse"].items():
        seen[f"lifetime of {name}"] = collapse["time"]
        seen |= {f"value at collapse of {label}": found for label, found in collapse["traits"].items()}
    for kind, switch in report.get("switches", {}).items():
        seen |= {f"value at a switch {kind.replace('_', ' ')} of {x}": found for x, found in switch["traits"].items()}
    judged = {row["quantity"] for row in gaps}
    lines += [_row(what, found) for what, found in seen.items() if found and what not in judged]
    for species, own in report["types"].items():
        rough = ", from the histogram" * (own["from"] == "distribution")
        lines += [f"  types of {species} at the end{rough}", *(_row(f"  {x['quantity']}", x) for x in own["rows"])]
    if hidden:
        differing = {row["name"] for row in gaps if row["name"] in hidden and row["verdict"] == "disagree"}
        lines.append(f"  Of the {len(hidden)} states and places, {len(differing)} disagree; --json lists them.")
    return lines
