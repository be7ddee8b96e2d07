"""Age at maturity, the sex ratio, and hosts with their pathogen, each beside its prediction."""

from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

import traitleap as tl

BLUE, ORANGE = "#0072B2", "#D55E00"
REPLICATES = 2


def simulated(model: tl.Model, until: float, folder: Path) -> xr.Dataset:
    output = folder / f"{model.name}.nc"
    return tl.simulate(model, until=until, method="exact", replicates=REPLICATES, seed=1, output=output, progress=True)


def draw(axes: Any, means: xr.DataArray, prediction: Any, colour: str, label: str = "individuals") -> None:
    axes.plot(means.time, means.T, color=colour, linewidth=0.9, alpha=0.7)[0].set_label(label)
    path = prediction.to_dataset().traits.sel(trait=means.trait)
    end = max(path.time[-1], means.time[-1])  # a prediction ends when the traits are at rest
    axes.plot([*path.time, end], [*path, path[-1]], color="black", linewidth=1.2)
    axes.set(xlabel="time", xlim=means.time[[0, -1]])


def main(folder: Path = Path("runs")) -> None:
    figure = Figure(figsize=(13, 4.2), layout="constrained")
    maturity, sexes, disease = figure.subplots(1, 3)

    # The canonical equation needs mutants to be rare, so these two are smaller than as bundled, and run for longer.
    fish = tl.load("maturation").with_changes({"fish.maturity.mutation_sd": 0.2, "size": 200})
    print(prediction := tl.predict(fish))
    draw(maturity, simulated(fish, 4e4, folder).trait_mean.sel(trait="fish.maturity"), prediction, BLUE)
    maturity.set(title="fish mature at twice their mean lifetime", ylabel="mean age at maturity")

    birds = tl.load("sex-ratio")
    print(prediction := tl.predict(birds))
    draw(sexes, simulated(birds, 1000, folder).trait_mean.sel(trait="bird.sons"), prediction, BLUE)
    sexes.set(title="sons become as common as daughters", ylabel="mean share of sons")

    hosts = tl.load("host-pathogen").with_changes({"size": 1000})
    print(prediction := tl.predict(hosts))
    infected = simulated(hosts, 3e4, folder).population_trait_mean.sel(population="host.infected")
    draw(disease, infected.sel(trait="host.resistance"), prediction, BLUE, "resistance")
    draw(disease, infected.sel(trait="host.virulence"), prediction, ORANGE, "virulence")
    disease.set(title="hosts and their pathogen evolve together", ylabel="mean trait of infected hosts")

    for panel in (maturity, sexes, disease):
        panel.plot([], [], color="black", linewidth=1.2, label="prediction")
        panel.legend(frameon=False, loc="lower right", ncols=3, columnspacing=1, handlelength=1.2)
        panel.locator_params("x", nbins=5)
        panel.spines[["top", "right"]].set_visible(False)
    figure.savefig(folder / "lives.png", dpi=150)
    print(f"wrote {folder / 'lives.png'}, and the runs beside it")


if __name__ == "__main__":
    main()
