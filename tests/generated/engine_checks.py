"""The exact engine against the oracle, and the leap engine against the exact one."""

import numpy as np

import traitleap as tl
from tests.generated.case import MODELS, expect
from tests.generated.oracle import individuals
from tests.support import z_limit

FOUNDERS = 12  # so few that it matters whether an individual can be its own partner
SUSPICIOUS, CLOSER_LOOK = 3.2, 8  # a score that sends for a fresh sample, and how many times larger that is
TAIL_FACTOR = 4  # a sum with random signs, over its root sum of squares, has at most 3.2 times the normal's tail
LEAP_TOLERANCE = 0.1


def ends(tables, method, replicates, seed):
    run = tl.simulate(tl.Model(**tables), method=method, replicates=replicates, seed=seed, workers=1, record="none")
    return {
        f"{name} of {label}": np.where(run.stop_reason == "condition", np.nan, values)
        for name in ("count", "trait_mean", "trait_variance", "age_mean", "driver")
        if name in run
        for label, values in zip(run[run[name].dims[-1]].values, run[name].values[:, -1].T, strict=True)
    } | {"stop_time": run.stop_time.values}


def scores(first, second, bias):
    """For the mean and the spread of each quantity, how many standard errors apart the samples are, beyond `bias`.

    If both have one law, the differences between paired replicates have random signs, whatever that law is.
    """
    found = {}
    for name in first:
        pairs = np.array([first[name], second[name]], float)
        pairs = pairs[:, np.isfinite(pairs).all(0)].round(12)
        if pairs.size:
            for what, x in {"mean": pairs, "variance": (pairs - pairs.mean()) ** 2}.items():
                gaps = x[0] - x[1]
                excess = max(abs(gaps.sum()) - bias * np.abs(x).sum() / 2, 0)
                found[f"the {what} of the {name}"] = excess and excess / np.sqrt(gaps @ gaps), x[0].mean(), x[1].mean()
    return found


def expect_one_law(first, second, replicates, seed, bias=0.0):
    """Each side draws a sample, given its size and seed. Only the larger, fresh sample can fail the check."""
    for look, size in enumerate([replicates, CLOSER_LOOK * replicates]):
        samples = first(size, 4 * seed + 2 * look), second(size, 4 * seed + 2 * look + 1)
        strays = [x for x in samples[0].keys() ^ samples[1].keys() if x in samples[0] or not x.startswith("age_mean")]
        expect(not strays, f"only one side has the {strays}")  # a run has ages only if its model does
        found = scores(*samples, bias)
        what, (score, ours, theirs) = max(found.items(), key=lambda item: item[1])
        if score < SUSPICIOUS:
            return
    limit = z_limit(TAIL_FACTOR * len(found) * MODELS)
    expect(score < limit, f"{what} is {ours:.5g}, against {theirs:.5g}: {score:.1f} standard errors")


def exact(case):
    size = round(FOUNDERS / sum(density for _, density, _ in case.rules.founders()), 2)
    tables = case.varied(size=size, until=1.5, samples=2)
    expect_one_law(
        lambda *draws: ends(tables, "exact", *draws),
        lambda *draws: individuals.simulate(tables, *draws),
        200,
        case.seed,
    )


def leap(case):
    """Inheritance is clonal, as leaps need. Founders that differ make a leap dear, so then there are fewer."""
    size = 40 if "variance" in case.features else 300
    tables = case.varied(["inheritance"], size=size, until=1.5, samples=2, tolerance=LEAP_TOLERANCE)
    leaps, events = (lambda *draws, method=method: ends(tables, method, *draws) for method in ("leap", "exact"))
    expect_one_law(leaps, events, 60, case.seed, bias=LEAP_TOLERANCE**2)
