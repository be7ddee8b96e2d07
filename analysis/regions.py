"""The area and outline of a region of the unit square, known only by asking about points."""

import functools
import itertools
from collections.abc import Callable

import numpy as np

Spot = tuple[float, float]
BISECTIONS = 5
PROBES = 10  # places on an outline at which it is held against a better answer


class Region:
    """Marching squares, with each crossing found by bisection. `inside` gives 1, 0, or NaN for unknown."""

    def __init__(self, inside: Callable[[Spot], float], xs: int, ys: int) -> None:
        """Spots are in grid steps, so that halving them is exact and each is asked about once."""
        self._inside = functools.cache(lambda spot: inside((spot[0] / (xs - 1), spot[1] / (ys - 1))))
        self.grid = np.array([[self._inside((i, j)) for j in range(ys)] for i in range(xs)])
        self._outline: list[tuple[Spot, Spot]] = []
        cells = list(itertools.product(range(xs - 1), range(ys - 1)))
        coarse, fine = (np.sum([self._cell(x, y, 1, depth) for x, y in cells], axis=0) / len(cells) for depth in (0, 1))
        self.area, self.unknown = map(float, fine)
        self.outline = np.reshape(self._outline, (-1, 2, 2)) / [xs - 1, ys - 1]
        # What the last halving of the cells changed, and the strip that bisection leaves open.
        self.error = float(abs(fine[0] - coarse[0]) + len(self._outline) / (4 * len(cells)) / 2 ** (BISECTIONS + 2))

    def doubt(self, inside: Callable[[Spot], float]) -> float:
        """The area on which a better answer may differ, from a few places on the outline and a few apart from it."""
        spots = itertools.product(*(np.unique([0, n // 2, n - 1]).tolist() for n in self.grid.shape))
        rows, columns = self.grid.shape
        pairs = [(inside((i / (rows - 1), j / (columns - 1))), self.grid[i, j]) for i, j in spots]
        elsewhere = float(np.mean([abs(better - own) == 1 for better, own in pairs]))
        sides = self.outline[:, 1] - self.outline[:, 0]
        if not (lengths := np.hypot(*sides.T)).any():
            return elsewhere
        shifts = []
        for k in np.searchsorted(np.cumsum(lengths), (np.arange(PROBES) + 0.5) / PROBES * lengths.sum()):
            across, shift = sides[k, ::-1] * [1, -1] / lengths[k], 1 / (max(rows, columns) - 1) / 2 ** (BISECTIONS + 1)
            while shift < 1:
                (a, b), (c, d) = np.clip(self.outline[k, 0] + np.outer([shift, -shift], across), 0, 1).tolist()
                if abs(inside((a, b)) - inside((c, d))) == 1:
                    break
                shift *= 2
            shifts.append(shift)
        return min(elsewhere + float(np.mean(shifts) * lengths.sum()), 1.0)

    def _cell(self, x: float, y: float, side: float, depth: int) -> tuple[float, float]:
        """The area inside, and the area unknown."""
        corners = [(x, y), (x + side, y), (x + side, y + side), (x, y + side)]
        values = np.array([self._inside(corner) for corner in corners])
        if (values == values[0]).all():
            return values[0] * side**2, 0.0
        if np.isnan(values).all() or (np.isnan(values).any() and not depth):
            return np.nansum(values) / 4 * side**2, np.isnan(values).mean() * side**2
        if depth:
            halves = itertools.product((0, side / 2), repeat=2)
            inside, unknown = np.sum([self._cell(x + i, y + j, side / 2, depth - 1) for i, j in halves], axis=0)
            return inside, unknown
        polygon, crossings = [], []
        for k, (a, b) in enumerate(itertools.pairwise([*corners, corners[0]])):
            polygon += [a] * int(values[k])
            if values[k] != values[(k + 1) % 4]:
                crossings.append(self._crossing(a, b) if values[k] else self._crossing(b, a))
                polygon.append(crossings[-1])
        if side < 1:
            crossings = crossings if values[0] else [*crossings[1:], crossings[0]]
            self._outline += zip(crossings[::2], crossings[1::2], strict=True)
        px, py = np.array(polygon).T
        return abs(px @ np.roll(py, 1) - py @ np.roll(px, 1)) / 2, 0.0

    def _crossing(self, inner: Spot, outer: Spot) -> Spot:
        def middle() -> Spot:
            return (inner[0] + outer[0]) / 2, (inner[1] + outer[1]) / 2

        for _ in range(BISECTIONS):
            inner, outer = (middle(), outer) if self._inside(middle()) == 1 else (inner, middle())
        return middle()
