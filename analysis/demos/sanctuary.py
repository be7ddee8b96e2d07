"""Can one patch save a species? Sanctuaries and shielding, in three networks of three patches."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import traitleap as tl

NETWORKS = ("cyclic", "endpoint", "midpoint")
Changes = dict[str, float | str]

# The first two are approximate fits to a study of optimal foraging in a landscape of patches.
OVERHUNTED: Changes = {"a": 1.767, "mu": 1, "gamma_x": 0.08942, "gamma_z": 0.0021207, "h_x": 0.002068, "h_z": 0.0002345}
OVERHUNTED |= {"r_x": 30.57, "r_z": 49.37, "k_x": 200, "k_z": 900, "y_leave": 0}
OVERHUNTED |= {"prey": 20, "predator": 20.94, "alternative": 300}
STARVING: Changes = {"a": 0.03533, "mu": 1.798, "gamma_x": 0.3922, "gamma_z": 0.03005, "h_x": 1e-5, "h_z": 0.000363}
STARVING |= {"r_x": 24.38, "r_z": 2.501, "k_x": 50, "k_z": 900, "x_leave": 0, "y_mortality": 1.798}
STARVING |= {"prey": 50, "predator": 1, "alternative": 900}

# For each measure: who is to be saved, the landscape without it, the measure, and the size and time for the risk.
MEASURES: dict[str, tuple[str, Changes, Changes, dict[str, Any]]] = {
    "prey sanctuary": ("prey", OVERHUNTED, {"predator.patch1": 0}, {"size": 0.1, "until": 4}),
    "predator sanctuary": ("predator", STARVING, {"patch1.k_x": 200}, {"size": 1, "until": 10}),
    "shielding": ("prey", {}, {"shield": 0.1}, {"size": 3, "until": 12}),
}
REPLICATES = 200


def main(folder: Path = Path("runs")) -> None:
    figure = Figure(figsize=(12, 7), layout="constrained")
    axes = figure.subplots(2, 3)
    for (top, bottom), (title, (species, without, measure, risk)) in zip(axes.T, MEASURES.items(), strict=True):
        print(f"{title}: {species} in patches 1 to 3, and its chance of extinction by t = {risk['until']}")
        most = 0.0
        for x, network in enumerate(NETWORKS):
            for shift, label, changes in ((-0.2, "without", without), (0.2, "with", without | measure)):
                model = tl.load(f"landscape-{network}").with_changes(changes)
                patches = [f"{species}.patch{k}" for k in (1, 2, 3)]
                lasting = tl.trajectory(model, until=1000, samples=2).density[-1].sel(population=patches)
                output = folder / f"sanctuary-{title.replace(' ', '-')}-{network}-{label}.nc"
                run = tl.simulate(model, **risk, replicates=REPLICATES, samples=21, seed=1, output=output)
                lost = tl.survival(run, species)
                print(f"  {network:<9}{label:<8}{np.round(lasting.values, 2)}  {lost.low:.3f} to {lost.high:.3f}")
                if label == "without":
                    most = max(most, float(lasting.max()))
                else:
                    for k, shade in enumerate(("#009E73", "#0072B2", "#56B4E9")):
                        bar = top.bar(
                            x + 0.25 * (k - 1), lasting[k], 0.25, color=shade, label=f"patch {k + 1}" * (not x)
                        )
                        top.bar_label(bar, fmt=lambda x: f"{round(x, 2):.3g}", fontsize="small")
                colour = "#009E73" if label == "with" else "#D55E00"
                bottom.vlines(x + shift / 2, lost.low, lost.high, color=colour)
                share = 1 - lost.censored / REPLICATES
                bottom.plot(x + shift / 2, share, "o", color=colour, clip_on=False, label=f"{label} it" * (not x))
        top.set(title=f"{title} (densities without it: {most:.2f})", ylabel=f"lasting density of {species}")
        bottom.set(ylabel=f"chance that {species} dies out by t = {risk['until']}", ylim=(0, 1))
        bottom.set_title(f"at size {risk['size']}, with 95% intervals", fontsize="medium", pad=10)
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
        panel.set(xticks=range(3), xticklabels=NETWORKS, xlim=(-0.5, 2.5))
    axes[0, 0].legend(frameon=False, ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.07))
    axes[1, 0].legend(frameon=False, loc="center right")
    figure.suptitle("A measure in one patch: the mean field (above), and finite populations (below)")
    figure.savefig(folder / "sanctuary.png", dpi=150)
    print(f"wrote {folder / 'sanctuary.png'}, and the runs beside it")


if __name__ == "__main__":
    main()
