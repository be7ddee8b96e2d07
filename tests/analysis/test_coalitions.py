"""Ensembles end at the predicted coalitions, and `compare` says so type by type."""

import numpy as np
import pytest

import traitleap as tl
from tests.cases import case
from tests.support import assert_mean

TWO = [(-0.28221, 0.56036), (0.28221, 0.56036)]  # trait and density, in niches of width 0.6
THREE = [(-0.45541, 0.51083), (0, 0.46564), (0.45541, 0.51083)]  # and 0.4
SNOWDRIFT = [(0, 0.4143), (1, 0.5857)]


def ending_in(types, until=1e6):
    """A run of the niches, whose last morphs are replaced."""
    run = tl.simulate("niches", {"width": 0.6}, size=100, until=1, samples=3, replicates=6, seed=1, record="morphs")
    run = run.isel(morph=[0] * len(types)).copy(deep=True).assign_coords(time=run.time * until)
    values = np.array(types) + np.random.default_rng(1).normal(0, 1e-3, (6, len(types), 2))
    run.morph_traits[:, -1, :, 0], run.morph_density[:, -1, :, 0] = values[..., 0], values[..., 1]
    return run


@pytest.mark.parametrize(
    ("types", "until", "verdict", "words"),
    [
        (TWO, 1e6, "agree", "they agree with the predicted coalition of 2"),
        ([TWO[0], (0.2, 0.56)], 1e6, "disagree", "consumer.x of type 2 is 0.2 against 0.282"),
        ([TWO[0], (0.2, 0.56)], 100, "inconclusive", "which is reached only at"),
        (TWO[:1], 1e6, "inconclusive", "does not say how long a population waits to branch"),
        (THREE, 1e6, "inconclusive", "3 types in 6 of 6 replicates; the theory ends with 2"),
    ],
)
def test_types_are_set_against_the_coalition(types, until, verdict, words):
    comparison = tl.compare(ending_in(types, until), dynamics="canonical")
    found = comparison.to_dict()["types"]["consumer"]
    assert found["verdict"] == verdict and words in found["text"] and found["replicates"] == {len(types): 6}
    assert f"density of type {len(types)}" in str(comparison)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "changes", "settings", "coalition"),
    [
        ("niches", {"width": 0.6}, {"method": "tss", "until": 3e5}, TWO),
        ("niches", {"width": 0.4}, {"method": "tss", "until": 3e5}, THREE),
        (
            "niches",
            {"width": 0.6, "consumer.x": 0, "consumer.x.mutation_sd": 0.04},
            {"method": "exact", "size": 2000, "until": 3e4},
            TWO,
        ),
        ("snowdrift", {}, {"method": "tss", "until": 1e5}, SNOWDRIFT),
    ],
)
def test_ensembles_end_at_the_coalition(name, changes, settings, coalition):
    """Mutation keeps a type up to a step from its place, and so biases one that lies at a bound."""
    run = tl.simulate(
        name,
        changes,
        samples=11,
        replicates=6,
        seed=1,
        record="morphs",
        **settings,
    )
    end, (traits, densities) = run.isel(time=-1, trait=0, species=0), np.transpose(coalition)
    assert (end.morph_density.count("morph") == len(coalition)).all()
    end = end.isel(morph=slice(len(coalition)))
    assert np.abs(end.morph_traits.mean("replicate") - traits).max() <= tl.load(run).traits[0].mutation_sd
    assert_mean(end.morph_density, densities)
    (found,) = tl.compare(run, dynamics="canonical").to_dict()["types"].values()
    assert len(found["predicted"]) == len(coalition) and found["verdict"] != "disagree"


@pytest.mark.long
def test_individuals_in_the_snowdrift_game_end_at_the_coalition():
    """Between 0 and 1 fitness is only -0.2 x (1 - x), beside 2.9 deaths for each individual and unit of time.

    So a clone at 0.2 or 0.8 can drift to hundreds, and is then a third morph for a while. The types are therefore
    counted at many times. Mutation holds them off their bounds, by as much as in the whole distribution.
    At size 1,000 drift costs one replicate in ten a whole branch, so the population is larger.
    """
    # The founders lie on either side of the branching point, since the wait there varies widely.
    described = case("snowdrift", **{"P.x.mutation_sd": 0.05}).to_dict()
    del described["species"]["P"]["initial"]
    described["species"]["P"]["founders"] = [{"density": 0.5, "x": 0.35}, {"density": 0.5, "x": 0.85}]
    snowdrift = tl.Model(**described)
    run = tl.simulate(
        snowdrift, method="exact", size=4000, until=1500, samples=31, replicates=6, seed=1, record="morphs"
    )
    late = run.isel(time=slice(-10, None), trait=0, species=0)
    assert (late.morph_density.count("morph").median("time") == 2).all()
    assert_mean(late.morph_density.where(late.morph_traits < 0.5).sum("morph").mean("time"), SNOWDRIFT[0][1])
    limit = tl.predict(snowdrift, dynamics="distribution")
    assert_mean(late.trait_mean.mean("time"), limit.final_traits["P.x"])
    assert_mean(late.trait_variance.mean("time"), limit.details["trait_variance"]["P.x"])
    # The coalition's variance is 0.243, and the founders' a quarter of that.
    assert (late.trait_variance.mean("time") > 0.243 / 2).all()
