"""Plain sampling and splitting, each with a stopping rule that leaves its interval honest."""

import math
from typing import Any

import numpy as np
from scipy import stats

from deterministic.compiled import Array

from .sampler import PLAIN, Outcome, Sampler

Estimate = dict[str, Any]
SCOUTING, COUNTING, SIZING, SPLITTING, TUNING = range(5)  # stages, each with its own streams
ENTRIES = 40  # to each level in one trial, at which the weights aim
LEAST_TRIALS = 100
LOOKING = 1.5  # how much dearer a path is when its progress is watched


def is_common(sampler: Sampler) -> bool:
    """Whether extinction turns up in over about one plain trial in twenty."""
    hits = 0
    for first in range(0, 80, 8):
        if (hits := hits + sum(outcome.hits for outcome in sampler.batch(SCOUTING, first, 8))) >= 4:
            return True
    return False


def binomial(hits: int, trials: int) -> Estimate:
    """With Clopper and Pearson's interval. No extinction gives a one-sided bound, and no estimate."""
    if not hits:
        high = -math.expm1(math.log(0.05) / trials) if trials else 1.0
        return {"probability": None, "low": 0.0, "high": high, "rel_error": None, "trials": trials, "extinctions": 0}
    low, high = stats.binomtest(hits, trials).proportion_ci()
    error = math.sqrt((1 - hits / trials) / hits)
    return {
        "probability": hits / trials,
        "low": low,
        "high": high,
        "rel_error": error,
        "trials": trials,
        "extinctions": hits,
    }


def count(sampler: Sampler, rel_error: float) -> Estimate:
    """Sample until a set number of extinctions. The number of trials is then negative binomial."""
    wanted, hits, trials = math.ceil(rel_error**-2) + 2, 0, 0
    while not sampler.stopped:
        size = min(max(16, (wanted - hits) * (trials + 1) // (hits + 2)), 20_000)
        for outcome in sampler.batch(COUNTING, trials, size):
            trials, hits = trials + 1, hits + outcome.hits
            if hits == wanted:
                high = stats.beta.ppf(0.975, hits, trials - hits) if trials > hits else 1.0
                return binomial(hits, trials) | {"probability": (hits - 1) / (trials - 1), "high": float(high)}
    return binomial(hits, trials)


def tuned_weights(sampler: Sampler) -> Array | None:
    """Deepen the weights round by round, until trials reach extinction. None if they stop getting nearer."""
    weights, arrived, deepest, stalled = PLAIN.copy(), 0, 0, 0
    for stage in range(TUNING, TUNING + 1000):
        outcomes = sampler.batch(stage, 0, 4, weights)
        if sampler.stopped:
            return None
        entries, flow = sum(o.entries for o in outcomes), sum(o.flow for o in outcomes) / len(outcomes)
        # Levels seen too seldom to judge inherit the weight before them.
        weights = np.minimum.accumulate(np.where(np.asarray(entries) >= 4, np.clip(flow / ENTRIES, 1e-280, 1), 1))
        weights[0] = 1
        if (arrived := arrived + (sum(outcome.hits for outcome in outcomes) >= 10)) == 2:
            return weights
        reached = int(np.count_nonzero(entries))
        deepest, stalled = max(deepest, reached), 0 if reached > deepest else stalled + 1
        if stalled > 30:
            break
    return weights if arrived else None


def pilot(sampler: Sampler, weights: Array) -> list[Outcome]:
    """A sample apart, from which to plan, so that luck in the estimate's own scores decides nothing."""
    outcomes = sampler.batch(SIZING, 0, 30, weights)
    while not sampler.stopped and len(outcomes) < 400 and _effective([x.score for x in outcomes]) < 5:
        outcomes += sampler.batch(SIZING, len(outcomes), len(outcomes), weights)
    return outcomes


def splitting_pays(planned: list[Outcome], rel_error: float) -> bool:
    """It does not where extinction is only fairly rare, or the measure shows it late."""
    scores = [outcome.score for outcome in planned]
    if not any(scores):
        return True
    cost = LOOKING * np.mean([outcome.cost for outcome in planned]) * _trials_needed(scores, rel_error)
    return bool(cost * np.mean(scores) < rel_error**-2 + 2)


def _trials_needed(scores: list[float], rel_error: float) -> int:
    spread = _relative_error(scores) * math.sqrt(len(scores)) if any(scores) else 5
    return max(LEAST_TRIALS, math.ceil(1.5 * (spread / rel_error) ** 2), math.ceil(50 * spread**2))


def split(sampler: Sampler, weights: Array, planned: list[Outcome], rel_error: float) -> Estimate:
    scores = [outcome.score for outcome in planned]
    if not sampler.stopped:
        wanted, scores = _trials_needed(scores, rel_error), []
        while not sampler.stopped and (len(scores) < wanted or not _relative_error(scores) <= rel_error):
            size = min(max(wanted - len(scores), len(scores) // 2), 20_000)
            scores += [outcome.score for outcome in sampler.batch(SPLITTING, len(scores), size, weights)]
    if not any(scores) or len(scores) < 2:
        return binomial(0, 0 if any(scores) else len(scores))  # each trial's first path is a plain one
    mean, error = float(np.mean(scores)), _relative_error(scores)
    # On a log scale, since the scores are skewed.
    factor = math.exp(stats.t.ppf(0.975, len(scores) - 1) * error)
    return {
        "probability": min(mean, 1.0),
        "low": min(mean / factor, 1.0),
        "high": min(mean * factor, 1.0),
        "rel_error": error,
        "trials": len(scores),
        "effective_trials": _effective(scores),
    }


def _effective(scores: list[float]) -> float:
    return float(1 / np.sum(np.square(np.divide(scores, np.sum(scores))))) if any(scores) else 0.0


def _relative_error(scores: list[float]) -> float:
    return float(stats.sem(np.array(scores) / np.mean(scores))) if any(scores) else math.inf
