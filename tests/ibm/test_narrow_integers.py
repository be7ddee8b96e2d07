"""On Windows, numpy before 2.0 makes 32-bit integers unless it is told otherwise."""

import sys

import numpy as np
import pytest
import xarray as xr

import traitleap as tl
from ibm.ensembles import dispatch
from ibm.files.run_variables import RECORDS, bytes_per_replicate
from ibm.replicate import engine_driver
from tests.ibm.ensembles.test_resuming import eventful
from tests.support import model, with_traits

TOTALS = ("prod", "sum", "cumsum")
MAKERS = ("array", "asarray", "arange", "full", "zeros", "ones", *TOTALS)


class NarrowNumpy:
    """Narrows the integers that come from Python's `int`. It cannot reach the methods of arrays."""

    def __getattr__(self, name):
        def narrowed(*arguments, **options):
            made = getattr(np, name)(*arguments, **options)
            given = (*arguments, *options.values())
            is_told = any(x is np.int64 or np.dtype("i8") is getattr(x, "dtype", x) for x in given)
            if is_told or getattr(made, "dtype", None) != np.int64:
                return made
            narrow = made.astype(np.int32)
            # A number that is too large is read into a wider type, but a total just wraps round.
            return narrow if name in TOTALS or np.array_equal(narrow, made) else made

        return narrowed if name in MAKERS else getattr(np, name)


def narrow(monkeypatch):
    for name, module in list(sys.modules.items()):
        if name.split(".")[0] in ("ibm", "deterministic", "analysis", "traitleap") and vars(module).get("np") is np:
            monkeypatch.setattr(module, "np", NarrowNumpy())


def huge():
    cull = {"cull": {"time": 0.5, "remove": {"a": "a / 2"}, "add": {"b": 1}}}
    species = {"a": with_traits(5, x={"initial": 1}), "b": 3}
    return model(species, ("a ->", "x"), ("b -> b + new b", 1), interventions=cull, run={"size": 1e12, "until": 1})


@pytest.mark.parametrize(
    ("source", "settings"),
    [
        (eventful, {"method": "exact", "until": 300, "sweep": {"k": [1, 1.1]}}),
        (eventful, {"method": "leap", "until": 300}),
        (huge, {"method": "auto"}),
    ],
)
def test_a_run_has_the_same_numbers_and_types(source, settings, monkeypatch):
    monkeypatch.setattr(dispatch, "CHECKPOINT_EVERY", 0)
    monkeypatch.setattr(engine_driver, "WORK", 200_000)
    usual = tl.simulate(source(), seed=1, samples=5, **settings)  # which compiles, as needs the real numpy
    narrow(monkeypatch)
    run = tl.simulate(source(), seed=1, samples=5, **settings)
    xr.testing.assert_identical(run, usual)
    assert run.dtypes == usual.dtypes and tl.summarise(run) == tl.summarise(usual)


def test_a_large_run_s_size_does_not_overflow(monkeypatch):
    traits = {f"x{k}": {"initial": 0} for k in range(10)}
    large = model({"a": with_traits(1, **traits)}, ("a ->", 1), run={"until": 1, "samples": 10**7})
    narrow(monkeypatch)
    assert bytes_per_replicate(large, RECORDS) > 4 * 32 * 10 * 10**7
