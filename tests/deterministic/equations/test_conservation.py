"""Models in which a total is conserved, and other classics whose equations are degenerate."""

import numpy as np
import pytest

import traitleap as tl
from tests.support import model, with_traits


def evolving(initial, probability=1e-4):
    return {"initial": initial, "min": 0, "mutation_probability": probability, "mutation_sd": 0.02}


def epidemic():
    events = ("I + S -> I + new I", "3 * sqrt(v) * S"), ("I -> new S", "0.5 + v")
    return model({"S": "hosts - 0.1", "I": with_traits(0.1, v=evolving(0.2))}, *events, parameters={"hosts": 1})


def test_a_closed_epidemic():
    found = tl.attractors(epidemic(), {"I.v": 1})
    assert found.notes == ["S + I is conserved, and stays as it starts"]
    endemic, healthy = found
    assert [*endemic["mean"].values(), *healthy["mean"].values()] == pytest.approx([0.5, 0.5, 1, 0])
    assert endemic["stable"] and np.ravel(endemic["eigenvalues"]) == pytest.approx([0, 0, -1.5, 0])
    assert tl.predict(epidemic()).final_traits["I.v"] == pytest.approx(0.5)  # the greatest R0


def test_the_total_follows_the_parameter_that_sets_it():
    (point,) = tl.bifurcate(epidemic(), {"I.v": 1}, over={"hosts": (0.2, 2)}).points
    assert point["kind"] == "transcritical" and point["at"]["hosts"] == pytest.approx(0.5)


def test_an_intervention_changes_the_total():
    described = tl.Model(**epidemic().to_dict(), interventions={"more": {"time": 1, "add": {"S": 2}}})
    assert tl.trajectory(described, until=50).density[-1].sum() == pytest.approx(3)
    assert sum(tl.attractors(described)[0]["mean"].values()) == pytest.approx(3)


def test_a_cycle_with_a_weighted_total_is_that_of_the_plain_equations():
    uptake = ("P + N -> P + 0.5 new P", "2 * N / (1 + N)"), ("P -> 2 new N", 0.1)
    grazing = ("Z + P -> Z + new Z", "P / (0.3 + P)"), ("Z -> 2 new N", 0.4)
    described = model({"N": 3, "P": 0.3, "Z": 0.2}, *uptake, *grazing)
    (cycle,) = (entry for entry in tl.attractors(described) if entry["stable"])
    late = tl.trajectory(described, until=1000, samples=100_001).density[-10_000:]
    np.testing.assert_allclose(
        [[*cycle[end].values()] for end in ("min", "max")], [late.min("time"), late.max("time")], 1e-3
    )
    assert cycle["multipliers"][0] == [1, 0]


def test_the_canonical_equation_gives_the_pace_of_a_moran_process():
    described = model({"a": with_traits(1, x=evolving(1, 1e-6))}, ("a + a -> a + new a", "x"))
    path = tl.predict(described.revised({}, {"size": 2000})).to_dataset()
    # Mutants come at 2000 * 1e-6 * x, and a step s fixes with the chance s / x.
    np.testing.assert_allclose(path.traits[:, 0] - 1, 2000 * 1e-6 * 0.02**2 / 2 * path.time, 1e-5)


def test_a_continuum_of_equilibria_is_not_listed():
    outbreak = model({"h": {"S": 0.99, "I": 0.01, "R": 0}}, ("h.S -> h.I", "3 * h.I"), ("h.I -> h.R", 1))
    found = tl.attractors(outbreak)
    assert not found and any("continuous family" in note for note in found.notes)


def test_a_heteroclinic_cycle_is_undecided():
    rivals = [(f"{a} ->", f"{a} + 0.8 * {b} + 1.3 * {c}") for a, b, c in ("abc", "bca", "cab")]
    described = model({"a": 0.3, "b": 0.2, "c": 0.1}, *rivals, *((f"{a} -> {a} + new {a}", 1) for a in "abc"))
    found = tl.attractors(described)
    assert not any(entry["reached"] for entry in found) and "heteroclinic" in found.notes[0]


def test_a_parasite_can_drag_its_host_down():
    events = ("S -> S + new S", 1), ("S ->", "0.3 + S + I"), ("I ->", "0.5 + S + I")
    described = model({"S": 1, "I": 0.1}, *events, ("I + S -> I + new I", "1.5 * S / (S + I)"))
    (reached,) = (entry for entry in tl.attractors(described) if entry["reached"])
    assert [*reached["mean"].values()] == [0, 0]
    assert tl.trajectory(described, until=200).density[-1].max() < 1e-20


def test_a_signed_growth_rate_may_be_split_into_births_and_deaths():
    events = ("a -> a + new a", "1 + max(2 - x^2 - a, 0)"), ("a ->", "1 + max(a + x^2 - 2, 0)")
    (entry, _) = tl.attractors(model({"a": with_traits(1, x=evolving(1))}, *events))
    assert entry["stable"] and entry["gradient"]["a.x"] == pytest.approx(-2)
