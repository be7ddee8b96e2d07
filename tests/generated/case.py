"""One generated model, with the answers that several checks share."""

import copy
from functools import cached_property

import numpy as np

import traitleap as tl
from tests.generated.draft import traits_of
from tests.generated.generator import SECOND_FAMILY, covering_seeds, generate
from tests.generated.oracle.rules import Rules

MODELS = 500  # in the long run; the statistical checks share one false-alarm rate among them
FEW_SEEDS = covering_seeds(30)  # for the short run
LATER_SEEDS = range(SECOND_FAMILY, SECOND_FAMILY + 200)  # with drivers and lives


class Disagreement(AssertionError):
    """Two routes to one answer differ."""


class NotApplicable(Exception):
    """The model lacks what the check is about."""


def expect(condition, complaint):
    if not condition:
        raise Disagreement(complaint)


def expect_close(found, wanted, allowed, what):
    """NaN equals NaN."""
    found, wanted, allowed = np.broadcast_arrays(np.asarray(found, float), np.asarray(wanted, float), allowed)
    with np.errstate(invalid="ignore"):
        wrong = ~((found == wanted) | (np.abs(found - wanted) <= allowed) | (np.isnan(found) & np.isnan(wanted)))
    if wrong.any():
        raise Disagreement(f"{what} is {found[wrong][0]:.8g}, against {wanted[wrong][0]:.8g}")


def simulated(tables, method, **settings):
    """A refusal by name counts as undecided, but the exact method must take every model."""
    try:
        return tl.simulate(tl.Model(**tables), method=method, workers=1, record="none", **settings)
    except tl.InputError as error:
        if method == "exact" or "cannot honour" not in str(error):
            raise
        raise tl.Undecided(str(error)) from None


class Case:
    def __init__(self, seed, **options):
        self.seed, self.generated = seed, generate(seed, **options)
        self.tables, self.features = self.generated.tables, self.generated.features

    def varied(self, without=(), **run):
        """The tables with other run settings, and without some keys of the traits. Mutation among values stays."""
        tables = copy.deepcopy(self.tables)
        tables["run"] |= run
        for keys in traits_of(tables).values():
            for key in () if "values" in keys or keys.get("inheritance") == "none" else without:
                keys.pop(key, None)
        return tables

    @cached_property
    def model(self):
        return tl.Model(**self.tables)

    @cached_property
    def rules(self):
        return Rules(self.tables)

    @cached_property
    def attractors(self):
        return tl.attractors(self.model)

    @cached_property
    def prediction(self):
        if not traits_of(self.tables):
            raise NotApplicable
        return tl.predict(self.model)
