"""Implicit steps, against the mean field, the linear noise approximation and branching processes."""

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import traitleap as tl
from ibm.ensembles.study import resolved
from ibm.replicate import engine_driver
from ibm.replicate.intervention_schedule import Schedule
from ibm.replicate.runners import EngineRunner
from tests.support import assert_mean, assert_share, final, model, with_traits

SUPPLY, HALF, GROWTH, WASHOUT = 1e9, 3.6e4, 0.7726, 0.2


def chemostat(
    cells=1e6,
    food=SUPPLY,
):
    """In cells per ml and hours. The food turns over 1e5 times faster than the cells."""
    return model(
        {"food": food, "cells": cells},
        ("-> new food", WASHOUT * SUPPLY),
        ("food ->", WASHOUT),
        ("cells + food -> cells + new cells", f"{GROWTH} * food / ({HALF} + food)"),
        ("cells ->", WASHOUT),
    )


def leap(described, until, replicates=1, **settings):
    return tl.simulate(
        described, method="leap", until=until, replicates=replicates, seed=1, **{"samples": 2} | settings
    )


def steps(described, **settings):
    described = resolved(described.revised({}, {"method": "leap", "seed": 1} | settings))
    schedule = Schedule(described)
    engine = engine_driver.new_engine(described, schedule.plans[0])
    schedule.start(engine, np.random.SeedSequence(1))
    engine_driver.finish(engine, schedule)
    return engine.steps


def mean_field(field, start, times):
    return integrate.solve_ivp(field, times[[0, -1]], start, "Radau", times, rtol=1e-10, atol=1e-12).y.T


def assert_moments(counts, changes, flows, equilibrium):
    """Against the stationary linear noise approximation, with the Jacobian by a complex step."""
    changes, equilibrium = np.transpose(changes), np.array(equilibrium)
    jacobian = (
        changes @ np.transpose([np.imag(flows(*(equilibrium + 1e-20j * x))) for x in np.eye(len(changes))]) * 1e20
    )
    covariance = linalg.solve_continuous_lyapunov(jacobian, -changes * flows(*equilibrium) @ changes.T)
    deviations = counts - equilibrium
    assert_mean(np.concatenate([deviations, deviations**2], axis=1), [*0 * equilibrium, *np.diag(covariance)])


def test_the_chemostat_follows_its_mean_field_in_few_steps():
    def field(t, x):
        eaten = GROWTH * x[0] / (HALF + x[0]) * x[1]
        return [WASHOUT * (SUPPLY - x[0]) - eaten, eaten - WASHOUT * x[1]]

    run = leap(chemostat(), 100, size=30, samples=201)
    errors = abs(run.density[0] / mean_field(field, [SUPPLY, 1e6], run.time.values) - 1)
    assert errors.sel(population="cells").max() < 0.01
    assert errors.sel(population="food").drop_sel(time=12).max() < 0.01  # then it is the last 4% of the cells' meal
    assert steps(chemostat(), size=30, until=100, samples=2) < 2000  # explicit ones would number 6e6


def test_the_chemostat_has_the_variances_of_both_its_cells_and_its_food():
    food = HALF * WASHOUT / (GROWTH - WASHOUT)
    run = leap(chemostat(SUPPLY - food, food), 25, 2000)

    def flows(r, n):
        return np.array([WASHOUT * SUPPLY, WASHOUT * r, GROWTH * r / (HALF + r) * n, WASHOUT * n])

    assert_moments(run["count"].values[:, -1], [(1, 0), (-1, 0), (-1, 1), (0, -1)], flows, [food, SUPPLY - food])


def test_the_noise_of_fast_prey_reaches_their_slow_grazers():
    """Most of the grazers' variance comes from the algae, which are far fewer."""
    algae, grazers = 4e5, 1e10
    events = [
        ("algae -> algae + new algae", 2000),
        ("algae ->", f"1000 * algae / {algae} + 1000 * grazers / {grazers}"),
        ("grazers -> grazers + new grazers", f"algae / {algae}"),
        ("grazers ->", 1),
    ]
    run = leap(model({"algae": algae, "grazers": grazers}, *events), 5, 2000)

    def flows(a, g):
        return np.array([2000 * a, 1000 * a * (a / algae + g / grazers), a / algae * g, g])

    assert_moments(run["count"].values[:, -1], [(1, 0), (-1, 0), (0, 1), (0, -1)], flows, [algae, grazers])


def foragers(pace):
    """Predators handle their prey in a time of 1 / pace, and live for about 1."""
    return model(
        {"prey": 1, "pred": {"searching": 0.5 / pace, "handling": 0}},
        ("prey -> prey + new prey", "1 + sin(t) / 2"),
        ("prey ->", "prey / 3"),
        ("pred.searching + prey -> pred.handling", f"{pace} * prey"),
        ("pred.handling -> pred.searching", pace),
        ("pred.handling -> pred.handling + new pred.searching", 2),
        ("pred ->", 0.8),
    )


def test_second_order_in_the_mean_with_fast_states_and_seasons():
    pace = 1e5

    def field(t, x):
        prey, searching, handling = x  # the predators times the pace
        return [
            prey * (1 + np.sin(t) / 2 - prey / 3 - searching),
            pace * (handling - prey * searching) + 2 * handling - 0.8 * searching,
            pace * (prey * searching - handling) - 0.8 * handling,
        ]

    truth, tolerances = mean_field(field, [1, 0.5, 0], np.linspace(0, 12, 3)), np.array([0.2, 0.1, 0.05])
    # At a smaller tolerance the error would be lost in the noise of the predators, who are only 5e9.
    runs = [leap(foragers(pace), 12, size=1e15, samples=3, tolerance=x) for x in tolerances]
    errors = np.array([abs(run.density[0] * [1, pace, pace] - truth).max() for run in runs])
    assert (errors < tolerances**2).all()
    assert np.polyfit(np.log(tolerances), np.log(errors), 1)[0] == pytest.approx(2, abs=0.25)
    assert steps(foragers(pace), size=1e15, until=12, samples=3) < 2 * steps(
        foragers(1e3), size=1e15, until=12, samples=3
    )


def test_timidity_with_five_states_takes_hardly_more_steps_as_its_scales_part():
    still = {"prey.btau.mutation_probability": 0}
    few, many = (steps(tl.load("timidity-five-state").with_changes(still | {"epsilon": x})) for x in (0.2, 0.02))
    assert many < 2 * few


def test_what_the_model_conserves_is_conserved_among_mutants():
    cells = with_traits(5e6, x={"initial": 1, "min": 0, "mutation_probability": 2e-6, "mutation_sd": 0.3})
    events = ("cells + food -> cells + new cells", "x * food / 1000"), ("cells -> new food", 1)
    closed = model({"food": 1000, "cells": cells}, *events)
    run = leap(closed, 60, 3, samples=7)
    assert (run["count"].sum("population") == 5_001_000).all() and (run.trait_mean[:, -1] > 1.2).all()
    assert steps(closed, until=60, samples=7) < 50_000  # explicit ones would number 3e6


@pytest.mark.parametrize("advantage", [0, 0.3])
def test_a_lone_mutant_with_fast_states_establishes_with_its_true_chance(advantage):
    """It gives birth only while active, which is half of the time. Over both states it is a birth-death process."""
    hiders = model(
        {"a": with_traits({"active": 5e8, "hidden": 5e8}, x={"initial": 0})},
        ("a.active -> a.hidden", 1e4),
        ("a.hidden -> a.active", 1e4),
        ("a.active -> a.active + new a.active", "2 * (1 + x)"),
        ("a ->", "a / 1e9"),
        interventions={"mutant": {"time": 0.1, "add": {"a.hidden": 1}, "traits": {"a.x": advantage + 1e-9}}},
    )
    run, birth, time = leap(hiders, 6.1, 2500), 1 + advantage + 1e-9, 6
    growth = np.expm1((birth - 1) * time)
    assert_share(run.trait_max[:, -1, 0] == 0, growth / (birth * growth + birth - 1))
    assert_mean(run.trait_mean[:, -1, 0] * run["count"][:, -1].sum("population") / (advantage + 1e-9), 1 + growth)
    assert steps(hiders, until=6.1, samples=2) < 2000


def test_mutants_arise_at_their_rate_in_a_chemostat():
    """Neutral steps add their variance at each birth, and drift takes none away among so many."""
    food, x = HALF * WASHOUT / (GROWTH - WASHOUT), {"initial": 0, "mutation_probability": 1e-7, "mutation_sd": 1}
    run = leap(chemostat(with_traits(SUPPLY - food, x=x), food), 10, 300)
    assert_mean(run.trait_variance[:, -1, 0], 1e-7 * WASHOUT * 10)


def test_a_few_grazers_in_a_chemostat_are_followed_one_by_one():
    """While the one grazer lives, the cells tend to 2/3 of their density; the chemostat's own time is 5 hours."""
    food = HALF * WASHOUT / (GROWTH - WASHOUT)
    grazed = chemostat(SUPPLY - food, food).to_dict()
    grazed["species"]["grazer"] = {"initial": 1}
    grazed["events"] |= {
        "eaten": {"effect": "cells ->", "rate": "0.1 * grazer"},
        "death": {"effect": "grazer ->", "rate": 0.2},
    }
    run = leap(tl.Model(**grazed), 8, 300)
    life = np.fmin(run.extinction_time.values[:, 2], 8)
    np.testing.assert_allclose(
        final(run, "cells") / SUPPLY, 1 + np.expm1(-0.3 * life) / 3 * np.exp(0.2 * (life - 8)), rtol=0.01
    )
    assert_mean(life, -np.expm1(-1.6) / 0.2)


def test_implicit_steps_do_not_depend_on_room_or_on_pauses(monkeypatch):
    """A second replicate finds the room that the first has made, and one that is resumed finds a new engine."""
    monkeypatch.setattr(engine_driver, "WORK", 300_000)
    settings = {"seed": 1, "until": 3, "samples": 4}
    ready = resolved(tl.load("timidity-five-state").revised({"epsilon": 0.05}, settings))
    runner, seed = EngineRunner(ready), np.random.SeedSequence(1)
    first, second = (runner.run(seed, lambda: True).counts.copy() for _ in range(2))
    checkpoint = resumed = None
    while resumed is None:
        runner = EngineRunner(ready)
        resumed = runner.run(seed, lambda: False, checkpoint)
        checkpoint = runner.checkpoint()
    assert resumed.steps < 1000 and resumed.types[0] > 100
    np.testing.assert_array_equal([second, resumed.counts], [first, first])


BYSTANDERS = ("slow -> slow + new slow", 0.01), ("slow ->", 0.01)


def test_a_fast_population_is_not_held_at_an_unstable_equilibrium():
    events = ("a -> a + new a", "1 + 3 * a"), ("a ->", "3 + a^2"), *BYSTANDERS
    ends = final(leap(model({"a": 1, "slow": 1}, *events), 60, 100, size=1e14)) / 1e14
    assert (np.minimum(ends, abs(ends - 2)) < 1e-3).all()
    assert_share(ends > 1, 0.5)


def test_fast_cycles_that_noise_keeps_up_are_not_damped():
    events = ("n -> n + new n", 1), ("n ->", "0.05 * n + 0.95 * p"), ("p -> p + new p", "n"), ("p ->", 1), *BYSTANDERS
    run = leap(model({"n": 1, "p": 1, "slow": 1}, *events), 150, 600, size=1e10)

    def flows(n, p):
        return np.array([n, n * (0.05 * n + 0.95 * p) / 1e10, n * p / 1e10, p])

    assert_moments(run["count"].values[:, -1, :2], [(1, 0), (-1, 0), (0, 1), (0, -1)], flows, [1e10, 1e10])


def test_a_rate_that_reads_the_tail_of_fast_noise_is_not_smoothed():
    """The fast count is Poisson with mean 1000, and above 1040 for a tenth of the time."""
    events = ("-> new fast", 1e5), ("fast ->", 100), ("slow ->", "where(fast > 1040.5, 1, 0)")
    left = final(leap(model({"slow": 1e6, "fast": 1000}, *events), 5, 200)) / 1e6
    assert_mean(-np.log(left) / 5, stats.poisson.sf(1040, 1000))
