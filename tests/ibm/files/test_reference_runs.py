import pytest
import xarray as xr

import traitleap as tl
from tests.reference_runs import FOLDER, RUNS


@pytest.mark.parametrize("method", RUNS)
def test_a_stored_run_replays(method):
    stored = tl.open_run(FOLDER / f"{method}.nc")
    replayed = tl.simulate(stored)
    assert replayed.attrs["method"] == method and (stored.trait_mean.std("time") > 0).any()
    xr.testing.assert_equal(replayed["count"], stored["count"])
    # Another processor's exp and log may differ in the last digit.
    xr.testing.assert_allclose(replayed, stored, rtol=1e-9, atol=1e-12)
