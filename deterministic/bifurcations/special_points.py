"""Bifurcation diagrams."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from deterministic.bifurcations.attractor_list import densities_in_words
from deterministic.bifurcations.diagram import CRITICAL, Diagram, is_attractor
from deterministic.bifurcations.plane.chart import chart
from deterministic.ecology.hopf import critical_mode, first_lyapunov
from deterministic.ecology.points import CROSSING, Point
from deterministic.ecology.ranges import Ranges, lasting_field, read_axes
from deterministic.equations.groups import by_population
from deterministic.errors import Undecided, numerical
from deterministic.fitness.age_errors import age_error
from deterministic.fitness.gradients import gradients
from deterministic.fitness.singular_strategies import singular_type, type_in_words
from ibm import Model, load
from ibm.files.attributes import coordinates, labels, provenance
from ibm.files.model_sources import ModelSource
from ibm.results import DrawnResult, named, note_lines

SAME_PLACE, SAME_REGIME = 1e-6, 1e-3  # in p, and in log densities


@dataclass(frozen=True, repr=False)
class Bifurcations(DrawnResult):
    """`points` are the special points in rising order, `branches` the curves, and `notes` what stayed open."""

    model: Model
    over: str
    points: list[dict[str, Any]]
    branches: xr.Dataset
    notes: list[str]

    def _summary(self) -> list[str]:
        return point_lines(self.points, self.notes)

    def to_dict(self) -> dict[str, Any]:
        return {"over": self.over, "points": self.points, "notes": self.notes}

    def to_dataset(self) -> xr.Dataset:
        attributes = provenance(self.model, "bifurcate") | {"over": self.over, "notes": "\n".join(self.notes)}
        return self.branches.assign(point_variables(self.model, self.over, self.points)).assign_attrs(attributes)


def point_lines(points: list[dict[str, Any]], notes: list[str]) -> list[str]:
    lines = []
    for point in points:
        detail = type_in_words(point) if "type" in point else point.get("invader")
        kind = (
            point["kind"] + (f" ({detail})" if detail else "") + ("" if point["on_attractor"] else ", on no attractor,")
        )
        lines.append(f"{kind} at {named(point['at'])}: {densities_in_words(point)}")
    return (lines or ["no special points in this range"]) + note_lines(notes)


def point_variables(model: Model, over: str, points: list[dict[str, Any]]) -> dict[str, Any]:
    densities = np.reshape([[*point["max"].values()] for point in points], (len(points), len(model.populations)))
    return {
        "point_kind": ("point", labels([point["kind"] for point in points])),
        "point_type": ("point", labels([point.get("type", "") for point in points])),
        "point_at": ("point", np.array([point["at"][over] for point in points], float)),
        "point_on_attractor": ("point", np.array([point["on_attractor"] for point in points], bool)),
        "point_density": (("point", "population"), densities),
    }


@numerical
def bifurcate(model: ModelSource, changes: Mapping[str, float | str] | None = None, *, over: Ranges) -> Any:
    """Follow all equilibria and cycles over a trait or parameter, or their bifurcations over two.

    Args:
        model: A `Model`, the path of a file, a bundled name, or a run.
        changes: Values to change, named as for `--set`, such as `{"beta": 16, "prey.c": 3}`.
        over: One or two ranges by name, each (from, to). With two, a third number sets the grid of `regions`.

    Returns:
        For one range: the special `points` in rising order, the `branches` as a dataset, and `notes` on what stayed
        open. For two: the `curves` that such points trace, their own special `points`, the attractors on a grid as
        `regions`, and `notes`.

    Example:
        >>> tl.bifurcate("fixed-predator", over={"prey.c": (1, 3)}).points[0]["kind"]
        'fold'
    """
    axes = read_axes(over, (1, 2), "prey.c=0:6", gridded=len(over) == 2)
    field = lasting_field(load(model).with_changes(changes), *axes, takes_types=True)
    if len(axes) == 2 and field.model.lives.age_matters:
        raise Undecided("bifurcations are not followed over two ranges where age matters; give one range at a time")
    return chart(field, axes) if len(axes) == 2 else bifurcations_of(Diagram(field, axes[0], field.all_groups))


def bifurcations_of(diagram: Diagram) -> Bifurcations:
    return Bifurcations(
        diagram.field.model, diagram.axis.name, _special_points(diagram), _branches(diagram), diagram.notes
    )


def _special_points(diagram: Diagram) -> list[dict[str, Any]]:
    found: list[tuple[int, Point]] = []
    for branch, curve in enumerate(diagram.curves):
        for point in curve.points:
            wanted = point.kind in (*CRITICAL, "homoclinic", "border_collision") or (
                point.kind == "singular" and point.regime.stable
            )
            if wanted and not any(_is_twin(point, other) for _, other in found):
                found.append((branch, point))
    return [
        _describe(diagram, point) | {"branch": branch} for branch, point in sorted(found, key=lambda pair: pair[1].p)
    ]


def _is_twin(point: Point, other: Point) -> bool:
    """Two branches meet at a branch point, and populations that depend on one another invade together."""
    reach = CROSSING if point.kind == "branch_point" else SAME_PLACE
    return (
        other.kind == point.kind and abs(other.p - point.p) < reach and other.regime.matches(point.regime, SAME_REGIME)
    )


def _describe(diagram: Diagram, point: Point) -> dict[str, Any]:
    regime, model = point.regime, diagram.field.model
    least, mean, greatest = (by_population(model, row) for row in diagram.field.reported(regime.densities))
    entry = {
        "kind": point.kind,
        "at": {diagram.axis.name: diagram.at(point.p)},
        "on": regime.kind,
        "on_attractor": is_attractor(point),
        "period": regime.own_period,
        "min": least,
        "mean": mean,
        "max": greatest,
        "gradient": gradients(regime),
    }
    if regime.system.ages:
        entry["age_error"] = age_error(regime)
    if point.kind == "singular":
        return entry | singular_type(regime, [point.subject], np.ones(1))
    if point.kind == "transcritical":
        critical = (
            group
            for (kind, group), x in point.tests.items()
            if kind == "transcritical" and x == point.tests[kind, point.subject]
        )
        return entry | {"invader": " and ".join(group.label(model) for group in critical)}
    if point.kind in ("subcritical_hopf", "supercritical_hopf"):
        return entry | {"first_lyapunov": first_lyapunov(regime), "frequency": critical_mode(regime)[0].imag}
    return entry


def _branches(diagram: Diagram) -> xr.Dataset:
    """One row for each step, with the branches one after another."""
    model = diagram.field.model
    rows = [(branch, point) for branch, curve in enumerate(diagram.curves) for point in curve.points]
    regimes = [point.regime for _, point in rows]
    densities = np.reshape([regime.densities for regime in regimes], (len(rows), 3, len(model.populations)))
    densities = diagram.field.reported(densities)
    slopes = np.reshape([[*gradients(regime).values()] for regime in regimes], (len(rows), len(model.traits)))
    variables = {
        "branch": ("step", np.array([branch for branch, _ in rows], int)),
        "at": ("step", np.array([diagram.at(point.p) for _, point in rows], float)),
        "stable": ("step", np.array([is_attractor(x) and x not in diagram.undecided for _, x in rows], bool)),
        "undecided": ("step", np.array([point in diagram.undecided for _, point in rows], bool)),
        "period": ("step", np.array([regime.own_period for regime in regimes], float)),
        "gradient": (("step", "trait"), slopes),
        **{name: (("step", "population"), densities[:, k]) for k, name in enumerate(("min", "mean", "max"))},
    }
    return xr.Dataset(variables, coordinates(model))
