"""The probability of extinction by a given time."""

import math
import time
import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr

import ibm
from ibm import InputError, ModelWarning
from ibm.ensembles import Pool, resolved
from ibm.errors import place, unknown
from ibm.files import ModelSource, provenance
from ibm.language import CHANCE_EXTINCTION, real, refiller, require, warn_of_doubts
from ibm.progress import progress_bar
from ibm.results import Report

from . import estimators
from .measure import Measure
from .refinement import Attempt, refined
from .sampler import Sampler
from .watched import watched_in

ESTIMATORS = ("auto", "plain", "splitting")
LEAST_EFFECTIVE_TRIALS = 20


class Risk(Report):
    """The `probability` of extinction, with its 95% interval from `low` to `high`, and how it was estimated."""

    model: ibm.Model

    def _summary(self) -> list[str]:
        fate = "dies out by"
        if self["threshold"] or "refilled_by" in self:
            fate = f"is {'at or below {threshold:g}' if self['threshold'] else 'empty'} at some time up to"
        what = "probability that {species} " + fate + " t = {until:g}, at size {size:g}: "
        if self["probability"] is None:
            what += "below {high:.3g} (95% upper bound; no extinction was counted)"
        else:
            what += "{probability:.3g} (95% interval {low:.3g} to {high:.3g})"
        engine = "the {engine} engine" + " at tolerance {tolerance:g}" * ("tolerance" in self)
        lines = [what, "{method}, {trials:,} trials on " + engine + ", seed {seed}"]
        if "refilled_by" in self:
            lines.append("that is the first time, and it need not last: {refilled_by} may refill it")
        if self["stopped_by"] != "rel_error":
            lines.append("stopped short of the error target ({stopped_by}); this is the estimate so far")
        return [line.format_map(self) for line in lines]

    def to_dataset(self) -> xr.Dataset:
        """The estimate as variables, with NaN for None, and the rest as attributes."""
        numbers = {key: self[key] for key in ("probability", "low", "high", "rel_error", "trials")}
        rest = {key: x for key, x in self.items() if key not in numbers} | {"warnings": "\n".join(self["warnings"])}
        variables = {key: math.nan if x is None else x for key, x in numbers.items()}
        return xr.Dataset(variables, attrs=provenance(self.model, "extinction") | rest)


def extinction(
    model: ModelSource,
    changes: Mapping[str, float | str] | None = None,
    *,
    species: str | None = None,
    threshold: float = 0.0,
    rel_error: float = 0.1,
    budget: float = 300.0,
    estimator: str = "auto",
    measure: str | None = None,
    scheduler: Any = None,
    progress: bool = False,
    **settings: Any,
) -> Risk:
    """Estimate the chance that a species, or a part of one, dies out by a given time, however small it is.

    Args:
        model: A `Model`, the path of a file, a bundled name, or a run.
        changes: Values to change, named as for `--set`, such as `{"beta": 16, "prey.c": 3}`.
        species: Whose extinction counts; by default the only species, or the only one with traits. It may also be a
            state or a patch of one, or several together: "host.I", "prey.north" or "host.I + vector.I".
        threshold: They count as extinct as soon as their density is at or below this.
        rel_error: The relative standard error at which sampling stops.
        budget: The seconds after which it stops in any case.
        estimator: "auto", "plain" or "splitting".
        measure: An expression that falls towards extinction, to guide splitting; by default the density.
        scheduler: The address or `Client` of a dask cluster to work on.
        progress: Whether to show a progress bar.
        **settings: `size`, `until`, `method`, `tolerance`, `seed` and `workers`, as for `simulate`.

    Returns:
        A dictionary with the `probability`, its 95% interval from `low` to `high`, `stopped_by` and `warnings`. If no
        extinction was seen, `probability` is None and `high` is a one-sided bound. With leaps the
        `tolerance` is halved until two estimates agree, and the interval allows for the bias that is left. It is the
        chance of a first passage: if they may come back after it, `refilled_by` names a way.

    Example:
        >>> risk = tl.extinction("fixed-predator", size=10, until=50, rel_error=0.3, seed=1)
        >>> bool(risk["low"] < risk["probability"] < risk["high"])
        True
    """
    model = ibm.load(model).revised(changes, settings | {"samples": 2})
    watched = watched_in(model, species)
    threshold, rel_error, budget = _checked(threshold=threshold, rel_error=rel_error, budget=budget)
    if estimator not in ESTIMATORS:
        raise unknown("estimator", estimator, ESTIMATORS)
    if model.settings.method == "tss":
        require("tss", model, CHANCE_EXTINCTION)
    workers, model = model.settings.workers, resolved(model)
    warn_of_doubts(model)
    name, lowest = watched.name, math.floor(threshold * model.size + 1e-9)
    starts, source = model.starting_counts(), refiller(model, watched.populations)
    if sum(starts[k] for k in watched.populations) <= lowest:
        later = "; for one that is released later, use `run` and `survival`" * bool(model.interventions)
        if watched.species is None:
            later = f'; start with some, or count those who give rise to it too, as in "{name} + ..."' * bool(source)
        raise InputError(f"{name} starts at or below the threshold, so it is extinct already{later}")

    Measure(model, watched, lowest, measure)  # checks it
    with Pool(workers, scheduler) as pool, progress_bar(budget, progress, f"{model.name}: of the time budget") as bar:
        deadline = math.inf

        def estimate(tolerance: float, share: float) -> Attempt:
            nonlocal deadline
            sampler = Sampler(model.revised({}, {"tolerance": tolerance}), name, lowest, measure, pool)
            deadline = min(deadline, time.monotonic() + budget)  # compiling is not counted
            sampler.deadline = deadline - (1 - share) * (deadline - time.monotonic())
            sampler.tick = lambda: bar.update(min(budget - (deadline - time.monotonic()), budget) - bar.n)
            return _attempt(sampler, estimator, rel_error)

        tolerance = model.settings.tolerance
        found = refined(estimate, tolerance) if model.settings.method == "leap" else estimate(tolerance, 1.0)
    for doubt in found["warnings"]:
        warnings.warn(doubt, ModelWarning, stacklevel=2)
    risk = Risk(
        found
        | {
            "species": name,
            "threshold": threshold,
            "engine": model.settings.method,
            "size": model.size,
            "until": model.settings.until,
            "seed": str(model.settings.seed),
        }
        | ({"refilled_by": source} if source and not threshold else {})
    )
    risk.model = model
    return risk


def _attempt(sampler: Sampler, estimator: str, rel_error: float) -> Attempt:
    weights, doubts = None, []
    if estimator == "splitting" or (estimator == "auto" and not estimators.is_common(sampler)):
        weights = estimators.tuned_weights(sampler)
        if weights is None:
            doubts.append(
                "splitting was still being tuned" if sampler.stopped else "splitting got no nearer to extinction"
            )
    planned = [] if weights is None else estimators.pilot(sampler, weights)
    if estimator == "auto" and not sampler.stopped and not estimators.splitting_pays(planned, rel_error):
        weights = None
    if weights is None:
        found = estimators.count(sampler, rel_error)
    else:
        found = estimators.split(sampler, weights, planned, rel_error)
    if found.get("effective_trials", math.inf) < LEAST_EFFECTIVE_TRIALS:
        doubts.append(
            "a few trials carry most of the estimate, so it and its interval are unreliable; try another measure"
        )
    if sampler.explosions:
        doubts.append("some paths reached the population limit, and were counted as surviving")
    method = "plain" if weights is None else "splitting"
    return found | {"method": method, "stopped_by": sampler.stopped or "rel_error", "warnings": doubts}


def _checked(**given: float) -> list[float]:
    limits = {"threshold": (0, math.inf), "rel_error": (1e-4, 1), "budget": (1e-3, math.inf)}
    values = []
    for name, value in given.items():
        with place(name):
            values.append(real(value))
            if not limits[name][0] <= values[-1] <= limits[name][1]:
                most = f" and at most {limits[name][1]:g}" * (limits[name][1] < math.inf)
                raise InputError(f"must be at least {limits[name][0]:g}{most}, but is {values[-1]:g}")
    return values
