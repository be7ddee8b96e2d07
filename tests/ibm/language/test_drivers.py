"""The descriptions of drivers and of interventions that recur, and what is said of bad ones."""

import numpy as np
import pytest
import xarray as xr

import traitleap as tl
from tests.support import model, with_traits

SERIES = {"kind": "table", "times": [0, 1], "values": [2, 3]}
SPELLS = {"kind": "markov", "values": [2, 3], "rates": [[0, "k"], [1, 0]]}
FROM_FILE = """
[drivers.heat]
kind = "table"
file = "data/heat.csv"
time = "day"
column = "temp"
[species.a]
initial = 1
[events]
death = { effect = "a ->", rate = "heat / 100" }
"""


def with_driver(driver, **sections):
    return model({"a": 1}, ("a ->", "w"), drivers={"w": driver}, parameters={"k": 1, "twice": "2 * k"}, **sections)


def saved(folder, content):
    (folder / "data").mkdir()
    (folder / "data" / "heat.csv").write_bytes(content)
    (folder / "m.toml").write_text(FROM_FILE)
    return folder / "m.toml"


@pytest.mark.parametrize(
    "content",
    [
        b"day,temp\n0,10.5\n2,-1\n",
        b"site,Day,rain,Temp (C)\r\nnorth,0,,10.5\r\nnorth,2,NA,-1\r\n\r\n",
        "Station 4\n\ntemp;day\n10,5;0\n\N{MINUS SIGN}1;2\n".encode("utf-16"),
        b'"","day","temp"\n"1",0,10.5\n"2",2,-1\n',
    ],
)
def test_a_table_is_read_as_people_save_it(content, tmp_path):
    (heat,) = tl.load(saved(tmp_path, content)).drivers
    assert (heat.times.tolist(), heat.values.tolist()) == ([0, 2], [10.5, -1])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"day,temp\n0,1\n1,\n2,3\n", "line 3 has no value for temp"),
        (b"day,temp\n0,1\n1,NA\n", "line 3, column temp: expected a number, but found 'NA'"),
        (b"day,temp\n0,1\n2,1\n\n1,3\n", "line 5 has the time 1, after 2; times must rise"),
        (b"day,temp\n0,1\n0,2\n", "line 3 has the time 0, after 0"),
        (b"day,temps\n0,1\n", "line 1: unknown column 'temp'; did you mean 'temps'"),
    ],
)
def test_a_bad_file_is_reported_by_its_line(content, message, tmp_path):
    with pytest.raises(tl.InputError, match=f"drivers.heat: data/heat.csv: {message}"):
        tl.load(saved(tmp_path, content))


def test_a_run_repeats_without_its_file(tmp_path):
    path = saved(tmp_path, b"day,temp\n0,10.5\n2,31\n")
    first = tl.simulate(path, size=100, until=2, output=tmp_path / "a.nc")
    (tmp_path / "data" / "heat.csv").unlink()
    xr.testing.assert_equal(tl.simulate(tmp_path / "a.nc"), first)
    assert first.driver.sel(name="heat", time=1).item() == 20.75


@pytest.mark.parametrize("ask", [tl.simulate, tl.extinction])
def test_a_run_cannot_pass_the_end_of_a_table(ask):
    with pytest.raises(tl.InputError, match=r"drivers.w: the table ends at t = 1, but the run goes on to 1.5"):
        ask(with_driver(SERIES), until=1.5)


def test_a_noise_that_is_all_but_white_is_refused():
    with pytest.raises(tl.InputError, match=r"would change about 2e\+13 times"):
        tl.simulate(with_driver({"kind": "ou", "mean": 1, "sd": 0.1, "correlation_time": 1e-12}), until=1)


def test_a_table_repeats_both_ways():
    repeating = {"kind": "table", "times": [11, 12], "values": [0, "twice"], "period": 4}
    times = np.array([0, 1.5, 3, 3.5, 403.5])
    assert with_driver(repeating).drivers[0].at(times) == pytest.approx([2, 1, 0, 1, 1])
    assert with_driver(repeating | {"interpolation": "step"}).drivers[0].at(times).tolist() == [2, 2, 0, 0, 0]


def test_a_generator_matrix_is_taken():
    assert with_driver(SPELLS | {"rates": [["-k", "k"], [3, -3]]}).drivers[0].rates.tolist() == [[0, 1], [3, 0]]


@pytest.mark.parametrize(
    ("driver", "message"),
    [
        ({"kind": "markow"}, "did you mean 'markov'"),
        ({"values": [1]}, "the key 'kind' is missing"),
        (SERIES | {"values": [1]}, "2 times and 1 values"),
        (SERIES | {"times": [1, 0]}, "times: number 2 has the time 0, after 1"),
        (SERIES | {"times": [1950, 1951]}, "the table starts at t = 1950"),
        (SERIES | {"values": [1, float("nan")]}, "values: number 2: expected a number"),
        (SERIES | {"period": 0.5}, "period: it is 0.5, but the times span 1"),
        (SERIES | {"interpolation": "spline"}, "unknown interpolation"),
        (SERIES | {"file": "a.csv"}, "give either a `file`, or"),
        (SPELLS | {"rates": [[0, 1]]}, "expected 2 rows of 2 numbers"),
        (SPELLS | {"rates": [[0.9, 0.1], [0.5, 0.5]]}, "row 1: write 0 on the diagonal"),
        (SPELLS | {"rates": [[0, 1], [-1, 0]]}, "row 2: a rate cannot be negative"),
        ({"kind": "ou", "mean": 0, "sd": 1, "correlation_time": 0}, "correlation_time: must be above 0"),
        ({"kind": "ou", "mean": "a", "sd": 1, "correlation_time": 1}, "mean: unknown parameter 'a'"),
        ({"kind": "draws", "every": 1, "value": "normal(0, -k)"}, r"normal\(0, -1\) is no distribution"),
    ],
)
def test_a_bad_driver(driver, message):
    with pytest.raises(tl.InputError, match=f"drivers.w: .*{message}"):
        with_driver(driver)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"stop": True}, "the key 'time' is missing; give it, or one of every, rate, when"),
        ({"every": 1, "when": "a > 1", "stop": True}, "give either every or when"),
        ({"every": 1}, "it does nothing"),
        ({"every": 0, "stop": True}, "every: must be above 0"),
        ({"rate": "a", "stop": True}, "rate: unknown parameter 'a'"),
        ({"when": "a", "stop": True}, "when: expected a test"),
        ({"when": "a > uniform(0, 1)", "stop": True}, r"uniform\(...\) is random"),
        ({"time": 1, "stop": "yes"}, "stop: expected true or false"),
        ({"time": 1, "set": {"k": 2}}, "sets k, but drivers.w reads it"),
        ({"every": "twice", "set": {"twice": 2}}, "sets twice, but interventions.x.every reads it"),
    ],
)
def test_a_bad_intervention(entry, message):
    with pytest.raises(tl.InputError, match=f"interventions.x.*{message}"):
        with_driver(SPELLS, interventions={"x": entry})


def test_a_driver_cannot_differ_by_patch():
    with pytest.raises(tl.InputError, match=r"drivers.w is the same in every patch, so it cannot read k"):
        with_driver(SPELLS | {"values": [1, "twice"]}, patches={"north": {"parameters": {"k": 2}}, "south": {}})


def test_only_listed_times_change_a_mutation():
    species = {"a": with_traits(1, x={"initial": 0, "mutation_probability": "u", "mutation_sd": 1})}
    with pytest.raises(tl.InputError, match=r"sets u, but a.x reads it, and cannot change at any but listed times"):
        model(species, parameters={"u": 0}, interventions={"x": {"every": 1, "set": {"u": 0.1}}})


def test_a_condition_is_no_equality_of_times():
    def waiting_for(test):
        return model({"a": 1}, interventions={"cull": {"when": test, "remove": {"a": 1}}})

    with pytest.raises(tl.InputError, match=r"interventions.cull.when: an equality of times"):
        waiting_for("mod(t, 1) == 0.3")
    assert waiting_for("mod(floor(t), 2) == 0 and a == 1").recurring
