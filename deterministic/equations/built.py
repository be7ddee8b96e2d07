"""What is costly to make from a mean field or a system, and is kept with it."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

T = TypeVar("T")


class Built:
    """Unlike a cache on a function, it goes when its owner does."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, Any] = {}

    def once(self, make: Callable[..., T], *arguments: Hashable) -> T:
        """What `make(*arguments)` gave the first time."""
        if (key := (make, *arguments)) not in self._kept:
            self._kept[key] = make(*arguments)
        return cast(T, self._kept[key])
