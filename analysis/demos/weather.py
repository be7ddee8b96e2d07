"""Long bad spells kill where short ones do not, evolution lessens the risk, and cells learn to hedge their bets."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import binomtest

import traitleap as tl

SPELLS = (0.25, 0.5, 1, 2, 4, 8)
REPLICATES = 200
SWITCHING = "cell.q"
BLUE, ORANGE, GREEN = "#0072B2", "#D55E00", "#009E73"


def draw_risk(axes: Axes) -> None:
    """One seed gives both kinds of plant the same droughts."""
    fixed: dict[str, float] = {"plant.tolerance.mutation_probability": 0}
    for label, changes, shade in (("without evolution", fixed, ORANGE), ("with evolution", {}, BLUE)):
        rows = []
        for spell in SPELLS:
            run = tl.simulate(
                "bad-spells", changes | {"spell": spell}, method="exact", replicates=REPLICATES, samples=2, seed=1
            )
            extinct = binomtest(int(run.extinction_time.count()), REPLICATES)
            rows.append([extinct.statistic, *extinct.proportion_ci()])
        risk, low, high = np.transpose(rows)
        print(
            f"extinct {label}: {', '.join(f'{x:.0%} for spells of {t:g}' for t, x in zip(SPELLS, risk, strict=True))}"
        )
        axes.errorbar(SPELLS, risk, [risk - low, high - risk], marker="o", color=shade, capsize=3, label=label)
    axes.set(
        xscale="log", xticks=SPELLS, xticklabels=SPELLS, ylim=(-0.02, 1), title="droughts take a quarter of the time"
    )
    axes.set(xlabel="mean length of a drought", ylabel="chance of extinction by t = 100, with 95% interval")
    axes.minorticks_off()
    axes.legend(frameon=False, loc="upper left")


def draw_hedging(axes: Axes, folder: Path) -> None:
    prediction = tl.predict("bet-hedging")
    print(prediction)
    run = tl.simulate(
        "bet-hedging", method="exact", until=2500, replicates=4, seed=1, output=folder / "weather.nc", progress=True
    )
    simulated = run.trait_mean.sel(trait=SWITCHING)
    late = float(simulated.where(run.time > 0.8 * run.time[-1]).mean())
    print(f"among individuals, over the last fifth: {SWITCHING} = {late:.3f}")
    axes.plot(run.time, simulated.T, color=GREEN, linewidth=0.9, alpha=0.8)[0].set_label(
        "individuals, in four weathers"
    )
    path = prediction.to_dataset()
    predicted = np.interp(run.time, path.time, path.traits.sel(trait=SWITCHING))
    axes.plot(run.time, predicted, color="black", linewidth=1.4, label="canonical equation, from long-run growth rates")
    axes.axhline(0, color="grey", linestyle="--", linewidth=1, label="the best rate if the weather were its average")
    axes.set(title="bet hedging evolves", xlabel="time", ylabel=f"rate of switching between forms, {SWITCHING}")
    axes.set_xlim(run.time[[0, -1]])
    axes.legend(frameon=False, loc="upper right")


def main(folder: Path = Path("runs")) -> None:
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    risk, hedging = figure.subplots(1, 2, width_ratios=(1, 1.3))
    draw_risk(risk)
    draw_hedging(hedging, folder)
    for panel in (risk, hedging):
        panel.spines[["top", "right"]].set_visible(False)
    figure.savefig(folder / "weather.png", dpi=150)
    print(f"wrote {folder / 'weather.png'}, and the run of the cells beside it")


if __name__ == "__main__":
    main()
