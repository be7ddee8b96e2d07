"""Points on a branch of equilibria or cycles."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.ecology.limit_sets import Regime, correct
from deterministic.ecology.regime_equations import Line, unknowns

CROSSING = 1e-4  # in log densities and in p: branches closer than this are taken to cross


@dataclass(eq=False)
class Point:
    """A regime on a branch. A special one has a `kind`.

    The last point of a branch is `limit` (of p), `vanishes` (a group does), `shrinks` (a cycle does, to
    an equilibrium), `halves` (its period does), `border_collision` (it meets a switch), `homoclinic`, `closed`,
    `inflow` (an empty population begins to be entered), `unbounded` or `stalled`.
    """

    regime: Regime
    w: Array
    tangent: Array
    kind: str | None = None
    subject: Any = None
    tests: dict[tuple[str, Any], float] = field(default_factory=dict)
    # A determinant whose sign flips only where two branches cross, or where a step has jumped between them.
    orientation: float = 0.0
    log_determinant: float = 0.0

    @property
    def p(self) -> float:
        return float(self.w[-1])

    @property
    def swelling(self) -> float:
        """Positive where a cycle grows along the branch."""
        nodes = self.regime.nodes
        return float((nodes - nodes.mean(axis=0)).ravel() @ self.tangent[:-2])


def point_from(found: tuple[Regime, Array, Array], heading: Array) -> Point:
    regime, w, jacobian = found
    tangent = np.linalg.svd(jacobian)[2][-1] if len(jacobian) else np.ones(1)
    tangent = tangent if tangent @ heading >= 0 else -tangent
    sign, size = np.linalg.slogdet(np.vstack([jacobian, tangent]))
    return Point(regime, w, tangent, orientation=sign, log_determinant=size)


def first_point(line: Line, regime: Regime, p: float, sign: float) -> Point | None:
    """The start of a branch through `regime`, heading towards higher or lower p."""
    guess = unknowns(regime.nodes, regime.period, p)
    found = correct(line, guess)
    return found and point_from(found, sign * np.eye(len(guess))[-1])


def on_chord(line: Line, here: Point, there: Point, p: float) -> Regime | None:
    """The regime at `p`, between two neighbours on a branch."""
    chord = there.w - here.w
    share = (p - here.p) / chord[-1] if chord[-1] else 0.0
    guess = here.w + share * chord
    guess[-1] = p
    found = correct(line, guess, iterations=25)
    return found[0] if found and np.linalg.norm(found[1] - guess) <= np.linalg.norm(chord) + 1e-6 else None
