"""The command line where the terminal or a library behaves differently."""

import io
import pickle
import sys
from pathlib import Path

import pytest

import traitleap as tl
from traitleap.cli import main

GREEK = """
parameters = { "β" = 2.0 }
species.prey.initial = 5
events.death = { effect = "prey ->", rate = "β" }
"""


def test_an_input_that_ends_early_does_not_pass_for_ctrl_c(cli, monkeypatch):
    monkeypatch.setattr(tl, "simulate", lambda *arguments, **settings: pickle.loads(b""))
    assert "ended early" in cli("run allee", 2).err


@pytest.mark.parametrize(("encoding", "shown"), [("cp1252", r"\u03b2"), ("cp1253", "β"), ("utf-8", "β")])
def test_greek_names_are_printed_in_any_encoding(encoding, shown, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("greek.toml").write_text(GREEK, "utf-8")
    monkeypatch.setattr(sys, "stdout", output := io.TextIOWrapper(io.BytesIO(), encoding))
    main(["check", "greek.toml"])
    assert shown in output.buffer.getvalue().decode(encoding)
