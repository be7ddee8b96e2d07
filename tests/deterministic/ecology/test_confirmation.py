"""A verdict that the plain equations contradict is not reported. Here the first route is made to err."""

import numpy as np
import pytest

import traitleap as tl
from deterministic.ecology import invasion, limit_sets, regime_equations
from deterministic.fitness import gradients, singular_strategies
from tests.cases import case


def test_a_wrong_eigenvalue(monkeypatch):
    for module in (limit_sets, regime_equations):
        monkeypatch.setattr(module, "within_totals", lambda system, state, jacobian: -jacobian)
    upper, lower, _ = tl.attractors("fixed-predator")
    assert upper["stable"] is None and "dies away" in upper["undecided"]
    assert lower["stable"] is None and "does not die away" in lower["undecided"]
    diagram = tl.bifurcate("fixed-predator", over={"prey.c": (2, 3)})
    assert any("is undecided" in note for note in diagram.notes) and diagram.branches.undecided.any()


def test_a_wrong_invasion_rate(monkeypatch):
    rates = invasion.Invader.rates
    monkeypatch.setattr(invasion.Invader, "rates", lambda *arguments: -rates(*arguments))
    found = tl.attractors(case("infection-as-species"))
    assert found[1]["undecided"] == "the invasion rate of I is -2, but in the plain equations it grows at 2"
    assert "undecided equilibrium" in str(found)


@pytest.mark.parametrize("name", ["fixed-predator", "timidity"])
def test_a_wrong_gradient(name, monkeypatch):
    derivative = gradients._derivative
    monkeypatch.setattr(gradients, "_derivative", lambda *arguments: -derivative(*arguments))
    course = tl.predict(name)
    assert course.outcome == "undecided" and "but in the plain equations" in course.reason


def test_a_wrong_curvature(monkeypatch):
    monkeypatch.setattr(singular_strategies, "curvature", lambda *_: -np.ones((1, 1)))
    course = tl.predict("branching")
    assert course.outcome == "undecided" and "show a fitness maximum, but" in course.reason


def test_a_wrong_convergence(monkeypatch):
    jacobian = singular_strategies.selection_jacobian
    monkeypatch.setattr(singular_strategies, "selection_jacobian", lambda *arguments: -jacobian(*arguments))
    (point,) = tl.pip("branching", over={"consumer.x": (-1, 1)}, grid=5).points
    assert point["type"] == "undecided" and "mutants lead towards it" in point["reason"]
