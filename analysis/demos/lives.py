"""Age at maturity, the sex ratio, and hosts with their pathogen, each beside its prediction."""

from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

import traitleap as tl

BLUE, ORANGE = "#0072B2", "#D55E00"
REPLICATES = 2


def simulated(name: str, folder: Path) -> xr.Dataset:
    return tl.simulate(name, method="exact", replicates=REPLICATES, seed=1, output=folder / f"{name}.nc", progress=True)


def draw(axes: Any, run: xr.Dataset, prediction: Any, trait: str, colour: str, label: str = "individuals") -> None:
    axes.plot(run.time, run.trait_mean.sel(trait=trait).T, color=colour, linewidth=0.9, alpha=0.6)[0].set_label(label)
    path = prediction.to_dataset()
    axes.plot(path.time, path.traits.sel(trait=trait), color="black", linewidth=1.2)
    axes.axhline(prediction.final_traits[trait], color="black", linewidth=0.7, linestyle=":")
    axes.set(xlabel="time", xlim=run.time[[0, -1]])


def main(folder: Path = Path("runs")) -> None:
    figure = Figure(figsize=(13, 4.2), layout="constrained")
    maturity, sexes, disease = figure.subplots(1, 3)

    print(prediction := tl.predict("maturation"))
    draw(maturity, simulated("maturation", folder), prediction, "fish.maturity", BLUE)
    maturity.set(title="fish mature at twice their mean lifetime", ylabel="mean age at maturity")

    print(prediction := tl.predict("sex-ratio"))
    draw(sexes, simulated("sex-ratio", folder), prediction, "bird.sons", BLUE)
    sexes.set(title="mothers come to have as many sons as daughters", ylabel="mean share of sons")

    print(prediction := tl.predict("host-pathogen"))
    run = simulated("host-pathogen", folder)
    draw(disease, run, prediction, "host.resistance", BLUE, "resistance")
    draw(disease, run, prediction, "host.virulence", ORANGE, "virulence")
    disease.set(title="hosts and their pathogen evolve together", ylabel="mean trait")

    for panel in (maturity, sexes, disease):
        panel.plot([], [], color="black", linewidth=1.2, label="prediction")
        panel.legend(frameon=False, loc="lower right")
        panel.spines[["top", "right"]].set_visible(False)
    figure.savefig(folder / "lives.png", dpi=150)
    print(f"wrote {folder / 'lives.png'}, and the runs beside it")


if __name__ == "__main__":
    main()
