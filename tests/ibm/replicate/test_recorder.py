"""Individuals, morphs, genealogies and counts of events: what they hold, and that they change nothing."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import traitleap as tl
from ibm.engine.exact import pedigree
from ibm.ensembles import dispatch, ensemble, resolved
from ibm.files.packing import pack, unpack
from ibm.files.records import ON_REQUEST, requested
from ibm.language.features import RECORDING_METHODS, RECORDINGS, manual_table
from ibm.replicate import engine_driver, method_change, recorder, runners
from ibm.replicate.checkpoint_checks import find_fault
from tests.ibm.ensembles.test_resuming import eventful
from tests.ibm.language.test_features import MUTATION, SEXUAL, example
from tests.manual import ROOT
from tests.support import assert_alike, assert_distribution, assert_mean, model, with_traits

EVERYTHING = ["all", *ON_REQUEST]
METHODS = pytest.mark.parametrize("method", ["exact", "leap"])
MORAN = ("a + a -> a + new a", 1)


def busy(**inheritance):
    """Two species with traits and one without; states, litters, newcomers, a partner's offspring and interventions."""
    x, y = {"initial": 0, "variance": 0.01, **MUTATION, **inheritance}, {"initial": 1, **MUTATION}
    return model(
        {
            "a": with_traits({"young": 0.5, "old": 0.5}, x=x, y=y),
            "b": with_traits(0.5, z=y),
            "c": 1,
        },
        ("a.old -> a.old + 1.5 new a.young", 1),
        ("a.young -> a.old", 2),
        ("a.old -> 2 new a.young", 0.1),
        ("a ->", "a + x^2"),
        ("a + a -> a + new a", 0.2),
        ("a.young + b -> b + new b", "0.5 * b"),
        ("b -> b + new b", 0.5),
        ("b ->", "b"),
        ("-> new b", 0.02),
        ("-> new c", 1),
        ("c ->", 1),
        interventions={
            "cull": {"time": 7.3, "remove": {"a": "a / 2", "c": 0.1}},
            "stock": {"time": 28, "add": {"b": 0.2}},
        },
        run={"size": 60, "until": 30, "samples": 7, "seed": 1},
    )


def without_traits():
    events = (
        MORAN,
        ("a -> a + 1.5 new a", 1),
        ("a ->", "a"),
        ("a -> new b", 0.1),
        ("b -> b + new b", 1),
        ("b ->", "b"),
    )
    cull = {"cull": {"time": 7.3, "remove": {"a": "a / 2"}}, "stock": {"time": 28, "add": {"a": 0.2}}}
    return model({"a": 1, "b": 0}, *events, interventions=cull, run={"size": 60, "until": 30, "samples": 7, "seed": 1})


CASES = {
    "patches": (lambda: eventful().revised({}, {"until": 300, "samples": 7}), "exact"),
    "busy": (busy, "exact"),
    "two parents": (lambda: busy(**SEXUAL), "exact"),
    "no traits": (without_traits, "exact"),
    "patches, leaping": (lambda: eventful().revised({}, {"until": 300, "samples": 7}), "leap"),
    "busy, leaping": (busy, "leap"),
}


@pytest.fixture(scope="module", params=CASES)
def run(request):
    described, method = CASES[request.param]
    return tl.simulate(described(), method=method, replicates=3, workers=1, record=EVERYTHING)


def assert_same_but_for_the_records(recorded, plain):
    rest = recorded.drop_vars([*requested(ON_REQUEST), "event"], errors="ignore")
    xr.testing.assert_identical(rest.assign_attrs(record=plain.attrs["record"]), plain)


def test_recording_changes_nothing_else(run):
    assert_same_but_for_the_records(run, tl.simulate(run, record="all"))


def test_the_records_add_up_to_the_counts_and_means(run):
    end = run.isel(time=-1)
    for k, population in enumerate(run.population.values):
        listed = run.individual_count.where(run.individual_population == k).sum("individual")
        np.testing.assert_array_equal(listed, end["count"].sel(population=population))
    for trait in run.trait.values:
        species, own = trait.partition(".")[0], run.sel(trait=trait)
        total = run["count"].sel(population=run.population.str.startswith(species)).sum("population")
        densities = run.morph_density.sel(species=species).fillna(0)
        np.testing.assert_allclose(densities.sum("morph") * run.attrs["size"], total)
        np.testing.assert_allclose(own.morph_traits.weighted(densities).mean("morph"), own.trait_mean, atol=1e-12)
        for name, dimension in (("individual", "individual"), ("genealogy", "node")):
            mean = own[f"{name}_traits"].weighted(run[f"{name}_count"].clip(0)).mean(dimension)
            np.testing.assert_allclose(mean, own.trait_mean[:, -1], atol=1e-12)
    if run.attrs["method"] == "exact":
        np.testing.assert_array_equal(end.event_count.sum("event"), run.events)


def test_checkpoints_pruning_and_workers_change_nothing(run, monkeypatch):
    faults, accept = [], dispatch.Dispatch._accept

    def checking(own, piece):
        if piece.checkpoint and len(faults) < 12:
            faults.append(find_fault(own.models[0], piece.checkpoint, own.cells[0].record))
        accept(own, piece)

    monkeypatch.setattr(dispatch, "CHECKPOINT_EVERY", 0)
    monkeypatch.setattr(engine_driver, "WORK", 20_000)
    monkeypatch.setattr(pedigree, "SPARE_NODES", (4, 4))
    monkeypatch.setattr(dispatch.Dispatch, "_accept", checking)
    xr.testing.assert_identical(tl.simulate(run, workers=2), run)
    assert len(faults) == 12 and not any(faults)


@pytest.mark.parametrize("dear", [True, False])
def test_extending_and_streaming_change_nothing(run, dear, tmp_path, monkeypatch):
    for name in ("DEAR_EVENTS", "DEAR_LEAPS") if dear else ():
        monkeypatch.setattr(runners, name, 0)
    monkeypatch.setattr(ensemble, "IN_MEMORY", 0)
    path, until = tmp_path / "run.nc", run.attrs["until"]
    tl.simulate(run, until=until / 2, samples=4, replicates=2, output=path)
    tl.simulate(path, until=until, resume=True)
    xr.testing.assert_equal(tl.simulate(path, replicates=3, resume=True), run)


def test_a_sweep_s_cells_are_runs_of_their_own():
    dying = model(
        {"a": with_traits(1, x={"initial": 0, **MUTATION})},
        ("a -> a + new a", 1),
        ("a ->", "d + a"),
        parameters={"d": 0},
    )
    sweep = tl.simulate(
        dying, sweep={"d": [0, 3], "size": [20, 50]}, until=20, samples=5, replicates=2, seed=1, record=EVERYTHING
    )
    for values, cell in tl.cells(sweep):
        xr.testing.assert_equal(tl.simulate(cell), cell)
        assert bool(cell.sizes["node"]) == bool(cell.sizes["individual"]) == (values["d"] == 0)


def test_a_run_in_which_all_die_can_be_stored(tmp_path):
    tl.simulate(
        model({"a": with_traits(9, x={"initial": 0})}, ("a ->", 1)),
        until=99,
        record=EVERYTHING,
        output=tmp_path / "run.nc",
    )
    assert tl.open_run(tmp_path / "run.nc").event_count[0, -1] == 9
    with pytest.raises(tl.InputError, match="alive at the end of no replicate"):
        tl.genealogy(tmp_path / "run.nc")


class Individual:
    def __init__(self, parent, born, traits):
        self.parent, self.born, self.traits = parent, born, traits

    def line(self):
        """Each ancestor, and when the line left it."""
        left, ancestor = {self: np.inf}, self
        while ancestor.parent:
            left[ancestor.parent], ancestor = ancestor.born, ancestor.parent
        return left


def test_against_a_pedigree_that_forgets_nobody(monkeypatch):
    """Every birth is a mutant's here, so individuals are known by their traits, and not by their rows."""
    unique = {"initial": 0, "variance": 1, "mutation_probability": 1, "mutation_sd": 1}
    described = model(
        {"a": with_traits({"young": 0.5, "old": 0.5}, x=unique)},
        *(("a.old -> a.old + 1.5 new a.young", 1), ("a.young -> a.old", 2), ("a.old -> 2 new a.young", 0.2)),
        *(("a ->", "a"), MORAN),
        interventions={"cull": {"time": 2.5, "remove": {"a": "a / 3"}}},
    )
    everybody = {}

    def note_mutants(own):
        log = own._engine.mutations[: own._engine.logged]
        for time, _, parent, child in log.tolist():
            everybody[child] = Individual(everybody.setdefault(parent, Individual(None, 0, parent)), time, child)
        return substitutions(own)

    substitutions = runners.Ancestry.substitutions
    monkeypatch.setattr(runners.Ancestry, "substitutions", note_mutants)
    monkeypatch.setattr(pedigree, "SPARE_NODES", (4, 4))
    monkeypatch.setattr(recorder, "LOG_NUMBERS", 200)
    found = tl.genealogy(tl.simulate(described, size=60, until=5, method="exact", seed=2, record="genealogy"))
    lines = [everybody.get(x, Individual(None, 0, x)).line() for x in found.leaves["a.x"]]
    tree = found.to_tskit().first()
    assert 1 < found.roots == len({[*line][-1] for line in lines}) == tree.num_roots < len(lines) / 4
    for i, j in zip(*np.triu_indices(len(lines), 1), strict=True):
        common = next((x for x in lines[i] if x in lines[j]), None)
        assert (common is None) == (tree.mrca(i, j) == -1)
        if common:
            assert 5 - tree.tmrca(i, j) == pytest.approx(min(lines[i][common], lines[j][common]), abs=1e-12)
            assert tree.tree_sequence.node(tree.mrca(i, j)).metadata["a.x"] == common.traits


@pytest.mark.parametrize("species", [1, with_traits(1, x={"initial": 0, **MUTATION})], ids=["no traits", "neutral"])
@pytest.mark.parametrize(("n", "replicates"), [(8, 400), pytest.param(100, 2000, marks=pytest.mark.long)])
def test_a_moran_population_has_the_coalescent_s_depth(species, n, replicates):
    """Each pair of lines meets at the rate 2 / (n - 1), so the depth is a sum of exponentials."""
    waits = (n - 1) / (np.arange(2, n + 1) * np.arange(1, n))
    settings = {"size": n, "until": 12 * n, "samples": 2, "replicates": replicates, "seed": 1, "record": "genealogy"}
    run = tl.simulate(model({"a": species}, MORAN), **settings)
    depths = [_depth(*own) for own in zip(run.genealogy_parent.values, run.genealogy_time.values, strict=True)]
    assert depths[0] == tl.genealogy(run).depth
    assert_mean(depths, waits.sum(), np.sum(waits**2))


def _depth(parents, times):
    return np.nanmax(times) - times[np.argmax(np.bincount(parents[parents >= 0]) > 1)]


@pytest.mark.long
def test_plain_births_and_deaths_give_the_tree_that_mutant_births_give():
    """The first take the engine's fast path, and the second the one that the unpruned pedigree confirms."""
    depths = []
    for chance in (0, 1):
        species = {"a": with_traits(1, x={"initial": 0, "mutation_probability": chance, "mutation_sd": 1})}
        described = model(species, ("a -> a + new a", 2), ("a ->", "0.1 + 1.9 * a^3"))
        run = tl.simulate(described, size=20, until=100, samples=2, replicates=300, seed=1, record="genealogy")
        depths.append(
            [_depth(*own) for own in zip(run.genealogy_parent.values, run.genealogy_time.values, strict=True)]
        )
    assert_alike(*depths)


def test_individuals_without_traits_have_the_tree_of_those_with_a_neutral_one():
    """The engine picks those who have traits, and the pedigree the others: here by one step, by two, and in full."""
    events = [("a -> a + new a", 1), ("a + b -> b + new b", "b"), ("b ->", "0.5 + b / 2"), ("a ->", "a / 2")]
    events += [("b + b -> b + new b", 0.5), ("b -> 2 new b", 0.1), ("a + a ->", 0.05)]
    shapes = []
    for species in (1, with_traits(1, x={"initial": 0})):
        described = model({"a": species, "b": species}, *events)
        run = tl.simulate(described, size=30, until=4, samples=2, replicates=400, seed=1, record="genealogy")
        is_root, is_fork = run.genealogy_time == 0, (run.genealogy_time > 0) & (run.genealogy_time < 4)
        own = [run.genealogy_species == k for k in range(2)]
        totals = [x.where(y).sum("node") for x in (is_root, run.genealogy_time.where(is_fork)) for y in own]
        shapes.append(np.column_stack(totals))
    assert shapes[0].mean(axis=0).all()
    assert_alike(*shapes)


@pytest.mark.parametrize("births", [2e6, pytest.param(1e8, marks=pytest.mark.long)])
def test_memory_stays_flat(births):
    described, peaks = model({"a": with_traits(1, x={"initial": 0, **MUTATION})}, MORAN), []
    for share in (1e-4, 0.1, 1):  # the first compiles
        tracemalloc.start()
        run = tl.simulate(described, size=300, until=share * births / 300, method="exact", seed=1, record="genealogy")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # An unpruned pedigree would need 48 bytes a birth; the substitutions that every run follows need far less than 1.
    assert peaks[2] - peaks[1] < births / 10 and run.sizes["node"] < 4 * 300 + 201


@METHODS
def test_counts_of_events_have_their_law_and_balance(method):
    events = (
        ("-> new a", 3),
        ("-> new a", 1),
        ("a -> a + new a", 0.5),
        ("a ->", 1),
        ("a ->", 0.5),
        ("a -> new b", 0.5),
    )
    for size in (3, 300):
        settings = {"size": size, "until": 4, "samples": 3, "replicates": 200, "seed": 1, "record": "events"}
        run = tl.simulate(model({"a": 4 / 1.5, "b": 0}, *events), method=method, **settings)
        counts = run.event_count.isel(time=-1).values
        assert_mean(counts, 4 * size * np.array([3, 1, *(4 / 1.5 * np.array([0.5, 1, 0.5, 0.5]))]))
        change = (run["count"][:, -1] - run["count"][:, 0]).values
        assert np.abs(counts @ [1, 1, 1, -1, -1, -1] - change[:, 0]).max() <= 2.5 * (method == "leap")  # five roundings
        np.testing.assert_array_equal(counts[:, 5], change[:, 1])
        if method == "exact":
            assert_distribution(counts[:, 0], stats.poisson(12 * size))


def test_the_types_of_a_leap_run_descend_through_its_substitutions():
    run = tl.simulate(eventful(), until=900, method="leap", record=EVERYTHING)
    nodes, table = tl.genealogy(run).nodes, tl.substitutions(run)
    assert len(table) > 1 and tl.genealogy(run).of_types
    for row in table.itertuples():
        first = nodes.isel(node=int(np.argmax(nodes.traits.values[:, 0] == row.value)))
        assert (first.time, nodes.traits[first.parent, 0]) == (row.origin_time, row.ancestor_value)


def test_a_change_of_engine_keeps_the_records_and_says_what_the_genealogy_is(monkeypatch):
    monkeypatch.setattr(method_change.Review, "calls_for_a_change", lambda review, *_: review.changes < 2)
    plain = tl.simulate(eventful(), until=600)
    with pytest.warns(tl.ModelWarning, match="1 of 1 replicates took leaps, so their genealogy is that of the types"):
        run = tl.simulate(eventful(), until=600, record=EVERYTHING)
    assert_same_but_for_the_records(run, plain)
    assert run.method_change_time.count() and tl.genealogy(run).of_types and run.morph_density[0, :, 0].notnull().all()
    assert run.genealogy_count.sum() == run["count"][0, -1].sum()
    assert (run.event_count.sum("event").diff("time") > 0).all()


def test_a_sequence_records_its_types():
    settings = {"method": "tss", "until": 2e4, "replicates": 2, "seed": 1, "workers": 1}
    run = tl.simulate("fixed-predator", record="all,individuals,morphs,genealogy", **settings)
    assert_same_but_for_the_records(run, tl.simulate("fixed-predator", **settings))
    np.testing.assert_allclose(run.morph_traits[:, :, 0], run.trait_mean)
    np.testing.assert_array_equal(run.individual_count.sum("individual"), run["count"][:, -1].sum("population"))
    assert set(tl.genealogy(run).nodes.traits.values[:, 0]) >= set(tl.substitutions(run).query("replicate == 0").value)


@pytest.mark.parametrize("method", RECORDING_METHODS)
@pytest.mark.parametrize(("name", "feature"), RECORDINGS, ids=[feature.name for _, feature in RECORDINGS])
def test_cell(name, feature, method):
    described = example(trait=SEXUAL) if "blend" in feature.name else example()
    described = described.with_changes({f"a.{x}.mutation_probability": 0 for x in "xy" if "nothing" in feature.name})
    if method in feature.refused_by:
        with pytest.raises(tl.InputError, match=f"cannot honour {feature.name}; use the exact method"):
            tl.simulate(described, method=method, record=name)
    else:
        expected = set(ON_REQUEST[name]) - {"individual_age"}  # it has no ages
        assert expected <= set(tl.simulate(described, method=method, seed=1, record=name))


def test_leaps_refuse_the_genealogy_of_discrete_mutants_for_that_reason():
    switching = model({"a": with_traits(9, x={"initial": 0, "values": [0, 1], "mutation_probability": 0.1})}, MORAN)
    with pytest.raises(tl.InputError, match="discrete mutation; use the exact method"):
        tl.simulate(switching, until=1, method="leap", record="genealogy")


def test_auto_does_not_choose_what_would_be_refused():
    described = model({"a": 1}, ("a -> a + new a", 1), ("a ->", "a"), run={"size": 1e5, "until": 1e3, "samples": 2})
    study = ensemble.Study(described, {}, ["genealogy"])
    assert (
        study.cell_models(ensemble.choose_method)[0].settings.method == "exact" != resolved(described).settings.method
    )
    assert "genealogy" in study.methods[0][1] and not method_change.has_a_choice(described, ["genealogy"])


def test_the_manual_has_the_table():
    table = manual_table([feature for _, feature in RECORDINGS], RECORDING_METHODS)
    assert f"\n\n{table}\n" in (ROOT / "docs" / "features.md").read_text(), f"docs/features.md should have:\n{table}"


def test_a_checkpoint_s_records_must_fit():
    ready = resolved(busy().revised({}, {"method": "exact"}))
    runner, pauses = runners.EngineRunner(ready, False, ON_REQUEST), iter(range(3, -1, -1))
    assert runner.run(np.random.SeedSequence(1), lambda: next(pauses)) is None
    arrays = unpack(runner.checkpoint())
    assert find_fault(ready, pack(arrays), ON_REQUEST) is None
    for name in (name for name in arrays if name.startswith(("recorded_", "pedigree_"))):
        value, is_index = arrays[name], name.endswith(("links", "labels", "morphs"))
        wrong = [np.full_like(value, x) for x in (-2, 10**12) if is_index]
        for other in (value[None], value.astype(np.complex64), value[..., 1:], *wrong):
            assert name in find_fault(ready, pack(arrays | {name: other}), ON_REQUEST)
        assert name in find_fault(ready, pack({key: x for key, x in arrays.items() if key != name}), ON_REQUEST)
