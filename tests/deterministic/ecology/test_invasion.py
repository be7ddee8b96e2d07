"""The growth of a rare group, however the model writes it, against closed forms."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import traitleap as tl
from tests.cases import case
from tests.deterministic.models import attractor
from tests.support import model

TURNOVER = ("-> new S", 0.1), ("S ->", 0.1)


def without(found, absent, present):
    (entry,) = (x for x in found if x["mean"][absent] == 0 and x["mean"][present] > 0)
    return entry


def test_an_infection_that_is_written_as_a_species():
    healthy = without(tl.attractors(case("infection-as-species")), "I", "S")
    assert not healthy["stable"] and healthy["invasion_rates"] == {"I": pytest.approx(2)}
    (point,) = tl.bifurcate(case("infection-as-species"), over={"beta": (0.2, 3)}).points
    assert point["kind"] == "transcritical" and point["at"]["beta"] == pytest.approx(1)


@pytest.mark.parametrize("as_states", [True, False])
def test_stages_that_invade_together(as_states):
    """E' = beta I - 2 E and I' = 2 E - I."""
    if as_states:
        events = ("-> new h.S", 0.1), ("h.S ->", 0.1), ("h.S -> h.E", "beta * h.I"), ("h.E -> h.I", 2), ("h.I ->", 1)
        described = model({"h": {"S": 1, "E": 0, "I": 1e-3}}, *events, parameters={"beta": 3})
    else:
        events = *TURNOVER, ("S -> new E", "beta * I"), ("E -> new I", 2), ("I ->", 1)
        described = model({"S": 1, "E": 0, "I": 1e-3}, *events, parameters={"beta": 3})
    healthy = without(tl.attractors(described), "h." * as_states + "I", "h." * as_states + "S")
    assert max(healthy["invasion_rates"].values()) == pytest.approx(1)
    assert sorted(real for real, _ in healthy["eigenvalues"]) == pytest.approx([-4, -0.1, 1])
    diagram = tl.bifurcate(described, over={"beta": (0.2, 3)})
    assert [(x["kind"], round(x["at"]["beta"], 6)) for x in diagram.points] == [("transcritical", 1)]
    stable = diagram.branches.isel(step=diagram.branches.stable.values)
    np.testing.assert_allclose(stable["mean"][:, 0], np.minimum(1 / stable["at"], 1), rtol=1e-6)


def test_a_rate_that_is_guarded_against_an_empty_population():
    alone = without(tl.attractors(case("guarded-ratio")), "pred", "prey")
    assert not alone["stable"] and alone["invasion_rates"] == {"pred": pytest.approx(0.3)}


def test_a_rare_host_sheds_its_disease():
    course = tl.predict(case("rare-with-states"))
    assert course.outcome == "singular" and course.to_dataset().density[0, 0] == pytest.approx(0.491)


def test_two_sexes_invade_though_neither_could_alone():
    """With the ratio r = M / F, females grow at r / (1 + r) - 0.2, and males at 1 / (1 + r) - 0.5."""
    mating = "2 * M / (F + M)"
    events = ("F -> F + 0.5 new F + 0.5 new M", mating), ("F ->", "0.2 + F + M"), ("M ->", "0.5 + F + M")
    (empty,) = (x for x in tl.attractors(model({"F": 0.1, "M": 0.1}, *events)) if not any(x["mean"].values()))
    ratio = 0.7 / 1.3  # from (1 - r) / (1 + r) = 0.3
    assert empty["invasion_rates"]["F"] == pytest.approx(ratio / (1 + ratio) - 0.2) and not empty["stable"]


def test_a_disease_that_invades_a_cycle():
    def slopes(_, y):
        prey, hunter, exposed, sick = y
        eaten = prey * hunter / (1 + prey)
        return [prey * (1 - prey / 4) - eaten, eaten - 0.4 * hunter, prey * sick - 2 * exposed, 2 * exposed - sick]

    events = ("prey -> prey + new prey", 1), ("prey ->", "prey / 4"), ("hunter ->", 0.4)
    events += ("hunter + prey -> hunter + new hunter", "prey / (1 + prey)"), ("prey -> new E", "I")
    described = model({"prey": 1, "hunter": 1, "E": 0, "I": 0}, *events, ("E -> new I", 2), ("I ->", 1))
    (cycle,) = (x for x in tl.attractors(described) if x["reached"])
    times = cycle["period"] * np.array([10, 11])
    sick = solve_ivp(slopes, (0, times[1]), [1, 1, 1, 1], "DOP853", times, rtol=1e-11, atol=1e-30).y[3]
    assert cycle["invasion_rates"]["I"] == pytest.approx(np.log(sick[1] / sick[0]) / cycle["period"], abs=1e-6)


def test_a_switch_that_does_not_act_on_itself():
    (stable,) = (x for x in tl.attractors(case("resting-switch")) if x["stable"])
    assert stable["mean"] == pytest.approx({"A": 2, "B": 1})
    assert tl.trajectory(case("resting-switch")).density.values[-1] == pytest.approx([2, 1])


def test_an_inflow_that_opens_along_a_range():
    described = model({"a": 1}, ("-> new a", "max(p - 1, 0)"), ("a ->", 2), parameters={"p": 0.5})
    assert [x["mean"]["a"] for x in tl.attractors(described)] == [0]
    branches = tl.bifurcate(described, over={"p": (0, 3)}).branches
    np.testing.assert_allclose(branches["mean"][:, 0], np.maximum(branches["at"] - 1, 0) / 2, atol=1e-8)
    assert (branches["at"].min(), branches["at"].max()) == (0, 3) and branches.stable.all()


@pytest.mark.parametrize("beta", [6, 7, 8])
def test_a_disease_that_drags_its_host_down_is_seen_before_both_underflow(beta):
    """At an infected share of 1 - 1 / (beta - 1.8), hosts decline however few they are. z is slow to settle."""
    events = ("h -> h + new h.S", 1), ("h ->", "0.5 + 0.1 * h"), ("h.S -> h.I", f"{beta} * h.I / h"), ("h.I ->", 1.8)
    bystander = ("z -> z + new z", 0.025), ("z ->", "0.025 * z")
    regime = attractor(model({"h": {"S": 1, "I": 0.01}, "z": 0.01}, *events, *bystander))
    assert regime.densities[1] == pytest.approx([0, 0, 1])
