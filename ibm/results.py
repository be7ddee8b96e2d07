"""What the results of all analyses share."""

from __future__ import annotations

import importlib
import math
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ROUNDING = 1e-10  # of the numbers from which a value was computed: what rounding and root finding leave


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


def without_rounding(value: float, scale: float) -> float:
    """0 for what is left when numbers of the size `scale` cancel."""
    return 0.0 if abs(value) <= ROUNDING * scale else value


def as_printed(facts: Any, scales: Mapping[str, float], scale: float = 0.0) -> Any:
    """Nested dictionaries and lists, without rounding in all that stands under a name of `scales`."""
    if isinstance(facts, dict):
        return {key: as_printed(x, scales, scales.get(key, scale)) for key, x in facts.items()}
    if isinstance(facts, list):
        return [as_printed(x, scales, scale) for x in facts]
    return without_rounding(facts, scale) if isinstance(facts, float) else facts


def note_lines(notes: list[str]) -> list[str]:
    return [f"note: {note}" for note in notes]
