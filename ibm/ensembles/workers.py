"""Where tasks run: on threads, since the engines release the GIL; on processes; or on a dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from types import TracebackType
from typing import Any, Self

from ibm.errors import InputError
from ibm.version import VERSION

Task = tuple[Any, ...]  # a function that can be imported, and its arguments
CONNECTING = 10  # seconds
GRACE = 1.2  # seconds for which threads may wind up after a stop


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Pool:
    """`scheduler` is a dask address or `Client`. Otherwise `processes` is for work that holds the GIL."""

    def __init__(self, workers: int | None, scheduler: Any = None, processes: bool = False) -> None:
        self._workers, self._client, self._owns_client = workers or available_cores(), None, False
        # Only threads can be asked to stop. Elsewhere a task returns when its time is up.
        self.stopping: threading.Event | None = None
        self._executor: Any
        if scheduler is not None:
            self._owns_client = isinstance(scheduler, str)
            self._client = _connect(scheduler) if self._owns_client else scheduler
            if not hasattr(self._client, "get_executor"):
                raise InputError(f"scheduler: expected an address or a dask Client, but found {scheduler!r}")
            self._executor, self._counted = self._client.get_executor(pure=False), 0.0
        elif processes and self._workers > 1:
            import loky  # unlike multiprocessing, it does not run the user's script again

            single = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
            self._executor = loky.get_reusable_executor(self._workers, initializer=_ignore_ctrl_c, env=single)
        else:
            self._executor, self.stopping = ThreadPoolExecutor(self._workers), threading.Event()

    @property
    def size(self) -> int:
        """A cluster's workers come and go."""
        if self._client is not None and time.monotonic() > self._counted + 5:
            self._workers, self._counted = max(sum(self._client.nthreads().values()), 1), time.monotonic()
        return self._workers

    def run(
        self, next_task: Callable[[], Task | None], accept: Callable[[Any], None], tick: Callable[[], None]
    ) -> None:
        """Until there is no next task and none is running. All three are called in this thread."""
        running: set[Future[Any]] = set()
        try:
            while True:
                while len(running) < 2 * self.size and (task := next_task()) is not None:
                    running.add(self._executor.submit(_checked, VERSION, *task))
                if not running:
                    return
                for future in wait(running, 0.1, FIRST_COMPLETED).done:
                    running.remove(future)
                    accept(self._result(future))
                tick()
        except BaseException:
            self._wind_up(running, accept)
            raise

    def _result(self, future: Future[Any]) -> Any:
        try:
            return future.result()
        except Exception as error:
            lost = isinstance(error, BrokenExecutor) or type(error).__module__.startswith(("distributed", "concurrent"))
            if lost:
                raise InputError(
                    f"the workers were lost, perhaps for lack of memory ({type(error).__name__})"
                ) from None
            raise

    def _wind_up(self, running: set[Future[Any]], accept: Callable[[Any], None]) -> None:
        has_processes = self._client is None and self.stopping is None
        # When loky kills its workers it fails the waiting tasks, and prints a traceback if one was cancelled.
        started = [future for future in running if has_processes or not future.cancel()]
        if self.stopping is not None:
            self.stopping.set()
        for future in wait(started, 0 if self.stopping is None else GRACE).done:
            with suppress(Exception):  # the first cause is the one to report
                accept(future.result())
        if has_processes:
            self._executor.shutdown(kill_workers=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if self.stopping is not None or self._client is not None:
            self._executor.shutdown(wait=False)
        if self._owns_client and self._client is not None:
            self._client.close()


def _connect(address: str) -> Any:
    if not address.strip():  # dask would start a cluster of its own
        raise InputError("scheduler: the address is empty")
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs dask: install traitleap with its extra 'cluster'") from None
    try:
        return distributed.Client(address, timeout=CONNECTING, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler: cannot reach {address}: {error}") from None


def _checked(version: str, function: Callable[..., Any], *arguments: Any) -> Any:
    if version != VERSION:
        raise InputError(f"a worker has traitleap {VERSION}, and this computer {version}; they must be the same")
    return function(*arguments)


def _ignore_ctrl_c() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


_kept = threading.local()


def kept(key: Any, make: Callable[[], Any]) -> Any:
    """What the thread made for its last task, if that had the same key."""
    if getattr(_kept, "key", None) != key:
        _kept.key = _kept.value = None  # frees its memory first
        _kept.value = make()
        _kept.key = key
    return _kept.value
