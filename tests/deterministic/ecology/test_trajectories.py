"""The mean field over time."""

import numpy as np
import pytest

import traitleap as tl
from tests.support import model, with_traits


def test_a_species_may_fade_past_the_smallest_float_while_another_settles():
    events = ("a -> a + new a", 0.001), ("a ->", "0.001 * a"), ("b ->", 1), ("a + b -> b + 0.3 new b", "b / (1 + a)")
    described = model({"a": 1e-3, "b": 1}, *events)
    assert tl.attractors(described).notes == []
    assert tl.trajectory(described, until=2e4).density.values[-1] == pytest.approx([1, 0], abs=1e-4)


@pytest.mark.parametrize("catch", [("a ->", "0.3 / a"), ("b + a -> b", "0.3")])
def test_a_constant_harvest_ends_a_population_in_finite_time(catch):
    events = ("a -> a + new a", "2 - s"), ("a ->", "sum(a, 2 / (1 + exp(8 * (s - other.s))))"), catch
    trait = {"initial": 0.1, "mutation_probability": 1e-4, "mutation_sd": 0.02, "variance": 1e-3}
    described = model({"a": with_traits(1.5, s=trait), "b": 1}, *events, ("-> new b", 1), ("b ->", 1))
    course = tl.predict(described, dynamics="canonical")
    assert course.outcome == "suicide" and course.final_traits["a.s"] == pytest.approx(2 - 2 * np.sqrt(0.3))
    assert tl.predict(described, dynamics="lande").outcome == "suicide"
    # With s = 2, the slope is -(a^2 + 0.3).
    path = tl.trajectory(described, {"a.s": 2, "a.s.variance": 0}, until=4)
    angle = np.arctan(1.5 / np.sqrt(0.3)) - np.sqrt(0.3) * path.time.values
    np.testing.assert_allclose(path.density[:, 0], np.sqrt(0.3) * np.tan(np.maximum(angle, 0)), atol=1e-7)


def test_a_state_that_is_emptied_never_turns_negative():
    described = model({"a": {"x": 1, "y": 1}}, ("a.y + a.x -> a.y + a.y", 1))
    emptied = tl.trajectory(described, until=2).density[:, 0]
    assert np.isnan(emptied[-1]) and emptied.min() > -1e-3
