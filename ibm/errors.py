"""What goes wrong, in words meant for the user."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any


class InputError(ValueError):
    """A model, setting or file cannot be used. The message names the place and the cause."""


class SimulationError(InputError):
    """A run reached a state in which the model makes no sense, such as a negative rate."""


class NoRoom(SimulationError):
    """The leap engine cannot hold so many types."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped an ensemble or a map. `finished` holds what was done, or None if that is large and on disk."""

    def __init__(self, finished: Any) -> None:
        super().__init__()
        self.finished = finished


class ModelWarning(UserWarning):
    """The run goes on, but perhaps not as intended."""


@contextmanager
def place(where: str) -> Iterator[None]:
    """Put `where` in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        error.args = (f"{where}: {error}",)
        raise


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """An error for a name that is not among `known`, with the nearest one suggested."""
    choices = sorted(set(known))
    message = f"unknown {kind} '{name}'"
    folded = str(name).casefold()
    for choice in choices:
        if choice.casefold() == folded:
            return InputError(f"{message}; did you mean '{choice}'? Letter case matters")
    if close := difflib.get_close_matches(str(name), choices, n=1):
        return InputError(f"{message}; did you mean '{close[0]}'?")
    if choices:
        more = ", ..." if len(choices) > 30 else ""
        return InputError(f"{message}; choose from {', '.join(choices[:30])}{more}")
    return InputError(f"{message}; there are none to choose from")
