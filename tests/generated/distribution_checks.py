"""The whole distribution against the oracle's equations for clones, and against large exact runs."""

import numpy as np
from scipy import stats

import traitleap as tl
from tests.generated.case import MODELS, NotApplicable, expect, expect_close
from tests.generated.draft import traits_of
from tests.generated.oracle.equations import follow
from tests.generated.oracle.rules import Rules
from tests.generated.path_checks import VARIATION, is_plentiful
from tests.support import FALSE_ALARM

STEP_ERROR = 2e-3  # of a peak: what the steps in time leave, where two grids happen to agree better
SIZE, REPLICATES = 3000, 24
FINITE = 30  # individuals, over whose share a run's mean may differ from the limit by terms of order 1 / size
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


def distribution(case):
    tables = case.varied(size=SIZE, until=2, samples=3)
    if not (traits := traits_of(tables)):
        raise NotApplicable
    for keys in traits.values():
        keys |= {key: x for key, x in LIVELY.items() if key in keys}
    model = tl.Model(**tables)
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
