"""The extinction of states, patches and sums of them, against master equations and closed forms."""

import itertools

import numpy as np
import pytest
from scipy import linalg, stats

import traitleap as tl
from tests.analysis.test_risk import assert_near
from tests.analysis.test_risk_in_weather import FERTILITIES, truth
from tests.support import assert_share, model, z_limit

long = pytest.mark.long
METHODS = pytest.mark.parametrize("method", ["exact", pytest.param("leap", marks=long)])
HOSTS, VECTORS = 6, 8
MALARIA = model(
    {"host": {"S": HOSTS - 2, "I": 2}, "vector": {"S": VECTORS, "I": 0}},
    ("host.S -> host.I", "0.4 * vector.I"),
    ("host.I -> host.S", 1),
    ("vector.S -> vector.I", "0.5 * host.I"),
    ("vector.I -> new vector.S", 1.5),
)


def estimate(described, species, **more):
    return tl.extinction(described, species=species, **{"seed": 1, "workers": 1, "method": "exact"} | more)


def first_passage(states, moves, start, is_gone, until):
    index = {state: k for k, state in enumerate(states)}
    generator = np.zeros((len(index), len(index)))
    for state in itertools.filterfalse(is_gone, index):
        for target, rate in moves(state):
            if rate and target in index:
                generator[index[state], [index[target], index[state]]] += rate, -rate
    return linalg.expm(generator * until)[index[start]] @ [is_gone(state) for state in index]


def malaria_chance(is_gone, until):
    def moves(state):
        h, v = state
        yield from (((h + 1, v), 0.4 * v * (HOSTS - h)), ((h - 1, v), h))
        yield from (((h, v + 1), 0.5 * h * (VECTORS - v)), ((h, v - 1), 1.5 * v))

    return first_passage(itertools.product(range(HOSTS + 1), range(VECTORS + 1)), moves, (2, 0), is_gone, until)


def epidemic(**sections):
    events = ("host.S -> host.I", "2 * host.I"), ("host.I -> host.S", 1)
    return model({"host": {"S": 0.5, "I": 0.5}}, *events, **sections)


def epidemic_chance(size, until, least=0):
    def moves(n):
        return (n + 1, 2 * n * (1 - n / size)), (n - 1, n)

    return first_passage(range(least, size + 1), moves, size // 2, lambda n: n <= least, until)


@METHODS
@pytest.mark.parametrize("estimator", ["plain", "splitting"])
def test_infected_hosts_and_vectors_together(estimator, method):
    found = estimate(MALARIA, "host.I+vector.I", until=3, estimator=estimator, method=method, rel_error=0.04)
    assert_near(found, malaria_chance(lambda state: state == (0, 0), 3))
    assert "refilled_by" not in found and "host.I + vector.I dies out" in str(found)


@METHODS
def test_a_state_that_is_refilled_counts_when_it_is_first_empty(method):
    found = estimate(MALARIA, "host.I", until=3, method=method, rel_error=0.03)
    assert_near(found, malaria_chance(lambda state: state[0] == 0, 3))
    assert found["refilled_by"] == "events.e0" and "is empty at some time" in str(found)


@METHODS
def test_the_rare_fade_out_of_an_endemic_disease(method):
    found = estimate(epidemic(), "host.I", size=80, until=10, method=method, rel_error=0.2)
    assert found["method"] == "splitting"
    assert_near(found, epidemic_chance(80, 10))


@METHODS
def test_a_brief_dip_of_a_large_state(method):
    found = estimate(epidemic(), "host.I", size=1000, until=3, threshold=0.45, method=method, rel_error=0.05)
    assert_near(found, epidemic_chance(1000, 3, 450))


@long
def test_an_outbreak_from_one_case_fails_as_the_branching_process_says():
    """Ross and Macdonald's model. A host infects vectors at the rate a, and a vector hosts at the rate b."""
    a, b, recovery, death = 0.09, 0.06, 0.01, 0.12
    described = model(
        {"host": {"S": 999, "I": 1}, "vector": {"S": 2000, "I": 0}},
        ("host.S -> host.I", f"{b} * vector.I / host"),
        ("host.I -> host.S", recovery),
        ("vector.S -> vector.I", f"{a} * host.I / vector"),
        ("vector.I -> new vector.S", death),
    )
    found = estimate(described, "host.I + vector.I", until=300, rel_error=0.03)
    assert_near(found, recovery * (b + death) / (b * (a + recovery)))


def test_a_patch():
    patches = {"north": {"initial": {"a": 3}}, "south": {"initial": {"a": 50}}}
    described = model({"a": 0}, ("a ->", 1), patches=patches)
    assert_near(estimate(described, "a.north", until=1, rel_error=0.03), (1 - np.exp(-1)) ** 3)
    with pytest.raises(tl.InputError, match=r"as in a\.north"):
        estimate(described, "north", until=1)


@long
def test_a_state_in_a_random_world_dies_out_as_the_same_chain_does_as_a_species():

    switches = [[0, 0.5], [4, 0]]
    described = model(
        {"bird": {"alive": 1, "dead": 0}},
        ("bird.alive -> bird.alive + new bird.alive", "w"),
        ("bird.alive -> bird.dead", "1 + 0.5 * bird.alive"),
        drivers={"w": {"kind": "markov", "values": FERTILITIES, "rates": switches}},
    )
    found = estimate(described, "bird.alive", size=30, until=10, estimator="splitting", rel_error=0.15)
    assert_near(found, truth(30, 10, FERTILITIES, switches))


@pytest.mark.parametrize(("keys", "chance"), [({}, 1 - np.exp(-1)), ({"remove": {"a.ill": 1}}, 1)])
def test_the_models_own_stop_is_no_extinction_unless_it_leaves_nobody(keys, chance):
    stop = {"extinction": {"time": 1, "stop": True} | keys}
    described = model({"a": {"ill": 1, "well": 1}}, ("a.ill -> a.well", 1), interventions=stop)
    found = estimate(described, "a.ill", until=5, rel_error=0.03)
    assert found["probability"] == pytest.approx(chance, rel=z_limit() * found["rel_error"])


@pytest.mark.parametrize(
    ("species", "message"),
    [
        ("host.i", "did you mean 'host.I'"),
        ("host + host.I", "both hold host.I"),
        ("vector.I", "extinct already; start with some"),
        (["host.I"], "expected text"),
    ],
)
def test_bad_names(species, message):
    with pytest.raises(tl.InputError, match=message):
        estimate(MALARIA, species, until=1)


def test_survival_of_a_state_is_exact_at_the_samples_and_its_mean_time_allows_for_them():
    run = tl.simulate(
        model({"a": {"ill": 1, "well": 1}}, ("a.ill -> a.well", 1)), until=20, samples=11, replicates=500, seed=1
    )
    found = tl.survival(run, "a.ill")
    assert_share(np.arange(500) < round(500 * float(found.survival.sel(time=2))), np.exp(-2))
    assert found.mean_time_low < 1 < found.mean_time_high and found.mean_time_high - found.mean_time_low > 2


def test_survival_refuses_what_samples_cannot_show_and_its_recipe_works():
    settings = {"until": 3, "samples": 2, "seed": 1}
    with pytest.raises(tl.InputError, match=r'events\.e0 may refill.*when = "host\.I == 0", stop = true'):
        tl.survival(tl.simulate(MALARIA, **settings), "host.I")
    stopping = tl.Model(**MALARIA.to_dict(), interventions={"gone": {"when": "host.I == 0", "stop": True}})
    run = tl.simulate(stopping, replicates=500, **settings)
    assert_share(run.stop_reason == "condition", malaria_chance(lambda state: state[0] == 0, 3))
    with pytest.raises(tl.InputError, match="stopped on a condition"):
        tl.survival(run, "host.I + vector.I")


def test_survival_holds_every_species_over_a_sweep(tmp_path):
    described = model({"a": 1, "b": 1}, ("a ->", "k"), ("b ->", "3 * k"), parameters={"k": 1})
    run = tl.simulate(described, sweep={"k": [0.2, 0.5]}, until=1, samples=5, replicates=300, seed=1)
    tl.save(found := tl.survival(run), path := tmp_path / "a.nc")
    table, cells = tl.table(path, "summary").set_index(["species", "k"]), tl.summarise(path)["cells"]
    for (name, factor), cell in itertools.product({"a": 1, "b": 3}.items(), cells):
        k, alive = cell["k"], cell["each_species"][name]["censored"]
        assert_share(np.arange(300) < alive, stats.expon.sf(factor * k))
        assert alive == table.censored[name, k] == found.each_censored.sel(each_species=name, k=k)
    assert found.survival.equals(tl.survival(run, "a").survival) and found.attrs["species"] == "a"
    assert [axes.get_title() for axes in tl.plot(path).axes] == ["a", "", "b", ""]
