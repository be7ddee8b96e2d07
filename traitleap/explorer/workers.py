"""A process that does one job at a time, and that a newer request interrupts or, failing that, ends."""

import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import IO, Any, NamedTuple

from traitleap._packages import ROOT

PATIENCE = 0.25  # seconds in which a job that has been replaced may finish, so that a dragged slider shows something
GRACE = 2.0  # seconds for a job to heed that it is cancelled; a new process takes about as long to start
DIED = "the computing ended abruptly, perhaps for lack of memory"


class Reply(NamedTuple):
    value: Any
    error: str
    warnings: list[str]


class Progress(NamedTuple):
    title: str
    share: float
    seconds: float


@dataclass
class _Job:
    topic: str
    title: str
    packed: bytes
    receive: Callable[[Reply], None] | None  # None once it is cancelled
    asked: float = field(default_factory=time.monotonic)
    share: float = 0.0
    doing: str = ""
    is_replaced: bool = False
    told_to_stop: float | None = None


class Worker:
    """Nothing here waits. Replies are handed over by `poll`, in the caller's thread."""

    def __init__(self, *imports: str) -> None:
        """`imports` are names of traitleap that the process loads as it starts."""
        self._imports, self._waiting, self._count = imports, list[_Job](), 0
        self._running: _Job | None = None
        self._process: subprocess.Popen[bytes] | None = None
        self._is_ready, self._compiling = False, 0  # the latter counts functions, as one may compile another

    def ask(
        self, topic: str, title: str, receive: Callable[[Reply], None], job: Callable[..., Any], *args: Any
    ) -> None:
        """It replaces any other job of this topic. Those without a topic are all done, in order."""
        if topic:
            self._waiting = [x for x in self._waiting if x.topic != topic]
            if self._running and self._running.topic == topic:
                self._running.is_replaced = True
        self._waiting.append(_Job(topic, title, pickle.dumps((job, args)), receive))
        self._start_next()

    def cancel(self, topic: str | None = None) -> None:
        """No reply to this topic will come; by default to none at all."""
        self._waiting = [x for x in self._waiting if topic not in (None, x.topic)]
        if self._running and topic in (None, self._running.topic):
            self._running.receive, self._running.is_replaced = None, True

    def is_busy(self, topic: str | None = None) -> bool:
        return any(x and x.receive and topic in (None, x.topic) for x in (self._running, *self._waiting))

    @property
    def progress(self) -> Progress | None:
        if not (job := next((x for x in (self._running, *self._waiting) if x and x.receive), None)):
            return None
        doing = "compiling, which is needed once" if self._compiling else job.doing
        return Progress(job.title + f" ({doing})" * bool(doing), job.share, time.monotonic() - job.asked)

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def poll(self) -> None:
        while self._process and not self._messages.empty():
            self._handle(*self._messages.get())
        if (job := self._running) and job.is_replaced:
            self._stop(job)
        self._start_next()

    def close(self) -> None:
        self._waiting.clear()
        self._end_process()

    def _handle(self, kind: str, *content: Any) -> None:
        job = self._running
        if kind in ("ready", "compiling"):
            self._is_ready, self._compiling = True, self._compiling + sum(content)
        elif kind == "progress" and job:
            job.share, job.doing = content
        else:
            self._running = None
            if kind == "died":
                self._end_process()
            if job and job.receive and kind != "cancelled":
                job.receive(Reply(*content))

    def _stop(self, job: _Job) -> None:
        now = time.monotonic()
        if job.told_to_stop is None:
            if job.receive is None or now > job.asked + PATIENCE:
                job.told_to_stop = now
                self._send(None)
        elif self._compiling or not self._is_ready:  # the next job would only have to do the same again
            job.told_to_stop = now
        elif now > job.told_to_stop + GRACE:
            self._end_process()

    def _start_next(self) -> None:
        if self._running or not self._waiting:
            return
        if not self._process:
            self._start_process()
        self._running, self._count = self._waiting.pop(0), self._count + 1
        self._send(self._running.packed)

    def _send(self, packed: bytes | None) -> None:
        assert self._process and self._process.stdin
        with suppress(OSError):  # it has died, and its reader says so
            self._process.stdin.write(pickle.dumps((self._count, packed)))
            self._process.stdin.flush()

    def _start_process(self) -> None:
        # -P keeps the user's own files from hiding a library.
        command = [sys.executable, "-P", "-m", "traitleap.explorer.worker_process", *self._imports]
        paths = os.pathsep.join(filter(None, (str(ROOT), os.environ.get("PYTHONPATH"))))
        environment = {"OPENBLAS_NUM_THREADS": "1"} | dict(os.environ) | {"PYTHONPATH": paths}
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)
        self._messages, self._is_ready, self._compiling = queue.SimpleQueue[tuple[Any, ...]](), False, 0
        threading.Thread(target=_read, args=(self._process.stdout, self._messages), daemon=True).start()

    def _end_process(self) -> None:
        process, self._process, self._running = self._process, None, None
        if process and process.stdin:
            process.kill()
            process.wait()
            with suppress(OSError):
                process.stdin.close()


def _read(replies: IO[bytes], messages: queue.SimpleQueue[tuple[Any, ...]]) -> None:
    with replies, suppress(EOFError, pickle.UnpicklingError):
        while True:
            messages.put(pickle.load(replies))
    messages.put(("died", None, DIED, []))
