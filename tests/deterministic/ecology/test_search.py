"""Searches that miss nothing, or say that they may."""

import numpy as np
import pytest

import traitleap as tl
from tests.cases import case
from tests.support import model


def test_an_equilibrium_far_from_the_start():
    found = tl.attractors(case("distant-capacity"))
    roots = np.roots([1e-9, 1e-2 - 1, 1e7])
    assert [x["mean"]["A"] for x in found] == pytest.approx([*roots, 0]) and not found.notes
    assert [x["stable"] for x in found] == [True, False, True]


def test_many_equilibria_close_together():
    """Each species rests wherever its sine is zero, and at 0."""
    events = [(f"{x} -> {x} + new {x}", f"1 + sin(20 * {x}) * exp(-{x})") for x in "ab"]
    events += [(f"{x} ->", f"1 + max({x} - 0.7, 0) * 100") for x in "ab"]
    found = [x for x in tl.attractors(model({"a": 1, "b": 1}, *events)) if x["period"] is None]
    places = [*(np.pi / 20 * np.arange(5)), max(x["mean"]["a"] for x in found)]
    assert sorted(x["mean"]["a"] for x in found) == pytest.approx(sorted(places * 6))


def test_a_search_that_may_be_incomplete_says_so():
    assert any("some may be missing" in note for note in tl.attractors(case("shared-totals")).notes)


def test_totals_that_share_populations():
    (found,) = tl.attractors(case("shared-totals"))
    assert found["stable"] and found["reached"]
    assert [*found["mean"].values()] == pytest.approx([0.0011134, 1970.001, 140.002, 29.99889, 29.99889], rel=5e-5)
    assert [real for real, _ in found["eigenvalues"]][:3] == [0, 0, 0]


def test_a_difference_that_is_conserved():
    """a - b stays 1, and a b = 6."""
    found = tl.attractors(model({"a": 1.5, "b": 0.5}, ("-> new a + new b", 6), ("a + b ->", "b")))
    assert found.notes == ["a - b is conserved, and stays as it starts"]
    assert [x["mean"] for x in found] == [pytest.approx({"a": 3, "b": 2})]


def test_counters_are_left_out():
    events = ("a -> a + new a + new born", 2), ("a -> new dead", "a")
    described = model({"a": 1, "born": 0, "dead": 0}, *events)
    found = tl.attractors(described)
    assert found[0]["reached"] and found[0]["mean"]["a"] == pytest.approx(2) and np.isnan(found[0]["mean"]["born"])
    assert found.notes == [f"{name} only counts events, and is left out" for name in ("born", "dead")]
    a, born, dead = tl.trajectory(described, until=9).density.values[-1]
    assert born - dead == pytest.approx(a - 1)


@pytest.mark.long
def test_a_stiff_cycle():
    (cycle,) = (x for x in tl.attractors(case("circadian")) if x["stable"])
    assert cycle["reached"] and cycle["period"] == pytest.approx(25.5578, abs=1e-4)


def test_a_generated_model_with_steps_and_states_that_empty():
    (found,) = (x for x in tl.attractors(case("generated-1")) if x["reached"])
    late = tl.trajectory(case("generated-1"), until=500).density.values[-1]
    assert [*found["mean"].values()] == pytest.approx(late, abs=1e-6) and "step" in found["no_gradient"]["B.y"]


@pytest.mark.long
def test_fifty_species():
    (found,) = (x for x in tl.attractors(case("fifty-species")) if x["stable"])
    assert [*found["mean"].values()] == pytest.approx(tl.trajectory(case("fifty-species")).density.values[-1])
