import numpy as np
import pytest
from scipy import linalg, optimize

import traitleap as tl
from ibm.language.model import from_toml
from tests.support import assert_mean, assert_share, model, with_traits

METHODS = pytest.mark.parametrize("method", ["exact", "leap"])
ROAD = {"road": {"between": ["north", "south"]}}


def pair(species, *events, north=None, south=None, **sections):
    rates = {next(iter(species)): {"leave": 1, "return": 2}}
    usual = {"patches": {"north": north or {}, "south": south or {}}, "corridors": ROAD, "migration": rates}
    return model(species, *events, **usual | sections)


@METHODS
def test_individuals_move_as_the_markov_chain_says(method):
    rates = {"leave": {"north": 1, "south": 0.2}, "return": {"north": 0.5, "south": 2}, "mortality": 0.7}
    described = pair(
        {"a": 0},
        ("a ->", "2 * d"),
        north={"initial": {"a": 200}, "parameters": {"d": "3 * d"}},
        migration={"a": rates},
        parameters={"d": 0.1},
    )
    run = tl.simulate(described, until=1.5, samples=2, replicates=2000, method=method, seed=1)
    assert list(run.population.values) == ["a.north", "a.south", "a.road"]
    chances = linalg.expm(1.5 * np.array([[-1.6, 0, 1], [0, -0.4, 0.2], [0.5, 2, -3.2]]))[0]
    assert_mean(run["count"][:, -1], 200 * chances, 200 * chances * (1 - chances))
    np.testing.assert_array_equal(run.patch_density[..., 0], run.density[..., :2])


@METHODS
def test_events_are_local_and_a_corridor_is_safe(method):
    described = pair(
        {"prey": 50, "predator": 0},
        ("prey + predator -> predator", 1000),
        north={"initial": {"predator": 1}},
        migration={"prey": {"leave": 1, "return": {"north": 0, "south": 0.1}}},
    )
    run = tl.simulate(described, until=1, samples=2, replicates=200, method=method, seed=1)
    survivors = run["count"][:, -1, :3].sum("population").values - 50
    assert (survivors >= 0).all()
    assert_share(np.arange(200 * 50) < survivors.sum(), 1 / 1001)


@METHODS
def test_traits_travel_and_may_be_a_migration_rate(method):
    described = pair(
        {"a": with_traits(100, m={"initial": 0})},
        south={"initial": {"a.m": 1.0}},
        migration={"a": {"leave": "m", "return": {"north": 100, "south": 0}}},
    )
    run = tl.simulate(described, until=1, samples=2, replicates=300, method=method, seed=1).isel(time=-1)
    assert_mean(run.patch_density[:, 1, 0], 100 / np.e)
    assert (run.patch_trait_mean[:, 1, 0] == 1).all() and (run.trait_mean == 0.5).all()
    np.testing.assert_allclose(run.patch_trait_mean[:, 0, 0], 1 - 100 / run.patch_density[:, 0, 0])
    assert tl.trajectory(described, until=1).density[-1, 1] == pytest.approx(100 / np.e)


def test_overrides_reach_derived_parameters_starts_and_litters():
    described = pair(
        {"a": "half"}, ("a -> a + half new a", 1), north={"parameters": {"k": 6}}, parameters={"half": "k / 2", "k": 2}
    )
    assert described.starting_counts() == [3, 1, 0]
    assert [described.changes(channel) for channel in described.channels[:2]] == [{0: 3}, {1: 1}]
    assert described.with_changes({"south.k": 10, "a.north": 7}).starting_counts() == [7, 5, 0]
    assert from_toml(described.to_toml()) == described


def test_only_the_named_state_migrates():
    described = pair({"a": {"young": 1, "old": 1}}, migration={"a": {"young": {"leave": "a.old", "return": 1}}})
    assert [population.label for population in described.populations][3:] == ["a.old.south", "a.young.road"]


def test_a_patch_upstream_stays_exactly_empty():
    one_way = {"a": {"leave": {"north": 1, "south": 0}, "return": {"north": 0, "south": 1}}}
    described = pair({"a": 0}, ("a -> a + new a", 3), ("a ->", "a"), south={"initial": {"a": 0.1}}, migration=one_way)
    assert tl.trajectory(described, until=100).density[-1].values.tolist() == [0, pytest.approx(3), 0]
    (found,) = (entry for entry in tl.attractors(described) if entry["reached"])
    assert found["mean"]["a.north"] == 0 and found["invasion_rates"] == {"a.north+a.road": pytest.approx(2)}


def two_habitats():
    x = {"initial": -0.5, "mutation_probability": "0.2 / size", "mutation_sd": 0.05}
    return pair(
        {"a": with_traits(1, x=x)},
        ("a -> a + new a", "exp(-(x - best)^2 / 2)"),
        ("a ->", "a / k"),
        north={"parameters": {"best": 1, "k": 3}},
        parameters={"best": 0, "k": 1},
        migration={"a": {"leave": 0.5, "return": 1, "mortality": 0.2}},
        run={"size": 1e4},
    )


def test_the_singular_strategy_of_the_multi_patch_fitness():
    def matrix(x, n):
        growth = np.exp(-((x - np.array([1, 0])) ** 2) / 2) - n[:2] / [3, 1] - 0.5
        return np.array([[growth[0], 0, 1], [0, growth[1], 1], [0.5, 0.5, -2.2]])

    def slope(x):
        n = optimize.fsolve(lambda n: matrix(x, n) @ n, [2, 1, 1], xtol=1e-12)
        return np.diff([np.linalg.eigvals(matrix(x + step, n)).real.max() for step in (-1e-5, 1e-5)])[0]

    course = tl.predict(two_habitats())
    assert course.final_traits["a.x"] == pytest.approx(optimize.brentq(slope, 0, 1), abs=1e-5)


@pytest.mark.long
def test_rare_mutants_follow_the_canonical_equation_on_a_landscape():
    rare = {"a.x.mutation_probability": "0.01 / size", "a.x.mutation_sd": 0.04}
    run = tl.simulate(two_habitats(), rare, size=3e3, until=9e4, samples=3, replicates=24, seed=1)
    theory = tl.compare(run).theory.traits.values
    print(run.trait_mean.mean("replicate").values.T, run.trait_mean.std("replicate").values.T, theory.T)
    assert_mean(run.trait_mean[:, 1:], theory[1:])


def test_individuals_evolve_to_that_strategy(tmp_path):
    run = tl.simulate(two_habitats(), {"a.x.mutation_probability": 0.02}, size=300, until=1500, replicates=8, seed=1)
    ends = run.trait_mean[:, -1, 0].values
    print(ends)
    assert_mean(ends, tl.predict(run).final_traits["a.x"])
    assert ends.std() < 0.1  # the habitats' own optima are 0 and 1
    labels = [axes.get_ylabel() for axes in tl.plot_run(run, tmp_path / "a.png").axes]
    assert labels[:3] == ["density in north", "density in south", "mean a.x"]


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"corridors": {"road": {"between": ["north", "suth"]}}}, "road.between: unknown patch 'suth'; did you mean"),
        ({"corridors": {"road": {"between": ["north", "north"]}}}, "two different patches"),
        ({"north": {"parameters": {"kk": 1}}}, "patches.north.parameters: unknown parameter 'kk'"),
        ({"north": {"initial": {"b": 1}}}, "patches.north.initial: unknown population or trait 'b'"),
        ({"migration": {"b": {"leave": 1}}}, "migration.b.leave: unknown species or state 'b'"),
        ({"migration": {"a": {"leave": 1}}}, "migration of a has no 'return' rate"),
        ({"migration": {"a": {"leave": -1, "return": 1}}}, "migration.a.leave in road: the rate is -1"),
        ({"migration": {"a": {"leave": 1, "return": "a"}}}, "nothing interacts in a corridor"),
        ({"migration": {"a": {"leave": 1, "return": {"north": 1}}}}, "the key 'south' is missing"),
        ({"migration": {}}, "corridors.road: nobody uses it"),
    ],
)
def test_bad_landscapes(sections, message):
    with pytest.raises(tl.InputError, match=message):
        pair({"a": 1}, ("a ->", "k"), parameters={"k": 1}, **sections)
