"""The figure of extinction basins."""

from collections.abc import Sequence

from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from ibm.files import FilePath
from ibm.language import from_toml

from ..basins import Basin
from .canvas import colour, finished, legend_below, panels

WHOLE = ", whole distribution"
SHADES = LinearSegmentedColormap.from_list("lost", ["white", "#707070"])


def plot_basin(basins: Basin | Sequence[Basin], output: FilePath | None = None) -> Figure:
    """Draw each basin's simulated probability, or else its extinction set, under all their boundaries.

    Args:
        basins: What `basin` gave, or a list of such results for a panel each. Beside others, one of the whole
            distribution without simulations only adds its boundary.
        output: A .png, .pdf, .svg, .eps or .jpg file to save the figure in.

    Returns:
        A matplotlib `Figure`.

    Example:
        >>> found = tl.basin("allee", over={"prey.v": (0.1, 0.9, 3), "prey": (0.1, 8, 3)})
        >>> figure = tl.plot_basin(found, "allee.png")
    """
    maps = [basin.to_dataset() for basin in ([basins] if isinstance(basins, Basin) else basins)]
    shown = [data for data in maps if data.attrs.get("dynamics") != "distribution" or "probability" in data] or maps
    figure, axes = panels(1, len(shown), 7.5 if len(shown) == 1 else 5.5, 5)
    boundaries, titles = {}, list[str]()
    for data in [*shown, *(data for data in maps if not any(data is own for own in shown))]:
        has_panel = len(titles) < len(shown)
        traits = from_toml(data.attrs["model"]).traits
        variances = ", ".join(f"{trait.variance:g}" for trait in traits if trait.variance)
        words = (
            f"with variance {variances}"
            if variances
            else "with mutation"
            if "dynamics" in data.attrs
            else "without evolution"
        )
        words += WHOLE * (data.attrs.get("dynamics") == "distribution")
        for key, suffix in (("without evolution", "_without_evolution"), (words, ""))[not has_panel :]:
            boundaries[f"theory {key}: area {data.attrs[f'extinction_area{suffix}']:.2f}"] = data[
                f"boundary{suffix}"
            ].values
        titles.append(
            f"individuals {words.removesuffix(WHOLE)}: area {data.attrs['simulated_area']:.2f}"
            if "probability" in data
            else words
        )
    for panel, data, title in zip(axes.flat, shown, titles, strict=False):
        x, y = data.attrs["over"]
        panel.set_facecolor("#fde0c5")  # shows where the fate is undecided
        shade = data.get("probability", data.extinct).transpose(y, x)
        mesh = panel.pcolormesh(data[x], data[y], shade, cmap=SHADES, vmin=0, vmax=1, rasterized=True)
        for k, (label, segments) in enumerate(boundaries.items()):
            panel.add_collection(LineCollection(list(segments), colors=colour(k), linewidths=2, label=label))
        panel.set(
            title=title,
            xlabel=f"starting {x}",
            ylabel=f"starting {y}",
            xlim=data[x].values[[0, -1]],
            ylim=data[y].values[[0, -1]],
        )
    simulated = "probability" in data
    label = f"share of simulations lost by t = {data.attrs['until']:g}" if simulated else "1 where it dies out"
    figure.colorbar(mesh, label=label, ticks=None if simulated else [0, 1])
    legend_below(figure, columns=2)
    figure.suptitle(f"{data.attrs['model_name']}: starts from which {data.attrs['species']} dies out", parse_math=False)
    return finished(figure, output)
