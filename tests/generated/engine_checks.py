"""The exact engine against the oracle, and the leap engine against the exact one."""

import numpy as np

from tests.generated.case import MODELS, expect, simulated
from tests.generated.oracle import individuals
from tests.generated.rewriting import REWRITINGS, inert_species, rewritten, states_as_species
from tests.support import z_limit

FOUNDERS = 12  # so few that it matters whether an individual can be its own partner
SUSPICIOUS, CLOSER_LOOK = 3.2, 8  # a score that sends for a fresh sample, and how many times larger that is
TAIL_FACTOR = 4  # a sum with random signs, over its root sum of squares, has at most 3.2 times the normal's tail
LEAP_TOLERANCE = 0.1
ROUNDING = 1e-6  # what a trait keeps of its value, a million of its units from its origin


def ends(tables, method, replicates, seed):
    run = simulated(tables, method, replicates=replicates, seed=seed)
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


def small(case):
    size = round(FOUNDERS / sum(density for _, density, _ in case.rules.founders()), 2)
    return case.varied(size=size, until=1.5, samples=2)


def exact(case):
    tables = small(case)
    expect_one_law(
        lambda *draws: ends(tables, "exact", *draws),
        lambda *draws: individuals.simulate(tables, *draws),
        200,
        case.seed,
    )


def rewritten_exact(case):
    """The engine under new units, origins, names and order, against itself."""
    tables = small(case)
    other = rewritten(tables, case.seed, set(REWRITINGS) - {states_as_species, inert_species})
    originals = {new: old for old, new in other.names.items()}

    def read_back(*draws):
        for name, x in ends(other.tables, "exact", *draws).items():
            what, of, label = name.partition(" of ")
            label = ".".join(originals.get(part, part) for part in label.split("."))
            unit = other.time if what in ("age_mean", "stop_time") else other.unit.get(label, 1)
            x = other.original_trait(label, x) if what == "trait_mean" else x / unit ** (1 + (what == "trait_variance"))
            yield what + of + label, x

    expect_one_law(
        lambda *draws: dict(read_back(*draws)), lambda *draws: ends(tables, "exact", *draws), 1000, case.seed, ROUNDING
    )


def leap(case):
    """Inheritance is clonal, as leaps need. Founders that differ make a leap dear, so then there are fewer."""
    size = 40 if "variance" in case.features else 300
    tables = case.varied(["inheritance"], size=size, until=1.5, samples=2, tolerance=LEAP_TOLERANCE)
    leaps, events = (lambda *draws, method=method: ends(tables, method, *draws) for method in ("leap", "exact"))
    expect_one_law(leaps, events, 60, case.seed, bias=LEAP_TOLERANCE**2)
