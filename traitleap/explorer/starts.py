"""From a point in the phase plane to a start."""

from typing import Any

import numpy as np

from traitleap.explorer.jobs.outlines import Outline
from traitleap.explorer.jobs.setups import Entry


def start_at(outline: Outline, densities: Any, place: dict[str, float]) -> tuple[dict[str, float], list[Entry]]:
    """The changes and interventions. A total is shared among its populations as it is now, or else equally."""
    densities, changes = np.nan_to_num(densities), {}
    for name, value in place.items():
        if own := list(outline.quantities[name].populations):
            shares = densities[own] if densities[own].any() else np.ones(len(own))
            densities[own] = max(value, 0) * shares / shares.sum()
        else:
            values = outline.ranges[name].values
            changes[name] = min(values, key=lambda x: abs(x - value)) if values else float(f"{value:.4g}")
    rounded = (float(f"{x:.6g}") for x in densities)
    return changes, [{"time": 0.0, "set": dict(zip(outline.populations, rounded, strict=True))}]
