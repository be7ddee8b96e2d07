"""Evolutionary cycling of timidity under a cannibalistic predator (Lehtinen and Geritz 2019)."""

from pathlib import Path

from matplotlib.figure import Figure

import traitleap as tl

GREEN = "#009E73"


def main(folder: Path = Path("runs")) -> None:
    run = tl.simulate("timidity", until=5e5, samples=4001, seed=1, output=folder / "cycling.nc", progress=True)
    without: dict[str, float | str] = {
        "alpha": 0,
        "beta": 6,
        "prey": 0.1,
        "predator": 0.1,
        "prey.btau": 0.32,
        "prey.btau.mutation_probability": "20 / size",
    }
    control = tl.simulate("timidity", without, until=1.4e5, seed=1, output=folder / "cycling-control.nc", progress=True)
    comparison, settled = (tl.compare(own, dynamics="canonical") for own in (run, control))
    report = comparison.to_dict()
    print(f"full evolutionary cycles in each replicate: {report['full_cycles']}")
    for kind, switch in report["switches"].items():
        found = switch["traits"]["prey.btau"]
        print(f"switch {kind.replace('_', ' ')} at btau = {found['mean']:.3f}, predicted {found['predicted']:.4f}")
    end = settled.to_dict()["trait_error"]["prey.btau"][-1]
    print(f"full cycles without cannibalism: {settled.to_dict()['full_cycles']}")
    print(f"it settles at btau = {end['mean']:.3f}, predicted {end['predicted']:.3f}")

    figure = Figure(figsize=(12, 6.5), layout="constrained")
    axes = figure.subplot_mosaic("aac;bbd")
    for letter, panel in axes.items():
        panel.spines[["top", "right"]].set_visible(False)
        panel.set_title(letter, loc="left", fontweight="bold")
    first = run.isel(replicate=0).sel(trait="prey.btau", population="prey")
    axes["a"].plot(run.time, comparison.theory.traits[:, 0], color="black", linewidth=0.8, label="canonical equation")
    axes["a"].plot(run.time, first.trait_mean, color=GREEN, label="individuals")
    axes["a"].set(title="timidity evolves in cycles", xlabel="time", ylabel="mean timidity btau", ylim=(0.09, 0.33))
    axes["a"].legend(frameon=False, ncols=2, loc="upper right")
    axes["b"].semilogy(run.time, first.density, ".", color=GREEN, markersize=2)
    axes["b"].set(title="densities switch between a cycle and an equilibrium", xlabel="time", ylabel="prey density")

    branches = tl.bifurcate("timidity", over={"prey.btau": (0.1, 0.35)}).branches
    for _, branch in branches.isel(step=branches["min"].min("population").values > 0).groupby("branch"):
        for edge in (branch["min"][:, 0], branch["max"][:, 0]):
            axes["c"].semilogy(branch["at"], edge, "--", color="black", linewidth=0.7)
            axes["c"].semilogy(branch["at"], edge.where(branch.stable), color="black")
    axes["c"].plot(run.trait_mean[..., 0], run.density[..., 0], ".", color=GREEN, markersize=1.5, zorder=1)
    axes["c"].set(title="attractors (solid), and the samples", xlabel="mean timidity btau", ylabel="prey density")

    axes["d"].plot(control.time, control.trait_mean[..., 0].T, color=GREEN)
    axes["d"].plot(control.time, settled.theory.traits[:, 0], color="black", linewidth=0.8)
    axes["d"].set(title="without cannibalism it settles", xlabel="time", ylabel="mean timidity btau")
    axes["d"].ticklabel_format(axis="x", scilimits=(0, 4), useMathText=True)
    figure.savefig(folder / "cycling.png", dpi=150)
    print(f"wrote {folder / 'cycling.png'}, and the runs beside it")


if __name__ == "__main__":
    main()
