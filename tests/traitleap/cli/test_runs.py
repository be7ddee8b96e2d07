from pathlib import Path

import pytest
import xarray as xr

import traitleap as tl

QUICK = "--until 1 --replicates 2 --seed 1"


def test_export_edit_check_run_plot(cli):
    assert {"allee", "two-prey"} <= {entry["name"] for entry in cli("models --json").json}
    cli("models allee -o mine.toml")
    assert Path("mine.toml").read_text() == cli("models allee").out
    Path("mine.toml").write_text(Path("mine.toml").read_text().replace("initial = 7.0", "initial = 6.0"))
    assert "exists already" in cli("models allee -o mine.toml", 2).err
    assert "1,200 individuals" in cli("check mine.toml").out
    assert cli("check mine.toml --size 10 --set k=2*m --json").json["parameters"]["k"] == 8
    summary = cli(f"run mine.toml {QUICK} --set prey.v=0.5 -o out/a.nc --json").json
    run = xr.load_dataset("out/a.nc")
    assert summary["species"]["prey"]["final_density"]["mean"] == pytest.approx(float(run.density[:, -1].mean()))
    xr.testing.assert_equal(run, tl.simulate("mine.toml", {"prey.v": 0.5}, until=1, replicates=2, seed=1))
    cli("plot out/a.nc")
    assert Path("out/a.png").read_bytes().startswith(b"\x89PNG")


def test_a_default_output_replaces_nothing(cli):
    assert "wrote runs/allee.nc" in cli(f"run allee {QUICK}").out
    assert "wrote runs/allee-2.nc" in cli(f"run allee {QUICK}").out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run allee --set K=3", "did you mean 'k'?"),
        ("run allee --set k", "expected a name, '=' and a value"),
        ("run allee --set k=0,5", "k=0,5: parameters.k: unexpected ','"),
        ("run allee --size many", "size: expected a number"),
        ("run allee --replicates 0", "replicates: must be a whole number, at least 1"),
        ("run allee --sed 1", "--seed"),
        ("run missing.toml", "missing.toml: cannot be read"),
        ("run fixed-predator --until 1e15 -o notes.txt/a.nc", "notes.txt is a file, not a folder"),
        ("run fixed-predator --until 1e15 -o .", "it is a folder"),
        ("check notes.txt", "notes.txt: not valid TOML"),
        ("check fixed-predator --set d=-5", "events.death.rate is -4.55 at the start"),
        ("plot notes.txt", "not a netCDF file"),
        ("plot nothing.nc", "no such file"),
        ("models timid", "did you mean 'timidity'?"),
    ],
)
def test_bad_input_exits_2_with_its_cause(cli, line, message):
    Path("notes.txt").write_text("some notes")
    result = cli(line, 2)
    assert message in result.err and not result.out


def test_a_failed_run_leaves_the_earlier_file(cli):
    cli(f"run allee {QUICK} -o a.nc")
    before = Path("a.nc").read_bytes()
    assert "events.death.rate is negative" in cli(f"run allee {QUICK} --set c=-1 -o a.nc", 2).err
    assert "it is the input" in cli("run a.nc -o a.nc", 2).err
    assert "must end in one of" in cli("plot a.nc -o a.nc", 2).err
    assert Path("a.nc").read_bytes() == before and [path.name for path in Path().iterdir()] == ["a.nc"]


def test_sweep_tss_and_compare(cli):
    cli("run fixed-predator --method tss --set prey.c=1.7 --sweep p=0.44,0.45 --replicates 2 --seed 1 -o a.nc")
    assert xr.load_dataset("a.nc").extinction_time.dims == ("p", "replicate", "species")
    reports = cli("compare a.nc --json").json
    assert [(report["at"], report["method"], report["outcome"]) for report in reports] == [
        ({"p": p}, "tss", "suicide") for p in (0.44, 0.45)
    ]
    assert Path("a-compare-1.png").exists()


def test_extinction_survival_and_basin(cli):
    still = "fixed-predator --set prey.c.mutation_probability=0 --until 50 --seed 1"
    found = cli(f"extinction {still} --species prey --size 20 --rel-error 0.3 --json").json
    assert found["method"] == "plain" and found["low"] < found["probability"] < found["high"]
    assert "the estimate so far" in cli(f"extinction {still} --size 400 --budget 0.1").out
    cli(f"run {still} --sweep size=10,20 --replicates 20 -o a.nc")
    assert [row["replicates"] for row in cli("survival a.nc --json").json] == [20, 20]
    assert "size = 20: extinct in" in cli("survival a.nc").out
    assert cli("basin allee --over prey.v=0.4:0.5:2 --over prey=0.1:0.2:2 --json").json[
        "extinction_area"
    ] == pytest.approx(0.01)


def test_flags_as_they_are_pasted(cli):
    cli("run branching --set consumer.x=-0.5 --size 100 --until 1 --seed 1 -o a.nc")
    cli("run branching —set “consumer.x=−0.5” –size 10^2 −−until 2/2 --seed 1e0 –o b.nc")
    xr.testing.assert_equal(xr.load_dataset("a.nc"), xr.load_dataset("b.nc"))
    assert "write decimals with a point" in cli("run branching --until 0,5", 2).err
    assert "Letter case matters" in cli("run branching --method Exact", 2).err
