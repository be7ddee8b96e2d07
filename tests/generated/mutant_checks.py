"""`fitness` against a rare mutant in the oracle's equations, where these repeat each year or individuals pair up."""

import numpy as np

import traitleap as tl
from tests.generated.case import NotApplicable, expect_close
from tests.generated.oracle.equations import Unchecked
from tests.generated.oracle.paths import Path
from tests.generated.oracle.rules import Rules
from tests.generated.path_checks import RANDOM_WORLD, SCARCE, VARIATION

PERIODIC = {"climate", "calendar", "harvests"}
PAIRED = {"contagion", "two_parents", "choosiness"}
APERIODIC = {"series", "seasons", "pulse", "interventions", "management", "ending", *RANDOM_WORLD}
SEVERAL_TYPES = {"founders", "founders_apart", "discrete"}
STEP, RARE = 0.15, 1e-6  # of the mutant's trait, and its density beside the resident's
MOST_SPANS, SETTLED = 60, 1e-5  # a span is two years, which takes in a cycle of twice the period
MOVED, LOST = 1e-3, 1e-11  # a change that counts, and a density that the integrator cannot tell from 0
GROWTH_ERROR = 3e-4  # what the mutant's own density and the slowest of approaches may leave


def until_settled(step, what):
    last = np.inf
    for _ in range(MOST_SPANS):
        if np.abs((found := step()) - last).max() < SETTLED:
            return found
        last = found
    raise Unchecked(f"in the oracle, {what}")


def growth(tables, mutant):
    span = 2 * tables["parameters"].get("year", 1)
    rules = Rules(tables | {"run": tables["run"] | {"until": (2 * MOST_SPANS + 1) * span}})
    path = Path(rules, [*rules.founders(), (rules.group("prey")[0], 0, mutant)], mutating=False)
    kinds = (path.field.types.index(("prey", x)) for x in (rules.initial_traits("prey"), mutant))
    common, rare = ([c for c, (i, _) in enumerate(path.field.cells) if i == kind] for kind in kinds)
    path.advance(span / 7)  # so that no span ends on an intervention

    def residents():
        return path.advance(path.time + span)

    def mutants():
        path.state[rare] *= RARE / path.state[rare].sum()
        return np.log(residents()[rare].sum() / RARE) / span

    state = until_settled(residents, "the residents do not repeat within two years")
    if (residents() > state * (1 + MOVED) + LOST).any():
        raise Unchecked("in the oracle, the residents linger at a saddle")
    if state[common].sum() < 100 * SCARCE:
        raise NotApplicable
    path.state[rare] = state[common]
    rate = until_settled(mutants, "the growth of a mutant does not settle")
    if np.abs(path.state[common] - state[common]).max() > MOVED:  # as when they choose it, and none of their own
        raise Unchecked("however rare it is, the mutant changes the residents' densities")
    return rate


def mutants(case):
    features, tables = set(case.features), case.varied(VARIATION)
    if not features & (PERIODIC | PAIRED) or features & (APERIODIC | SEVERAL_TYPES):
        raise NotApplicable
    rules = Rules(tables)
    if not (names := [x for x, keys in rules.traits["prey"].items() if keys.get("inheritance") != "none"]):
        raise NotApplicable
    name, resident = names[case.seed % len(names)], rules.initial_traits("prey")
    value = resident[name] + STEP * (1 if resident[name] < 0.5 else -1)
    found = tl.fitness(tl.Model(**tables))({f"prey.{name}": value})
    expect_close(found, growth(tables, resident | {name: value}), GROWTH_ERROR, f"the fitness of {name} = {value:g}")
