"""How lines are told apart: colours, dashes, legends and colour bars."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--")
SCALE = ListedColormap(colormaps["viridis"](np.linspace(0, 0.88, 256)))  # thin yellow lines are hard to see
MOST_IN_LEGEND = len(COLOURS) * len(DASHES)
MOST_TICKS = 7  # of a colour bar that stands in for a legend
MOST_ROWS = 9  # of a legend beside a panel
LONGEST_ENTRY, LONGEST_TITLE = 45, 16  # letters in a line of a legend
BESIDE = (1.02, 0, 0.02, 1)  # the place of a panel's colour bar


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def line_styles(count: int, are_ordered: bool = False) -> list[dict[str, Any]]:
    """No two are alike. If they are in order, or many, the colours run along a scale."""
    if are_ordered or count > MOST_IN_LEGEND:
        return [{"color": SCALE(x)} for x in np.linspace(0, 1, count)]
    return [{"color": colour(k), "linestyle": DASHES[k // len(COLOURS)]} for k in range(count)]


def keyed_styles(entries: Sequence[str], are_ordered: bool = False) -> list[dict[str, Any]]:
    """With their labels, unless a legend could not hold them."""
    styles = line_styles(len(entries), are_ordered)
    if not 1 < len(entries) <= MOST_IN_LEGEND:
        return styles
    # A legend shows a label once, so the second of two that read the same gets a space after it.
    return [x | {"label": entries[k] + " " * entries[:k].count(entries[k])} for k, x in enumerate(styles)]


def draw_scale(axes: Any, entries: Sequence[str], title: str = "") -> None:
    """The key to more lines than a legend holds: a colour bar that names some of them."""
    if (count := len(entries)) > MOST_IN_LEGEND:
        bar = colour_bar(axes, ScalarMappable(Normalize(0, count - 1), SCALE), title or f"all {count}, in order")
        ticks = np.linspace(0, count - 1, MOST_TICKS).round().astype(int)
        bar.set_ticks(ticks, labels=[textwrap.shorten(entries[k], 30, placeholder="...") for k in ticks])


def colour_bar(axes: Any, shades: Any, label: str, **options: Any) -> Any:
    bar = axes.figure.colorbar(shades, cax=axes.inset_axes(BESIDE), **options)
    bar.set_label(textwrap.fill(label, 30), fontsize="small")
    bar.ax.tick_params(labelsize="small")
    return bar


def entries_of(axes: Iterable[Any], extra: Sequence[Any] = ()) -> list[Any]:
    """One for each label."""
    handles = [*extra, *(x for panel in axes for x in panel.get_legend_handles_labels()[0])]
    return list({handle.get_label(): handle for handle in handles}.values())


def small_legend(owner: Any, entries: Sequence[Any], **options: Any) -> Any:
    """Faint lines are strong in it."""
    texts = ["\n".join(textwrap.fill(x, LONGEST_ENTRY) for x in own.get_label().split("\n")) for own in entries]
    style = {"frameon": False, "fontsize": "small", "title_fontsize": "small"}
    legend = owner.legend(handles=entries, labels=texts, **style | options)
    for line in legend.get_lines():
        line.set(alpha=1, markersize=max(line.get_markersize(), 5))
    return legend


def side_legend(axes: Any, title: str = "") -> None:
    """Beside the panel; above it if a colour bar is there; or inside if its figure would not make room."""
    if not (entries := entries_of([axes])):
        return
    place: dict[str, Any] = {"ncols": 1 + (len(entries) > MOST_ROWS)}
    if axes.figure.figure.get_layout_engine() is None:
        place |= {"frameon": True, "edgecolor": "none"}
    elif axes.child_axes:
        place |= {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 3, "borderpad": 0, "borderaxespad": 0.2}
    else:
        place |= {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    small_legend(axes, entries, title=textwrap.fill(title, LONGEST_TITLE) or None, **place)
