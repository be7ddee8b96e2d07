"""What the workers of a parallel run share."""

import gc
import os
from functools import partial

import pytest

import traitleap as tl

IS_WORKER = "PYTEST_XDIST_WORKER" in os.environ
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # or its idle threads would spin on the other workers' cores


@pytest.fixture(scope="session")
def shared_folder(tmp_path_factory):
    own = tmp_path_factory.getbasetemp()
    return own.parent if IS_WORKER else own


def run_briefly(method, *deaths):
    species = {"a": {"initial": 1, "traits": {"x": {"initial": 0, "variance": 1}}}}
    events = {f"death_{k}": {"effect": "a ->", "rate": rate} for k, rate in enumerate(deaths)}
    tl.simulate(
        tl.Model(species=species, events=events), method=method, size=10, until=1e-3, samples=2, seed=1, workers=1
    )


KERNEL = "sum(a, exp(-(x - other.x)^2))"
# Each needs other compiled code. The dearest come first, so that the workers finish them together.
FIRST_USES = [
    partial(run_briefly, "leap", "a"),
    partial(run_briefly, "exact", KERNEL, "age"),
    partial(run_briefly, "exact", KERNEL),
    partial(run_briefly, "exact", "age"),
    lambda: tl.attractors("timidity"),
    partial(run_briefly, "exact", "a"),
]


@pytest.fixture(scope="session", autouse=True)
def compiled_once(shared_folder):
    """Workers share out the compiling. They reach the same tests together, and so would each do all of it."""
    for k, use in enumerate(FIRST_USES if IS_WORKER else ()):
        try:
            (shared_folder / f"first-use-{k}").touch(exist_ok=False)
        except FileExistsError:
            continue
        use()
    gc.freeze()  # or each full collection would spend a second on what the compiler has left
