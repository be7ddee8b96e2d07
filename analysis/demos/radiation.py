"""One consumer radiates into a coalition of three, in theory and among individuals."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import traitleap as tl

TRAIT = "consumer.x"
GREEN = "#009E73"


def main(folder: Path = Path("runs")) -> None:
    prediction = tl.predict("niches", morphs=6)
    print(prediction)
    run = tl.simulate("niches", samples=401, seed=1, record="all,morphs", output=folder / "radiation.nc", progress=True)
    print(tl.summarise(run))

    figure = Figure(figsize=(11, 4.6), layout="constrained")
    tree, landscape = figure.subplots(1, 2, sharey=True, width_ratios=(2.2, 1))
    own, path = run.isel(replicate=0).sel(trait=TRAIT), prediction.to_dataset()
    steps = (own.bin + 0.5) / own.sizes["bin"]
    places = (own.trait_min + steps * (own.trait_max - own.trait_min)).transpose("time", "bin")
    shares = own.trait_distribution.values.ravel()
    times = np.repeat(own.time.values, own.sizes["bin"])
    shades = np.minimum(1, 6 * shares)
    tree.scatter(times, places.values.ravel(), s=7, marker="s", color=GREEN, alpha=shades, linewidths=0)
    tree.scatter([], [], s=20, marker="s", color=GREEN, label="individuals")
    lines = tree.plot(path.time, path.morph_traits.sel(trait=TRAIT), color="black", linewidth=1.2)
    lines[0].set_label("canonical equation, without the waits at branching points")
    tree.set(title="a consumer branches twice", xlabel="time", ylabel=TRAIT, xlim=run.time[[0, -1]], ylim=(-0.7, 0.8))
    tree.legend(frameon=False, ncols=2, loc="upper left")

    mutants, fitness = np.linspace(-0.6, 0.6, 401), tl.fitness("niches", residents=prediction)
    landscape.axvline(0, color="grey", linewidth=0.7)
    landscape.plot(fitness(mutants), mutants, color="black", linewidth=1.2)
    coalition = [morph["traits"][TRAIT] for morph in prediction.morphs]
    landscape.plot(fitness(coalition), coalition, "o", color="black", label="predicted types")
    simulated = own.morph_traits.isel(time=-1).dropna("morph").values
    landscape.plot(fitness(simulated), simulated, "x", color=GREEN, markersize=9, mew=2, label="simulated types")
    landscape.set(title="no mutant can invade the coalition", xlabel="invasion fitness", xlim=(-0.004, 0.0004))
    landscape.legend(frameon=False, loc="center left")
    for panel in (tree, landscape):
        panel.spines[["top", "right"]].set_visible(False)
    figure.savefig(folder / "radiation.png", dpi=150)
    print(f"wrote {folder / 'radiation.png'}, and the run beside it")


if __name__ == "__main__":
    main()
