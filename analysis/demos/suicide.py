"""Evolutionary suicide among simulated individuals, by the four routes of Vitale and Kisdi (2018)."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import traitleap as tl

SIZES = [1e2, 1e3, 1e4, 1e5, 1e6]


def routes() -> dict[str, tl.Model]:
    """Each route's model. They start near their end, with mutants so frequent that it comes soon."""

    def two_prey(changes: dict[str, float], size: float, until: float, arrivals: float = 0) -> tl.Model:
        tables = tl.load("two-prey").with_changes(changes).to_dict()
        if arrivals:
            tables["events"]["arrival"] = {"effect": "-> new alternative", "rate": arrivals}
        return tl.Model(**tables | {"run": {"size": size, "until": until}})

    hopf = {"alpha1": 0.52, "prey.c": 7.4, "prey": 1.66, "alternative": 0.62, "predator": 0.731}
    cycles = {"alpha1": 0, "delta1": 0.1, "h1": 0.7, "c2": 2.13, "h2": 0.5, "alpha2": 0.7, "q": 0.6}
    cycles |= {"prey.c": 2.3, "prey.c.mutation_sd": 0.03, "prey": 3.5, "alternative": 9.83, "predator": 1.19}
    indirect = {
        "alpha1": 0.58,
        "prey.c": 12.3,
        "prey.c.mutation_sd": 0.15,
        "prey": 1.85,
        "alternative": 0,
        "predator": 0.776,
    }
    return {
        "fold": tl.load("fixed-predator").with_changes({"prey.c": 2.2, "prey": 1.4}),
        "subcritical Hopf point": two_prey(hopf, 1e8, 6e4),
        "fold of cycles": two_prey(cycles, 1e9, 7e4),
        "indirect, after an invasion": two_prey(indirect, 1e8, 6e4, arrivals=1e-9),
    }


def short(folder: Path = Path("runs")) -> None:
    """The first route alone, as it is bundled."""
    run = tl.simulate("fixed-predator", seed=1, output=folder / "demo.nc", progress=True)
    tl.plot_run(run, folder / "demo.png")
    fold = tl.predict(run).final_traits["prey.c"]
    traits, times = run.trait_at_collapse.values[:, 0], run.extinction_time.values[:, 0]
    print(f"The prey evolve less foraging effort c. In theory they collapse at a fold, at c = {fold:.3f}.")
    for replicate, (c, time) in enumerate(zip(traits, times, strict=True)):
        print(
            f"  replicate {replicate}: "
            + ("alive" if np.isnan(time) else f"extinct at t = {time:,.0f}, with c = {c:.3f}")
        )
    print(f"wrote {folder / 'demo.nc'} and {folder / 'demo.png'}")


def main(folder: Path = Path("runs")) -> None:
    figure = Figure(figsize=(12, 7), layout="constrained")
    axes = figure.subplots(2, 3).ravel()
    for letter, panel in zip("abcdef", axes, strict=True):
        panel.spines[["top", "right"]].set_visible(False)
        panel.set_title(letter, loc="left", fontweight="bold")

    for panel, (route, model) in zip(axes, routes().items(), strict=False):
        output = folder / f"suicide-{route.split(',')[0].replace(' ', '-')}.nc"
        run = tl.simulate(model, replicates=2, samples=1001, seed=1, output=output, progress=True)
        path = tl.predict(model).to_dataset().sel(trait="prey.c", population="prey")
        end, collapses = float(path.traits[-1]), run.trait_at_collapse.values[:, 0]
        print(f"{route}: collapse at c = {collapses.round(3)}, predicted {end:.3f}")
        panel.plot(run.trait_mean[..., 0].T, run.density[..., 0].T, ".", color="#009E73", markersize=3, alpha=0.6)
        panel.plot(
            collapses, 0 * collapses, "x", color="#009E73", clip_on=False, label="individuals, and their collapse"
        )
        panel.plot(path.traits, path["max"], color="black", linewidth=1, label="predicted attractor")
        panel.plot(path.traits, path["min"], color="black", linewidth=1)
        if "indirect" in route:
            alternative = run.density.sel(population="alternative").T
            panel.plot(run.trait_mean[..., 0].T, alternative.where(alternative < 1), ".", color="#D55E00", markersize=2)
            panel.text(0.25, 0.12, "alternative prey", color="#D55E00", transform=panel.transAxes)
        panel.set(title=route, xlabel="foraging effort c", ylabel="prey density", ylim=(0, None))
    axes[0].legend(frameon=False, loc="lower right")

    model = routes()["fold"]
    fold = tl.predict(model).final_traits["prey.c"]
    sweep = tl.simulate(
        "fixed-predator",
        sweep={"size": SIZES},
        until=2e6,
        replicates=2,
        seed=1,
        output=folder / "suicide-sizes.nc",
        progress=True,
    )
    collapses = sweep.trait_at_collapse.sel(trait="prey.c").transpose("size", "replicate")
    axes[4].semilogx(SIZES, collapses, "o", color="#009E73", alpha=0.7)
    axes[4].axhline(fold, color="black", linewidth=1)
    axes[4].set(title="noise ends small populations early", xlabel="size", ylabel="c at collapse (line: the fold)")
    print(
        "mean c at collapse by size:",
        dict(zip(SIZES, collapses.mean("replicate").values.round(3).tolist(), strict=True)),
    )

    evolving = tl.open_run(folder / "suicide-fold.nc")
    control = tl.simulate(
        evolving, {"prey.c.mutation_probability": 0}, until=2.5e5, output=folder / "suicide-control.nc"
    )
    for run, colour, label in ((control, "#0072B2", "without mutation"), (evolving, "#009E73", "with mutation")):
        axes[5].plot(run.time, run.density[..., 0].T, color=colour, linewidth=0.8)[0].set_label(label)
    axes[5].set(title="the control survives", xlabel="time", ylabel="prey density", xlim=(0, 2.5e5), ylim=(0, None))
    axes[5].ticklabel_format(axis="x", scilimits=(0, 4), useMathText=True)
    axes[5].legend(frameon=False, loc="lower right")
    figure.savefig(folder / "suicide.png", dpi=150)
    print(f"wrote {folder / 'suicide.png'}, and the runs beside it")


if __name__ == "__main__":
    main()
