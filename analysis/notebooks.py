"""What a model or a result shows as the last value of a notebook's cell."""

import html
import re
from collections.abc import Iterable
from typing import Any

from deterministic.equations import equations
from ibm import Model

from .comparison.compare import Comparison
from .comparison.report import report_lines
from .tables.catalogue import dataset_of, table, table_names

MOST_LINES, MOST_ROWS, MOST_COLUMNS = 30, 20, 14
MOST_POPULATIONS = 12  # whose equations a model shows
# The tables that hold a result's findings, as opposed to its curves.
FINDINGS = ("attractors", "points", "events", "gaps", "residents")


def result_html(result: Any) -> str:
    """The summary, and the table of its findings."""
    is_comparison = isinstance(result, Comparison)
    lines = report_lines(result.to_dict(), with_table=False) if is_comparison else str(result).splitlines()
    if len(lines) > MOST_LINES:
        lines = [*lines[:MOST_LINES], f"... {len(lines) - MOST_LINES} more lines, which print(result) shows"]
    text = html.escape("\n".join(lines))
    parts = [f"<pre>{text}</pre>"]
    data = dataset_of(result) if hasattr(result, "to_dataset") else result
    names = table_names(data)
    for findings in (table(data, name) for name in names if name in FINDINGS):
        if len(findings):
            shown = findings.dropna(axis="columns", how="all")
            limits = {"max_rows": MOST_ROWS, "max_cols": MOST_COLUMNS}
            parts.append(shown.to_html(index=False, na_rep="", float_format="{:.5g}".format, **limits))
    return "\n".join([*parts, f"<p><small>For <code>tl.table(result, name)</code>: {', '.join(names)}</small></p>"])


def model_markdown(model: Model) -> str:
    """Its events, its parameters and its equations."""
    described = model.to_dict()
    parts = [f"**{_plain(model.name)}**" + f": {_plain(model.description)}" * bool(model.description)]
    if events := described.get("events"):
        parts.append(_markdown_table(("event", "effect", "rate"), (_event_row(*x) for x in events.items())))
    if written := described.get("parameters"):
        rows = (_parameter_row(model, name) for name in written)
        parts.append(_markdown_table(("parameter", "value", ""), rows))
    for section in ("environment", "drivers", "patches", "corridors", "interventions"):
        if entries := described.get(section):
            listed = [f"{name} = {x}" if section == "environment" else name for name, x in entries.items()]
            more = f" and {len(listed) - MOST_ROWS} more" * (len(listed) > MOST_ROWS)
            shown = map(_code if section == "environment" else _plain, listed[:MOST_ROWS])
            parts.append(f"{section.capitalize()}: {', '.join(shown)}{more}")
    typeset = equations(model)._repr_markdown_() if len(model.populations) <= MOST_POPULATIONS else ""
    fits = 0 < len(typeset.splitlines()) <= 2 * MOST_LINES
    return "\n\n".join([*parts, typeset if fits else "Its equations are long; `tl.equations(model)` shows them."])


def _event_row(name: str, entry: dict[str, Any]) -> tuple[str, str, str]:
    more = [f"{key}: {_code(value)}" for key, value in entry.items() if key not in ("effect", "rate", "age")]
    when = f"at age {_code(entry['age'])}" if "age" in entry else _code(entry["rate"])
    return _plain(name), "; ".join([_code(entry["effect"]), *more]), when


def _parameter_row(model: Model, name: str) -> tuple[str, str, str]:
    meaning = model.labels.with_unit(name)
    return _code(name), f"{model.parameters[name]:.6g}", _plain(meaning) * (meaning != name)


def _markdown_table(titles: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    listed = list(rows)
    if len(listed) > MOST_LINES:
        listed[MOST_LINES:] = [(f"and {len(listed) - MOST_LINES} more", *[""] * (len(titles) - 1))]
    return "\n".join(f"| {' | '.join(row)} |" for row in (titles, [":--"] * len(titles), *listed))


def _code(value: object) -> str:
    """Of a valid expression or effect, which holds no backtick or bar."""
    return f"`{' '.join(str(value).split())}`"


def _plain(text: str) -> str:
    """Text from a model is neither Markdown nor HTML."""
    return re.sub(r"[\\`*_\[\]<>&|$~#!]", lambda sign: f"&#{ord(sign[0])};", " ".join(text.split()))
