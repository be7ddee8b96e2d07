"""Predictions, invasibility plots and comparisons from long-run growth rates."""

import json

import numpy as np
import pytest

import traitleap as tl
from tests.cases import case
from tests.deterministic.fluctuating.examples import (
    MUTATION,
    best_hedge,
    covers,
    dormancy,
    hedging_growth,
    noise,
    spells,
    wandering_optimum,
)
from tests.support import model, with_traits


def ends_at(course, label, value, within):
    low, high = (course.details[end]["final_traits"][label] for end in ("low", "high"))
    return covers(low, high, value) and high - low < 2 * within


@pytest.mark.long
def test_bet_hedging():
    course = tl.predict("bet-hedging")
    assert course.details["singular"]["type"] == "CSS" and course.globally_stable
    assert ends_at(course, "cell.q", best_hedge(0.1), 0.002)


@pytest.mark.long
def test_the_food_chain():
    course = tl.predict(case("food-chain"))
    assert course.outcome == "singular" and ends_at(course, "Z.a", np.sqrt(1.5), 1e-3)
    assert course.details["singular"]["curvature"] == pytest.approx(-0.008)


@pytest.mark.long
def test_seed_dormancy():
    course = tl.predict(dormancy())
    assert course.details["singular"]["type"] == "CSS" and ends_at(course, "seed.g", 2.2 / 4.2, 0.01)


@pytest.mark.long
@pytest.mark.parametrize("units", [(1, 1, 1), (1e-6, 1e9, 1e4), (1e4, 1e-9, 1e-5)])
def test_a_wandering_optimum_in_any_units(units):
    """The density is 1 - (x - 0.5)^2 on average, and the curvature 1 / width^2 - 2."""
    course = tl.predict(wandering_optimum(0.5, *units))
    assert course.outcome == "branching" and ends_at(course, "a.x", 0.5 * units[0], 0.01 * units[0])
    assert course.details["singular"]["curvature"] * units[0] ** 2 * units[2] == pytest.approx(2, rel=0.02)


def simple(birth, death="a", traits=None, events=(), others=None, **sections):
    species = {"a": with_traits(1, **(traits or {"x": {"initial": 0.2, **MUTATION}}))} | (others or {})
    sections = {"drivers": {"w": spells(1, 1, (0.8, 1.2))}, "run": {"size": 1e4}} | sections
    return model(species, ("a -> a + new a", birth), ("a ->", death), *events, **sections)


@pytest.mark.long
def test_the_course_in_faint_noise_is_the_usual_one():
    faint = tl.predict(simple("w", "a + (x - 0.8)^2", drivers={"w": spells(1, 1, (0.999, 1.001))})).to_dataset()
    usual = tl.predict(simple("1", "a + (x - 0.8)^2", drivers={})).to_dataset()
    places = [0.3, 0.5, 0.7, 0.78]
    np.testing.assert_allclose(*(np.interp(places, own.traits[:, 0], own.time) for own in (faint, usual)), rtol=0.02)


@pytest.mark.long
def test_results_repeat_and_follow_the_seed():
    first, again, other = (tl.fitness(simple("w^(1 + x)"), seed=seed)(0.5) for seed in (None, 0, 1))
    assert first == again != other


@pytest.mark.long
def test_two_traits_of_which_one_meets_a_bound():
    traits = {"x": {"initial": 0.2, **MUTATION}, "y": {"initial": 0.3, "max": 0.5, **MUTATION}}
    course = tl.predict(simple("3 * w + y", "a + (x - w * y)^2", traits))
    assert course.outcome == "boundary" and [event["kind"] for event in course.events] == ["bound", "singular"]
    assert ends_at(course, "a.x", 0.5, 0.01) and course.final_traits["a.y"] == 0.5
    json.dumps(course.to_dict())


@pytest.mark.long
def test_two_species_in_two_patches():
    """Each optimum is the mean of the weather, plus or minus the same amount in the two patches."""
    traits = {name: with_traits(1, **{trait: {"initial": 0.6, **MUTATION}}) for name, trait in (("a", "x"), ("b", "y"))}
    described = model(
        traits,
        ("a -> a + new a", 2),
        ("b -> b + new b", 2),
        ("a ->", "a + 0.3 * b + (x - w - lean)^2"),
        ("b ->", "b + 0.3 * a + (y - 2 * (w - 0.6) + lean)^2"),
        parameters={"lean": 0.1},
        patches={"north": {}, "south": {"parameters": {"lean": -0.1}}},
        corridors={"path": {"between": ["north", "south"]}},
        migration={name: {"leave": 0.5, "return": 5} for name in "ab"},
        drivers={"w": spells(1, 1, (0.8, 1.2))},
    )
    course = tl.predict(described)
    assert course.outcome == "singular" and ends_at(course, "a.x", 1, 0.01) and ends_at(course, "b.y", 0.8, 0.02)


@pytest.mark.long
def test_evolution_opens_the_way_for_an_invader():
    """The mean density of a is 1 - (x - 0.8)^2, so b can enter from x = 0.4."""
    events = [("b -> b + new b", "a"), ("b ->", "0.84 + b")]
    course = tl.predict(simple("w", "a + (x - 0.8)^2", events=events, others={"b": 0}))
    (invasion,) = (event for event in course.events if event["kind"] == "invasion")
    assert 0.4 < invasion["traits"]["a.x"] < 0.47 and course.to_dict()["final_densities"]["b"] == 0
    assert course.if_invaded.to_dict()["final_densities"]["b"] == pytest.approx(0.16, abs=0.01)


@pytest.mark.long
def test_evolution_to_extinction():
    """Larger x always wins the contest, and the mean growth rate is 1 - x."""
    course = tl.predict(simple("w", "x + a + 2 * a * exp(mean(a, other.x) - x) / (a + 1e-200) - 2"))
    assert course.outcome == "suicide" and course.final_traits["a.x"] == pytest.approx(1, abs=0.1)


@pytest.mark.long
def test_no_selection_and_steps_are_not_given_a_verdict():
    assert "too weak beside the fluctuations" in tl.predict(simple("1 + x * (w - 1)")).reason
    assert "step at the resident" in tl.predict(simple("w", "sum(a, 1 + (other.x > x))")).reason
    assert "a rate jumps" in tl.predict(simple("w + x", "a + (x > 0.25)")).reason


@pytest.mark.long
def test_the_invasibility_of_bet_hedging():
    found = tl.pip("bet-hedging", over={"cell.q": (0.02, 0.2)}, grid=7)
    data, growth = found.to_dataset(), np.array([hedging_growth(q, 0.1) for q in np.linspace(0.02, 0.2, 7)])
    errors = np.abs(data.fitness[0] - (growth - growth[:, None])) / (data.high - data.fitness)[0]
    assert errors.max() < 3.2  # Student's bound for 49 cells
    (point,) = found.points
    assert point["type"] == "CSS" and covers(point["low"]["cell.q"], point["high"]["cell.q"], best_hedge(0.1))
    found.plot()


@pytest.mark.long
def test_the_invasibility_of_discrete_values():
    described = simple(
        "2", "a + (x - w)^2", {"x": {"initial": 0, "values": [0, 0.5, 1]}}, drivers={"w": noise(0.1, 1, 0.6)}
    )
    assert "a.x = 0 can be invaded by 0.5, 1" in str(found := tl.pip(described, over={"a.x": (0, 1)}))
    assert "a.x = 0.5 can be invaded by no other value" in str(found)


@pytest.mark.long
def test_the_invasibility_of_the_food_chain():
    (point,) = tl.pip(case("food-chain"), over={"Z.a": (0.9, 1.5)}, grid=7).points
    assert point["type"] == "CSS" and point["at"]["Z.a"] == pytest.approx(np.sqrt(1.5), abs=1e-3)


@pytest.mark.parametrize(
    "question",
    [
        lambda x: tl.bifurcate(x, over={"cell.q": (0.1, 0.2)}),
        lambda x: tl.pip(x, over={"cell.q": (0.1, 0.2)}, coexistence=True),
    ],
)
def test_what_needs_branches_is_refused(question):
    with pytest.raises(tl.Undecided, match=r"cannot honour .* never repeats"):
        question("bet-hedging")


@pytest.mark.long
def test_a_run_is_compared_with_the_prediction():
    """About one mutant arises in each sweep, which slows the run. In the second, selection is secretly reversed."""
    x = {"x": {"initial": 0.5, "mutation_probability": 5e-4, "mutation_sd": 0.04}}
    described, other = (simple("w", f"a + (x - {best})^2", x) for best in (0.8, 0.2))
    runs = [tl.simulate(own, size=1000, until=3000, replicates=6, method="exact", seed=1) for own in (described, other)]
    runs[1].attrs = runs[0].attrs
    reports = [tl.compare(run, dynamics="canonical").to_dict() for run in runs]
    assert reports[0]["outcome"] == "singular" and "overlap" in reports[0]["causes"][0]["text"]
    assert not any(gap["verdict"] == "disagree" for gap in reports[0]["gaps"] if gap["measure"] == "density")
    last = [[gap for gap in report["gaps"] if gap["measure"] == "mean"][-1] for report in reports]
    assert last[0]["verdict"] != "disagree" and last[1]["verdict"] == "disagree"


@pytest.mark.long
def test_founders_that_coexist_come_to_a_coalition():
    """The noise in births is the same for all, so the types rest as in `niches` with the width 0.6."""
    founders = [{"density": 0.5, "x": x} for x in (-0.33, 0.33)]
    described = model(
        {"a": with_traits(0, x=MUTATION) | {"founders": founders}},
        ("a -> a + new a", "w"),
        ("a ->", "x^2 + sum(a, exp(-(x - other.x)^2 / 0.72))"),
        drivers={"w": spells(0.2, 0.2, (0.9, 1.1))},
    )
    course = tl.predict(described)
    assert course.outcome == "coalition" and "a.x" not in course.details["low"]["final_traits"]
    assert covers(*(course.details["singular"][end]["a.x"] for end in ("low", "high")), [-0.28221, 0.28221])
    assert "morph_traits" in course.to_dataset()
