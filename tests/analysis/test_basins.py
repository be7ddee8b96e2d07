import numpy as np
import pytest
from scipy import integrate, optimize
from traitleap._analysis.regions import Region

import traitleap as tl
from deterministic.evolution.persistence import Persistence
from tests.deterministic.cases import Case, named
from tests.support import assert_share, model, z_limit


def test_the_area_of_a_disc():
    disc = Region(lambda spot: float(np.hypot(spot[0] - 0.45, spot[1] - 0.5) < 0.3), 21, 21)
    assert disc.area == pytest.approx(np.pi * 0.09, abs=disc.error) and disc.error < 0.002
    np.testing.assert_allclose(np.hypot(*(disc.outline - [0.45, 0.5]).T), 0.3, atol=1e-3)


@pytest.mark.parametrize(
    "name", [named("C_area")[0], *(pytest.param(n, marks=pytest.mark.long) for n in named("C_area")[1:])]
)
def test_allee_areas(name):
    case = Case(name)
    areas = tl.basin(case.model(), over={"prey.v": (0, 1), "prey": (0, 10)}).to_dict()
    case.check("extinction_area", areas["extinction_area"])
    assert areas["points_lost_by_evolution"] == 0


def test_evolutionary_suicide_widens_the_basin():
    areas = tl.basin("fixed-predator", over={"prey.c": (2, 3, 2), "prey": (1, 2, 2)}).to_dict()
    assert (areas["dynamics"], areas["extinction_area"], areas["extinction_area_without_evolution"]) == (
        "canonical",
        1,
        0,
    )


def test_simulated_probabilities(tmp_path):
    dying = model({"a": 1, "b": 1}, ("a ->", 1), ("b ->", 1))
    found = tl.basin(dying, over={"a": (1, 3, 2), "b": (1, 2, 2)}, species="a", replicates=1000, until=1, seed=1)
    for start, share in zip((1, 3), found.to_dataset().probability[:, 0].values, strict=True):
        assert_share(np.arange(1000) < round(1000 * share), (1 - np.exp(-1)) ** start)
    assert tl.plot_basin(found, tmp_path / "a.png").axes[0].get_xlabel() == "starting density of a"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"over": {"prey.v": (0, 1)}}, "two ranges"),
        ({"over": {"prey.v": (1, 1), "prey": (0, 1)}}, "empty or reversed"),
        ({"over": {"prey.v": (0, 1), "prey": (0, 1)}, "species": "pray"}, "did you mean 'prey'"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(tl.InputError, match=message):
        tl.basin("allee", **arguments)


@pytest.mark.long
def test_individuals_approach_landes_boundary_as_variance_falls_and_size_grows():
    """From density 6, by the chance of extinction integrated over the starting trait."""
    gaps, errors, replicates = [], [], 200
    for variance, size, reach in ((0.01, 50, 0.12), (0.0025, 200, 0.04), (0.000625, 800, 0.015)):
        described = tl.load("allee").with_changes({"prey.v.variance": variance, "prey": 6})
        fates = Persistence(described, 0, ["prey.v"])
        boundary = optimize.bisect(lambda v, fates=fates: fates.dies([v], "lande") - 0.5, 0.01, 0.25, xtol=1e-6)
        traits = np.linspace(max(boundary - reach, 0), boundary + reach, 25)
        sweep = {"prey.v": traits}
        run = tl.simulate(described, sweep=sweep, size=size, until=15, samples=2, replicates=replicates, seed=1)
        lost = (run.density.isel(time=-1, population=0) < 0.25).mean("replicate").values
        assert (traits[0] == 0 or lost[0] == 1) and lost[-1] == 0, "the grid must span the transition"
        simulated = traits[0] + integrate.trapezoid(lost, traits)
        gaps.append(abs(boundary - simulated))
        errors.append((traits[1] - traits[0]) * np.sqrt(np.sum(lost * (1 - lost)) / (replicates - 1)))
        print(variance, size, boundary, simulated, errors[-1])
    assert np.all(-np.diff(gaps) > z_limit(2) * np.hypot(errors[1:], errors[:-1]))


@pytest.mark.parametrize("v", [0.525, 0.575])
def test_a_population_that_fades_at_a_traits_bound_is_decided(v):
    assert Persistence(tl.load("allee"), 0, ["prey.v", "prey"]).dies([v, 0.3125], "lande") == 1


@pytest.mark.parametrize("variance", [0.0025, 0.000625, 0.0001])
def test_fates_are_decided_where_selection_vanishes_at_the_bound(variance):
    """Doomed prey end at v = 0, and then fade like 1 / t."""

    def slopes(_, state):
        x, v = np.exp(state[0]), state[1]
        r, r_by_v = 64 * v**2 * (1 - v) ** 2, 128 * v * (1 - v) * (1 - 2 * v)
        saturation = 1 + 25 * r * x
        return [r - 0.5 * x - 50 * r / saturation, variance * r_by_v * (1 - 50 / saturation**2)]

    fates = Persistence(tl.load("allee").with_changes({"prey.v.variance": variance, "prey": 6}), 0, ["prey.v"])
    for v in np.linspace(0.01, 0.25, 25):
        end = integrate.solve_ivp(slopes, (0, 2000), [np.log(6), v], "LSODA", rtol=1e-9, atol=1e-12).y[0, -1]
        assert fates.dies([v], "lande") == (end < np.log(0.01)), v


def test_a_discrete_trait_is_no_axis():
    castes = {"initial": 1, "traits": {"x": {"initial": 0, "values": [0, 1]}}}
    with pytest.raises(tl.InputError, match=r"a\.x.*discrete"):
        tl.basin(model({"a": castes}, ("a -> a + new a", "1 + x"), ("a ->", "a")), over={"a.x": (0, 1), "a": (0, 1)})
