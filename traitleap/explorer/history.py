"""What the page remembers of a run: only as much as it shows."""

import math
from typing import Any

import numpy as np

from traitleap.explorer.jobs.paths import Path

SAMPLES = 500  # at most, in the time that is shown
AHEAD = 0.2  # of that time, which is left for the mean field's future
ROWS = 96  # in the picture of a trait's distribution


def spacing_for(span: float) -> float:
    """A round number."""
    power = math.floor(math.log10(span / SAMPLES))
    return next(x for digit in (1, 2, 5, 10) if (x := float(f"{digit}e{power}")) * SAMPLES >= span * (1 - 1e-9))


class History:
    def __init__(self, span: float) -> None:
        self.span, self.spacing = span, spacing_for(span)
        self.samples: dict[str, Any] = {}
        self.last_traits: Any = np.nan  # the means; after an extinction, those of the last who lived
        self._paths: list[Path] = []  # each takes over from the one before
        self.preview: Path | None = None  # for a slider that has not been let go

    @property
    def time(self) -> float:
        """Of the last sample."""
        return float(self.samples["time"][-1]) if self.samples else 0.0

    @property
    def window(self) -> tuple[float, float]:
        start = max(self.time - (1 - AHEAD) * self.span, 0.0)
        return start, start + self.span

    def add(self, new: dict[str, Any]) -> None:
        """A sample that is taken again replaces the earlier one."""
        if not len(new.get("time", ())):
            return
        for means in new["trait_mean"]:
            self.last_traits = np.where(np.isnan(means), self.last_traits, means)
        if self.samples:
            kept = self.samples["time"] < new["time"][0]
            new = {name: np.concatenate([self.samples[name][kept], values]) for name, values in new.items()}
        self.samples = new
        shown = new["time"] >= self.window[0] - self.spacing
        self.samples = {name: values[shown] for name, values in new.items()}

    def add_path(self, path: Path) -> None:
        earlier = (_before(x, path) for x in self._paths)
        self._paths = [x for x in earlier if len(x.time) and x.time[-1] >= self.window[0]] + [path]
        self.preview = None

    @property
    def latest_path(self) -> Path | None:
        return self.preview or (self._paths[-1] if self._paths else None)

    @property
    def mean_field(self) -> Path | None:
        """All the pieces, with a row of NaN after each."""
        paths = [*(_before(x, self.preview) for x in self._paths), self.preview] if self.preview else self._paths
        if not paths:
            return None
        ended = ([np.concatenate([x, np.full((1, *x.shape[1:]), np.nan)]) for x in path] for path in paths)
        return Path(*map(np.concatenate, zip(*ended, strict=True)))

    def distribution(self, trait: int, low: float, high: float) -> Any:
        """By row from `low` to `high`, and by sample: the share of the species, relative to the fullest row."""
        least, greatest = (self.samples[name][:, trait, None] for name in ("trait_min", "trait_max"))
        shares = np.nan_to_num(self.samples["trait_distribution"][:, trait])
        bins, edges = shares.shape[1], np.linspace(low, high, ROWS + 1)
        widths = np.where(greatest > least, greatest - least, 1e-9 * (high - low)) / bins
        places = np.nan_to_num(np.clip((edges - least) / widths, 0, bins))
        whole = np.minimum(places.astype(int), bins - 1)
        below = np.take_along_axis(np.cumsum(shares, axis=1) - shares, whole, 1)
        rows = np.maximum(np.diff(below + (places - whole) * np.take_along_axis(shares, whole, 1)), 0)
        return (rows / np.maximum(rows.max(axis=1, keepdims=True), 1e-30)).T


def _before(path: Path, later: Path) -> Path:
    return Path(*(values[path.time < later.time[0]] for values in path))
