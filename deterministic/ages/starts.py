"""The cohorts that a path starts with: the founders at their ages, or stationary ages."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from deterministic.ages.cohorts import PULSE, Cohorts, Community, Kind
from deterministic.ages.collocation import NODES, Life, Mesh
from deterministic.ages.crowd import Crowd, Individuals
from deterministic.ages.rules import Rules, applied
from deterministic.ages.stationary import Type
from deterministic.compiled.programs import Array
from deterministic.errors import Undecided
from ibm.language.beginnings import AGE_RULE
from ibm.language.formula import AGE, DRAWS, Formula

DRAWN = 2**16  # ages that stand for a random expression
EVENTS_IN_A_STEP = 0.4  # for one individual, in the first and longest steps
BESIDE_A_PEAK = 0.25  # the most by which a rate changes within half a step of where it may have a narrow peak
SHORTEST = 1e-6  # a step, times the pace
MOST_COHORTS = 5000
QUANTILES: dict[str, Callable[..., Any]] = {
    "normal": lambda u, mean, sd: mean + sd * ndtri(u),
    "uniform": lambda u, low, high: low + (high - low) * u,
    "exponential": lambda u, mean: -mean * np.log1p(-u),
    "lognormal": lambda u, mu, sigma: np.exp(mu + sigma * ndtri(u)),
    "bernoulli": lambda u, p: 1.0 * (u < p),
}


def founder_ages(rules: Rules, kind: Kind, population: int, traits: tuple[float, ...]) -> tuple[Array, Array]:
    """Ages, and the share at each, of the population's founders with these traits."""
    listed = rules.model.populations[population].founder_ages.get(traits, ((1.0, None),))
    known = np.reshape([(age, density) for density, age in listed if age is not None], (-1, 2))
    drawn, rest = _drawn_ages(rules, kind, population), sum(density for density, age in listed if age is None)
    shares = np.append(known[:, 1], np.full(len(drawn), rest / len(drawn)))
    return np.append(known[:, 0], drawn), shares / shares.sum()


def _drawn_ages(rules: Rules, kind: Kind, population: int) -> Array:
    given = next((x for x in rules.model.lives.beginnings[population].at_founding if x.target == AGE), None)
    if given is None:
        return np.zeros(1)
    draws = [node for node in given.value.walk() if node.op in DRAWS]
    places = iter(qmc.Sobol(len(draws), scramble=False).random(DRAWN).T + 0.5 / DRAWN if draws else ())
    values: dict[Formula, Any] = {}
    with np.errstate(all="ignore"):
        for node in given.value.walk(lambda node: not node.is_constant):
            if node.is_constant or not node.args:
                values[node] = rules.constant(node) if node.is_constant else kind.traits[0, node.value]
            else:
                args = [values[arg] for arg in node.args]
                values[node] = QUANTILES[node.op](next(places), *args) if node in draws else applied(node.op, *args)
    if not ((ages := np.atleast_1d(values[given.value])) >= 0).all():
        raise Undecided(f"{given.source} can be {ages.min():g}; {AGE_RULE}")
    return ages


def founded(
    rules: Rules, types: Sequence[Type], totals: Sequence[Array], finer: int = 1, step: float = 0.0
) -> Community:
    """At the founders' ages, with these densities by type and population.

    Unless a `step` is given, `finer` steps make up the longest that makes sense.
    """
    kinds = Kind.of_types(rules, types)
    empty = [Cohorts(np.empty(0), np.empty(0), np.empty((0, len(kind.populations)))) for kind in kinds]
    community = Community(rules, kinds, empty, step or 1 / rules.pace)
    for k, (kind, own) in enumerate(zip(kinds, totals, strict=True)):
        for population, density in ((p, x) for p, x in zip(kind.populations, own, strict=True) if x > 0):
            ages, shares = founder_ages(rules, kind, population, tuple(kind.traits[0].tolist()))
            community = with_entrants(community, k, population, ages, density * shares)
    return (
        community if step else founded(rules, types, totals, step=first_step(rules, kinds, community.cohorts) / finer)
    )


def at_rest(types: Sequence[Type], lives: Sequence[Life], densities: Sequence[Array], finer: int) -> Community:
    """With the ages that collocation gives."""
    rules = lives[0].mesh.rules
    kinds, tables = Kind.of_types(rules, types), [life.spread(own) for life, own in zip(lives, densities, strict=True)]
    nodes = [
        Cohorts(x.mesh.ages[0], x.mesh.weights[0], x.mesh.weights.T * n) for x, n in zip(lives, tables, strict=True)
    ]
    step = first_step(rules, kinds, nodes) / finer
    return Community(
        rules, kinds, [_sampled(x.mesh, n, step) for x, n in zip(lives, tables, strict=True)], step
    ).thinned()


def with_entrants(community: Community, k: int, population: int, ages: Array, masses: Array) -> Community:
    """With more of kind `k`. Many at one age are a pulse. Those who have just the age for an event go through it."""
    kind, step = community.kinds[k], community.step
    ages, places = np.unique(ages[masses > 0], return_inverse=True)
    masses = np.asarray(np.bincount(places, masses[masses > 0]), float)
    is_alone = (masses > PULSE * masses.sum()) | np.isin(ages, kind.dated)
    edges = np.searchsorted(kind.breaks, ages) + np.floor(ages / step)  # no class spans a break
    classes = np.where(is_alone, -1 - np.arange(len(ages)), edges)
    table = np.outer(masses, np.equal(kind.populations, population))
    new = Cohorts(ages, np.where(is_alone, 0, step), table).pooled(classes)
    exact = ages[is_alone][::-1]  # these come first, and pooling may have rounded their ages
    new.ages[: len(exact)] = exact
    jumps, offspring, newcomers = community.rules.passages(kind.species, exact[:, None] == kind.dated)
    arriving = new.masses[: len(exact), :, None].copy()
    new.masses[: len(exact)] = (jumps @ arriving)[..., 0]
    born = community.housed((newcomers @ arriving).sum(axis=(0, 2)))
    born[k] += (offspring @ arriving).sum(axis=(0, 2))
    cohorts = [
        own.joined(np.zeros(1), np.zeros(1), (other.at_birth @ young)[None])
        for own, other, young in zip(community.cohorts, community.kinds, born, strict=True)
    ]
    cohorts[k] = cohorts[k].joined(*new)
    return replace(community, cohorts=cohorts)


def _sampled(mesh: Mesh, table: Array, step: float) -> Cohorts:
    """With the densities of a table by node and population, and its totals."""
    # A cohort for each step of age, cut at the ends of the pieces. There are fewer in a very long old age.
    last = mesh.edges[0, -1]
    edges = np.union1d(
        np.arange(0, min(last, MOST_COHORTS * step), step),
        np.append(mesh.edges[0], mesh.at(NODES)[0][mesh.at(NODES)[0] > MOST_COHORTS * step]),
    )
    ages, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    masses = np.maximum(np.vstack([mesh.densities_at(ages, table) * widths[:, None], table[-1:]]), 0)
    masses *= np.maximum(mesh.weights[0] @ table, 0) / np.where(masses.any(axis=0), masses.sum(axis=0), 1)
    empty = Cohorts(np.empty(0), np.empty(0), masses[:0])
    return empty.joined(np.append(ages, mesh.ages[0, -1]), np.append(widths, step), masses)


def first_step(rules: Rules, kinds: Sequence[Kind], cohorts: Sequence[Cohorts]) -> float:
    """One that is just short enough to make sense, and that goes a whole number of times into the first break."""
    members = [
        Individuals(x.species, x.traits, own.ages[None], own.masses[None])
        for x, own in zip(kinds, cohorts, strict=True)
    ]
    crowd, step = Crowd(rules, members), EVENTS_IN_A_STEP / rules.pace

    def rates(kind: Kind, ages: Array) -> Array:
        """By age and population."""
        vital = crowd.vital(Individuals(kind.species, kind.traits, ages[None]))
        return np.asarray(np.abs(vital.moves[0]).max(axis=1) + vital.births[0].max(axis=1))

    def is_too_long(kind: Kind, own: Cohorts, centres: Array) -> bool:
        # The rates half a step on, since a hazard may be infinite at birth.
        events = step * (rates(kind, own.ages + step / 2) * own.masses).sum(axis=0) if len(own.ages) else 0
        if np.any(events > 2 * EVENTS_IN_A_STEP * own.masses.sum(axis=0)):
            return True
        on, beside = (rates(kind, centres + x) if len(centres) else 0 for x in (0, step / 2))
        return bool(np.any(np.abs(on - beside) > BESIDE_A_PEAK * (on + rules.pace)))

    with np.errstate(all="ignore"):
        for kind, own in zip(kinds, cohorts, strict=True):
            centres = np.setdiff1d(rules.steps(kind.species, kind.traits, centres=True), [*kind.breaks, np.inf])
            while step * rules.pace > SHORTEST and is_too_long(kind, own, centres):
                step /= 2
    first = min((kind.breaks[0] for kind in kinds if len(kind.breaks)), default=step)
    return float(first / np.ceil(first / step))
