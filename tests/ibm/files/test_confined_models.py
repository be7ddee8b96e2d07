"""A model from somebody else reads files in one folder only."""

import os

import pytest

from ibm import InputError
from ibm.files import load_confined

KEYS = {
    "founders": '[species.a]\nfounders = "{}"',
    "driver": '[species.a]\ninitial = 1\n[drivers.density]\nkind = "table"\nfile = "{}"\ntime = "count"',
}
TABLES = {"founders": "density\n0.25\n", "driver": "count,density\n0,0.25\n1,0.25\n"}


@pytest.fixture(params=KEYS)
def load(request, tmp_path, monkeypatch):
    inside = tmp_path / "start"
    (inside / "data").mkdir(parents=True)
    (tmp_path / "start-too").mkdir()
    for path in ("secret.csv", "start-too/secret.csv", "start/data/own.csv"):
        (tmp_path / path).write_text(TABLES[request.param])
    (inside / "link.csv").symlink_to(tmp_path / "secret.csv")
    (inside / "up").symlink_to(tmp_path)
    (inside / "own-link.csv").symlink_to(inside / "data/own.csv")
    monkeypatch.chdir(tmp_path)
    return lambda file: load_confined(KEYS[request.param].format(file.format(top=tmp_path)).encode(), inside)


@pytest.mark.parametrize("file", ["data/own.csv", "own-link.csv", "data/../data/own.csv", "{top}/start/data/own.csv"])
def test_files_inside_are_read(load, file):
    assert "0.25" in load(file).to_toml()


@pytest.mark.parametrize(
    "file",
    [
        "../secret.csv",
        r"..\\secret.csv",
        "{top}/secret.csv",
        "link.csv",
        "up/secret.csv",
        "../start-too/secret.csv",
        "../none.csv",
    ],
)
def test_files_outside_are_not(load, file):
    with pytest.raises(InputError, match="lies outside"):
        load(file)


def test_a_pipe_is_not_waited_for(load, tmp_path):
    os.mkfifo(tmp_path / "start/pipe.csv")
    with pytest.raises(InputError, match="no ordinary file"):
        load("pipe.csv")
