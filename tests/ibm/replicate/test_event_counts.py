"""Counts of events in each kind of step, against the integrals of their rates and the changes in numbers."""

import numpy as np
import pytest
from scipy import integrate

import traitleap as tl
from tests.support import assert_mean, model, with_traits

MUTATES = {"initial": 0, "mutation_probability": 1e-5, "mutation_sd": 0.1}
# A model, each event's change in each population, and each event's flow at the densities.
CASES = {
    "grazing": (
        model(
            {"a": with_traits(1, x=MUTATES), "b": 0.5},
            ("a -> a + new a", 1),
            ("a ->", "a"),
            ("a + b -> b + new b", "b"),
            ("b ->", 0.3),
        ),
        [[1, 0], [-1, 0], [-1, 1], [0, -1]],
        lambda a, b: [a, a * a, a * b, 0.3 * b],
    ),
    "fast states": (
        model(
            {"a": {"out": 0.5, "hiding": 0.5}},
            ("a.out -> a.hiding", 1e4),
            ("a.hiding -> a.out", 1e4),
            ("a.out -> a.out + 2 new a", 1),
            ("a ->", "0.5 * a"),
        ),
        [[-1, 1], [1, -1], [2, 0], [-0.5, -0.5]],
        lambda out, hiding: [1e4 * out, 1e4 * hiding, out, 0.5 * (out + hiding) ** 2],
    ),
    "infection": (
        model(
            {"a": with_traits({"well": 0.9, "ill": 0.1}, x=MUTATES)},
            ("a.well + a.ill -> a.ill + a.ill", "2 * a.ill", {"catch": ["x"]}),
            ("a.ill -> a.well", 1),
        ),
        [[-1, 1], [1, -1]],
        lambda well, ill: [2 * well * ill, ill],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_leaps_count_the_integral_of_each_rate(name):
    described, changes, flows = CASES[name]
    size, start = 1e7, [population.initial for population in described.populations]
    run = tl.simulate(described, size=size, times=[0.5, 3], method="leap", tolerance=0.02, seed=1, record="events")

    def slopes(_, totals):
        return flows(*(start + totals @ np.array(changes)))

    totals = integrate.solve_ivp(slopes, (0, 3), np.zeros(len(changes)), "Radau", [0, 0.5, 3], rtol=1e-9, atol=1e-9).y.T
    counts = run.event_count.values[0]
    # The rarest has a million events, whose noise is 0.1%; the bias of a leap goes with the tolerance squared.
    np.testing.assert_allclose(counts / size, totals, rtol=0.01)
    gains = (run["count"][0] - run["count"][0, 0]).sum("population")
    assert np.abs(counts @ np.sum(changes, axis=1) - gains).max() <= np.abs(changes).sum() / 2  # each is rounded


@pytest.mark.long
def test_events_at_an_age_are_counted():
    events = ("-> new a.young", 1), ("a.young -> a.old", None, {"age": 1}), ("a.young ->", "2 * age")
    described = model({"a": {"young": 0, "old": 0}}, *events)
    run = tl.simulate(described, size=50, times=[1, 4], replicates=100, seed=1, record="events")
    born, matured, dead = np.moveaxis(run.event_count.values, -1, 0)
    np.testing.assert_array_equal(np.stack([born - matured - dead, matured], -1), run["count"])
    assert_mean(matured[:, -1], 50 * 3 / np.e, 50 * 3 / np.e)


@pytest.mark.parametrize("method", ["exact", "leap"])
def test_moves_through_a_corridor_are_counted_and_interventions_are_not(method):
    described = model(
        {"a": 1},
        ("a ->", 0.1),
        patches={"north": {}, "south": {}},
        corridors={"road": {"between": ["north", "south"]}},
        migration={"a": {"leave": 1, "return": 2, "mortality": 0.5}},
        interventions={"release": {"time": 1, "add": {"a.north": 1}}},
    )
    run = tl.simulate(described, size=1000, times=[2], method=method, seed=1, record="events").isel(
        time=-1, replicate=0
    )
    count = run.event_count.to_series()
    north = 2000 - count["e0 in north"] - count["a leaving north for road"] + count["a leaving road for north"]
    assert abs(run["count"].sel(population="a.north") - north) <= (method == "leap")
    assert tl.table(run, "events").query("event == 'e0'").patch.tolist() == ["north", "south"]
