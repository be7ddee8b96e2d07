"""The whole distribution as a second theory. It tells a wrong approximation from the effects of a finite population."""

import math
from typing import Any

import xarray as xr

from ibm import Model
from ibm.language import obstacle

from .causes.inquiry import ACCOUNTS

# Findings and causes that cast doubt on the canonical equation or on Lande's, and not on the size alone.
DOUBTS = {"concurrent_sweeps", "mutation_steps", "variance", "load", "branching", "undecided"}


def is_called_for(model: Model, run: xr.Dataset, report: dict[str, Any]) -> bool:
    """A substitution sequence has one type at a time, and so no such limit. The mean field is that limit already."""
    if run.attrs["method"] == "tss" or report["theory"] == "mean field" or obstacle("distribution", model):
        return False
    kinds = {finding["kind"] for finding in (*report["findings"], *report["causes"])}
    return report["verdict"] != "agree" and bool(kinds & DOUBTS or report["unexplained"])


def _closes(first: dict[str, Any], second: dict[str, Any]) -> bool:
    """Whether little is left of each gap that was beyond doubt."""

    def largest(report: dict[str, Any], quantity: str) -> float:
        gaps = (abs(row["mean"] - row["predicted"]) for row in report["gaps"] if row["quantity"] == quantity)
        return float(max(gaps, default=math.inf))

    differing = {row["quantity"] for row in first["gaps"] if row["verdict"] == "disagree"}
    return bool(differing) and all(largest(second, q) <= (1 - ACCOUNTS) * largest(first, q) for q in differing)


def second_opinion(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    """From the reports against the approximation and against the distribution."""
    approximation = "Lande's equation" if first["theory"] == "lande" else "the theory of rare mutants"
    found = second["verdict_text"].replace("Run and theory", "they")
    text = f"Against the whole distribution, which is the limit of a large population, {found}"
    blame = None
    if second["verdict"] == "agree" or (second["verdict"] == "inconclusive" and _closes(first, second)):
        blame = "approximation"
        text += f" So what falls short is {approximation}, and not the size of the population."
    elif second["verdict"] == "disagree" and second["causes"]:
        blame = "finite_size"
        text += f" The finite size matters. {' '.join(cause['text'] for cause in second['causes'])}"
    elif second["verdict"] == "disagree":
        text += " No cause was confirmed, but a run can be far from that limit, in which no type is too rare to count."
    kept = ("verdict", "causes", "unexplained", "gaps", "error")
    return {"text": text, "blame": blame, **{key: second[key] for key in kept}}
