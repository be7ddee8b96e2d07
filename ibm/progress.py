"""Progress bars, on standard error."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
PATIENCE = 2.0  # seconds before work of unknown length shows that it goes on
_shown: ContextVar[Any] = ContextVar("progress", default=None)


def progress_bar(total: float, shown: bool, description: str, delay: float = 0) -> Any:
    from tqdm import tqdm  # slow to import

    return tqdm(
        total=total,
        desc=description,
        disable=not shown,
        leave=False,
        delay=delay,
        miniters=0,
        smoothing=0,
        mininterval=0.1 if sys.stderr.isatty() else 10,  # a log file needs few lines
        bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}",
    )


@contextmanager
def working(description: str) -> Iterator[None]:
    """Show what `stages` and `tick` report from anywhere inside, if it takes a while."""
    with progress_bar(1, True, description, PATIENCE) as bar:
        bar.bar_format, bar.span = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}", 1.0
        token = _shown.set(bar)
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
