"""Diagrams over one range."""

import pytest

import traitleap as tl
from tests.deterministic.models import attractor, food_chain


def test_period_doubling():
    points = tl.bifurcate(food_chain(2.15), over={"b1": (2, 2.33)}).points
    kinds = {point["kind"]: point["at"]["b1"] for point in points if point["on_attractor"]}
    assert list(kinds) == ["supercritical_hopf", "period_doubling"]
    before, after = (attractor(food_chain(kinds["period_doubling"] + d)).period for d in (-0.005, 0.005))
    assert after / before == pytest.approx(2, rel=0.02)
