"""What goes wrong, in words meant for the user."""

import difflib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

_OTHER_WORDS = {
    "mutation_probability": ("mutation_rate", "mutation", "mu"),
    "mutation_sd": ("mutation_size", "mutation_step", "mutation_sigma", "mutation_variance", "sigma", "sd"),
    "initial": ("density", "start", "value"),
    "events": ("reactions", "processes", "transitions"),
    "effect": ("reaction",),
    "run": ("settings", "simulation"),
    "until": ("t_max", "tmax", "t_end", "end", "duration"),
    "replicates": ("runs", "reps"),
    "t": ("time",),
}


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
    choices = sorted(set(known) - {name})
    message = f"unknown {kind} '{name}'"
    folded = str(name).casefold()
    for choice in choices:
        if choice.casefold() == folded:
            return InputError(f"{message}; did you mean '{choice}'? Letter case matters")
    if meant := _meant(str(name), choices):
        return InputError(f"{message}; did you mean '{meant}'?")
    if choices:
        more = ", ..." if len(choices) > 30 else ""
        return InputError(f"{message}; choose from {', '.join(choices[:30])}{more}")
    return InputError(f"{message}; there are none to choose from")


def _meant(name: str, choices: list[str]) -> str | None:
    """Another word for the same thing, or else a near spelling."""
    owner, dot, last = name.rpartition(".")
    for ours, others in _OTHER_WORDS.items():
        if last in others and owner + dot + ours in choices:
            return owner + dot + ours
    for choice in difflib.get_close_matches(name, choices):
        # Names that begin with the same words differ in what follows, so that must be alike too.
        beginnings = (name[: mark.end()] for mark in re.finditer("[._]", name))
        shared = max((words for words in beginnings if choice.startswith(words)), key=len, default="")
        rest = name.removeprefix(shared)
        if len(rest) == 1 or difflib.get_close_matches(rest, [choice.removeprefix(shared)]):
            return choice
    return None
