"""When, along a path, a comparison in the condition of an intervention changes sides."""

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.equations.graph import STEPS
from deterministic.equations.system import System
from deterministic.errors import Undecided

EQUAL = 1e-12  # relative: two sides that differ by less are equal, as they are meant to be after `set`
LOOKS = 4  # within each step
NARROWINGS, LOOKS_IN_A_NARROWING = 7, 20  # so a change is found to within 1e-9 of a step
AT_REST = 1e-7  # the relative gap between two sides, within which a path may only seem to cross


class Conditions:
    """Those of the model's interventions, in this system."""

    def __init__(self, system: System) -> None:
        self.system, g = system, system.graph
        waiting = [(x.name, system.flows.value(x.when)) for x in system.model.recurring if x.when is not None]
        owners = {node: name for name, test in waiting for node in g.needed([test]) if g.nodes[node][0] in STEPS}
        of_state = set(g.reading(owners, range(1, 1 + system.dimension)))
        lenient = dict[int, int]()
        for node in sorted(owners):
            op, sides = g.nodes[node]
            if op == "eq" and node in of_state and g.zero not in sides:
                raise Undecided(
                    f"{owners[node]} waits for an exact density, which a path passes in no time; use < or >"
                )
            lenient[node] = self._lenient(op, [g.substitute(side, lenient) for side in sides])
        self.nodes = [g.substitute(test, lenient) for _, test in waiting]
        self._tests, self._steps = g.program(self.nodes), g.program(list(lenient.values()))
        watched = [node for node in sorted(of_state & owners.keys()) if g.nodes[node][0] in ("lt", "le")]
        self._sides = g.program([side for node in watched for side in g.nodes[node][1]])
        self._owners = [owners[node] for node in watched]

    def _lenient(self, op: str, sides: list[int]) -> int:
        g = self.system.graph
        if op == "floor":
            return g(op, *sides)
        gap = g("sub", *sides)
        slack = g("mul", g.number(EQUAL), g("min", *(g("magnitude", side) for side in sides)))
        return g("lt", gap, g("neg", slack)) if op == "lt" else g("le", g("abs", gap) if op == "eq" else gap, slack)

    def holding(self, time: float, state: Array, inputs: Array) -> list[bool]:
        return [bool(x) for x in self.system.values(self._tests, state[None], inputs, np.array([time]))[0]]

    def first_change(self, path: Array, inputs: Array, tolerance: float) -> tuple[float, Array] | None:
        """The time and the state just after it."""
        if len(path) < 2 or not len(self._steps.outputs):
            return None

        def states_at(times: Array) -> Array:
            return self.system.equations.states_at(path, inputs, times, tolerance)

        def first(times: Array) -> int:
            """The index of the first time at which a comparison differs from what it is at the start, or else 0."""
            values = self.system.values(self._steps, states_at(times), inputs, times)
            return int(np.argmax((np.abs(values - values[0]) > 0).any(axis=1)))

        times = np.interp(np.arange(LOOKS * (len(path) - 1) + 1) / LOOKS, np.arange(len(path)), path[:, 0])
        sides = self.system.values(self._sides, states_at(times), inputs, times)
        times = np.union1d(times, _turns(times, sides[:, ::2] - sides[:, 1::2]))
        if not (k := first(times)):
            return None
        self._check_crossing(path[np.searchsorted(path[:, 0], times[k]) - 1 :][:2], inputs)
        low, high, latest = times[k - 1], times[k], times[k]
        for _ in range(NARROWINGS):
            times = np.linspace(low, high, LOOKS_IN_A_NARROWING + 1)
            if k := first(times):
                low, high = times[k - 1 : k + 1]
        time = min(2 * high - low, latest)  # clear of the threshold, lest rounding take it back
        return float(time), states_at(np.array([time]))[0]

    def _check_crossing(self, step: Array, inputs: Array) -> None:
        sides = self.system.values(self._sides, step[:, 1:], inputs, step[:, 0])
        gaps, sizes = sides[:, ::2] - sides[:, 1::2], np.abs(sides[:, ::2])
        rests = (np.abs(gaps) < AT_REST * sizes).all(axis=0) & (gaps[0] != gaps[1])
        if rests.any() and (step[1, 0] - step[0, 0]) * self.system.mean_field.pace > 1e3 * AT_REST:
            name = self._owners[int(np.argmax(rests))]
            raise Undecided(f"the densities come to rest on the threshold of {name}, which chance alone would cross")


def _turns(times: Array, gaps: Array) -> Array:
    """Where a gap is nearest to zero between the times, by a parabola through three of them."""
    with np.errstate(all="ignore"):
        slopes, middles = np.diff(gaps, axis=0) / np.diff(times)[:, None], (times[1:] + times[:-1]) / 2
        rows, columns = np.nonzero(slopes[:-1] * slopes[1:] < 0)
        shares = slopes[rows, columns] / (slopes[rows, columns] - slopes[rows + 1, columns])
    turns = middles[rows] + shares * (middles[rows + 1] - middles[rows])
    return np.asarray(turns[np.isfinite(turns)])
