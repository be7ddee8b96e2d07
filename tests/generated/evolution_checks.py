"""`predict` against real mutants at its end, and against trait-substitution sequences on its way."""

import itertools

import numpy as np

import traitleap as tl
from tests.generated.attractor_checks import AT_REST, STEP, one_sided_slopes
from tests.generated.case import MODELS, NotApplicable, expect, expect_close
from tests.generated.draft import traits_of
from tests.generated.oracle.equations import Equations, Unchecked, integrate
from tests.generated.oracle.growth import fitness
from tests.support import z_limit

NEAR = 1e-4  # the step of a mutant that tests for a gradient
FLAT = 1e-3  # a gradient or curvature that counts as none; a curvature of 10 gives a slope of half this over `NEAR`
FLAT_ON_A_CYCLE = 0.05  # where fitness is good to 1e-8, and a curvature divides that by `STEP` twice
TURNS = 25  # of a cycle, for the oracle to settle on it
SETTLING, SHARES = 5000, 1e-3  # for types to find their shares of the populations, and the error left in these
STRETCH, SHORTEST = 0.25, 0.03  # of the path that the sequences follow, in trait units
SUBSTITUTIONS = 12  # along it
MEAN_STEP, STEP_SPREAD = np.sqrt(np.pi / 2), np.sqrt(8 / np.pi)  # of Rayleigh's law: E[s], and E[s^2] / E[s]
LAG = 1.5 / SUBSTITUTIONS  # of the stretch; the canonical equation is right to first order in the steps
SEQUENCES = 24  # for the closer look


def decided(course):
    if course.outcome == "undecided":
        raise tl.Undecided(course.reason)
    return course


def is_split(course):
    return len(course.morphs) > len({morph["species"] for morph in course.morphs})


def evolves(course, keys):
    return keys["variance" if course.dynamics == "lande" else "mutation_probability"] > 0


def curvature(field, state, period, labels):
    """The greatest of any species, in any direction among these traits."""
    greatest = -np.inf
    for species, own in itertools.groupby((label.split(".") for label in labels), key=lambda pair: pair[0]):
        names = [name for _, name in own]

        def bend(direction, species=species, names=names):
            steps = (dict(zip(names, x * STEP * direction, strict=True)) for x in (-1, 0, 1))
            return np.dot([1, -2, 1], [fitness(field, state, period, species, step) for step in steps]) / STEP**2

        axes = np.eye(len(names))
        hessian = [[(bend(a + b) - bend(a - b)) / 4 for b in axes] for a in axes]
        greatest = max(greatest, np.linalg.eigvalsh(hessian)[-1])
    return greatest


def final_state(case, course):
    """The oracle's equations at the final traits, a state on the attractor, and its period."""
    rules, final, period = case.rules, course.final_traits, float(course.to_dataset().period[-1])
    field = Equations(rules, [(kind, {x: final[f"{kind}.{x}"] for x in own}) for kind, own in rules.traits.items()])
    state = field.state(course.to_dict()["final_densities"])
    if np.isfinite(period):  # the densities are means, from which the cycle has to be reached
        *_, before, state = integrate(field, state, period * np.arange(TURNS), 1e-10, 1e-20)
        if not np.allclose(before, state, rtol=AT_REST, atol=0):
            raise Unchecked("the oracle does not reach the cycle on which the course ends")
        return field, state, period
    if "threshold" in case.features and np.abs(field(state)).max() > AT_REST:
        raise Unchecked("the course ends on a sliding switch")
    expect_close(field(state), 0, 10 * AT_REST, f"a slope of the final densities, at {final},")
    return field, state, None


def no_value_invades(case, course):
    if course.outcome != "uninvadable":
        raise NotApplicable
    field, state, period = final_state(case, course)
    for name, keys in case.rules.traits["prey"].items():
        for value in keys.get("values", []):
            gain = fitness(field, state, period, "prey", {name: value - course.final_traits[f"prey.{name}"]})
            expect(gain < FLAT, f"prey.{name} = {value} invades the end, at the rate {gain:.3g}")


def endpoints(case):
    """Where evolution rests, no near mutant has an advantage of first order, and the type is right."""
    course = decided(case.prediction)
    if course.dynamics == "substitution":
        return no_value_invades(case, course)
    if is_split(course) or course.outcome not in ("singular", "branching", "boundary"):
        raise NotApplicable
    rules, final, free = case.rules, course.final_traits, []
    field, state, period = final_state(case, course)
    for species, traits in rules.traits.items():
        for name, keys in traits.items():
            label = f"{species}.{name}"
            if evolves(course, keys) and any(state[c] for k in rules.group(species) for c in field.members[k]):
                room = np.array([final[label] - keys["min"], keys["max"] - final[label]]) > STEP
                gains = (one_sided_slopes(field, state, period, label, NEAR) * [-1, 1])[room]
                # At a pointed minimum of fitness, mutants on both sides gain alike.
                balanced = not case.generated.smooth and room.all() and np.ptp(gains) < 2 * FLAT
                expect(gains.max() < FLAT or balanced, f"{label} rests at {final[label]:.6g}, but mutants gain {gains}")
                free += [label] * bool(room.all())
    verdict = course.details.get("singular", {}).get("evolutionarily_stable")
    if (
        free
        and verdict is not None
        and abs(bend := curvature(field, state, period, free)) > (FLAT_ON_A_CYCLE if period else FLAT)
    ):
        expect(verdict == (bend < 0), f"evolutionarily_stable is {verdict} at {final}, but the curvature is {bend:.4g}")
        expect(course.outcome != "branching" or bend > 0, f"it branches at {final}, at a maximum of fitness")


def coalitions(case):
    """Types from a branching or from founders hold the densities that they are given, and selection moves none."""
    course = decided(case.prediction)
    if not case.generated.smooth or "discrete" in case.features:
        raise NotApplicable
    if course.outcome == "branching":
        course = decided(tl.predict(case.model, morphs=1 + len(course.morphs)))
    if course.outcome not in ("coalition", "branching") or np.isfinite(course.to_dataset().period[-1]):
        raise NotApplicable
    rules, densities = case.rules, course.to_dict()["final_densities"]
    types = [(x["species"], {k.split(".")[1]: v for k, v in x["traits"].items()}, x["density"]) for x in course.morphs]
    totals = {kind: sum(densities[rules.labels[k]] for k in rules.group(kind)) for kind in rules.traits}
    types += [(kind, {}, totals[kind]) for kind, traits in rules.traits.items() if not traits]
    for first in range(len(course.morphs)):  # the oracle's mutants descend from the first type of a species
        own = types[first:] + types[:first]
        field = Equations(rules, [(kind, traits) for kind, traits, _ in own])
        start = [densities[rules.labels[k]] * own[i][2] / (totals[own[i][0]] or 1) for i, k in field.cells]
        state = integrate(field, start, [0, SETTLING], 1e-10, 1e-20)[-1]
        kind, traits, density = own[0]
        found = sum(x for x, (i, _) in zip(state, field.cells, strict=True) if i == 0)
        expect_close(density, found, SHARES * density, f"the density of the type {traits}")
        for name, keys in rules.traits[kind].items():
            if evolves(course, keys):
                room = np.array([traits[name] - keys["min"], keys["max"] - traits[name]]) > STEP
                gains = (one_sided_slopes(field, state, None, f"{kind}.{name}", NEAR) * [-1, 1])[room]
                expect(gains.max() < FLAT, f"the type {traits} rests, but its mutants in {name} gain {gains}")


def tss(case):
    """Over the first stretch of the predicted path, with mutations so small that it takes a dozen substitutions."""
    tables = case.varied(["variance", "inheritance"], size=1e9)
    mutating = [keys for keys in traits_of(tables).values() if "mutation_sd" in keys]
    # Under a pointed kernel any near mutant lives on beside the resident, so nobody is substituted. Newcomers and
    # discrete values take `predict` to other dynamics.
    if not mutating or {"pointed_niche", "discrete", "immigration"}.intersection(case.features):
        raise NotApplicable
    # The size of the mutations and of the population scale the time of the prediction, and change nothing else.
    same = case.prediction.dynamics == "canonical"
    course = decided(case.prediction if same else tl.predict(tl.Model(**tables)))
    path = course.to_dataset()
    first_event = min((event["time"] for event in course.events), default=np.inf)
    times, traits = (x.values[path.time.values <= first_event] for x in (path.time, path.traits))
    travelled = np.append(0, np.abs(np.diff(traits, axis=0)).sum(1).cumsum())
    if (stretch := min(STRETCH, 0.7 * travelled[-1])) < SHORTEST:
        raise NotApplicable
    row = np.searchsorted(travelled, stretch, "right") - 1  # the last on the stretch, which needs no interpolating
    if (stretch := travelled[row]) < SHORTEST:
        raise NotApplicable
    step = stretch / SUBSTITUTIONS / MEAN_STEP
    shrink = step / max(keys["mutation_sd"] for keys in mutating)
    for keys in mutating:
        keys["mutation_sd"] *= shrink
    settings = {"method": "tss", "until": times[row] / shrink**2, "samples": 2, "workers": 1, "record": "none"}
    spread = np.sqrt(stretch * step * STEP_SPREAD)  # of a sum of such steps at random times
    for look, replicates in enumerate([1, SEQUENCES]):
        run = tl.simulate(tl.Model(**tables), replicates=replicates, seed=2 * case.seed + look, **settings)
        alive = np.isfinite(run.trait_mean.values[0, 0])
        ends, wanted = run.trait_mean.values[:, -1, alive], traits[row, alive]
        if not look and np.all(np.abs(ends - wanted) < 1.5 * spread):
            return
    limit = z_limit(len(wanted) * MODELS) * np.fmax(spread, np.nanstd(ends, 0)) / np.sqrt(SEQUENCES) + LAG * stretch
    expect_close(wanted, np.nanmean(ends, 0), limit, f"a predicted trait, on the way from {traits[0]} and beside tss,")
