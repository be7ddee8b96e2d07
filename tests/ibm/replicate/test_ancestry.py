import gc

import numpy as np
import pytest
import xarray as xr

import traitleap as tl
from ibm.files.substitutions import Type
from ibm.replicate.runners import EngineRunner
from tests.support import assert_mean, model, with_traits
from traitleap import substitutions

TRAIT = {"initial": 0, "mutation_probability": 0.01, "mutation_sd": 1}
NEUTRAL = model({"A": with_traits(1, x=TRAIT)}, ("A -> A + new A", "1"), ("A ->", "A"), run={"size": 50, "seed": 1})


@pytest.mark.parametrize("method", ["exact", "leap"])
def test_neutral_mutants_substitute_at_the_mutation_rate(method, tmp_path):
    run = tl.simulate(NEUTRAL, method=method, until=3000, samples=2, replicates=20, output=tmp_path / "a.nc")
    # Lineages from before t = 2000 have coalesced by the end, which is 40 coalescence times later.
    assert_mean((run.substitution_origin_time < 2000).sum("substitution"), 20, 20)
    assert not (run.substitution_time < run.substitution_origin_time).any()
    for _, table in substitutions(tmp_path / "a.nc").groupby("replicate"):
        assert (np.append(table.value, 0)[table.ancestor] == table.ancestor_value).all()


def test_exact_substitutions_ignore_the_sampling_grid():
    runs = [tl.simulate(NEUTRAL, method="exact", until=2000, samples=n).drop_dims("time") for n in (2, 20001)]
    assert runs[0].sizes["substitution"]
    xr.testing.assert_equal(*runs)


def test_cells_keep_their_own_substitutions():
    run = tl.simulate(NEUTRAL, sweep={"A.x.mutation_probability": [0, 0.02]}, method="exact", until=1000)
    assert set(substitutions(run)["A.x.mutation_probability"]) == {0.02}
    for _, cell in tl.cells(run):
        xr.testing.assert_identical(cell, tl.simulate(cell))


@pytest.mark.parametrize("method", ["exact", "leap"])
def test_rare_mutants_substitute_as_the_mean_trait_steps(method):
    trait = {"initial": 0, "mutation_probability": 1e-5, "mutation_sd": 0.1}
    climbing = model({"a": with_traits(1, x=trait)}, ("a -> a + new a", 1), ("a ->", "a * exp(-x)"))
    run = tl.simulate(climbing, size=1000, until=1.5e4, samples=2001, method=method, seed=1).isel(replicate=0, trait=0)
    alone = (run.trait_min == run.trait_max).values
    residents, first = np.unique(run.trait_min.values[alone], return_index=True)
    found = dict(zip(run.substitution_traits.values.tolist(), run.substitution_origin_time.values, strict=True))
    assert len(residents) > 2 and set(residents[1:]) <= set(found)
    assert all(found[x] < fixed for x, fixed in zip(residents[1:], run.time.values[alone][first[1:]], strict=True))
    np.testing.assert_array_equal(run.substitution_ancestor_traits, [0, *run.substitution_traits[:-1]])


def test_both_branches_are_followed():
    table = substitutions(tl.simulate("branching", until=5000, samples=2, seed=1))
    late = table.value[table.time > 2500]
    assert late.min() < -0.2 and late.max() > 0.2


def test_lineages_that_die_out_are_forgotten():
    fleeting = NEUTRAL.revised({"A.x.mutation_probability": 0.1, "size": 500}, {"until": 2000, "method": "exact"})
    held, runner = [], EngineRunner(fleeting)

    def count_types():
        rows = 0 if len(held) % 20 else len(runner._ancestry.saved()["living_0"])
        held.append(rows and rows + sum(type(thing) is Type for thing in gc.get_objects()))
        return True

    runner.run(np.random.SeedSequence(1), count_types)
    # Of 100,000 mutants, 200 are on the surviving line, and the coalescent tree holds about 2 N u log N = 620.
    assert 100 < max(held) < 3000
