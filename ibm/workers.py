"""Running tasks on all cores. The engines release the GIL, so threads are enough."""

import os
import threading
import time
from collections.abc import Callable


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Crew:
    """Hands the numbers 0 to tasks - 1 to threads, until they are done, one fails, or Ctrl-C is pressed."""

    def __init__(self, tasks: int, workers: int | None) -> None:
        self.size = min(workers or available_cores(), tasks)
        self._tasks = iter(range(tasks))
        self._lock = threading.Lock()
        self._stopping = False
        self._errors: list[BaseException] = []

    def next_task(self) -> int | None:
        with self._lock:
            return None if self._stopping else next(self._tasks, None)

    def go_on(self) -> bool:
        return not self._stopping

    def run(self, work: Callable[[int], None], tick: Callable[[], None] = lambda: None) -> None:
        """Call `work` with its number in each thread, and `tick` in this one while they run."""
        done = [threading.Event() for _ in range(self.size)]

        def guarded(worker: int) -> None:
            try:
                work(worker)
            except BaseException as error:
                self._errors.append(error)
                self._stopping = True
            finally:
                done[worker].set()

        threads = [threading.Thread(target=guarded, args=(k,), daemon=True) for k in range(self.size)]
        try:
            for thread in threads:
                thread.start()
            for event in done:
                while not event.wait(0.1):
                    tick()
        finally:
            self._stopping = True
            deadline = time.monotonic() + 1
            for thread in filter(threading.Thread.is_alive, threads):
                thread.join(max(deadline - time.monotonic(), 0))
        if self._errors:
            raise self._errors[0]
