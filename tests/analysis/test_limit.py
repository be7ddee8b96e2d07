"""`compare` and `basin` with the whole distribution."""

import numpy as np
import pytest
from traitleap._analysis.regions import Region

import traitleap as tl
from tests.cases import case
from tests.support import model, with_traits


def test_the_distribution_takes_over_where_there_is_no_gradient(tmp_path):
    frequent = case("contest", **{"A.x.variance": 0.04, "A.x.mutation_sd": 0.1})
    comparison = tl.compare(tl.simulate(frequent, size=3000, until=4, replicates=12, method="exact", seed=1))
    found = comparison.to_dict()
    assert (found["theory"], found["verdict"]) == ("distribution", "agree") and found["error"] <= 0.01
    assert "whole distribution" in tl.plot(comparison, tmp_path / "a.png").get_suptitle()


def test_a_wrong_approximation_is_told_from_a_finite_size(tmp_path):
    comparison = tl.compare(run := tl.simulate(case("rescue"), size=5000, until=30, replicates=6, seed=1))
    found = comparison.to_dict()
    assert (found["theory"], found["verdict"], found["distribution"]["blame"]) == ("lande", "disagree", "approximation")
    assert "whole distribution" in [line.get_label() for line in tl.plot(comparison).axes[0].lines]
    tl.save(comparison.to_dataset(), tmp_path / "a.nc")
    assert "distribution" not in tl.compare(run, dynamics="lande").to_dict()


def test_empty_tails_are_why_a_run_lags_and_not_why_another_model_differs():
    quick = case("contest", **{"A.x.mutation_probability": 1e-3, "A.x.mutation_sd": 0.05})
    run = tl.simulate(quick, until=100, replicates=16, method="exact", seed=1)
    (cause,) = tl.compare(run, dynamics="distribution").to_dict()["causes"]
    assert cause["kind"] == "empty_tails"
    other = tl.simulate(quick, {"A.x": 1.5}, until=100, replicates=6, method="exact", seed=1)
    found = tl.compare(other.assign_attrs(model=run.attrs["model"]), dynamics="distribution").to_dict()
    assert found["verdict"] == "disagree" and not found["causes"]


def test_a_substitution_sequence_has_no_distribution():
    with pytest.raises(tl.InputError, match="one type at a time"):
        tl.compare(tl.simulate("fixed-predator", method="tss", until=10, replicates=1, seed=1), dynamics="distribution")


@pytest.mark.long
def test_the_boundary_of_a_basin():
    """The trait is neutral, so the boundary is the Allee threshold."""
    trait = {"initial": 0, "variance": 0.02, "inheritance": "infinitesimal"}
    events = ("a -> a + new a", "a / (1 + a / 10)"), ("a ->", "1 + 0.02 * a^2"), ("b ->", 0)
    described = model({"a": with_traits(1, x=trait), "b": 1}, *events)
    found = tl.basin(described, over={"a": (0, 3, 3), "b": (1, 2, 2)}, dynamics="distribution").to_dict()
    threshold = min(x for x in np.roots([0.002, 0.02, -0.9, 1]).real if x > 0)
    assert found["extinction_area"] == pytest.approx(threshold, abs=found["area_error"]) and found["area_error"] < 0.05


def test_the_doubt_about_a_region_covers_its_gap_to_a_better_one():
    def disc(radius):
        return lambda spot: float(np.hypot(spot[0] - 0.5, spot[1] - 0.5) < radius)

    gap = np.pi * (0.32**2 - 0.3**2)
    region = Region(disc(0.3), 11, 11)
    assert gap <= region.doubt(disc(0.32)) <= 2 * gap and region.doubt(disc(0.3)) < gap / 5


@pytest.mark.parametrize("dynamics", ["lande", "distribution"])
def test_each_replicate_is_compared_in_its_own_weather(dynamics):
    """The spells are long, so the weather scatters the replicates far more than 5%."""
    trait = {"initial": 0, "variance": 0.02, "inheritance": "infinitesimal"}
    spells = {"d": {"kind": "markov", "values": [0, 1], "rates": [[0, 0.3], [0.3, 0]]}}
    events = ("a -> a + new a", 2), ("a ->", "a + d + 0.2 * (z - 1)^2")
    described = model({"a": with_traits(1, z=trait)}, *events, drivers=spells)
    run = tl.simulate(described, size=5000, until=10, samples=21, replicates=6, method="exact", seed=1)

    def on_densities(run):
        found = tl.compare(run, dynamics=dynamics).to_dict()
        assert "weather" in [finding["kind"] for finding in found["findings"]]
        return {row["verdict"] for row in found["gaps"] if row["measure"] == "density"}

    assert on_densities(run) == {"agree"}
    assert "agree" not in on_densities(run.assign_coords(replicate=run.replicate.values[::-1]))


def test_a_moving_optimum_is_followed_by_the_distribution():
    """A replicate's density scatters by 3%. With 24, the interval's end lies six standard errors within the 5%."""
    run = tl.simulate(case("moving-optimum"), until=100, replicates=24, seed=1)
    assert tl.compare(run, dynamics="distribution").to_dict()["verdict"] == "agree"
