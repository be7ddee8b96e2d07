import sys
import threading

import pytest

import traitleap as tl
from ibm import progress

RUN = "run allee --size 20 --until 1 --seed 1"


@pytest.mark.parametrize("line", [RUN, "attractors allee -o a.csv"])
def test_a_log_gets_no_frames_but_a_plain_line_now_and_then(cli, monkeypatch, line):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr(progress, "LOG_INTERVAL", 1e9)
    assert cli(line).err == ""
    monkeypatch.setattr(progress, "LOG_INTERVAL", 0)
    log = cli(line).err
    assert log.startswith("allee") and "0%" in log and not set(log) & set("\r\x1b|")


def test_a_terminal_gets_a_bar_even_while_the_work_reports_nothing(cli, monkeypatch):
    drawn, write, attractors = threading.Event(), sys.stderr.write, tl.attractors

    def watched(text):
        if text.startswith("\rallee   0%|"):
            drawn.set()
        return write(text)

    def silent(*given, **settings):  # as while it compiles
        assert drawn.wait(60)
        return attractors(*given, **settings)

    monkeypatch.setattr(progress, "PATIENCE", 0.01)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(sys.stderr, "write", watched)
    monkeypatch.setattr(tl, "attractors", silent)
    assert "stable equilibrium" in cli("attractors allee -o a.csv").out
