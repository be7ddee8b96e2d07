"""What rounding leaves of a zero prints as 0, and a small trait prints as it is."""

import pytest

import traitleap as tl
from tests.support import model, with_traits


def peaked(best, unit):
    """Deaths are fewest at the trait `best`, which is thus where it ends."""
    trait = {"initial": 0.7 * unit, "mutation_probability": 1e-3, "mutation_sd": 0.01 * unit}
    return model({"a": with_traits(1, x=trait)}, ("a -> a + new a", 3), ("a ->", f"a + ((x - {best}) / {unit})^2"))


def test_the_mean_of_two_mirrored_patches_is_zero():
    assert "final traits: A.x = 0\n" in str(tl.predict("local-adaptation"))


@pytest.mark.parametrize("unit", [1e-15, 1, 1e9])
def test_a_singular_point_at_zero(unit):
    assert "at a.x = 0:" in str(tl.pip(peaked(0, unit), over={"a.x": (-0.7 * unit, 1.1 * unit)}, grid=5))


@pytest.mark.parametrize(("best", "unit"), [(5e-6, 1e-5), (5e-16, 1e-15)])
def test_a_small_trait_is_no_rounding(best, unit):
    assert f"final traits: a.x = {best:g}" in str(tl.predict(peaked(best, unit)))
    assert f"at a.x = {best:g}:" in str(tl.pip(peaked(best, unit), over={"a.x": (-0.7 * unit, unit)}, grid=5))
