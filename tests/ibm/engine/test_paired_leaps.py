"""Leaps with `catch`, `choice` and two parents: against mean fields, branching processes and the exact engine."""

import itertools

import numpy as np
import pytest
from scipy import integrate, stats

import traitleap as tl
from ibm.ensembles.study import resolved
from ibm.errors import SimulationError
from ibm.replicate import engine_driver
from ibm.replicate.checkpoint_checks import find_fault
from ibm.replicate.runners import EngineRunner
from tests.support import assert_alike, assert_distribution, assert_mean, assert_share, final, model, with_traits

MATING = "a + a -> a + a + new a"
INFECTION = "a.healthy + a.ill -> a.ill + a.ill"
CORNERS = list(itertools.product((0.0, 1.0), repeat=2))


def described(founders, *events, traits="xy", **sections):
    """One species, with events of an effect, a rate and other keys."""
    species = {"founders": founders, "traits": {name: {"initial": 0} for name in traits}}
    events = {f"e{k}": {"effect": effect, "rate": rate} | keys for k, (effect, rate, keys) in enumerate(events)}
    return tl.Model(species={"a": species}, events=events, **sections)


def ends(described, replicates=1, **settings):
    """For each replicate, the types' traits and their counts by population."""
    runner = EngineRunner(resolved(described.revised({}, {"method": "leap", "seed": 1, "samples": 2} | settings)))
    for seed in range(replicates):
        end = runner.run(np.random.SeedSequence(seed), lambda: True)
        yield end.rows[0, : end.types[0]].copy(), end.weights[:, : end.types[0]].copy()


def assert_second_order(described, field, start, until):
    """`field` has the densities of the CORNERS, one population after another."""
    truth = integrate.solve_ivp(field, (0, until), start, rtol=1e-11, atol=1e-13).y[:, -1]
    tolerances, errors = np.array([0.2, 0.1, 0.05]), []
    for tolerance in tolerances:
        ((rows, weights),) = ends(described, size=1e14, until=until, tolerance=tolerance)
        counts = [own[(rows == corner).all(axis=1)].sum() for own in weights for corner in CORNERS]
        errors.append(abs(np.array(counts) / 1e14 - truth).max() / truth.max())
    assert (errors < tolerances**2).all()
    assert np.polyfit(np.log(tolerances), np.log(errors), 1)[0] > 1.7


def test_catch_follows_its_mean_field_to_second_order():
    """x is the host's resistance and y the strain. At the start, no resistant host has the second strain."""
    founders = [{"density": n, "state": "healthy", "x": x} for n, x in ((0.5, 0), (0.3, 1))]
    founders += [{"density": n, "state": "ill", "y": y} for n, y in ((0.1, 0), (0.02, 1))]
    hosts = described(
        founders,
        (INFECTION, "(2 + 2 * partner.y) * a.ill / (1 + x)", {"catch": ["y"]}),
        ("a.ill + a.ill -> a.ill + a.ill", "partner.y * a.ill", {"catch": ["y"]}),
        ("a.ill -> a.healthy", "0.5 + y", {}),
        ("a.healthy -> a.healthy + new a", "1 - x / 4", {}),
        ("a ->", "a / 2", {}),
    )

    def field(t, n):
        (healthy, ill), x, y = n.reshape(2, 2, 2), np.array([[0], [1]]), np.array([0, 1])
        force, death = (2 + 2 * y) * ill.sum(axis=0) / (1 + x), n.sum() / 2
        displaced = ill[:, :1] * ill[:, 1].sum() * np.array([-1, 1])
        return np.ravel(
            [
                (0.5 + y) * ill + (1 - x / 4 - death - force.sum(axis=1, keepdims=True)) * healthy,
                force * healthy.sum(axis=1, keepdims=True) + displaced - (0.5 + y + death) * ill,
            ]
        )

    assert_second_order(hosts, field, [0.5, 0, 0.3, 0, 0.1, 0.02, 0, 0], 4)


@pytest.mark.parametrize("fussiness", [0, 2])
def test_two_parents_and_choice_follow_their_mean_field_to_second_order(fussiness):
    """Two pure lines meet, and their hybrids are short-lived. Crowding makes them fussier."""
    keys = {"parents": "both"} | ({"choice": f"exp(-{fussiness} * a * (x - partner.x)^2)"} if fussiness else {})
    founders = [{"density": 0.3}, {"density": 0.1, "x": 1, "y": 1}]
    lines = described(founders, (MATING, "1 + partner.y", keys), ("a ->", "a + 3 * abs(x - y)", {}))
    x, y = np.transpose(CORNERS)
    inherits = np.array(
        [[[np.prod((np.equal(k, i) * 1 + np.equal(k, j)) / 2) for j in CORNERS] for i in CORNERS] for k in CORNERS]
    )

    def field(t, n):
        choices = n * np.exp(-fussiness * n.sum() * (x[:, None] - x) ** 2)
        matings = n[:, None] * (1 + y) * choices / choices.sum(axis=1, keepdims=True)
        return (inherits * matings).sum(axis=(1, 2)) - (n.sum() + 3 * abs(x - y)) * n

    assert_second_order(lines, field, [0.3, 0, 0, 0.1], 4)


def test_hybrids_that_die_at_once_are_as_many_as_they_should_be():
    """Half of the young of unlike parents are hybrids, and each lives for a fiftieth of the time between matings."""
    founders = [{"density": 1}, {"density": 1, "x": 1, "y": 1}]
    lines = described(founders, (MATING, "x == y", {"parents": "both"}), ("a ->", "0.75 + 50 * abs(x - y)", {}))
    ((rows, (weights,)),) = ends(lines, size=1e12, until=3)
    assert weights[rows[:, 0] != rows[:, 1]].sum() / weights.sum() == pytest.approx(0.25 / 50.75, rel=0.02)


def test_discrete_mutants_come_in_numbers_at_births_and_catches():
    """Each new copy of y, by birth or by catch, is the other value with the chance 0.01. x mutates only at births."""
    switching = {"initial": 0, "values": [0, 1], "mutation_probability": 0.01}
    events = (MATING, 1, {"parents": "both"}), ("a ->", 1), ("a + a -> a + a", 2, {"catch": ["y"]})
    ((rows, (weights,)),) = ends(model({"a": with_traits(1, x=switching, y=switching)}, *events), size=1e14, until=10)
    np.testing.assert_allclose(weights @ rows / weights.sum(), -np.expm1(-0.2 * np.array([1, 3])) / 2, rtol=0.002)


def lone_lines(how, lines):
    """Among residents of many types, each line is a birth-death process with rates 1.5 and 1, in ever new types."""
    founders = [{"count": 1e9, "x": x, "state": "healthy"} for x in range(4)]
    founders += [{"count": 1, "y": y, "state": "ill"} for y in range(1, lines + 1)]
    if how == "catch":
        return described(founders, (INFECTION, "1.5 * a.ill / 4e9", {"catch": ["y"]}), ("a.ill ->", 1, {}))
    founders = [{key: value for key, value in founder.items() if key != "state"} for founder in founders]
    return described(founders, (MATING, "1 + (y + partner.y > 0) / 2", {"parents": "both"}), ("a ->", 1, {}))


@pytest.mark.parametrize("how", ["catch", "two parents"])
@pytest.mark.parametrize("replicates", [100, pytest.param(2500, marks=pytest.mark.long)])
def test_a_lone_carrier_leaves_the_law_of_a_branching_process(how, replicates):
    lines, growth = 10, np.expm1(0.5 * 2)
    found = ends(lone_lines(how, lines), replicates, until=2)
    counts = np.ravel([np.bincount(rows[:, 1].astype(int), w.sum(axis=0), lines + 1)[1:] for rows, w in found])
    assert_share(counts == 0, growth / (1.5 * growth + 0.5))
    assert_mean(counts, 1 + growth)
    assert_distribution(counts[counts > 0], stats.geom(1 / (1 + 3 * growth)))


def test_two_who_choose_each_other_among_a_billion_breed_at_their_own_rate():
    """It stays 1 for each, however their number changes within a step. So they are a Yule process."""
    founders = [{"count": 1e9}, {"count": 2, "x": 1}]
    fussy = described(founders, (MATING, 1, {"parents": "both", "choice": "exp(-100 * (x - partner.x)^2)"}), traits="x")
    counts = [w[0, rows[:, 0] == 1].sum() for rows, w in ends(fussy, 1500, until=1.5)]
    assert_distribution(counts, stats.nbinom(2, np.exp(-1.5), loc=2))


def test_a_partner_is_chosen_from_all_states_and_not_at_all_if_none_is_wanted():
    """The hunters with a taste kill 1 in a unit of time each, of whom three quarters are those with x = 3."""
    prey = [{"count": 1e9, "state": state, "x": x} for state, x in (("young", 1), ("old", 3), ("old", 0))]
    hunt = tl.Model(
        species={
            "prey": {"founders": prey, "traits": {"x": {"initial": 0}}},
            "hunter": {"founders": [{"count": 1e4}, {"count": 1e4, "taste": 1}], "traits": {"taste": {"initial": 0}}},
        },
        events={
            "kill": {"effect": "hunter + prey -> hunter", "rate": "1 + 0 / partner.x", "choice": "taste * partner.x"}
        },
    )
    run = tl.simulate(hunt, method="leap", until=1, samples=2, replicates=200, seed=1)
    assert_mean(np.transpose([1e9 - final(run, "prey.young"), 2e9 - final(run, "prey.old")]), [2500, 7500])


def test_a_negative_choice_is_reported_with_its_event():
    founders = [{"count": 1e6}, {"count": 1e6, "x": 1}]
    with pytest.raises(SimulationError, match=r"events\.e0\.choice is negative.*partner\.x = 1"):
        tl.simulate(
            described(founders, (MATING, 1, {"parents": "both", "choice": "0.5 - partner.x"})), method="leap", until=1
        )


def community():
    """Litters, mutation at births and in a catch, a discrete trait, a catch between species, and sums in a choice."""
    size = {"initial": 0, "mutation_probability": 0.004, "mutation_sd": 0.4}
    strain = {"initial": 0, "values": [0, 1, 2], "mutation_probability": 0.05}
    return model(
        {
            "a": with_traits({"healthy": 900, "ill": 100}, size=size, strain=strain),
            "b": with_traits(300, strain=strain),
        },
        (
            "a.healthy + a -> a.healthy + a + 1.5 new a.healthy",
            "1 + tanh(partner.size) / 2",
            {"parents": "both", "choice": "exp(partner.size - partner.strain * mean(a, abs(other.strain - strain)))"},
        ),
        ("a ->", "a / 1200 + strain / 10"),
        (INFECTION, "(1 + partner.strain) * a.ill / 1000", {"catch": ["strain"]}),
        ("a.healthy + b -> a.ill", "b / 2000", {"catch": ["strain"], "choice": "1 + partner.strain"}),
        ("b -> b + new b", "0.4 + strain / 4"),
        run={"until": 3, "samples": 3},
    )


@pytest.mark.parametrize("replicates", [200, pytest.param(3000, marks=pytest.mark.long)])
def test_means_and_variances_match_the_exact_engine(replicates):
    exact, leap = (tl.simulate(community(), method=x, replicates=replicates, seed=1) for x in ("exact", "leap"))
    for name in ("count", "trait_mean", "trait_variance"):
        assert_alike(leap[name][:, 1:], exact[name][:, 1:])


def test_the_path_does_not_depend_on_room_or_on_pauses(monkeypatch):
    monkeypatch.setattr(engine_driver, "WORK", 100_000)
    ready = resolved(community().revised({"a.size.mutation_probability": 0.02}, {"method": "leap", "seed": 1}))
    seed = np.random.SeedSequence(1)
    runner = EngineRunner(ready)
    first, second = (runner.run(seed, lambda: True).statistics.copy() for _ in range(2))
    checkpoint = resumed = None
    while resumed is None:
        runner = EngineRunner(ready)
        resumed, checkpoint = runner.run(seed, lambda: False, checkpoint), runner.checkpoint()
        assert resumed or find_fault(ready, checkpoint) is None
    assert resumed.types[0] > 20
    np.testing.assert_array_equal([second, resumed.statistics], [first, first])
