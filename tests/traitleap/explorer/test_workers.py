"""Work in another process is really cancelled, and no worker outlives its parent."""

import os
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from ibm.progress import stages
from traitleap._packages import ROOT
from traitleap.explorer import workers
from traitleap.explorer.workers import DIED, Worker


def until(worker, holds):
    while not holds():
        worker.poll()
        time.sleep(0.01)


@pytest.fixture
def worker():
    yield (worker := Worker())
    worker.close()


def endless_but_reporting():
    for _ in stages(range(10**6)):
        time.sleep(0.05)


@pytest.mark.long
def test_work_that_reports_is_stopped_and_the_process_kept(worker):
    replies = []
    worker.ask("topic", "counting", replies.append, endless_but_reporting)
    until(worker, lambda: worker.progress.share > 0)
    pid = worker.pid
    worker.ask("topic", "", replies.append, os.getpid)
    until(worker, lambda: replies)
    assert [reply.value for reply in replies] == [pid]


def test_work_that_does_not_is_ended_with_its_process(worker, monkeypatch):
    monkeypatch.setattr(workers, "GRACE", 0.05)
    replies = []
    worker.ask("topic", "", replies.append, time.sleep, 10**6)
    first = worker.pid
    for number in (1, 2):
        worker.ask("topic", "", replies.append, abs, -number)
    until(worker, lambda: replies)
    assert [reply.value for reply in replies] == [2] and not psutil.pid_exists(first)


@pytest.mark.long
def test_a_worker_that_fails_or_dies_is_reported_and_the_next_job_done(worker):
    replies = []
    for job in ((int, "x"), (os._exit, 1), (abs, -1)):
        worker.ask("", "", replies.append, *job)
    until(worker, lambda: len(replies) == 3)
    assert "a bug in traitleap" in replies[0].error and replies[1].error == DIED and replies[2].value == 1


def compiling():
    import numba

    return numba.njit(lambda x: np.sort(np.arange(x))[-1])(3)


@pytest.mark.long
def test_compiling_is_shown_and_not_thrown_away(worker):
    replies = []
    worker.ask("topic", "sorting", replies.append, compiling)
    until(worker, lambda: "compiling" in worker.progress.title)
    pid = worker.pid
    worker.cancel("topic")
    worker.ask("topic", "", replies.append, os.getpid)
    until(worker, lambda: replies)
    assert [reply.value for reply in replies] == [pid]


PARENT = """
import time
from traitleap.explorer.workers import Worker

worker, replies = Worker(), []
worker.ask("", "", replies.append, abs, 1)
worker.ask("", "", replies.append, time.sleep, 10**6)
while not replies:
    worker.poll()
    time.sleep(0.01)
print(worker.pid, flush=True)
time.sleep(10**6)
"""


@pytest.mark.long
def test_a_busy_worker_ends_when_its_parent_is_killed():
    with subprocess.Popen(
        [sys.executable, "-c", PARENT], cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as parent:
        assert psutil.pid_exists(int(parent.stdout.readline()))
        parent.kill()
        # The worker shares this pipe, which therefore closes only when it has gone too.
        assert parent.communicate(timeout=120)[1] == b""
