import numpy as np
import pytest
import xarray as xr

import ibm
from analysis import substitutions
from tests.support import assert_mean, model, with_traits

TRAIT = {"initial": 0, "mutation_probability": 0.01, "mutation_sd": 1}
NEUTRAL = model({"A": with_traits(1, x=TRAIT)}, ("A -> A + new A", "1"), ("A ->", "A"), run={"size": 50, "seed": 1})


@pytest.mark.parametrize("method", ["exact", "leap"])
def test_neutral_mutants_substitute_at_the_mutation_rate(method, tmp_path):
    run = ibm.simulate(NEUTRAL, method=method, until=3000, samples=2, replicates=20, output=tmp_path / "a.nc")
    # Lineages from before t = 2000 have coalesced by the end, which is 40 coalescence times later.
    assert_mean((run.substitution_origin_time < 2000).sum("substitution"), 20, 20)
    assert not (run.substitution_time < run.substitution_origin_time).any()
    for _, table in substitutions(tmp_path / "a.nc").groupby("replicate"):
        assert (np.append(table.value, 0)[table.ancestor] == table.ancestor_value).all()


def test_exact_substitutions_ignore_the_sampling_grid():
    runs = [ibm.simulate(NEUTRAL, method="exact", until=2000, samples=n).drop_dims("time") for n in (2, 20001)]
    assert runs[0].sizes["substitution"]
    xr.testing.assert_equal(*runs)


def test_cells_keep_their_own_substitutions():
    run = ibm.simulate(NEUTRAL, sweep={"A.x.mutation_probability": [0, 0.02]}, method="exact", until=1000)
    assert set(substitutions(run)["A.x.mutation_probability"]) == {0.02}
    for _, cell in ibm.cells(run):
        xr.testing.assert_identical(cell, ibm.simulate(cell))
