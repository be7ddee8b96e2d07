"""Leaps where a few individuals, rare events or brief pulses move a huge population."""

import numpy as np
import pytest
from scipy import integrate, stats

import traitleap as tl
from tests.support import FALSE_ALARM, assert_mean, assert_share, final, model, with_traits

HUGE = 1e8


def leap(described, until, replicates=1, **settings):
    return tl.simulate(
        described, method="leap", until=until, replicates=replicates, seed=1, **{"samples": 2} | settings
    )


@pytest.mark.parametrize(
    ("rate", "hazard"),
    [
        ("where(t < 0.01, 100, 0) + where(t > 5.2 and t < 5.325, 8, 0)", 2),
        ("1e4 * exp(-1e4 * t) + 3 * exp(-((t - 61.3) / 0.02)^2)", 1 + 0.06 * np.sqrt(np.pi)),
        ("0.01 + where(t > 7.3 and t < 12, 0.0009, 0)", 1 + 4.7 * 0.0009),
    ],
)
@pytest.mark.parametrize("samples", [2, 201])
def test_a_pulse_is_felt_beside_a_larger_rate(rate, hazard, samples):
    run = leap(model({"a": 1}, ("a ->", rate)), 100, size=1e12, samples=samples)
    assert final(run) / 1e12 == pytest.approx(np.exp(-hazard), rel=1e-3)


def test_a_pulse_is_felt_by_the_few_whom_it_brings():
    seeding = model(
        {"a": HUGE, "b": 0}, ("a -> a + new b", "where(t < 1, 1e-3, 0) + where(abs(t - 70) < 0.1, 1e-7, 0)")
    )
    counts = leap(seeding, 100, 400, samples=3)["count"].values[:, :, 1]
    assert_mean(counts[:, 2] - counts[:, 1], 2, variance=2)


def spared(attack, predators, until):
    """E exp(-attack * the time lived by a critical line of descent), from the backward equation."""
    solution = integrate.solve_ivp(lambda t, u: (1 - u) ** 2 - attack * u, (0, until), [1.0], rtol=1e-10)
    return solution.y[0, -1] ** predators


LIVES = ("pred -> pred + new pred", 1), ("pred ->", 1)
HUNTS = {
    "by density": ({"prey": HUGE, "pred": 1}, ("prey ->", "0.2 * pred")),
    "in pairs": ({"prey": HUGE, "pred": 1}, ("pred + prey -> pred", "0.2 * prey")),
    "by traits": (
        {
            "prey": HUGE,
            "pred": with_traits(1, x={"initial": 0.2}, y={"initial": 0, "mutation_probability": 0.1, "mutation_sd": 1}),
        },
        ("prey ->", "sum(pred, other.x)"),
    ),
}


@pytest.mark.parametrize("name", HUNTS)
def test_one_predator_and_its_descendants_eat_from_a_huge_population(name):
    species, hunt = HUNTS[name]
    left = final(leap(model(species, *LIVES, hunt), 10, 5000)) / HUGE
    assert_mean(np.stack([left, left**2], axis=1), [spared(0.2, 1, 10), spared(0.4, 1, 10)])


def test_one_hunter_is_not_lost_among_a_million_harmless_relatives():
    species = {"prey": HUGE, "pred": with_traits(1e6, x={"initial": 0})}
    hunter = {"time": 0, "add": {"pred": 1}, "traits": {"pred.x": 0.2}}
    hunted = model(species, *LIVES, ("prey ->", "sum(pred, other.x)"), interventions={"hunter": hunter})
    assert_mean(final(leap(hunted, 10, 5000)) / HUGE, spared(0.2, 1, 10))


@pytest.mark.long
@pytest.mark.parametrize("predators", [1, 6, 30])
@pytest.mark.parametrize("tolerance", [0.2, 0.1, 0.05])
def test_the_error_with_few_predators_stays_below_the_square_of_the_tolerance(predators, tolerance):
    attack = 0.2 / np.sqrt(predators)
    hunted = model({"prey": HUGE, "pred": predators}, *LIVES, ("prey ->", f"{attack} * pred"))
    left = final(leap(hunted, 3, 100_000, tolerance=tolerance)) / HUGE / spared(attack, predators, 3)
    print(predators, tolerance, left.mean() - 1, stats.sem(left))
    assert abs(left.mean() - 1) < tolerance**2 + stats.norm.isf(FALSE_ALARM / 2) * stats.sem(left)


def test_a_rate_that_reads_only_whether_anybody_is_left():
    """The prey die while any of four predators lives: for the longest of four lives, a sum of exponentials."""
    guarded = model({"prey": HUGE, "pred": 4}, ("pred ->", 1), ("prey ->", "where(pred > 0.5, 0.5, 0)"))
    assert_mean(final(leap(guarded, 40, 4000)) / HUGE, np.prod([k / (k + 0.5) for k in range(1, 5)]))


def test_the_first_arrival_from_a_growing_population_comes_at_its_own_time():
    """Once there, it stops the growth, and so the count tells when it came: its excess is exponential."""
    events = ("host -> host + new host", "where(germ > 0.5, 0, 1)"), ("host -> host + new germ", 1 / HUGE)
    excess = final(leap(model({"host": HUGE, "germ": 0}, *events), 4, 4000)) / HUGE - 1
    assert stats.kstest(excess, "expon").pvalue > FALSE_ALARM


def test_rare_bursts_are_shot_noise():
    """Campbell's theorem gives the mean and the variance. The busy bystanders rule out single events."""
    events = ("-> 1000000 new spore", 0.5), ("spore ->", 1), ("rest -> rest + new rest", 1), ("rest ->", 1)
    spores = final(leap(model({"spore": 0, "rest": HUGE}, *events), 8, 3000)) / 1e6
    mean = 0.5 * -np.expm1(-8)
    assert_mean(np.stack([spores, (spores - mean) ** 2], axis=1), [mean, 0.25])


def test_short_lived_visitors_have_their_own_law():
    events = ("-> new visitor", 20), ("visitor ->", 100), ("prey ->", "3 * visitor")
    run = leap(model({"prey": HUGE, "visitor": 0}, *events), 1, 3000)
    assert_share(final(run, "visitor") == 0, np.exp(-0.2))
    assert_mean(final(run) / HUGE, np.exp(-20 * 3 / 103 * (1 - 1 / 103)))


def test_a_predator_that_is_released_and_hunts_only_from_a_later_time():
    hunt, release = ("prey ->", "where(t > 2, 0.2, 0) * pred"), {"time": 1, "add": {"pred": 1}}
    lives = [(effect, "where(t > 2, 1, 0)") for effect, _ in LIVES]
    later = model({"prey": HUGE, "pred": 0}, *lives, hunt, interventions={"release": release})
    assert_mean(final(leap(later, 12, 3000)) / HUGE, spared(0.2, 1, 10))
