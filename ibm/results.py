"""What the results of all analyses share."""

from __future__ import annotations

import importlib
import math
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """It prints as its command's summary."""

    def _summary(self) -> list[str]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n".join(self._summary())


class DrawnResult(Result):
    """A result that has a figure."""

    def plot(self, output: str | os.PathLike[str] | None = None, *, ax: Any = None) -> Figure:
        """The figure that the command draws: on the axes `ax`, and saved to `output`, if those are given."""
        # Figures lie above every result's own layer, so they are reached through the front door when asked for.
        figure: Figure = importlib.import_module("traitleap").plot(self, output, ax=ax)
        return figure

    def _repr_html_(self) -> str:
        """For notebooks."""
        return str(importlib.import_module("traitleap._analysis.notebooks").result_html(self))


class Report(Result, dict[str, Any]):
    """A result that is a dictionary."""

    def to_dict(self) -> dict[str, Any]:
        """A plain dictionary."""
        return dict(self)


def named(values: Mapping[str, float]) -> str:
    """Such as "prey = 1.5, predator = 0.2", without the values that are NaN."""
    return ", ".join(f"{name} = {x:.6g}" for name, x in values.items() if not math.isnan(x))


def note_lines(notes: list[str]) -> list[str]:
    return [f"note: {note}" for note in notes]
