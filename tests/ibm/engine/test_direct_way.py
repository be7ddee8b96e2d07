"""The direct way, the changes between it and the brackets, and what else spares the exact engine work."""

import copy

import numpy as np
import pytest
import xarray as xr
from scipy import linalg, stats

import traitleap as tl
from ibm.engine.exact.foresight import MANY
from ibm.engine.plan import TIME
from ibm.language import formula
from ibm.replicate import engine_driver
from ibm.replicate.intervention_schedule import Schedule
from tests.ibm.engine.test_exact import engine_for
from tests.ibm.engine.test_formulas import random_expression
from tests.ibm.engine.ways import WAYS, take_way
from tests.support import assert_alike, assert_distribution, assert_mean, final, model, with_traits

TRAIT = {"initial": 1, "variance": 0.04, "min": 0.1, "mutation_probability": 0.1, "mutation_sd": 0.1}
WORLD = model(
    {"a": with_traits({"in": 1, "out": 0.5}, x=TRAIT), "b": 0.5},
    ("a.out -> a.out + new a.in", "(2 + sin(t)) * x * rain / (1 + sum(a, other.x) / 4)"),
    ("a.in -> a.out", "2 / x"),
    ("a.out + b -> b + new b", "0.3 * b * x"),
    ("a ->", "0.3 * sum(a, exp(-(x - other.x)^2))"),
    ("b ->", 0.4),
    ("-> new b", 0.05),
    drivers={"rain": {"kind": "markov", "values": [0.7, 1.3], "rates": [[0, 1], [1, 0]]}},
    interventions={"cull": {"when": "a > 2.5", "remove": {"a": 0.5}}},
    run={"size": 20, "until": 20, "samples": 5, "method": "exact", "seed": 1},
)


def finished(described, **settings):
    engine, described = engine_for(described, **settings)
    (schedule := Schedule(described)).start(engine, np.random.SeedSequence(1))
    engine_driver.finish(engine, schedule)
    return engine


@pytest.mark.parametrize("way", WAYS)
def test_a_gene_that_represses_itself_follows_the_master_equation(way, monkeypatch):
    take_way(monkeypatch, way)
    gene = model(
        {"gene": {"initial": {"on": 1, "off": 0}}, "protein": 0},
        ("gene.on -> gene.on + 2 new protein", 20),
        ("gene.on + protein -> gene.off", "3 * protein"),
        ("gene.off -> gene.on + new protein", 30),
        ("protein ->", 1),
    )
    most = 80
    flows = np.zeros((2, most, 2, most))
    for n in range(most - 2):
        flows[0, n, 0, n + 2], flows[1, n, 0, n + 1] = 20, 30
    for n in range(1, most):
        flows[0, n, 1, n - 1], flows[0, n, 0, n - 1], flows[1, n, 1, n - 1] = 3 * n, n, n
    flows = flows.reshape(2 * most, 2 * most)
    chances = linalg.expm(3 * (flows - np.diag(flows.sum(axis=1))))[0].clip(0)
    run = tl.simulate(gene, until=3, samples=2, replicates=3000, seed=1, method="exact", workers=1)
    law = stats.rv_discrete(values=(np.arange(2 * most), chances / chances.sum()))
    assert_distribution(most * final(run, "gene.off") + final(run, "protein"), law)


@pytest.mark.long
def test_the_ways_agree_on_traits_states_seasons_weather_and_conditions(monkeypatch):
    outcomes, shares = {}, {}
    for way in WAYS:
        with monkeypatch.context() as patch:
            take_way(patch, way)
            run, engine = tl.simulate(WORLD, until=8, replicates=500), finished(WORLD)
        outcomes[way] = np.column_stack([run["count"][:, -1], run.trait_mean[:, -1], run.events])
        shares[way] = engine.direct_events / engine.events
    assert shares["brackets"] == 0 and 0.1 < shares["changing"] < 0.9 < shares["direct"]
    assert_alike(outcomes["direct"], outcomes["brackets"])
    assert_alike(outcomes["changing"], outcomes["brackets"])


@pytest.mark.parametrize("way", ["direct", "changing"])
def test_pauses_samples_and_records_do_not_change_the_path(way, monkeypatch):
    take_way(monkeypatch, way)
    plain = tl.simulate(WORLD)
    monkeypatch.setattr(engine_driver, "WORK", 7)
    watched = tl.simulate(WORLD, samples=41, record="all,genealogy,events")
    for name in ("count", "trait_mean"):
        xr.testing.assert_equal(watched[name].sel(time=plain.time), plain[name])
    assert watched.events == plain.events


def test_a_copy_goes_on_through_the_same_changes(monkeypatch):
    take_way(monkeypatch, "changing")
    whole, (engine, described) = finished(WORLD), engine_for(WORLD)
    (schedule := Schedule(described)).start(engine, np.random.SeedSequence(1))
    monkeypatch.setattr(engine_driver, "WORK", 50)
    while not engine_driver.finish(engine, schedule, lambda: False):
        engine = copy.deepcopy(engine)
    assert (engine.events, engine.direct_events) == (whole.events, whole.direct_events)
    np.testing.assert_array_equal(engine.statistics, whole.statistics)


def test_the_way_follows_the_counts():
    def logistic(start, capacity, until):
        events = ("a -> a + new a", 2), ("a ->", f"1 + a / {capacity}"), ("-> new a", 3)
        return finished(model({"a": start}, *events), until=until)

    rising, falling = logistic(10, 1e5, 25), logistic(2000, 10, 5000)
    assert 0 < rising.direct_events < 0.1 * rising.events
    assert 0.9 * falling.events < falling.direct_events < falling.events


def test_a_rate_that_turns_negative_is_reported_at_that_count():
    with pytest.raises(tl.SimulationError, match=r"negative \(-0.5\).* a = 4"):
        tl.simulate(model({"a": 0}, ("-> new a", "3.5 - a")), until=100, method="exact", seed=1)


def test_a_litter_that_an_intervention_changes():
    litters = {f"to{k}": {"time": 1 + time, "set": {"litter": k}} for time, k in enumerate((5, 0, 1.5))}
    bursts = model({"a": 0}, ("-> litter new a", 4), parameters={"litter": 2}, interventions=litters)
    run = tl.simulate(bursts, until=4, samples=5, replicates=300, method="exact", seed=1)
    gains = run["count"][:, :, 0].diff("time").values
    assert not (gains[:, :2] % (2, 5)).any()
    assert_mean(gains, 4 * np.array([2, 5, 0, 1.5]))


@pytest.mark.parametrize("formulas", [30, pytest.param(300, marks=pytest.mark.long)])
def test_the_generated_bounds_hold_each_individual_s_rate_at_each_time(formulas, monkeypatch):
    take_way(monkeypatch, "direct")
    random, bounded = np.random.default_rng(1), 0
    species = {"a": with_traits(5, x={"initial": 0.3, "variance": 0.3})}
    for _ in range(formulas):
        inner = random_expression(random, 3, ["(x * a)", "(a - 6)", "(x + a / 9)", "(t + a - 5)", "x", "2"])
        engine, described = engine_for(model(species, ("a -> a", f"1e-9 * (2 + atan({inner} + 0 * a))")), until=1)
        engine.advance(1)  # which ends after the first bounds, or a few windows of time later
        if engine.is_direct:
            bounded += 1
            for x in engine.living(0)[0][:, 0]:
                for time in np.linspace(engine.floor[TIME], min(engine.ceiling[TIME], 9), 3):
                    leaves = {"focal": x, "density": 5, "time": time}
                    rate = 5 * formula.evaluate(described.channels[0].rate, lambda leaf, at=leaves: at[leaf.op])
                    assert engine.least[0] * (1 - 1e-12) <= rate <= engine.most[0] * (1 + 1e-12), inner
    assert bounded > formulas / 3


def test_competitors_whose_brackets_are_renewed_together(monkeypatch):
    names = [f"s{k}" for k in range(5)]
    deaths = [(f"{x} ->", " + ".join(f"{1 if x == y else 0.1 * k} * {y}" for k, y in enumerate(names))) for x in names]
    web = model(dict.fromkeys(names, 0.3), *((f"{x} -> {x} + new {x}", 1) for x in names), *deaths)
    counts = []
    for way in ("direct", "brackets"):
        take_way(monkeypatch, way)
        counts.append(tl.simulate(web, size=100, until=3, samples=2, replicates=500, seed=1)["count"][:, -1])
    assert_alike(*counts)


def test_members_that_are_drawn_ahead_have_families_of_the_yule_law():
    founders = 2 * MANY
    engine = finished(
        model({"a": with_traits(founders, x=TRAIT | {"min": -9, "mutation_probability": 0})}, ("a -> a + new a", 1)),
        until=1,
    )
    families = np.unique(engine.living(0)[0], return_counts=True)[1]
    assert len(families) == founders
    assert_distribution(families, stats.geom(np.exp(-1)))
    assert_mean(families, np.e)
