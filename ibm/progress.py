"""Progress bars, on standard error."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
PATIENCE = 2.0  # seconds before work of unknown length shows that it goes on
HEARTBEAT = 0.5  # seconds between signs of life from work that reports nothing, such as compiling
LOG_INTERVAL = 30.0  # seconds between the lines that stand for a bar in a log
_shown: ContextVar[Any] = ContextVar("progress", default=None)


class _Log:
    """Takes a bar's frames, and now and then passes one on as a plain line."""

    def __init__(self) -> None:
        self._last = time.monotonic()

    def write(self, frame: str) -> None:
        if frame.strip() and time.monotonic() - self._last >= LOG_INTERVAL:
            self._last = time.monotonic()
            print(frame.strip(), file=sys.stderr, flush=True)

    def flush(self) -> None:
        """Each line has been flushed."""


def _can_redraw() -> bool:
    """A terminal can, and so can a notebook."""
    return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")


def progress_bar(total: float, shown: bool, description: str, delay: float = 0) -> Any:
    from tqdm import tqdm  # slow to import

    redraws = _can_redraw()
    return tqdm(
        total=total,
        desc=description,
        file=sys.stderr if redraws else _Log(),
        disable=not shown,
        leave=False,
        delay=delay,
        miniters=0,
        smoothing=0,
        position=None if redraws else 0,  # lower bars move the cursor
        bar_format="{desc} {percentage:3.0f}%" + "|{bar}|" * redraws + " {elapsed}<{remaining}{postfix}",
    )


@contextmanager
def working(description: str) -> Iterator[None]:
    """Show what `stages` and `tick` report from anywhere inside, if it takes a while."""
    with progress_bar(1, True, description, PATIENCE) as bar:
        bar.bar_format, bar.span = bar.bar_format.replace("<{remaining}", ""), 1.0
        token, done = _shown.set(bar), threading.Event()

        def beat() -> None:
            while not done.wait(HEARTBEAT):
                bar.update(0)

        (heart := threading.Thread(target=beat, daemon=True)).start()
        try:
            yield
        finally:
            done.set()
            heart.join()
            _shown.reset(token)


class _Relay:
    """Stands in for a bar."""

    def __init__(self, report: Callable[[float, str], None]) -> None:
        self.n, self.span, self._doing, self._report = 0.0, 1.0, "", report

    def set_postfix_str(self, doing: str, refresh: bool) -> None:
        self._doing = doing

    def update(self, share: float) -> None:
        self.n += share
        self._report(self.n, self._doing)


@contextmanager
def reporting(report: Callable[[float, str], None]) -> Iterator[None]:
    """As `working`, but `report` gets the share that is done and what is being done. It may end the work by raising."""
    token = _shown.set(_Relay(report))
    try:
        yield
    finally:
        _shown.reset(token)


def stages(items: Iterable[T], share: float = 1.0) -> Iterator[T]:
    """Each item is an equal part of this share of the present stage."""
    if (bar := _shown.get()) is None:
        yield from items
        return
    listed, whole, start = list(items), bar.span, bar.n
    try:
        for k, item in enumerate(listed, 1):
            bar.span = whole * share / len(listed)
            yield item
            bar.update(max(min(start + k * whole * share / len(listed), 1) - bar.n, 0))
    finally:
        bar.span = whole


def tick(doing: str | None = None) -> None:
    if (bar := _shown.get()) is not None:
        if doing is not None:
            bar.set_postfix_str(doing, refresh=False)
        bar.update(0)
