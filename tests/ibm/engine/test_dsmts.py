"""The Discrete Stochastic Models Test Suite (Evans, Gillespie and Wilkinson 2008; SBML Test Suite 3.3.0).

The suite is not part of this project. It is read from ../shared/dsmts, and skipped if that is absent.
"""

import tomllib

import numpy as np
import pytest

import traitleap as tl
from tests.ibm.engine.ways import take_way
from tests.support import SHARED, model, z_limit

FOLDER = SHARED / "dsmts"
CASES = tomllib.loads((FOLDER / "cases.toml").read_text())["case"] if FOLDER.exists() else []


def as_model(case):
    events = []
    for reaction in case["reactions"]:
        change, rate = reaction["change"], reaction["rate"]
        left = [name for name, n in change.items() for _ in range(-n)]
        right = [f"{n} new {name}" for name, n in change.items() if n > 0]
        if not left and "X" in rate:  # a birth has a parent
            left, right = ["X"], ["X", *right]
        events.append((f"{' + '.join(left)} -> {' + '.join(right)}", f"({rate}) / {left[0]}" if left else rate))
    resets = {
        f"reset{k}": {key: x[key] for key in ("time" if x["kind"] == "timed" else "when", "set")}
        for k, x in enumerate(case.get("events", []))
    }
    return model(case["species"], *events, parameters=case["parameters"], interventions=resets)


@pytest.mark.parametrize(
    ("method", "way", "runs"),
    [
        *((method, None, 2000) for method in ("exact", "leap")),
        *(pytest.param(method, None, 100_000, marks=pytest.mark.long) for method in ("exact", "leap")),
        *(pytest.param("exact", way, 2000, marks=pytest.mark.long) for way in ("brackets", "changing")),
    ],
)
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_means_and_variances(case, method, way, runs, monkeypatch):
    take_way(monkeypatch, way)
    settings = {"until": case["duration"], "samples": case["steps"] + 1, "method": method, "seed": 1}
    if method == "leap":
        runs = min(runs, 10_000)  # as the suite recommends
    run = tl.simulate(as_model(case), replicates=runs, **settings)
    table = np.genfromtxt(FOLDER / case["file"], delimiter=",", names=True, deletechars="")
    limit = z_limit(2 * case["steps"] * len(case["species"]))
    for species in case["species"]:
        counts, mean, sd = run["count"].sel(population=species).values, table[f"{species}-mean"], table[f"{species}-sd"]
        assert (counts[:, sd == 0] == mean[sd == 0]).all()
        scaled = (counts[:, sd > 0] - mean[sd > 0]) / sd[sd > 0]
        z = np.abs(scaled.mean(axis=0)).max(initial=0) * np.sqrt(runs)
        print(f"largest |Z| for {species}: {z:.2f}")
        assert z < limit
        # The suite's Y assumes normal counts. Dividing by the squares' own spread allows for heavy tails.
        y = ((scaled**2).mean(axis=0) - 1) * np.sqrt(runs / np.maximum((scaled**2).var(axis=0), 2))
        if runs >= 100_000 or not case.get("sd_test_unreliable"):
            assert np.abs(y).max(initial=0) < limit
