"""The whole distribution against the oracle's equations for clones, and against large exact runs."""

import numpy as np
from scipy import stats

import traitleap as tl
from tests.generated.case import MODELS, NotApplicable, expect, expect_close
from tests.generated.draft import traits_of
from tests.generated.evolution_checks import decided
from tests.generated.oracle.equations import Unchecked
from tests.generated.oracle.paths import follow
from tests.generated.oracle.rules import Rules
from tests.generated.path_checks import FINITE, REPLICATES, SIZE, VARIATION, is_plentiful
from tests.support import FALSE_ALARM

STEP_ERROR = 2e-3  # of a peak: what the steps in time leave, where two grids happen to agree better
LONG_SIZE, LONG_REPLICATES = 1000, 12  # for the long run, whose mean over time has less noise
LIVELY = {"mutation_probability": 0.3, "mutation_sd": 0.15}  # so that mutation shows within a few generations


def clones(case):
    """With nothing to spread them, founders, newcomers and those who are released stay as the oracle has them."""
    tables = case.varied(VARIATION)
    path = tl.trajectory(tl.Model(**tables), dynamics="distribution")
    if not path.attrs["complete"]:
        raise tl.Undecided(path.attrs["reason"])
    field, states = follow(Rules(tables), path.time.values)
    densities = field.densities(states)
    for label, wanted in densities.items():
        own = path.sel(population=label)
        allowed = own.density_error.max().item() + STEP_ERROR * wanted.max() + 1e-10
        expect_close(own.density, wanted, allowed, f"the density of {label}, beside the oracle,")
    for label, wanted in field.mean_traits(states).items():
        rows = is_plentiful(densities, label)
        expect_close(path.traits.sel(trait=label)[rows], wanted[rows], STEP_ERROR, f"{label}, beside the oracle,")


def lively(case, **run):
    tables = case.varied(**run)
    if not (traits := traits_of(tables)):
        raise NotApplicable
    for keys in traits.values():
        keys |= {key: x for key, x in LIVELY.items() if key in keys}
    return tl.Model(**tables)


def distribution(case):
    model = lively(case, size=SIZE, until=2, samples=3)
    path = tl.trajectory(model, dynamics="distribution")
    if not path.attrs["complete"]:
        raise tl.Undecided(path.attrs["reason"])
    run = tl.simulate(model, method="exact", replicates=REPLICATES, seed=case.seed, workers=1, record="none")
    pairs = {"density": "density", "traits": "trait_mean", "trait_variance": "trait_variance"}
    limit = stats.t.isf(FALSE_ALARM / (2 * MODELS * sum(path[name][-1].size for name in pairs)), REPLICATES - 1)
    for name, measured in pairs.items():
        for k, label in enumerate(path[path[name].dims[1]].values):
            sample, found = run[measured].values[:, -1, k], path[name].values[-1, k]
            if np.isfinite(sample).all():
                allowed = limit * stats.sem(sample) + path[f"{name}_error"].values[-1, k] + 1e-12
                allowed += (
                    FINITE / SIZE * (abs(found) if name != "traits" else path.trait_variance[-1, k].item() ** 0.5)
                )
                allowed += (name == "density") / SIZE  # of those so rare that no replicate has any
                expect(
                    abs(found - sample.mean()) <= allowed,
                    f"{name} of {label} is {found:.5g}, against {sample.mean():.5g}",
                )


def distribution_end(case):
    """Where `predict` turns to the distribution, exact runs stay round the rest that it finds, or die out with it."""
    if case.prediction.dynamics != "distribution":
        raise NotApplicable
    course = decided(tl.predict(model := lively(case, size=LONG_SIZE)))
    expect(course.dynamics == "distribution", f"livelier mutation turns the dynamics to {course.dynamics}")
    end = course.to_dict()
    if course.outcome == "cycle":
        raise Unchecked("runs soon lose the phase of a cycle")
    # By the end's time, a lost species is down to a few individuals, and a rest is all but reached.
    settings = {"until": 1.25 * end["time"], "samples": 41, "replicates": LONG_REPLICATES, "seed": case.seed}
    run = tl.simulate(model, method="exact", workers=1, record="none", **settings)
    if course.outcome != "balance":
        lost = course.events[-1]["species"]
        left = run["count"].values[:, -1, case.rules.group(lost)].sum(axis=1)
        return expect(np.median(left) < FINITE, f"{lost} should die out, but the runs end with {left} of them")
    late = run.isel(time=slice(24, None)).mean("time", skipna=False)
    found = {
        "density": end["final_densities"],
        "trait_mean": end["final_traits"],
        "trait_variance": end["trait_variance"],
    }
    errors = dict(zip(found, (end[f"{name}_error"] for name in ("density", "traits", "trait_variance")), strict=True))
    limit = stats.t.isf(FALSE_ALARM / (2 * MODELS * sum(map(len, found.values()))), LONG_REPLICATES - 1)
    for name, values in found.items():
        for (label, x), sample in zip(values.items(), late[name].values.T, strict=True):
            if np.isfinite(sample).all():
                scale = end["trait_variance"][label] ** 0.5 if name == "trait_mean" else x
                allowed = limit * stats.sem(sample) + errors[name][label] + (FINITE * scale + 1) / LONG_SIZE
                expect_close(x, sample.mean(), allowed, f"the {name} of {label} at rest, beside exact runs,")
    return None
