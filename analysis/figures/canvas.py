"""What all figures share."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ibm import InputError
from ibm.files import FIGURE_FORMATS, FilePath, check_writable, replacing

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def panels(rows: int, columns: int, width: float = 4.6, height: float = 3.0, **shared: Any) -> tuple[Figure, Any]:
    """A figure with a two-dimensional array of axes, each of about the given inches."""
    figure = Figure(figsize=(width * columns, height * rows + 0.3), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **shared)
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
        panel.ticklabel_format(scilimits=(-3, 4), useMathText=True, useOffset=False)
    return figure, axes


def legend_below(figure: Figure, extra: list[Any] | None = None, columns: int = 4) -> None:
    handles = {h.get_label(): h for axes in figure.axes for h in axes.get_legend_handles_labels()[0]}
    if entries := [*(extra or []), *handles.values()]:
        figure.legend(handles=entries, loc="outside lower center", ncols=columns, frameon=False)


def check_figure_path(path: FilePath | None) -> None:
    if path is not None:
        if Path(path).suffix.lower() not in FIGURE_FORMATS:
            raise InputError(f"cannot write {path}: a figure's name must end in one of {', '.join(FIGURE_FORMATS)}")
        check_writable(path)


def finished(figure: Figure, path: FilePath | None) -> Figure:
    check_figure_path(path)
    if path is not None:
        with replacing(path) as draft:
            figure.savefig(draft, format=Path(path).suffix[1:].lower(), dpi=150)
    return figure
