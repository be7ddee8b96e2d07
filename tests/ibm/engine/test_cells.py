"""Cells of trait space: they give the true rates, follow a changing population, and leave the path alone."""

import numpy as np
import pytest
import xarray as xr

import traitleap as tl
from ibm.engine.exact.cells import state as cells
from ibm.engine.exact.cells.aliases import make_aliases
from ibm.engine.exact.cells.plan import CellPlan
from ibm.engine.exact.cells.state import BY_NEIGHBOURS, BY_ONE_MEMBER, BY_SUMS
from ibm.engine.planning import make_plan
from ibm.ensembles import dispatch
from ibm.errors import SimulationError
from ibm.files.packing import pack, unpack
from ibm.replicate import engine_driver
from ibm.replicate.checkpoint_checks import find_fault
from ibm.replicate.intervention_schedule import Schedule
from tests.generated import engine_checks
from tests.generated.case import MODELS, Case
from tests.ibm.engine.test_against_oracle import COMMUNITY, community_by_oracle, outcomes
from tests.ibm.engine.test_exact import engine_for
from tests.ibm.replicate.test_checkpoint_checks import checkpoints_of
from tests.support import assert_alike, final, model, with_traits, z_limit

N = 600
BY_CHOICE = "choice"  # beside the ways of the rates
NEAR = "exp(-8 * ((x - other.x)^2 + (y - other.y)^2))"
AROUND = "exp(-8 * (min(abs(x - other.x), 6 - abs(x - other.x))^2 + min(abs(y - other.y), 6 - abs(y - other.y))^2))"


@pytest.fixture
def eager_build(monkeypatch):
    """The build with cells, also for a small model that has no kernel in a sum."""
    monkeypatch.setattr("ibm.engine.exact.cells.plan.LARGE", 0)


@pytest.fixture
def eager(monkeypatch, eager_build):
    """Cells for any number of individuals, whatever they cost."""
    for name, value in {"LEAST_MEMBERS": 1, "LEAST_CROWD": 1, "FIRST_REVIEW": 4.0, "PRICE": 0.0}.items():
        monkeypatch.setattr(cells, name, value)


@pytest.fixture(params=[False, True], ids=["by cells", "by neighbours"])
def has_near_sums(request, monkeypatch):
    take_near_sums(monkeypatch, request.param)
    return request.param


def take_near_sums(monkeypatch, always):
    """Wherever a channel with cells can have them, or nowhere."""
    monkeypatch.setattr(cells, "NEIGHBOUR_COST", 0.0 if always else np.inf)


def ways_of_sums(has_near_sums):
    return {BY_NEIGHBOURS} if has_near_sums else {BY_ONE_MEMBER, BY_SUMS}


def ways_taken(described, work=1_000_000, **settings):
    """The engine at its end, and the ways that its channels had at its pauses."""
    engine, described = engine_for(described, **settings)
    schedule, ways = Schedule(described), set()
    schedule.start(engine, np.random.SeedSequence(1))

    def note_ways():
        ways.update(engine.cell_ways.tolist(), [BY_CHOICE] * int(engine.chooses_by_cells.any()))
        return True

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(engine_driver, "WORK", work)
        engine_driver.finish(engine, schedule, note_ways)
    note_ways()
    return engine, ways


def squares(a, b, period=np.inf):
    gaps = np.abs(a[:, None] - b)
    return (np.minimum(gaps, period - gaps) ** 2).sum(axis=2)


def near(a, b, period=np.inf):
    return np.exp(-8 * squares(a, b, period)).sum(axis=1) / N


# The rate of an `a`, its mean over time from the rows of `a` and `b`, and its way without near sums.
RATES = {
    "narrow": (f"sum(a, {NEAR})", lambda a, b: near(a, a), BY_ONE_MEMBER),
    "torus": (f"sum(a, {AROUND})", lambda a, b: near(a, a, 6), BY_ONE_MEMBER),
    "fat tails": (
        "sum(a, 1 / (1 + 50 * ((x - other.x)^2 + (y - other.y)^2)))",
        lambda a, b: (1 / (1 + 50 * squares(a, a))).sum(axis=1) / N,
        BY_ONE_MEMBER,
    ),
    "disc": (
        "sum(a, (x - other.x)^2 + (y - other.y)^2 < 0.1)",
        lambda a, b: (squares(a, a) < 0.1).sum(axis=1) / N,
        BY_ONE_MEMBER,
    ),
    "steep": (
        f"0.01 + exp(2 * x) * sum(a, {NEAR})",
        lambda a, b: 0.01 + np.exp(2 * a[:, 0]) * near(a, a),
        BY_ONE_MEMBER,
    ),
    "falling": (f"0.3 - sum(a, {NEAR})", lambda a, b: 0.3 - near(a, a), BY_SUMS),
    "signed": (
        f"3.1 + sum(a, {NEAR} * other.x)",
        lambda a, b: 3.1 + np.exp(-8 * squares(a, a)) @ a[:, 0] / N,
        BY_ONE_MEMBER,
    ),
    "two species": (f"sum(b, {NEAR}) + 2 * sum(a, {NEAR})", lambda a, b: near(a, b) + 2 * near(a, a), BY_ONE_MEMBER),
    "seasons and densities": (
        f"b * (1 + sin(2 * pi * t)) * sum(b, {NEAR})",
        lambda a, b: len(b) / N * near(a, b),
        BY_ONE_MEMBER,
    ),
    "reciprocal": (f"1 / (1 + 100 * sum(a, {NEAR}))", lambda a, b: 1 / (1 + 100 * near(a, a)), BY_SUMS),
    "square of another": (f"100 * sum(b, {NEAR})^2", lambda a, b: 100 * near(a, b) ** 2, BY_SUMS),
}
SLOW = ("square of another", "seasons and densities")
SPREAD = {"initial": 0.3, "variance": 1, "min": -3, "max": 3}


def assert_tallies(engine, expected):
    tallies = engine.counts[-1, -len(expected) :]
    assert np.all(np.abs(tallies - expected) < z_limit(len(expected)) * np.sqrt(expected)), (tallies, expected)


@pytest.mark.parametrize("name", [pytest.param(x, marks=pytest.mark.long) if x in SLOW else x for x in RATES])
def test_events_happen_at_the_true_rate_and_to_the_right_individuals(name, has_near_sums):
    """Nobody is born or dies, so a tally of events is Poisson with a mean that the founders fix."""
    rate, truth, way = RATES[name]
    species = {"a": with_traits(1, x=SPREAD, y=SPREAD), "b": with_traits(0.5, x=SPREAD, y=SPREAD), "all": 0, "far": 0}
    tallying = model(species, ("a -> a + new all", rate), ("a -> a + new far", f"({rate}) * (y < -1)"))
    founders = ways_taken(tallying, size=N, until=1e-9)[0].rows
    a, b = founders[0, :N, :2], founders[1, : N // 2, :2]
    until = np.ceil((5e4 if way == BY_ONE_MEMBER else 1e4) / truth(a, b).sum())
    engine, ways = ways_taken(tallying, 20_000, size=N, until=until)
    assert (BY_NEIGHBOURS if has_near_sums else way) in ways
    assert_tallies(engine, until * np.array([truth(a, b).sum(), truth(a, b)[a[:, 1] < -1].sum()]))


@pytest.mark.parametrize("meets", [False, True], ids=["a sum", "a partner"])
def test_a_kernel_times_an_age(meets, has_near_sums):
    """The ages are the traits' sizes, plus the time."""
    kernel = NEAR.replace("other", "partner") if meets else f"sum(a, {NEAR})"
    effect = "a + a -> a + a + new all" if meets else "a -> a + new all"
    species = {"a": with_traits(1, x=SPREAD, y=SPREAD) | {"age": "abs(x)"}, "all": 0}
    engine, ways = ways_taken(model(species, (effect, f"50 * exp(age) * {kernel}")), 20_000, size=3000, until=1)
    a = engine.living(0)[0][:, :2]
    sums = near(a, a) * N
    rates = 50 * np.exp(abs(a[:, 0])) * ((sums - 1) / 2999 if meets else sums / 3000)
    assert (BY_NEIGHBOURS if has_near_sums and not meets else BY_ONE_MEMBER) in ways
    assert_tallies(engine, [rates.sum() * (np.e - 1)])


def test_a_steep_rate_without_a_kernel():
    steep = model({"a": with_traits(1, x=SPREAD), "all": 0}, ("a -> a + new all", "a * exp(x^2)"))
    engine, ways = ways_taken(steep, size=5000, until=1)
    assert BY_ONE_MEMBER in ways
    assert_tallies(engine, [np.exp(engine.rows[0, :5000, 0] ** 2).sum()])


def test_whole_sums_over_clones(monkeypatch):
    take_near_sums(monkeypatch, False)
    x = np.linspace(0.2, 2, 30)
    counts = 10 + np.arange(30)
    releases = {
        f"r{k}": {"time": 0, "add": {"a": n / N}, "traits": {"a.x": x[k]}} for k, n in enumerate(counts.tolist())
    }
    rate = "exp(-sum(a, 4 / (1 + exp(20 * (x - other.x)))))"
    clones = model(
        {"a": with_traits(0, x={"initial": 1}), "all": 0}, ("a -> a + new all", rate), interventions=releases
    )
    engine, ways = ways_taken(clones, 20_000, size=N, until=1000)
    assert BY_SUMS in ways and engine.kind_counts[0] == len(x)
    assert_tallies(engine, [1000 * counts @ np.exp(-4 / (1 + np.exp(20 * (x[:, None] - x))) @ counts / N)])


@pytest.mark.usefixtures("eager_build")
def test_partners_meet_at_the_true_rate():
    kernel = NEAR.replace("other", "partner")
    species = {
        "a": with_traits({"young": 0.7, "old": 0.3}, x=SPREAD, y=SPREAD),
        "b": with_traits(0.5, x=SPREAD, y=SPREAD),
    }
    meeting = model(
        species | {"own": 0, "foreign": 0},
        ("a + a -> a + a + new own", f"a * {kernel} * exp(x) / (4 + partner.y)"),
        ("b + a -> b + a + new foreign", f"{kernel} / (1 + b) * (partner.x > x)"),
    )
    engine, ways = ways_taken(meeting, 20_000, size=N, until=6000)
    a, b = np.concatenate([engine.living(k)[0] for k in range(2)]), engine.living(2)[0]
    own = np.exp(-8 * squares(a, a)) * np.exp(a[:, :1]) / (4 + a[:, 1]) * (1 - np.eye(N))
    foreign = np.exp(-8 * squares(b, a)) / 1.5 * (a[:, 0] > b[:, :1])
    assert BY_ONE_MEMBER in ways
    assert_tallies(engine, 6000 * np.array([own.sum() / (N - 1), foreign.sum() / N]))


# A weight by the squared distance. With the narrow ones most tries fail, and in the disc many have nobody to choose.
CHOICES = {
    "exp(-8 * D)": lambda d: np.exp(-8 * d),
    "exp(-200 * D)": lambda d: np.exp(-200 * d),
    "(1e-6 + D)^-1.5": lambda d: (1e-6 + d) ** -1.5,
    "(D < 0.01)": lambda d: 1.0 * (d < 0.01),
}


@pytest.mark.parametrize("choice", CHOICES)
def test_partners_are_chosen_by_their_weights(choice):
    keys = {"choice": choice.replace("D", "((x - partner.x)^2 + (y - partner.y)^2)") + " * (4 + partner.y)"}
    tests = ("partner.x > x + 0.05", "partner.y > y")
    choosing = model(
        {"a": with_traits({"young": 0.7, "old": 0.3}, x=SPREAD, y=SPREAD), "right": 0, "above": 0},
        *((f"a + a -> a + a + new {name}", test, keys) for name, test in zip(("right", "above"), tests, strict=True)),
    )
    engine, ways = ways_taken(choosing, 20_000, size=N, until=50)
    a = np.concatenate([engine.living(k)[0][:, :2] for k in range(2)])
    weights = CHOICES[choice](squares(a, a)) * (4 + a[:, 1]) * (1 - np.eye(N))
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-320)
    assert BY_CHOICE in ways
    assert_tallies(engine, 50 * np.array([weights[a[:, 0] > a[:, :1] + 0.05].sum(), weights[a[:, 1] > a[:, 1:]].sum()]))


@pytest.mark.parametrize("is_choosy", [False, True])
@pytest.mark.parametrize("response", ["S", "tanh(30 * S)"])
def test_a_rate_with_a_sum_and_a_partner_that_it_does_not_read(response, is_choosy, has_near_sums):
    """Predators hunt by the prey around them, in either state. Each meeting notes whether the prey was to the right."""
    keys = {"set": {"new.right": "partner.x > x"}} | ({"choice": NEAR.replace("other", "partner")} if is_choosy else {})
    species = {
        "a": with_traits({"young": 0.7, "old": 0.3}, x=SPREAD, y=SPREAD),
        "b": with_traits(0.5, x=SPREAD, y=SPREAD),
        "meeting": with_traits(0, right={"initial": 0}),
    }
    hunting = model(species, ("b + a -> b + a + new meeting", response.replace("S", f"sum(a, {NEAR})"), keys))
    engine = ways_taken(hunting, size=N, until=1e-9)[0]
    a, b = np.concatenate([engine.living(k)[0][:, :2] for k in range(2)]), engine.living(2)[0][:, :2]
    rates, weights = (
        near(b, a) if response == "S" else np.tanh(30 * near(b, a)),
        np.exp(-8 * squares(b, a) * is_choosy),
    )
    meetings = rates[:, None] * weights / weights.sum(axis=1, keepdims=True)
    until = 2e4 / meetings.sum()
    engine, ways = ways_taken(hunting, 20_000, size=N, until=until)
    assert ways_of_sums(has_near_sums) & ways and (BY_CHOICE in ways) == is_choosy
    right = engine.living(3)[0][:, 0]
    expected = until * np.array([meetings.sum(), meetings[a[:, 0] > b[:, :1]].sum()])
    assert np.all(np.abs([len(right), right.sum()] - expected) < z_limit(2) * np.sqrt(expected))


@pytest.mark.long
@pytest.mark.usefixtures("eager")
@pytest.mark.xdist_group("community")
def test_a_changing_community_against_the_oracle(has_near_sums):
    assert ways_of_sums(has_near_sums) <= ways_taken(COMMUNITY, 10)[1]
    assert_alike(outcomes(tl.simulate(COMMUNITY, method="exact", replicates=2000, seed=5)), community_by_oracle())


def wandering(mutation):
    """They drift into the open, change state, are culled, and need both an estimate and whole sums."""
    trait = {"initial": 0, "mutation_probability": mutation, "mutation_sd": 0.4}
    return model(
        {"a": with_traits({"young": 1, "old": 1}, x=trait, y=trait)},
        ("a.old -> a.old + new a.young", f"(3 + tanh(x)) / (1 + 3 * sum(a.old, {NEAR}))"),
        ("a.young -> a.old", 2),
        ("a ->", f"0.3 + 3 * sum(a, {NEAR})"),
        interventions={"cull": {"every": 7, "remove": {"a": "a / 5"}}},
        run={"size": 400, "until": 12, "method": "exact", "seed": 1},
    )


@pytest.mark.long
@pytest.mark.usefixtures("eager")
@pytest.mark.parametrize("mutation", [0.02, 1])
def test_a_wandering_population_is_as_without_cells(mutation, has_near_sums, monkeypatch):
    described = wandering(mutation).revised({}, {"size": 60, "until": 3, "samples": 2, "replicates": 300})
    assert ways_of_sums(has_near_sums) <= ways_taken(described, 500)[1]
    celled = tl.simulate(described)
    monkeypatch.setattr(cells, "FIRST_REVIEW", np.inf)
    assert_alike(outcomes(celled), outcomes(tl.simulate(described, seed=2)))


@pytest.mark.long
@pytest.mark.usefixtures("eager")
@pytest.mark.filterwarnings("ignore:.* starts with nobody")
@pytest.mark.parametrize("seed", range(MODELS))
def test_generated_models_against_the_oracle(seed, has_near_sums):
    case = Case(seed)
    plan = CellPlan(make_plan(tl.Model(**engine_checks.small(case))))
    if not plan.is_promising or (has_near_sums and not plan.channels["has_sums"].any()):
        pytest.skip("it has no kernel for cells")
    engine_checks.exact(case)


@pytest.mark.parametrize("mutation", [0.02, pytest.param(0.5, marks=pytest.mark.long)])
def test_checkpoints_samples_and_records_change_nothing(mutation, has_near_sums, monkeypatch):
    described = wandering(mutation).revised({}, {"until": 8})
    assert ways_of_sums(has_near_sums) <= ways_taken(described, 5000)[1]
    settings = {"samples": 9, "record": "individuals,genealogy,events"}
    unbroken = tl.simulate(described, **settings)
    xr.testing.assert_equal(tl.simulate(described, samples=2).trait_mean, unbroken.trait_mean[:, [0, -1]])
    monkeypatch.setattr(dispatch, "CHECKPOINT_EVERY", 0)
    monkeypatch.setattr(engine_driver, "WORK", 200_000)
    xr.testing.assert_identical(tl.simulate(described, **settings), unbroken)


@pytest.mark.parametrize(
    "death",
    [
        ("a ->", f"30 * sum(a, {NEAR})"),
        ("a ->", f"0.2 * a + 30 * sum(a, {NEAR})"),
        ("a + b -> b", f"30 * a * {NEAR.replace('other', 'partner')}"),
    ],
)
@pytest.mark.usefixtures("eager_build")
def test_the_fast_path_does_what_the_general_one_does(death, monkeypatch):
    """An engine that pauses after each proposal has no time for the fast path."""
    take_near_sums(monkeypatch, False)
    trait = SPREAD | {"mutation_probability": 0.01, "mutation_sd": 0.1}
    crowd = model({name: with_traits(1, x=trait, y=trait) for name in "ab"}, ("a -> a + new a", "1"), death)
    (quick, _), (slow, ways) = (ways_taken(crowd, work, size=N, until=4) for work in (1_000_000, 1))
    assert BY_ONE_MEMBER in ways
    assert (quick.events, quick.counter) == (slow.events, slow.counter)
    np.testing.assert_array_equal(quick.living(0)[0], slow.living(0)[0])


def test_checkpoints_fit_until_an_index_is_damaged(has_near_sums):
    ready, made = checkpoints_of(wandering(0.01), "exact", 30_000, 25)
    assert not any(find_fault(ready, checkpoint) for checkpoint in made if checkpoint)
    settled = [x for x in map(unpack, filter(None, made)) if not (x["stale"] or x["disturbed"])]
    names = "depths cell_ways cell_room cuts nodes places homes place_limits covers cover_sizes"
    if has_near_sums:
        arrays = next(x for x in settled if BY_NEIGHBOURS in x["cell_ways"])
        names += " watchers watcher_starts"
    else:
        arrays = next(x for x in settled if x["kind_counts"].any() and x["queued"][x["cell_ways"][[0, 2, 3]] > 0].all())
        names += " cover_aliases cell_aliases queues queued kind_counts last_kinds earlier_kinds remembered"
    for name in names.split():
        for wrong in (-(10**6), 10**12):
            assert find_fault(ready, pack(arrays | {name: np.full_like(arrays[name], wrong)})), name


def test_a_rate_that_turns_negative_in_one_corner_is_found(has_near_sums):
    rate = f"sum(a, {NEAR}) * where(x > 2, 40 - t, 1)"
    turning = model({"a": with_traits(1, x=SPREAD, y=SPREAD), "all": 0}, ("a -> a + new all", rate))
    assert ways_of_sums(has_near_sums) & ways_taken(turning, 5000, size=N, until=39)[1]
    with pytest.raises(SimulationError, match="negative"):
        ways_taken(turning, size=N, until=80)


@pytest.mark.parametrize("weights", [[1], [0, 3, 0], [1, 1, 1, 1], np.random.default_rng(1).lognormal(0, 6, 500)])
def test_aliases_keep_the_weights(weights):
    table = np.array(weights, float)
    total = make_aliases(table, len(table))
    keeps, aliases = np.modf(table)
    chances = (keeps + np.bincount(aliases.astype(int), 1 - keeps, len(table))) / len(table)
    np.testing.assert_allclose(chances, np.divide(weights, total), rtol=1e-9, atol=1e-13)
    assert total == pytest.approx(np.sum(weights))


@pytest.mark.long
@pytest.mark.usefixtures("eager")
def test_splitting_saves_and_restores_cells(has_near_sums, monkeypatch):
    trait = {"initial": 0, "variance": 0.3, "mutation_probability": 0.5, "mutation_sd": 0.3}
    events = ("a -> a + new a", 1), ("a ->", "0.3 + x^2 + sum(a, exp(-2 * (x - other.x)^2))")
    frail = model({"a": with_traits(1, x=trait)}, *events, run={"size": 25, "until": 10, "method": "exact"})
    assert ways_of_sums(has_near_sums) & ways_taken(frail, 20)[1]
    risk = tl.extinction(frail, rel_error=0.15, seed=1, workers=1, estimator="splitting")
    monkeypatch.setattr(cells, "FIRST_REVIEW", np.inf)
    gone = final(tl.simulate(frail, samples=2, replicates=10_000, seed=2)) == 0
    spread = np.hypot(np.log(risk["high"] / risk["low"]) / (2 * 1.96), gone.sum() ** -0.5)
    assert abs(np.log(risk["probability"] / gone.mean())) < z_limit() * spread
