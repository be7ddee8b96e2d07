"""A worker's own side: it does the jobs that arrive on standard input, and ends when that closes."""

import os
import pickle
import queue
import signal
import sys
import threading
import time
import traceback
import warnings
from typing import Any, BinaryIO

import traitleap as tl
from ibm.progress import reporting

REPORT_INTERVAL = 0.2  # seconds


class Cancelled(BaseException):
    """No handler of errors may take it for one."""


class Server:
    def __init__(self, replies: BinaryIO) -> None:
        self._replies, self._jobs = replies, queue.SimpleQueue[tuple[int, bytes]]()
        self._cancelled, self._present, self._reported = -1, 0, 0.0

    def send(self, *message: Any) -> None:
        self._replies.write(pickle.dumps(message))
        self._replies.flush()

    def listen(self, requests: BinaryIO) -> None:
        """In a thread of its own, so that the worker ends with its parent even in the middle of a job."""
        try:
            while True:
                number, job = pickle.load(requests)
                if job is None:
                    self._cancelled = number
                else:
                    self._jobs.put((number, job))
        finally:
            os._exit(0)

    def work(self) -> None:
        while True:
            self._present, packed = self._jobs.get()
            try:
                job, arguments = pickle.loads(packed)
                with warnings.catch_warnings(record=True) as caught, reporting(self._report):
                    warnings.simplefilter("ignore")
                    warnings.simplefilter("always", tl.ModelWarning)
                    value = job(*arguments)
                self.send("done", value, "", list(dict.fromkeys(str(x.message) for x in caught)))
            except Cancelled:
                self.send("cancelled")
            except tl.InputError as error:
                self.send("done", None, str(error), [])
            except MemoryError:
                self.send("done", None, "out of memory; try a smaller size", [])
            except Exception as error:  # the page goes on
                traceback.print_exc()
                self.send("done", None, f"a bug in traitleap: {error!r}; the terminal has the details", [])

    def _report(self, share: float, doing: str) -> None:
        if self._cancelled == self._present:
            raise Cancelled
        if time.monotonic() > self._reported + REPORT_INTERVAL:
            self._reported = time.monotonic()
            self.send("progress", share, doing)


def _tell_of_compiling(server: Server) -> None:
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            server.send("compiling", 1)

        def on_end(self, _: Any) -> None:
            server.send("compiling", -1)

    event.register("numba:compile", Listener())


def main() -> None:
    """The arguments name what to import before the first job."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides when it ends
    server = Server(os.fdopen(os.dup(1), "wb"))
    os.dup2(2, 1)  # so that nothing that is printed gets among the replies
    threading.Thread(target=server.listen, args=(sys.stdin.buffer,), daemon=True).start()
    for name in sys.argv[1:]:
        getattr(tl, name)
    _tell_of_compiling(server)
    server.send("ready")
    server.work()


if __name__ == "__main__":
    main()
