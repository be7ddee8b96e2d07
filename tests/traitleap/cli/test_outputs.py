"""`-o` and `export` go by the ending of the name."""

import importlib.util

import pandas as pd
import pytest

import traitleap as tl
from ibm.errors import Interrupted

RUN = "run fixed-predator --size 50 --until 1 --samples 3 --replicates 2 --seed 1 --method exact"
ENDLESS = "run fixed-predator --until 1e15"
TWO_SPECIES = """
[species]
grass = { initial = 1 }
moth = { initial = 1 }
[events]
death = { effect = "moth ->", rate = 100 }
"""


def test_a_run_goes_to_each_format_and_is_kept_as_netcdf(cli, tmp_path):
    (tmp_path / "a.nc").write_text("mine")
    said = cli(f"{RUN} --record all,genealogy -o a.csv -o a.parquet -o a.nwk -o a.svg").out
    assert "wrote a-2.nc, a.csv, a.parquet, a.nwk and a.svg" in said and (tmp_path / "a.nc").read_text() == "mine"
    run = tl.open_run("a-2.nc")
    for table in (pd.read_csv("a.csv"), pd.read_parquet("a.parquet")):
        assert table["count"].tolist() == run["count"].values.ravel().tolist()
    assert (tmp_path / "a.nwk").read_text().count("n") == run["count"][0, -1, 0]
    assert "<svg" in (tmp_path / "a.svg").read_text()

    assert "densities, traits, distribution, fates, genealogy, substitutions" in cli("export a-2.nc").out
    cli("export a-2.nc --table fates --replicate 1 -o b.CSV -o b.nwk")
    assert pd.read_csv("b.CSV").events.tolist() == run.events.values.tolist()
    assert (tmp_path / "b.nwk").read_text().count("n") == run["count"][1, -1, 0]
    for line, message in {
        "--table individuals -o c.csv": "repeat it with --record all,individuals",
        "--table fate -o c.csv": "did you mean 'fates'",
        "--table ages -o c.csv": "no table 'ages'; choose from densities",
        "--table fates -o c.png": "--table needs a file",
        "--replicate 1 -o c.csv": "choose a genealogy",
        "-o c.csv -o a-2.nc": "it is the input",
    }.items():
        assert message in cli(f"export a-2.nc {line}", 2).err
    assert not list(tmp_path.glob("c.*"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{ENDLESS} -o a.xlsx", "'.xlsx' is no known format. The name must end in one of .nc"),
        (f"{ENDLESS} -o a.nwk", "add --record all,genealogy"),
        (f"{ENDLESS} --record genealogy --sweep p=0.3,0.4 -o a.nwk", "a genealogy in each cell"),
        (f"{ENDLESS} -o a.parquet", "pip install pyarrow"),
        ("predict fixed-predator -o a.nwk", "there is no genealogy of this result"),
        ("extinction fixed-predator --until 1e15 -o a.png", "there is no figure of this result"),
        ("models allee -o a.csv", "end the name in .toml"),
    ],
)
def test_what_cannot_be_written_is_refused_before_the_work(cli, tmp_path, monkeypatch, line, message):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name, *x: None if name == "pyarrow" else find(name, *x))
    assert message in cli(line, 2).err and not list(tmp_path.iterdir())


def test_a_run_outlives_an_export_that_fails(cli):
    said = cli(f"{RUN} --set prey=0.02 --until 1e3 --record genealogy -o a.nwk", 2)
    assert "alive at the end of no replicate" in said.err and "safe in a.nc" in said.err
    assert tl.open_run("a.nc").sizes["replicate"] == 2


def test_a_run_into_a_table_is_resumed_into_it(cli, monkeypatch):
    def interrupted(*_, **__):
        raise Interrupted(None)

    cli(f"{RUN} -o a.csv")
    cli("run a.nc --resume --replicates 3 -o a.csv")
    assert set(pd.read_csv("a.csv").replicate) == {0, 1, 2}
    assert "wrote a.nc and a.csv" in cli(f"{RUN} --resume --replicates 4 -o a.csv").out
    assert "not the same work" in cli(f"{RUN} --resume --replicates 4 --set p=0.3 -o a.csv", 2).err
    assert set(pd.read_csv("a.csv").replicate) == {0, 1, 2, 3}
    monkeypatch.setattr(tl, "simulate", interrupted)
    assert "traitleap run b.nc --resume -o b.csv" in cli(f"{RUN} -o b.csv", 130).err


@pytest.mark.parametrize("name", ["a.out", "cost0.5", "a"])
def test_a_name_that_asks_for_no_format_is_netcdf(cli, name):
    cli(f"{RUN} -o {name}")
    cli(f"{RUN} --resume --replicates 3 -o {name}")
    assert tl.open_run(name).sizes["replicate"] == 3


def test_theory_goes_to_a_table(cli):
    assert "wrote a.nc and a.csv" in cli("trajectory allee --until 1 --samples 3 -o a.csv").out
    expected = tl.trajectory("allee", until=1, samples=3).density.values.ravel()
    assert pd.read_csv("a.csv").density.tolist() == pytest.approx(expected)


def test_survival_names_each_species_and_its_intervals(cli, tmp_path):
    (tmp_path / "two.toml").write_text(TWO_SPECIES)
    cli("run two.toml --until 1 --replicates 5 --seed 1 --method exact -o a.nc")
    said = cli("survival a.nc -o s.csv").out
    bound = 0.025 ** (1 / 5)  # Clopper and Pearson's
    assert f"grass, by t = 1:\n  extinct in 0 of 5 (95% interval of the probability 0 to {1 - bound:.3g})" in said
    assert f"moth, by t = 1:\n  extinct in 5 of 5 (95% interval of the probability {bound:.3g} to 1)" in said
    assert pd.read_csv("s.csv").groupby("species").survival.last().to_dict() == {"grass": 1, "moth": 0}
    facts = cli("survival a.nc -o s.nc --json").json
    assert {name: own["censored"] for name, own in facts["each_species"].items()} == {"grass": 5, "moth": 0}
    assert (facts["species"], facts["censored"]) == ("grass", 5)
    assert str(tl.summarise("s.nc")) in said
    assert cli("survival a.nc --species moth -o s.csv --json").json["species"] == "moth"
