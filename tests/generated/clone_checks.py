"""Lande's dynamics of several founder types, against the oracle's equations."""

import numpy as np

import traitleap as tl
from tests.generated.case import NotApplicable, expect_close
from tests.generated.draft import traits_of
from tests.generated.oracle.paths import follow
from tests.generated.oracle.rules import Rules
from tests.generated.path_checks import LANDE_ERROR, NARROW, SCARCE, VARIATION

DEVIATION = NARROW**0.5
DENSITY_ERROR = 30 * NARROW  # Lande's types lack the mean effect of their variance, which is gathered over the run
EVERY = 5  # steps of a predicted path
# Those who arrive have no variance, and selection on a kink is not in proportion to it.
SPOILERS = {"immigration", "discrete", "pointed_niche", "hierarchy", "larger_wins", "limiting_factor"}


def paired(rules):
    """The founders, with each of the prey's as two clones, a standard deviation to either side in x."""
    for k, density, own in rules.founders():
        sides = [{"x": own["x"] + x * DEVIATION} for x in (-1, 1)] if k in rules.group("prey") else [{}]
        yield from ((k, density / len(sides), own | side) for side in sides if density)


def lande_clones(case):
    """In `predict`, each type of founder has the density and the mean of its pair."""
    tables = case.varied(VARIATION)
    rules = Rules(tables)
    starts = {own.get("x") for k, density, own in rules.founders() if density and k in rules.group("prey")}
    if len(starts) < 2 or SPOILERS.intersection(case.features) or not case.generated.autonomous:
        raise NotApplicable
    traits_of(tables)["prey.x"]["variance"] = NARROW
    course = tl.predict(tl.Model(**tables), dynamics="lande")
    if not (path := course.to_dataset()).sizes["step"]:
        raise tl.Undecided(course.reason)
    path = path.isel(step=np.flatnonzero(path.time <= tables["run"]["until"])[::EVERY])
    path = path.sel(trait="prey.x", species="prey")
    field, states = follow(rules, path.time.values, paired(rules))
    values = np.array(
        [
            own["x"] if field.names[i] == "prey" else np.nan
            for (i, _), own in zip(field.cells, field.traits, strict=True)
        ]
    )
    for start in starts:
        own = path.isel(morph=int(np.nanargmin(np.abs(path.morph_traits.values[0] - start))))
        pair = np.isclose(np.abs(values - start), DEVIATION, rtol=1e-9, atol=0)
        wanted = states[:, pair].sum(axis=1)
        expect_close(own.morph_density, wanted, DENSITY_ERROR * wanted.max(), f"the density of the type from {start:g}")
        rows = wanted > SCARCE
        means = own.morph_traits.values[rows], states[rows][:, pair] @ values[pair] / wanted[rows]
        found, moves = ((x - start) / NARROW for x in means)
        expect_close(found, moves, LANDE_ERROR * (np.abs(moves).max() + 0.1), f"the move of the type from {start:g}")
