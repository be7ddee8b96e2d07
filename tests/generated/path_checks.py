"""`trajectory` against very large runs, and against the oracle's equations."""

import re

import numpy as np
from scipy import stats

import traitleap as tl
from tests.generated.case import MODELS, NotApplicable, expect_close, simulated
from tests.generated.draft import traits_of
from tests.generated.oracle.paths import follow
from tests.generated.oracle.rules import Rules
from tests.support import FALSE_ALARM

VARIATION = ("variance", "inheritance", "mutation_probability")
HUGE, FINE = 1e13, 0.02  # a size at which noise is 1e-6 at most, and a tolerance for its leaps
LEAP_ERROR = 10 * FINE**2  # of second order, and gathered over some ten generations
PATH_ERROR = 1e-5  # the integrators keep 1e-9 a step, but a switch is only located to a millionth
SCARCE = 1e-5  # a density below which absolute errors of 1e-12, or noise, would show in a mean trait
NARROW = 1e-4  # a variance; Lande's equation is right to first order in it
LANDE_ERROR = 0.01  # relative to the trait's move; the second order is NARROW times the curvature and the time
SIZE, REPLICATES = 3000, 24  # of exact runs
FINITE = 30  # individuals, over whose share a run's mean may differ from the limit by terms of order 1 / size
AGING = {"maturity", "senescence", "lifespan", "spawning"}
RANDOM_WORLD = {"spells", "noise", "years", "disasters"}
NOT_IN_THE_MEAN = {*RANDOM_WORLD, "management", "ending"}  # these differ between replicates


def is_plentiful(densities, trait):
    """By time, for the trait's species."""
    return sum(x for label, x in densities.items() if label.split(".")[0] == trait.split(".")[0]) > SCARCE


def expect_path(path, densities, traits, error, source):
    for label, wanted in densities.items():
        found = path.density.sel(population=label).values
        expect_close(
            found, wanted, error * np.nanmax(wanted, initial=0) + 1e-10, f"the density of {label}, beside {source},"
        )
    for label, wanted in traits.items():
        rows = is_plentiful(densities, label)
        expect_close(path.traits.sel(trait=label).values[rows], wanted[rows], error, f"{label}, beside {source},")


def large_runs(case):
    """One seed gives both the same weather."""
    tables = case.varied(VARIATION, size=HUGE, seed=case.seed)
    path, run = tl.trajectory(tl.Model(**tables)), simulated(tables, "leap", tolerance=FINE).isel(replicate=0)
    densities = dict(zip(run.population.values, run.density.values.T, strict=True))
    traits = dict(zip(run.trait.values, run.trait_mean.values.T, strict=True))
    expect_path(path, densities, traits, LEAP_ERROR, "a very large run")


def ages(case):
    """Leaps and the oracle's equations have no ages, so here the path is held against the mean of exact runs."""
    if not AGING.intersection(case.features) or NOT_IN_THE_MEAN.intersection(case.features):
        raise NotApplicable
    tables = case.varied(VARIATION, size=SIZE, until=2.9, samples=4)
    if re.search("normal|uniform|exponential|bernoulli", repr(tables.get("interventions"))):
        raise NotApplicable
    path, run = tl.trajectory(tl.Model(**tables)), simulated(tables, "exact", replicates=REPLICATES, seed=case.seed)
    limit = stats.t.isf(FALSE_ALARM / (2 * MODELS * path.density.size), REPLICATES - 1)
    for label in case.rules.labels:
        sample = run.density.sel(population=label).values
        allowed = limit * stats.sem(sample) + FINITE / SIZE * sample.mean(0).max() + 1 / SIZE
        found = path.density.sel(population=label)
        expect_close(found, sample.mean(0), allowed, f"the density of {label}, beside exact runs,")


def trajectory(case):
    tables = case.varied(VARIATION)
    path = tl.trajectory(tl.Model(**tables))
    field, states = follow(Rules(tables), path.time.values)
    expect_path(path, field.densities(states), field.mean_traits(states), PATH_ERROR, "the oracle")


def lande(case):
    """A mean trait with a small variance moves as that of two clones, a standard deviation to either side."""
    # Those who arrive have no variance, and selection on a kink is not in proportion to it.
    spoilers = {"immigration", "interventions", "founders_apart", "pointed_niche", "hierarchy", "larger_wins"}
    spoilers |= {"founders", "discrete"}  # of which the first has several means, and the second cannot join a variance
    tables = case.varied(VARIATION)
    if not (traits := traits_of(tables)) or spoilers.intersection(case.features):
        raise NotApplicable
    label = list(traits)[case.seed % len(traits)]
    (species, name), keys, rules = label.split("."), traits[label], Rules(tables)
    if "limiting_factor" in case.features and species == "prey":
        raise NotApplicable
    keys["variance"], clones = NARROW, []
    for k, density, own in rules.founders():
        steps = [{name: own[name] + x * NARROW**0.5} if k in rules.group(species) else {} for x in (-1, 1)]
        clones += [(k, density / 2, own | step) for step in steps]
    path = tl.trajectory(tl.Model(**tables))
    field, states = follow(rules, path.time.values, clones)
    if not (rows := is_plentiful(field.densities(states), label)).any():
        raise NotApplicable
    means = path.traits.sel(trait=label).values, field.mean_traits(states)[label]
    found, wanted = ((x[rows] - keys["initial"]) / NARROW for x in means)
    expect_close(found, wanted, LANDE_ERROR * (np.abs(wanted).max() + 0.1), f"the move of {label}, over its variance,")
