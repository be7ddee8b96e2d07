"""A program written against traitleap 0.1.0, with each of its names, arguments and flags. It is frozen.

Run it in an empty folder: `python script.py [library] [commands]`. It checks what the manual of 0.1.0 promised,
and no number that depends on a random stream.
"""

import contextlib
import io
import json
import math
import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import xarray as xr

import analysis
import deterministic
import ibm
from traitleap.main import main

FOLD = 1.584  # of fixed-predator (Vitale and Kisdi 2018)


def refuses(kind, function, *arguments, **keywords):
    try:
        function(*arguments, **keywords)
    except kind:
        return True
    return False


def models():
    logistic = ibm.Model(
        name="logistic",
        description="Growth to r.",
        parameters={"r": 1.0},
        species={"prey": {"initial": 0.1}},
        environment={"crowding": "prey"},
        events={
            "birth": {"effect": "prey -> prey + new prey", "rate": "r"},
            "death": {"effect": "prey ->", "rate": "crowding"},
        },
        run={"size": 100, "until": 5},
    )
    assert (logistic.name, logistic.description, logistic.size) == ("logistic", "Growth to r.", 100)
    assert logistic.parameters == {"r": 1.0} and logistic.with_changes(changes={"r": 2}).parameters["r"] == 2
    Path("logistic.toml").write_text(logistic.to_toml())
    assert ibm.load(model="logistic.toml") == ibm.Model(**logistic.to_dict()) == pickle.loads(pickle.dumps(logistic))
    bundled = "allee arms-race branching fixed-predator four-species landscape-cyclic landscape-endpoint"
    bundled += " landscape-midpoint optimal-forager specialist-predator timidity timidity-five-state two-prey well-mixed"
    assert all(ibm.load(ibm.bundled_models()[name]).name == name for name in bundled.split())
    assert isinstance(ibm.__version__, str)
    assert issubclass(ibm.SimulationError, ibm.InputError) and issubclass(ibm.InputError, ValueError)
    assert issubclass(ibm.Interrupted, KeyboardInterrupt) and issubclass(deterministic.Undecided, ibm.InputError)
    assert refuses(ibm.InputError, ibm.load, "no-such-model")
    negative = ibm.Model(**logistic.to_dict() | {"environment": {"crowding": "0.5 - prey"}})
    assert refuses(ibm.SimulationError, ibm.simulate, negative, seed=1, until=100)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ibm.simulate(logistic, {"prey": 1e-9})
    assert any(issubclass(warning.category, ibm.ModelWarning) for warning in caught)
    return logistic


def runs(logistic):
    settings = {"size": 200, "until": 4, "samples": 5, "replicates": 2, "seed": 1, "workers": 1, "tolerance": 0.1}
    settings |= {"record": "all", "resume": False, "scheduler": None, "progress": False}
    sweep = ibm.simulate(
        model=logistic, changes={"prey": 1}, sweep={"r": [1, 2]}, method="leap", output="sweep.nc", **settings
    )
    assert isinstance(sweep, xr.Dataset) and sweep.density.dims == ("r", "replicate", "time", "population")
    assert [values for values, _ in ibm.cells(run=sweep)] == [{"r": 1.0}, {"r": 2.0}]
    assert ibm.simulate("sweep.nc", resume=True, replicates=3, until=8).sizes["time"] == 9
    assert len(analysis.summarise(run="sweep.nc")["cells"]) == 2

    run = ibm.simulate("fixed-predator", method="exact", **settings)
    ibm.save(result=run, path="run.nc")
    xr.testing.assert_identical(ibm.open_run(run="run.nc"), run)
    summary = analysis.summarise(run)
    assert isinstance(summary, dict) and json.loads(json.dumps(summary))["species"]["prey"]["alive"] == 2
    assert analysis.plot_run(run=run, output="run.png", replicate=1).axes
    lives = analysis.survival(run=run, species="prey")
    assert int(lives.censored) == 2 and analysis.plot_survival(found=lives, output="survival.png").axes

    sequence = deterministic.simulate(
        model="fixed-predator", changes={}, method="tss", **settings | {"size": 1e4, "until": 2e4}
    )
    assert {"time", "value", "ancestor_value"} <= set(analysis.substitutions(run=sequence).columns)
    comparison = analysis.compare(run=sequence, dynamics="canonical")
    assert comparison.to_dict()["outcome"] == comparison.prediction.outcome == "suicide"
    assert "traits" in comparison.theory and "predicted_traits" in comparison.to_dataset()
    assert analysis.plot_comparison(comparison=comparison, output="comparison.png").axes


def theory():
    found = deterministic.attractors(model="fixed-predator", changes={"prey.c": 3})
    assert len(found) == 3 and [entry["stable"] for entry in found] == [True, False, True] and found[0]["reached"]
    assert found[0]["gradient"]["prey.c"] < 0 and isinstance(found.notes, list) and "density" in found.to_dataset()
    assert isinstance(found[:1], list) and json.dumps(list(found))
    assert analysis.plot_result(result=found, output="attractors.png").axes

    diagram = deterministic.bifurcate(model="fixed-predator", changes={}, over={"prey.c": (0.5, 4)})
    assert any(x["kind"] == "fold" and abs(x["at"]["prey.c"] - FOLD) < 1e-3 for x in diagram.points)
    assert "stable" in diagram.branches and diagram.to_dict()["notes"] == diagram.notes and diagram.to_dataset()
    chart = deterministic.bifurcate("fixed-predator", over={"p": (0.44, 0.5, 3), "prey.c": (1, 3, 3)})
    assert "fold" in [curve["kind"] for curve in chart.curves] and "stable_equilibria" in chart.regions
    assert chart.to_dict()["points"] == chart.points and isinstance(chart.notes, list) and chart.to_dataset()

    plot = deterministic.pip(model="branching", changes={}, over={"consumer.x": (-1, 1)}, grid=5)
    assert plot.fitness.shape == (1, 5, 5) and plot.points[0]["type"] == "branching point"
    assert plot.to_dict()["notes"] == plot.notes and "mutually_invasible" in plot.to_dataset()

    course = deterministic.predict(model="fixed-predator", changes={}, dynamics="canonical", invade=False)
    assert course.outcome == "suicide" and course.reason and abs(course.final_traits["prey.c"] - FOLD) < 1e-3
    assert course.details["route"] == course.events[0]["kind"] == "fold" and course.if_invaded is None
    assert course.to_dict()["outcome"] == course.to_dataset().attrs["outcome"]

    settings = {"workers": 1, "output": "map.nc", "resume": False, "scheduler": None, "progress": False}
    over = {"p": (0.3, 0.45, 2), "b": (0.9, 1, 2)}
    cells = deterministic.outcome_map(
        model="fixed-predator", changes={}, over=over, traits={"prey.c": (0.1, 6)}, **settings
    )
    assert cells.grid.shape == cells.reasons.shape == (2, 2) and "suicide" in str(cells.classes)
    assert cells.to_dict()["unfinished"] == 0 and "outcome_index" in cells.to_dataset()

    needed = deterministic.critical(
        model="fixed-predator", changes={}, function="birth", at={"prey.c": 2}, values=(0.1, 2)
    )
    assert isinstance(needed, dict) and needed["folds"][0]["suicidal_slopes"] and json.dumps(needed)
    path = deterministic.trajectory(model="logistic.toml", changes={"r": 1}, until=2, samples=3)
    assert isinstance(path, xr.Dataset) and math.isclose(path.density[-1, 0], 1 / (1 + 9 / math.e**2), rel_tol=1e-6)
    written = deterministic.equations(model="fixed-predator", changes={})
    assert isinstance(written, dict) and "c'" in written["invasion_fitness"]["prey"] and written["mean_field"]


def risks():
    settings = {"size": 20, "until": 5, "method": "exact", "tolerance": 0.1, "seed": 1, "workers": 1}
    over = {"prey.v": (0.1, 0.9, 2), "prey": (0.1, 8, 2)}
    basins = analysis.basin(
        model="allee", changes={}, over=over, species="prey", replicates=2, threshold=0.2, **settings
    )
    assert 0 < basins.to_dict()["extinction_area"] < basins.to_dict()["total_area"]
    assert "probability" in basins.to_dataset() and analysis.plot_basin(basins=[basins], output="basin.png").axes
    settings |= {"threshold": 0.5, "rel_error": 0.5, "budget": 100, "estimator": "plain", "measure": "prey"}
    risk = analysis.extinction(
        model="fixed-predator", changes={}, species="prey", scheduler=None, progress=False, **settings
    )
    assert isinstance(risk, dict) and 0 < risk["low"] < risk["probability"] < risk["high"] and json.dumps(risk)
    assert set(analysis.DEMOS) >= {"suicide", "cycling", "allee", "sanctuary", "papers"}


def library():
    runs(models())
    theory()
    risks()


def command(line, status=0):
    out, err, code = io.StringIO(), io.StringIO(), 0
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main(line.split())
        except SystemExit as stop:
            code = stop.code
    assert code == status, (line, code, err.getvalue())
    return json.loads(out.getvalue()) if "--json" in line else out.getvalue() + err.getvalue()


def commands():
    assert b"traitleap" in subprocess.check_output([sys.executable, "-m", "traitleap", "--version"])
    assert "bifurcate" in command("-h") and "--sweep" in command("run --help")
    assert "allee" in command("models") and command("models --json")[0]["name"]
    command("models fixed-predator -o mine.toml")
    assert command("check mine.toml --set p=0.4 --size 10 --json")["parameters"]["p"] == 0.4

    engine = "--size 20 --until 5 --method exact --tolerance 0.1 --seed 1 --workers 1"
    run = f"run mine.toml --set p=0.45 {engine} --samples 6 --replicates 2 --record all"
    assert command(f"{run} -o a.nc --json")["replicates"] == 2
    assert command("run a.nc --resume --replicates 3 --json")["replicates"] == 3
    assert len(command(f"{run} --sweep b=0.5:1:2 --sweep d=0.1,0.2 --output b.nc --json")["cells"]) == 4
    command("plot a.nc --replicate 1 -o a.png")
    assert command("survival a.nc --species prey -o survival.nc --json")["replicates"] == 3
    assert command("compare a.nc --dynamics canonical -o compare.nc --json")["outcome"] == "suicide"

    model = "mine.toml --set d=0.1 --size 1e4 --json"
    assert [x["stable"] for x in command(f"attractors {model} -o attractors.png")] == [True, False, True]
    assert command(f"bifurcate {model} --over prey.c=1:3 -o diagram.nc")["points"][0]["kind"] == "fold"
    assert command(f"pip {model} --over prey.c=1:3 --grid 5 -o pip.nc")["attractors"][0]["to"] == 3
    assert command(f"predict {model} --dynamics canonical --invade -o predict.nc")["route"] == "fold"
    assert command(f"trajectory {model} --until 1 --samples 2 -o path.nc")["final_densities"]["prey"] > 0
    assert command(f"critical {model} --function birth --at prey.c=2 --values 0.1:2")["folds"]
    cells = f"map {model} --over p=0.3:0.45:2 --over b=0.9:1:2 --traits prey.c=0.1:6 --workers 1 --resume -o cells.nc"
    assert command(cells)["unfinished"] == 0

    basin = f"basin allee --set m=4 --over prey.v=0.1:0.9:2 --over prey=0.1:8:2 {engine} --species prey"
    assert command(f"{basin} --replicates 2 --threshold 0.2 -o basin.nc --json")["simulated_area"] >= 0
    risk = f"extinction mine.toml --set p=0.45 {engine} --species prey --rel-error 0.5 --budget 100 --threshold 0.5"
    assert command(f"{risk} --estimator splitting --measure prey --json")["probability"] > 0

    # An empty address is refused before anything is contacted.
    for line in (run, cells.replace("--json", "").replace("cells.nc", "more.nc"), f"{basin} --replicates 1", risk):
        assert "address is empty" in command(f"{line} --scheduler=", 2)
    assert "short form" in command("demo allee --short -o demos", 2)
    assert all(name in command("demo --help") for name in ("suicide", "cycling", "allee", "sanctuary", "papers"))


if __name__ == "__main__":
    for part in sys.argv[1:] or ("library", "commands"):
        {"library": library, "commands": commands}[part]()
    print("all passed")
