"""Long-run growth rates and their intervals, against closed forms and against Floquet's theory."""

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

import traitleap as tl
from benchmarks.coverage import cases, covered
from deterministic.ecology.founders import settled_founders
from deterministic.equations.mean_field import MeanField
from deterministic.fitness import establishment
from deterministic.fitness.gradients import gradients
from deterministic.fluctuating import real_invaders
from deterministic.fluctuating.averages import BLOCKS, BLOCKS_IN_A_BATCH, average
from deterministic.fluctuating.effective_densities import effective_density
from deterministic.fluctuating.selection import input_scales, selection
from tests.deterministic.fluctuating.examples import (
    MUTATION,
    community_of,
    covers,
    hedging_growth,
    lottery,
    noise,
    spells,
    wandering_optimum,
)
from tests.support import FALSE_ALARM, model, with_traits


def covers_enough(hits, trials):
    return stats.binom.cdf(hits, trials, 0.95) > FALSE_ALARM


@pytest.mark.parametrize("memory", [0, 0.3])
def test_intervals_of_correlated_blocks_cover_95_percent(memory):
    found = average(lfilter([1], [1, -memory], np.random.default_rng(1).standard_normal((BLOCKS, 4000)), axis=0))
    hits = (np.abs(found.mean) <= found.margin).sum()
    assert stats.binomtest(hits, 4000, 0.95).pvalue > FALSE_ALARM


def test_intervals_cover_the_mean_of_an_oscillation_that_keeps_step_with_the_batches():
    """Each block has the mean of a sine over its span. One to five periods fit into a batch, or nearly."""
    periods = BLOCKS_IN_A_BATCH / np.add.outer(np.arange(1, 6), np.linspace(-0.04, 0.04, 17)).ravel()
    integrals = np.cos(2 * np.pi * np.arange(BLOCKS + 1)[:, None] / periods + 1)
    found = average(np.diff(integrals, axis=0))
    assert (np.abs(found.mean) <= found.margin).all()


def test_blocks_that_are_too_short_or_too_skewed_are_not_trusted():
    random = np.random.default_rng(1)
    assert not average(lfilter([1], [1, -0.97], random.standard_normal(BLOCKS))).is_sound
    assert not average(1.0 * (random.random(BLOCKS) < 0.02)).is_sound
    assert average(random.standard_normal(BLOCKS)).is_sound


@pytest.mark.long
@pytest.mark.parametrize(
    "name", ["invader, lottery", "invader, fires at random times", "mutant in bet-hedging, spells of 10"]
)
def test_intervals_cover_the_exact_rate(name):
    assert covers_enough(covered(*cases()[name], 60), 60)


def test_mutants_that_switch_between_forms():
    mutants, fitness = np.array([0.01, 0.07, 0.3, 1.0]), tl.fitness("bet-hedging")
    exact = np.array([hedging_growth(q, 0.1) for q in mutants]) - hedging_growth(0.3, 0.1)
    low, high = fitness.interval(mutants)
    assert covers(low, high, exact) and (low[:2] > 0).all() and high[3] < 0
    assert np.isnan(fitness(-0.1))


@pytest.mark.long
def test_the_storage_effect_lets_the_worse_competitor_in():
    both, *alone, nobody = tl.attractors(lottery(0.6, advantage=0.1))
    assert "infinite" in nobody["undecided"]
    assert both["stable"] and both["reached"] and both["kind"] == "random"
    assert sum(both["mean"].values()) == pytest.approx(1, rel=1e-5)
    for entry in alone:
        ((name, _),) = entry["invasion_rates"].items()
        exact = 0.2 * np.expm1(0.36 + (0.1 if name == "a" else -0.1))
        assert entry["stable"] is False
        assert covers(*(entry[end]["invasion_rates"][name] for end in ("low", "high")), exact)


FIRE = {"rate": 0.5, "remove": {"a": "0.5 * a"}}


@pytest.mark.parametrize(
    ("birth", "sections", "exact"),
    [
        ("1", {"interventions": {"fire": FIRE}}, 1 + 0.5 * np.log(0.5)),
        ("1", {"interventions": {"x": {"every": 2, "remove": {"a": "uniform(0, 1) * a"}}}}, 0.5),
        ("1", {"interventions": {"x": {"every": 1, "remove": {"a": "bernoulli(0.2) * a / 2"}}}}, 1 + 0.2 * np.log(0.5)),
        ("1", {"interventions": {"x": {"every": 1, "set": {"a": "a * exp(-exponential(0.3))"}}}}, 0.7),
        ("1", {"interventions": {"x": {"every": 1, "set": {"a": "a / lognormal(0.6, 0.1)"}}}}, 0.4),
        ("r", {"parameters": {"r": 1}, "interventions": {"turn": {"rate": 1, "set": {"r": "3 - r"}}}}, 1.5),
        pytest.param("(2 + sin(t) + sin(sqrt(2) * t))^2", {}, 5, marks=pytest.mark.long),
        ("w * (mod(t, 1) < 0.01)", {"drivers": {"w": spells(1, 3, (100, 200))}}, 1.25),
    ],
    ids=["strikes", "uniform", "bernoulli", "exponential", "lognormal", "parameter", "two periods", "brief seasons"],
)
def test_each_kind_of_world(birth, sections, exact):
    community = community_of(model({"a": 0}, ("a -> a + new a", birth), ("a ->", "a"), **sections))
    rate = community.invasion_rate(community.absent[0], 0)
    assert covers(rate.low, rate.high, exact) and rate.margin < 0.15 * exact


@pytest.mark.long
def test_a_sign_that_is_not_settled_is_said_to_be_so():
    described = model({"a": 0}, ("a -> a + new a", "w"), ("a ->", "1 + a"), drivers={"w": spells(1, 1, (0, 2))})
    found = tl.attractors(described)
    assert found[-1]["stable"] is None and "a may or may not invade" in str(found)


@pytest.mark.parametrize(("attack", "gain", "starvation"), [(1.9, 1.6, 0.85), (1.5, 0.6, 0.45)])
def test_prey_that_fall_for_ever_are_not_given_a_mean_density(attack, gain, starvation):
    """Outnumbered, they decline at attack - 1, which is faster than the hunters starve. So their ratio falls on."""
    prey = ("N -> N + new N", "0.95 + 0.1 * w"), ("N ->", f"N + where(N, {attack} * P / (N + P), 0)")
    hunters = ("P -> P + new P", f"where(N, {gain} * N / (N + P), 0)"), ("P ->", starvation)
    with pytest.raises(tl.Undecided, match="and another population fall below the smallest density"):
        community_of(model({"N": 0.01, "P": 1}, *prey, *hunters, drivers={"w": spells(0.03, 0.03)}))


def test_a_community_that_the_seasons_do_not_touch_needs_no_long_run():
    """Its runs cost the same however long they are. The absent species grows at 0.5 - 0.2 on average."""
    seasonal = ("B -> B + new B", "0.5 + 0.2 * sin(t) + 0.2 * sin(sqrt(2) * t)"), ("B ->", "0.1 * A + B")
    found = community_of(model({"A": 2, "B": 0}, ("A -> A + new A", 2), ("A ->", "A"), *seasonal))
    (rate,) = found.invasion_rates(0).values()
    assert found.mean_densities.mean == pytest.approx([2, 0]) and covers(rate.low, rate.high, 0.3)


def test_a_resident_that_noise_drives_out_is_left_out():
    """Its mean growth rate would keep it, but the fires take more than that in the logarithm."""
    fire = {"rate": 1, "remove": {"a": "0.9 * a"}}
    (entry,) = tl.attractors(model({"a": 1}, ("a -> a + new a", 1.5), ("a ->", "a"), interventions={"fire": fire}))
    assert entry["stable"] and entry["reached"] and entry["mean"] == {"a": 0}


@pytest.mark.parametrize(
    ("birth", "sections"),
    [
        ("4.1 * sin(t)^2 + 0.1 * sin(sqrt(2) * t)^2", {}),
        (0.5, {"interventions": {"fire": {"rate": 0.4, "remove": {"a": "0.2 * a"}}}}),
        ("1.11 + w", {"drivers": {"w": spells(1, 1, (-1, -0.9))}}),
    ],
)
def test_exponential_growth_is_not_blamed_on_a_rate(birth, sections):
    with pytest.raises(tl.Undecided, match="grows without limit"):
        community_of(model({"a": 1}, ("a -> a + new a", birth), ("a ->", 0.1), **sections))


@pytest.mark.parametrize(
    ("driver", "words"),
    [
        ({"kind": "markov", "values": [1, 2, 3], "rates": [[0, 1, 1], [0] * 3, [0] * 3]}, "depends on chance"),
        (noise(0.1, 1e-7, 1), "faster than the densities"),
    ],
)
def test_worlds_whose_long_run_is_out_of_reach(driver, words):
    described = model(
        {"a": with_traits(1, x={"initial": 0, **MUTATION})},
        ("a -> a + new a", "w"),
        ("a ->", "a + x^2"),
        drivers={"w": driver},
    )
    course = tl.predict(described)
    assert course.outcome == "undecided" and words in course.reason


def stages(fecundity, **sections):
    return model(
        {"a": with_traits({"young": 1, "adult": 0.5}, x={"initial": 0.6, **MUTATION})},
        ("a.adult -> a.adult + 2.5 new a.young", f"{fecundity} / (1 + x)"),
        ("a.young -> a.adult", "x"),
        ("a ->", "0.2 + 0.3 * a"),
        **sections,
    )


CULL = {"cull": {"every": 3, "remove": {"a.adult": "0.7 * a.adult"}}}


@pytest.mark.parametrize("described", [stages(2), stages("(2 + 1.8 * sin(t))"), stages(2, interventions=CULL)])
def test_long_runs_agree_with_eigenvectors_and_floquet(described):
    community, regime = community_of(described), settled_founders(MeanField(described))
    scales = input_scales(community)
    found = selection(community, [0], scales, community.block)[0].gradient.times(1 / scales[0])
    assert found.mean[0] == pytest.approx(gradients(regime)["a.x"], rel=1e-4)
    assert effective_density(community, 0) == pytest.approx(establishment.effective_density(regime, 0), rel=2e-3)


def test_real_mutants_object_to_wrong_claims():
    community = community_of(wandering_optimum(1))
    block, larger = community.block, np.array([0, 1.0])
    assert real_invaders.objection_to_direction(community, 1, 1, +1, block) is None
    assert "larger mutants do better" in real_invaders.objection_to_direction(community, 1, 1, -1, block)
    assert real_invaders.objection_to_invadability(community, larger, False, block) is None
    assert "seems to have a minimum" in real_invaders.objection_to_invadability(community, larger, True, block)
    assert real_invaders.objection_to_mutant(community, 0, np.array([0.4]), block) is None
    assert "seems able to invade" in real_invaders.objection_to_mutant(community, 0, np.array([0.0]), block)
    alone = community_of(lottery(0.6).with_changes({"b": 0}))
    assert real_invaders.objection_to_invasion(alone, alone.absent[0], +1) is None
    assert "b cannot invade, but" in real_invaders.objection_to_invasion(alone, alone.absent[0], -1)
