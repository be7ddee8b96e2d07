"""The probability of extinction by a given time."""

import math
import time
import warnings
from collections.abc import Mapping
from typing import Any

import ibm
from analysis.risk import estimators
from analysis.risk.measure import Measure
from analysis.risk.sampler import Sampler
from analysis.summary import chosen_species
from ibm import InputError, ModelWarning
from ibm.errors import place, unknown
from ibm.language.settings import real
from ibm.pools import Pool
from ibm.progress import progress_bar
from ibm.sources import ModelSource
from ibm.study import resolved

ESTIMATORS = ("auto", "plain", "splitting")
LEAST_EFFECTIVE_TRIALS = 20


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
) -> dict[str, Any]:
    """The chance that the species' density is at or below `threshold` at some time up to `until`.

    It samples until the relative standard error is `rel_error`, or for `budget` seconds. `settings`
    are `size`, `until`, `method`, `tolerance`, `seed` and `workers`.
    """
    model = ibm.load(model).revised(changes or {}, settings | {"samples": 2})
    name = chosen_species(model, species)
    threshold, rel_error, budget = _checked(threshold=threshold, rel_error=rel_error, budget=budget)
    if estimator not in ESTIMATORS:
        raise unknown("estimator", estimator, ESTIMATORS)
    if model.settings.method == "tss":
        raise InputError("the tss method leaves out the noise that ends populations; use the exact or leap method")
    workers, model = model.settings.workers, resolved(model)
    model.warn_of_empty_starts()
    index, lowest = [kind.name for kind in model.species].index(name), math.floor(threshold * model.size + 1e-9)
    if sum(model.starting_counts()[k] for k in model.species[index].populations) <= lowest:
        later = "; for one that is released later, use `run` and `survival`" * bool(model.interventions)
        raise InputError(f"{name} starts at or below the threshold, so it is extinct already{later}")

    Measure(model, index, lowest, measure)  # checks it
    with Pool(workers, scheduler) as pool, progress_bar(budget, progress, f"{model.name}: of the time budget") as bar:
        sampler = Sampler(model, index, lowest, measure, pool)
        sampler.deadline = time.monotonic() + budget
        sampler.tick = lambda: bar.update(min(budget - (sampler.deadline - time.monotonic()), budget) - bar.n)
        weights, doubts = None, []
        if estimator == "splitting" or (estimator == "auto" and not estimators.is_common(sampler)):
            weights = estimators.tuned_weights(sampler)
            if weights is None:
                doubts.append(
                    "splitting got no nearer to extinction"
                    if not sampler.stopped
                    else "splitting was still being tuned"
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
    for doubt in doubts:
        warnings.warn(doubt, ModelWarning, stacklevel=2)
    return found | {
        "method": "plain" if weights is None else "splitting",
        "stopped_by": sampler.stopped or "rel_error",
        "warnings": doubts,
        "species": name,
        "threshold": threshold,
        "engine": model.settings.method,
        "size": model.size,
        "until": model.settings.until,
        "seed": str(model.settings.seed),
    }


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
