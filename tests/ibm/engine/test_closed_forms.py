"""Processes whose laws are known, on both engines."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import traitleap as tl
from tests.support import FALSE_ALARM, assert_distribution, assert_mean, assert_share, final, model, with_traits

pytestmark = pytest.mark.parametrize("method", ["exact", "leap"])


def birth_death(n, birth, death, **others):
    return model({"a": n, **others}, ("a -> a + new a", birth), ("a ->", death), *(BUSY if others else ()))


# A large bystander makes the leap engine leap, where it would take single events.
BUSY = (("b -> b + new b", 1), ("b ->", 1))


def bystander(method):
    return {"b": 1e9} if method == "leap" else {}


def test_extinction_times_of_a_birth_death_process(method):
    def extinct_by(t):
        return (1.2 * -np.expm1(-0.4 * t) / (1.2 - 0.8 * np.exp(-0.4 * t))) ** 20

    run = tl.simulate(
        birth_death(20, 0.8, 1.2, **bystander(method)), until=80, samples=2, replicates=5000, method=method, seed=1
    )
    assert stats.kstest(run.extinction_time.sel(species="a"), extinct_by).pvalue > FALSE_ALARM


@pytest.mark.parametrize("n", [1, 5, 1000])
def test_pure_death(method, n):
    run = tl.simulate(
        birth_death(n, 0, 10, **bystander(method)), until=3, samples=31, replicates=5000, method=method, seed=2
    )
    assert run["count"].min() == 0
    assert_distribution(run["count"][:, 1, 0], stats.binom(n, math.exp(-1)))
    times = run.extinction_time.sel(species="a")
    assert stats.kstest(times, lambda t: (-np.expm1(-10 * t)) ** n).pvalue > FALSE_ALARM


def test_a_sample_is_the_state_before_the_next_event(method):
    run = tl.simulate(birth_death(1, 0, 10), until=0.2, samples=101, replicates=20_000, method=method, seed=3)
    alive = np.exp(-10 * run.time.values)
    assert_mean(run["count"][:, :, 0], alive, alive * (1 - alive))
    assert (run["count"][:, :, 0] == ~(run.extinction_time[:, 0] <= run.time)).all()


@pytest.mark.parametrize("n", [1, 30, 3000])
def test_pure_birth_is_negative_binomial(method, n):
    run = tl.simulate(
        birth_death(n, 1, 0, **bystander(method)), until=1, samples=2, replicates=10_000, method=method, seed=4
    )
    assert_distribution(final(run) - n, stats.nbinom(n, math.exp(-1)))


@pytest.mark.parametrize("samples", [2, 4, 101])
def test_immigration_at_rate_t(method, samples):
    rising = model({"a": 0}, ("-> new a", "t"))
    run = tl.simulate(rising, until=3, samples=samples, replicates=5000, method=method, seed=5)
    assert_distribution(final(run), stats.poisson(4.5))


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("where(t > 40 and t < 40.01, 500, 0)", 5),
        ("100 * exp(-((t - 30) / 0.02)^2)", 2 * math.sqrt(math.pi)),
        ("0.05 * (1 + cos(2 * pi * t))", 2.5),
        ("where(t > 0, abs(sin(t / 20)) / t, 0.05)", 1.7785201734),
    ],
)
def test_no_pulse_or_season_is_stepped_over(method, rate, integral):
    forced = model({"a": 0, "b": 20}, ("-> new a", rate), ("b ->", f"({rate}) / 5"))
    run = tl.simulate(forced, until=50, samples=2, replicates=1000, method=method, seed=6)
    assert_distribution(final(run, "a"), stats.poisson(integral))
    assert_distribution(final(run, "b"), stats.binom(20, math.exp(-integral / 5)))


def test_litters_are_rounded_at_random(method):
    run = tl.simulate(
        model({"a": 1000, "b": 0}, ("a -> 2.3 new b", 1)), until=40, samples=2, replicates=3000, method=method, seed=7
    )
    assert_distribution(final(run, "b") - 2000, stats.binom(1000, 0.3))


@pytest.mark.parametrize(
    ("birth", "death"),
    [
        ("a -> a + new a", "a ->"),
        ("a + food -> a + new a", "a -> new waste"),
        ("food + a -> a + new a", "food + a -> food"),
    ],
)
def test_a_lone_individual_establishes_with_chance_one_less_death_over_birth(method, birth, death):
    # Food is too plentiful to run low, so each individual gives birth at rate 1 and dies at rate 0.7.
    per_focal = {"a": "{}", "f": "{} * a / food"}
    events = [(effect, per_focal[effect[0]].format(rate)) for effect, rate in ((birth, 1), (death, 0.7))]
    run = tl.simulate(
        model({"a": 1, "food": 1e12, "waste": 0, **bystander(method)}, *events, *(BUSY if method == "leap" else ())),
        until=15,
        samples=2,
        replicates=20_000,
        method=method,
        seed=8,
    )
    assert_share(final(run, "a") > 0, 0.3 / (1 - 0.7 * math.exp(-0.3 * 15)))


@pytest.mark.parametrize("birth", ["a -> a + new a", pytest.param("a + food -> a + new a", marks=pytest.mark.long)])
def test_mutants_establish_with_their_true_chance(method, birth):
    """Half of the mutants die at rate 0.6 rather than 1. The number whose line is alive is then Poisson."""
    n, supply, until = (1e9 if method == "leap" else 1e3), 0.5, 6
    trait = {"initial": 0, "mutation_probability": supply / n, "mutation_sd": 1}
    mutating = model({"a": with_traits(n, x=trait), "food": 1e14}, (birth, 1), ("a ->", "where(x > 0, 0.6, 1)"))
    run = tl.simulate(mutating, until=until, samples=2, replicates=10_000, method=method, seed=9)
    lines = supply / 2 * integrate.quad(lambda age: 0.4 / (1 - 0.6 * math.exp(-0.4 * age)), 0, until)[0]
    assert_share(run.trait_max[:, -1, 0] > 0, -math.expm1(-lines))


@pytest.mark.long
def test_fixation_in_a_moran_process(method):
    """No event changes the count, so only the types show how long a leap may be."""
    release = {"mutants": {"time": 0, "add": {"a": 5}, "traits": {"a.x": 1.2}}}
    moran = model({"a": with_traits(495, x={"initial": 1})}, ("a + a -> a + new a", "x"), interventions=release)
    run = tl.simulate(moran, until=100, samples=2, replicates=1000, method=method, seed=11)
    assert_share(run.trait_max[:, -1, 0] > 1, (1 - 1.2**-5) / (1 - 1.2**-500))


def test_mutation_adds_its_variance_and_replacement_keeps_the_count(method):
    trait = {"initial": 1, "mutation_probability": 0.2, "mutation_sd": 0.5}
    replacing = model({"a": with_traits(100, x=trait, y=trait | {"mutation_probability": 1})}, ("a -> new a", 1))
    run = tl.simulate(replacing, until=2, samples=2, replicates=2000, method=method, seed=10)
    assert (run["count"] == 100).all()
    assert_mean((run.trait_variance + (run.trait_mean - 1) ** 2)[:, -1], [2 * 0.2 * 0.25, 2 * 0.25])


def test_mutants_reflect_at_bounds(method):
    trait = {"initial": 2, "min": 2, "max": 3, "mutation_probability": 1, "mutation_sd": 10}
    run = tl.simulate(
        model({"a": with_traits(200, x=trait)}, ("a -> new a", 1)),
        until=15,
        samples=2,
        replicates=100,
        method=method,
        seed=11,
    )
    assert run.trait_min[:, -1].min() > 2 and run.trait_max.max() < 3
    assert_mean(run.trait_mean[:, -1], 2.5)
    assert_mean(run.trait_variance[:, -1], 199 / 200 / 12)


def test_the_partner_is_another_individual(method):
    run = tl.simulate(
        model({"a": 50}, ("a + a -> a", "1 / (a - 1)")), until=1000, replicates=20, method=method, seed=12
    )
    assert (final(run) == 1).all() and (run.events == 49).all() and (run.stop_reason == "no_events").all()


def test_the_partner_is_drawn_from_all_states(method):
    hunted = model({"a": 1, "b": {"x": 100, "y": 300}}, ("a + b -> a", 100))
    run = tl.simulate(hunted, until=1, samples=2, replicates=5000, method=method, seed=13)
    assert_mean(run["count"][:, -1, 1:], [75, 225])


def test_rates_far_apart(method):
    chain = model({"a": {"slow": 3, "fast": 0, "done": 0}}, ("a.slow -> a.fast", 1e-8), ("a.fast -> a.done", 1e8))
    run = tl.simulate(chain, until=1e8, samples=5, replicates=2000, method=method, seed=14)
    assert_distribution(final(run, "a.done"), stats.binom(3, -math.expm1(-1)))


def test_arithmetic_is_real_at_large_counts(method):
    huge = model({"n": 1e10, "p": 1e10, "seen": 0}, ("-> new seen", "1/2 * (2*n*p) * 1e-18"))
    run = tl.simulate(huge, until=1, samples=2, replicates=2000, method=method, seed=15)
    assert_distribution(final(run, "seen"), stats.poisson(100))
