"""Evolution shrinks the set of starts from which a population with an Allee effect dies out."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

import traitleap as tl

# A doomed population fades only like 1 / t, so one far below the Allee threshold of 0.53 counts as lost.
SIMULATIONS: dict[str, Any] = {"size": 50, "until": 15, "threshold": 0.25, "replicates": 8, "seed": 1, "progress": True}
STARTS = ((0.13, 6), (0.87, 6), (0.3, 1.6))  # of the paths that are drawn: the trait and the density


def draw_starts(axes: Axes, basin: xr.Dataset, variance: float) -> Any:
    """Returns the shading."""
    mesh = axes.pcolormesh(
        basin["prey.v"], basin.prey, basin.probability.T, cmap="Greys", vmin=0, vmax=2.5, rasterized=True
    )
    for trait, density in STARTS:
        path = tl.trajectory(
            "allee", {"prey.v.variance": variance, "prey.v": trait, "prey": density}, until=15, samples=601
        )
        x, y = path.traits.values[:, 0], path.density.values[:, 0]
        axes.plot(
            x,
            y,
            "o-",
            color="black",
            linewidth=0.8,
            markevery=[0],
            markersize=3,
            label="a path from its start, in theory",
        )
        half = np.searchsorted(lengths := np.hypot(np.diff(x), np.diff(y) / 10).cumsum(), 0.6 * lengths[-1])
        axes.annotate(
            "", (x[half + 1], y[half + 1]), (x[half], y[half]), arrowprops={"arrowstyle": "-|>", "color": "black"}
        )
    axes.text(0.5, 9, "survives", ha="center")
    axes.text(0.145, 0.2, "dies out")
    axes.set(xlabel="mean prey trait (growth is fastest at 0.5)", xlim=(0, 1), ylim=(0, 10))
    return mesh


def draw_boundary(axes: Axes, segments: Any, colour: str, label: str) -> None:
    axes.add_collection(LineCollection(list(segments), colors=colour, linewidths=1.8, capstyle="round", label=label))


@style.context("traitleap.journal")
def main(folder: Path = Path("runs")) -> None:
    basins = []
    for variance in (0, 0.01, 0.1):
        over = {"prey.v": (0, 1, 21), "prey": (0, 10, 17)}
        found = tl.basin("allee", {"prey.v.variance": variance}, over=over, **(SIMULATIONS if variance < 0.1 else {}))
        basins.append(found.to_dataset())
        tl.save(found, folder / f"allee-variance-{variance:g}.nc")
        areas = found.to_dict()
        simulated = f", among individuals {areas['simulated_area']:.2f}" if "simulated_area" in areas else ""
        print(f"variance {variance:g}: extinction area {areas['extinction_area']:.3f}{simulated}")
    # The model is symmetric about v = 0.5, so half of this costly map is enough.
    half = tl.basin("allee", over={"prey.v": (0, 0.5, 7), "prey": (0, 10, 9)}, dynamics="distribution").to_dataset()
    tl.save(half, folder / "allee-distribution.nc")
    print(f"variance 0.01, with the whole distribution: extinction area {2 * half.extinction_area:.3f}")

    figure = Figure(figsize=(7, 3.9))
    figure.suptitle("Evolution rescues prey from starts that an Allee effect would doom")
    axes = figure.subplots(1, 2, sharey=True)
    cases = {0: "(a) Without evolution", 0.01: "(b) With a heritable variance of 0.01"}
    for panel, basin, (variance, title) in zip(axes, basins, cases.items(), strict=False):
        mesh = draw_starts(panel, basin, variance)
        panel.set_title(f"{title}:\n{basin.simulated_area / basin.total_area:.0%} of the simulated starts die out")
        draw_boundary(panel, basin.boundary.values, "C0", "boundary in theory, following the mean trait")
    both = np.concatenate([half.boundary, half.boundary * np.array([-1, 1]) + [1, 0]])
    draw_boundary(axes[1], both, "C4", "boundary in theory, following the whole distribution")
    axes[0].set_ylabel("prey density")
    figure.colorbar(mesh, label=f"share of simulations lost by t = {SIMULATIONS['until']}").ax.set_ylim(0, 1)
    entries = {x.get_label(): x for x in axes[1].get_legend_handles_labels()[0]}
    figure.legend(handles=entries.values(), loc="outside lower center", ncols=2)
    for ending in ("png", "pdf"):
        figure.savefig(folder / f"allee.{ending}")
    print(f"wrote {folder / 'allee.png'}, a PDF of it, and the maps beside it")


if __name__ == "__main__":
    main()
