"""A comparison in words."""

import math
from typing import Any


def _row(what: str, found: dict[str, Any]) -> str:
    def shown(x: float) -> str:
        return "-" if math.isnan(x) else f"{x:.5g}"

    interval = "" if math.isnan(found["low"]) else f"{shown(found['low'])} to {shown(found['high'])}"
    return f"  {what:<38}{shown(found['predicted']):>12}{shown(found['mean']):>12}  {interval:<26}{found['n']:>4}"


def report_lines(report: dict[str, Any]) -> list[str]:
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
