"""The types at the end of a run, against the coalition that the canonical equation ends at.

The theory leaves out the wait at each branching point, so the two are compared at their ends and not over time.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from deterministic import predict
from deterministic.evolution import Prediction
from ibm import Model

from ..estimates import estimate
from ..morphs import Types, aligned, final_types, source_of
from ..species import labels_of
from .gaps import TOLERANCE
from .verdict import FALSE_ALARM

MOST_MORPHS = 8  # that are predicted, since each costs more than the last
MOST_ALIKE = 0.75  # the share of replicates that must have the predicted number of types, for agreement


def compare_types(run: xr.Dataset, model: Model, course: Prediction | None) -> dict[str, Any]:
    """For each species that is split in the run or in theory."""
    found = {x.name: final_types(run, model, x.name) for x in model.species if x.traits}
    most = max((len(own.densities) for replicates in found.values() for own in replicates), default=0)
    if course is not None and course.dynamics != "canonical":
        course = None
    if course and course.outcome == "branching" and (most > 1 or course.to_dict()["time"] < run.time[-1]):
        course = predict(model, dynamics="canonical", morphs=min(max(most, 1) + 1, MOST_MORPHS)) if most else course
    report = {}
    for species, replicates in found.items():
        predicted = [morph for morph in (course.morphs if course else []) if morph["species"] == species]
        numbers = Counter(len(own.densities) for own in replicates)
        if max(numbers, default=0) > 1 or (numbers and len(predicted) > 1):
            facts = {"from": source_of(run, species), "replicates": dict(sorted(numbers.items()))}
            report[species] = facts | _judged(run, species, replicates, predicted, course)
    return report


def _judged(
    run: xr.Dataset, species: str, replicates: list[Types], predicted: list[dict[str, Any]], course: Prediction | None
) -> dict[str, Any]:
    numbers = Counter(len(own.densities) for own in replicates)
    seen = " and ".join(f"{n} type{'s' * (n > 1)} in {count}" for n, count in sorted(numbers.items()))
    lead = f"At the end, {species} has {seen} of {run.sizes['replicate']} replicates"
    has_end = course is not None and course.outcome not in ("branching", "undecided", "cycle") and len(predicted) > 1
    if not has_end or not numbers[len(predicted)]:
        number = max(numbers, key=lambda n: (n > 1, numbers[n]))
        rows = list(_rows(run, species, [own for own in replicates if len(own.densities) == number], None))
        if course is None:
            theory = "this theory has no types to set against them"
        elif course.outcome in ("branching", "undecided", "cycle"):
            theory = f"the theory comes to no rest ({course.reason})"
        else:
            theory = f"the theory ends with {len(predicted)}, but does not say how long a population waits to branch"
            theory = theory if len(predicted) > number else f"the theory ends with {len(predicted)}"
        return {"predicted": predicted, "verdict": "inconclusive", "text": f"{lead}; {theory}.", "rows": rows}
    assert course is not None
    rows = list(_rows(run, species, [own for own in replicates if len(own.densities) == len(predicted)], predicted))
    answers, theory = {row["verdict"] for row in rows}, f"the predicted coalition of {len(predicted)}"
    if "disagree" in answers:
        worst = max(
            (row for row in rows if row["verdict"] == "disagree"), key=lambda x: abs(x["error"]) / x["allowance"]
        )
        gap = f"{worst['quantity']} is {worst['mean']:.3g} against {worst['predicted']:.3g}"
        if (arrival := course.to_dict()["time"]) > run.time[-1]:
            answer, text = "inconclusive", f"{gap} in {theory}, which is reached only at t = {arrival:.3g} or later"
        else:
            answer, text = "disagree", f"they differ from {theory}: {gap}. They may still be moving"
    elif answers == {"agree"} and numbers[len(predicted)] >= MOST_ALIKE * len(replicates):
        answer, text = "agree", f"they agree with {theory}, to within {TOLERANCE:.0%}"
    else:
        answer, text = "inconclusive", f"they may or may not agree with {theory}. Run more replicates, or for longer"
    return {"predicted": predicted, "verdict": answer, "text": f"{lead}; {text}.", "rows": rows}


def _rows(
    run: xr.Dataset, species: str, alike: list[Types], predicted: list[dict[str, Any]] | None
) -> Iterator[dict[str, Any]]:
    """Each type's traits and density, over the replicates that have the same number of types."""
    labels = labels_of(run, "trait", species)
    theory = np.array([[*morph["traits"].values(), morph["density"]] for morph in predicted or []])
    values = np.array(
        [np.column_stack(own) for own in aligned(alike, theory[:, :-1] if predicted else alike[0].traits)]
    )
    for k, j in np.ndindex(values.shape[1:]):
        row = {"quantity": f"{[*labels, 'density'][j]} of type {k + 1}", "type": k + 1}
        row |= estimate(values[:, k, j], float(theory[k, j]) if predicted else None)
        if predicted:
            row |= _verdict(values[:, k, j], row, _allowance(run, [*labels, None][j], theory[:, j]), theory.size)
        yield row


def _allowance(run: xr.Dataset, trait: str | None, predicted: Any) -> float:
    """Of the commonest type's density, or of all the values that the trait takes in the run and in theory."""
    if trait is None:
        return TOLERANCE * float(predicted.max())
    values = np.append(run.trait_mean.sel(trait=trait).values, predicted)
    return TOLERANCE * float(np.nanmax(values) - np.nanmin(values) or np.nanmax(np.abs(values)) or 1)


def _verdict(values: Any, row: dict[str, Any], allowance: float, comparisons: int) -> dict[str, Any]:
    error, margin = abs(row["error"]), row["high"] - row["mean"]
    # The interval, widened to this row's part of the chance of a false alarm.
    widened = (
        margin * stats.t.isf(FALSE_ALARM / (2 * comparisons), len(values) - 1) / stats.t.isf(0.025, len(values) - 1)
    )
    answer = "disagree" if error > allowance and error > widened else "agree" if error + margin <= allowance else None
    return {"allowance": allowance, "verdict": answer or "inconclusive"}
