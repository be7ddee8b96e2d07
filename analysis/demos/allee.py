"""Evolution shrinks the set of starts from which a population with an Allee effect dies out."""

from pathlib import Path
from typing import Any

import traitleap as tl

# A doomed population fades only like 1 / t, so one far below the Allee threshold of 0.53 counts as lost.
SIMULATIONS: dict[str, Any] = {"size": 50, "until": 15, "threshold": 0.25, "replicates": 8, "seed": 1, "progress": True}


def main(folder: Path = Path("runs")) -> None:
    basins = []
    for variance in (0, 0.01, 0.1):
        over = {"prey.v": (0, 1, 21), "prey": (0, 10, 17)}
        basins.append(
            tl.basin("allee", {"prey.v.variance": variance}, over=over, **(SIMULATIONS if variance < 0.1 else {}))
        )
        tl.save(basins[-1].to_dataset(), folder / f"allee-variance-{variance:g}.nc")
        areas = basins[-1].to_dict()
        simulated = f", among individuals {areas['simulated_area']:.2f}" if "simulated_area" in areas else ""
        print(f"variance {variance:g}: extinction area {areas['extinction_area']:.3f}{simulated}")
    whole = tl.basin("allee", over={"prey.v": (0, 1, 13), "prey": (0, 10, 9)}, dynamics="distribution")
    tl.save(whole.to_dataset(), folder / "allee-distribution.nc")
    print(f"variance 0.01, with the whole distribution: extinction area {whole.to_dict()['extinction_area']:.3f}")
    tl.plot_basin([*basins[:2], whole], folder / "allee.png")
    print(f"wrote {folder / 'allee.png'}, and the maps beside it")


if __name__ == "__main__":
    main()
