"""Tables, against the arrays that they come from."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from traitleap._analysis.tables import runs
from traitleap._analysis.tables.catalogue import table_names

import traitleap as tl
from tests.support import model, with_traits

OLD = Path(__file__).parents[1] / "compatibility" / "release_0_1_0" / "files"
MUTATES = {"mutation_probability": 0.2, "mutation_sd": 0.1}


@pytest.fixture(scope="module")
def run():
    """Two species share the trait name x. A trait and a swept parameter have names that the tables use."""
    species = {
        "host": with_traits({"well": 1, "ill": 0.5}, x={"initial": 1, **MUTATES}),
        "grass": 1,
        "fly": with_traits(
            1, count={"initial": 5, "values": [3, 5, 8], "mutation_probability": 0.2}, x={"initial": -1, **MUTATES}
        ),
    }
    events = [(f"{name} -> {name} + new {name}", "density * rain") for name in ("host", "fly")]
    events += [("host ->", "host"), ("fly ->", "fly"), ("host.well -> host.ill", 0.3)]
    described = model(
        species,
        *events,
        parameters={"density": 1},
        drivers={"rain": {"kind": "table", "times": [0, 2], "values": [1, 2]}},
        patches={"north": {}, "south": {}},
    )
    settings = {"size": 20, "until": 2, "samples": 3, "replicates": 2, "seed": 1, "method": "exact", "workers": 1}
    record = "all,individuals,morphs,genealogy,events"
    return tl.simulate(described, sweep={"density": [1, 2]}, record=record, **settings)


def cell_of(run, row):
    return run.sel(swept_density=row.get("swept_density", row.get("density")), replicate=row["replicate"])


def test_densities_have_a_row_for_each_population_with_its_own_species_traits(run):
    table = tl.table(run)
    assert len(table) == run.density.size == len(table.groupby(["swept_density", "replicate", "time", "population"]))
    for row in table.to_dict("records")[::5]:
        sample = cell_of(run, row).sel(time=row["time"], population=row["population"])
        assert (row["count"], row["density"]) == (sample["count"], sample.density)
        assert row["population"] == ".".join(filter(None, (row["species"], row["state"], row["place"])))
        for name in ("x", "count"):
            own = sample.trait_mean.to_series().get(f"{row['species']}.{name}", np.nan)
            np.testing.assert_equal(row[f"{name}_species_mean"], own)


def test_the_tables_of_a_run_agree_with_one_another(run):
    cell = run.sel(swept_density=2)
    tables = {name: tl.table(cell, name) for name in table_names(cell)}
    keys = ["replicate", "time", "species"]
    traits = tables["traits"].set_index([*keys, "trait"]).sort_index()
    np.testing.assert_array_equal(traits.xs(("fly", "x"), level=[2, 3])["max"], cell.trait_max[..., 2].values.ravel())

    living = tables["individuals"].query("species == 'fly'").groupby("replicate")
    np.testing.assert_allclose(living.x.mean(), cell.trait_mean[:, -1, 2])
    np.testing.assert_allclose(living.trait_count.mean(), cell.trait_mean[:, -1, 1])
    assert tables["individuals"]["count"].sum() == cell["count"][:, -1].sum()
    leaves = tables["genealogy"].query("count > 0 and species == 'fly'").groupby("replicate")
    np.testing.assert_allclose(leaves.x.mean(), living.x.mean())

    shares = tables["frequencies"].eval("part = value * share").groupby([*keys, "trait"]).part.sum()
    np.testing.assert_allclose(shares, traits.loc[shares.index, "mean"], rtol=1e-6)
    bins = tables["distribution"].eval("below = low * share\nabove = high * share").groupby([*keys, "trait"]).sum()
    assert ((bins.below - 1e-6 <= traits["mean"]) & (traits["mean"] <= bins.above + 1e-6)).all()

    totals = tables["densities"].groupby(keys).density.sum()
    np.testing.assert_allclose(tables["patches"].groupby(keys).density.sum(), totals)
    morphs = tables["morphs"].groupby(keys).density.sum()
    np.testing.assert_allclose(morphs, totals[morphs.index])
    assert tables["drivers"].query("replicate == 0").value.tolist() == [1, 1.5, 2]
    assert not tables["fates"].extinct.any() and set(tables["fates"].stop_reason) == {"until"}

    events = tables["events"].query("patch == 'south' and time == 2").set_index(["event", "replicate"]).cumulative_count
    flies = cell["count"].sel(population="fly.south")
    np.testing.assert_array_equal(events["e1"] - events["e3"], flies[:, -1] - flies[:, 0])


def test_files_hold_the_table_however_it_is_cut_up(run, tmp_path, monkeypatch):
    whole = {name: tl.table(run, name) for name in ("densities", "individuals", "fates", "substitutions")}
    monkeypatch.setattr(runs, "MOST_ROWS", 20)
    for name, table in whole.items():
        for ending in ("csv", "parquet"):
            tl.export(run, tmp_path / f"a.{ending}", table=name)
        pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "a.parquet"), table, check_dtype=len(table) > 0)
        written = pd.read_csv(tmp_path / "a.csv")
        assert list(written) == list(table)
        for column in table.select_dtypes(["number", bool]):
            np.testing.assert_allclose(written[column].astype(float), table[column].astype(float), rtol=1e-12)


def test_a_selection_gives_its_own_rows(run):
    whole = tl.table(run).query("swept_density == 2 and replicate == 1 and time == 2 and population == 'fly.north'")
    chosen = tl.table(run.sel(swept_density=2, replicate=1, time=2, population="fly.north"))
    pd.testing.assert_frame_equal(chosen, whole.reset_index(drop=True))


def test_what_comes_after_a_stop_is_missing_and_not_minus_one(tmp_path):
    growing = model({"a": 1}, ("a -> a + new a", 5), interventions={"end": {"when": "a > 3", "stop": True}})
    stopped = tl.simulate(growing, size=10, until=10, samples=2, seed=1, method="exact", record="events")
    assert tl.table(stopped)["count"].isna().tolist() == [False, True]
    assert tl.table(stopped, "events").cumulative_count.isna().tolist() == [False, True]
    tl.export(stopped, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().splitlines()[-1] == "0,10.0,a,a,,"


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    risky = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t=1", "1/2", "007", "1e5", "TRUE", "MARCH1"]
    plain = ["birth", "2nd brood", 'a "b", c', "x-y", "Δ"]
    events = {name: {"effect": "α ->", "rate": 1} for name in [*risky, *plain, "a;=1+1"]}
    described = tl.Model(species={"α": {"initial": 1}}, events=events)
    run = tl.simulate(described, until=1, samples=2, seed=1, method="exact", record="events").isel(time=0)
    tl.export(run, tmp_path / "a.csv", table="events")
    assert (tmp_path / "a.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with open(tmp_path / "a.csv", encoding="utf-8-sig", newline="") as file:
        written = [row["event"] for row in csv.DictReader(file)]
    assert written[: len(risky)] == [f"'{name}".replace("\t", "\t'") for name in risky]
    assert written[len(risky) :] == [*plain, "a;'=1+1"]
    tl.export(run, tmp_path / "a.parquet", table="events")
    assert pd.read_parquet(tmp_path / "a.parquet").event.tolist() == list(events)


@pytest.mark.parametrize("path", sorted(OLD.glob("*.nc")), ids=lambda path: path.name)
def test_files_of_the_first_release(path):
    with xr.open_dataset(path) as data:
        tables = {name: tl.table(data, name) for name in table_names(data)}
        if data.attrs["kind"] == "run":
            assert tables["densities"]["count"].sum() == data["count"].clip(0).sum() > 0
        else:
            assert_holds_every_number(data, tables)


def assert_holds_every_number(data, tables):
    written = np.concatenate([table.select_dtypes("number").astype(float).values.ravel() for table in tables.values()])
    for name, variable in data.data_vars.items():
        if variable.dtype.kind == "f":
            assert np.isin(variable.values[variable.notnull().values], written).all(), name


def test_attractors_and_branches_have_the_known_equilibria():
    logistic = model({"a": 1}, ("a -> a + new a", "r"), ("a ->", "1 + a"), parameters={"r": 3})
    table = tl.table(tl.attractors(logistic))
    assert table.query("stable").mean_density.tolist() == pytest.approx([2])
    diagram = tl.bifurcate(logistic, over={"r": (0.5, 3)})
    stable = tl.table(diagram).query("stable")
    np.testing.assert_allclose(stable.mean_density, np.maximum(stable.r - 1, 0), atol=1e-5)
    assert tl.table(diagram, "points")[["kind", "r"]].values.tolist() == [["transcritical", pytest.approx(1)]]


QUICK = {"size": 50, "until": 5, "replicates": 4, "seed": 1}
RESULTS = {
    "cycle": lambda: tl.attractors("timidity"),
    "weather": lambda: tl.attractors("bad-spells"),
    "chart": lambda: tl.bifurcate("fixed-predator", over={"p": (0.3, 0.5, 3), "prey.c": (1, 3, 3)}),
    "coexistence": lambda: tl.pip("branching", over={"consumer.x": (-1, 1)}, grid=6, coexistence=True),
    "morphs": lambda: tl.predict("niches", {"width": 0.6}, morphs=2),
    "distribution": lambda: tl.trajectory("allee", until=1, samples=3, dynamics="distribution"),
    "fitness": lambda: tl.fitness("branching"),
    "critical": lambda: tl.critical("fixed-predator", function="birth", at={"prey.c": 2}),
    "map": lambda: tl.outcome_map("fixed-predator", over={"p": (0.3, 0.45, 2), "b": (0.9, 1, 2)}, workers=1),
    "basin": lambda: tl.basin("allee", over={"prey.v": (0, 1, 3), "prey": (0, 10, 3)}, **QUICK),
    "compare": lambda: tl.compare(tl.simulate("allee", **QUICK)),
    "survival": lambda: tl.survival(tl.simulate("allee", sweep={"m": [3, 4]}, **QUICK)),
    "extinction": lambda: tl.extinction("fixed-predator", size=10, until=50, rel_error=0.5, seed=1),
}


@pytest.mark.long
@pytest.mark.parametrize("name", RESULTS)
def test_the_tables_of_a_result_hold_all_its_numbers(name, tmp_path):
    tl.save(result := RESULTS[name](), path := tmp_path / "a.nc")
    tables = {name: tl.table(path, name) for name in table_names(result)}
    with xr.open_dataset(path) as data:
        assert_holds_every_number(data, tables)
    for name, table in tables.items():
        pd.testing.assert_frame_equal(tl.table(result, name), table, check_dtype=False)
        for ending in ("csv", "parquet"):
            tl.export(result, tmp_path / f"a.{ending}", table=name)
        assert pd.read_csv(tmp_path / "a.csv").shape == pd.read_parquet(tmp_path / "a.parquet").shape == table.shape


@pytest.mark.long
def test_ages():
    run = tl.simulate("maturation", size=50, until=5, samples=3, seed=1, record="all,individuals")
    ages, bins, living = (
        tl.table(run, name).query("time == 5") for name in ("ages", "age_distribution", "individuals")
    )
    assert ages["mean"].item() == pytest.approx(living.age.mean()) and ages["max"].item() == living.age.max()
    assert bins.low @ bins.share <= living.age.mean() <= bins.high @ bins.share
