"""When the theory cannot answer."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from ibm import InputError

P = ParamSpec("P")
R = TypeVar("R")


class Undecided(InputError):
    """The deterministic methods cannot answer, for the reason given."""


def numerical(function: Callable[P, R]) -> Callable[P, R]:
    """Let a failure of the linear algebra come out as `Undecided`."""

    @functools.wraps(function)
    def guarded(*arguments: P.args, **keywords: P.kwargs) -> R:
        import numpy as np  # slow, and this module is imported at once

        try:
            return function(*arguments, **keywords)
        except np.linalg.LinAlgError as error:
            raise Undecided(f"the equations are degenerate, or a rate is not a number ({error})") from None

    return guarded
