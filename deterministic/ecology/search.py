"""Finding equilibria and cycles without guesses from the user."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy.stats import qmc

from deterministic.compiled.programs import Array
from deterministic.ecology.continuation import Branch, point_from
from deterministic.ecology.hopf import critical_mode, small_cycle
from deterministic.ecology.limit_sets import Line, Regime, solve
from deterministic.ecology.long_run import settle
from deterministic.equations.groups import Group
from deterministic.equations.mean_field import MeanField
from deterministic.equations.system import System
from deterministic.errors import Undecided

SHOOTING_BUDGET = 15_000  # for unstable cycles: steps along branches, each times the square of the dimension
MOST_GROUPS = 6  # for which every subcommunity is searched


class Search:
    """The regimes of all subcommunities of `groups` at the named `values`, and what stayed open."""

    def __init__(self, mean_field: MeanField, values: Array, groups: Sequence[Group], effort: int = 2) -> None:
        """`effort` 0 finds equilibria only, and 1 also the cycles that a few starts lead to."""
        self.mean_field, self.values = mean_field, values
        self.regimes: list[Regime] = []
        self.notes: list[str] = []
        self._continua: list[System] = []
        self.reached: Regime | None = None  # from the model's start
        systems = [System.of(mean_field, subset) for subset in self._subsets(groups)]
        for system in systems:
            for state in _starts(system, 16 * 2 ** min(system.dimension, 3 if effort else 1)):
                for regime in equilibria_near(system, self._inputs(system), state):
                    self._add(regime)
            self._drop_continuum(system)
        if not effort:
            return
        self.reached = self._settle(*System.at_start(mean_field, values), "from the model's start")
        for system in (system for system in systems if system.dimension > 1):
            for state in _starts(system, 4 * effort):
                self._settle(system, state, self._inputs(system), "from some starts")
        foci = [regime for regime in self.regimes if regime.period is None and regime.spectrum.imag.any()]
        for focus in (focus for focus in foci if not focus.stable):
            kick = 0.05 * critical_mode(focus, focus.spectrum[np.argmax(focus.spectrum.real)])[1].real
            self._settle(focus.system, focus.nodes[0] + kick, focus.inputs, "from some starts")
        if effort > 1:
            self._seek_cycles_round(sorted(foci, key=lambda focus: -focus.system.dimension))
        self.regimes.sort(key=lambda r: (-len(r.system.groups), r.kind == "cycle", *-r.densities[2]))

    def _drop_continuum(self, system: System) -> None:
        neutral = [regime for regime in self.regimes if regime.system is system and _is_neutral(regime)]
        if sum(np.abs(regime.nodes - neutral[0].nodes).max() > 0.01 for regime in neutral) > 1:
            self._continua.append(system)
            self.regimes = [regime for regime in self.regimes if regime not in neutral]
            self._note("some equilibria are neutral, as in a continuous family, and are not listed")

    def _seek_cycles_round(self, foci: list[Regime]) -> None:
        budget = SHOOTING_BUDGET
        for focus in foci:
            for eigenvalue in focus.spectrum[focus.spectrum.imag > 0][:3]:
                for cycle in _cycles_round(focus, eigenvalue):
                    self._add(cycle)
                    if (budget := budget - focus.system.dimension**2) < 0:
                        self._note("unstable cycles were not sought round every focus, since the model is large")
                        return

    def _inputs(self, system: System) -> Array:
        return self.mean_field.inputs(system.groups, self.values)

    def _subsets(self, groups: Sequence[Group]) -> Iterable[tuple[Group, ...]]:
        sizes: Iterable[int] = range(len(groups) + 1)
        if len(groups) > MOST_GROUPS:
            sizes = (0, 1, len(groups) - 1, len(groups))
            self.notes.append("not every subcommunity was searched, since there are too many")
        subsets = (subset for size in sizes for subset in itertools.combinations(groups, size))
        field = self.mean_field
        return [subset for subset in subsets if field.closure(subset) == subset and field.can_hold_totals(subset)]

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _add(self, regime: Regime | None) -> Regime | None:
        if regime is None or _is_faded(regime) or (regime.system in self._continua and _is_neutral(regime)):
            return None
        if regime.period is not None and np.abs(regime.exponents).min() < 100 * regime.resolution:
            self._note("some cycles are neutral, as in a continuous family, and are not listed")
            return None
        for known in self.regimes:
            if known.matches(regime):
                return known
            if _same_densities(known, regime):
                if known.system.dimension <= regime.system.dimension:
                    return known
                self.regimes.remove(known)
                break
        self.regimes.append(regime)
        return regime

    def _settle(self, system: System, state: Array, inputs: Array, whence: str) -> Regime | None:
        try:
            patience = 10_000 if self.notes and whence == "from some starts" else 300_000
            return self._add(settle(system, state, inputs, patience).regime)
        except Undecided as reason:
            self._note(f"{whence}, {reason}")
            return None


def equilibria_near(system: System, inputs: Array, state: Array) -> Iterator[Regime]:
    """What Newton's method finds from `state`, also on each switch."""
    for own in (system, *system.held_on_switches):
        found = solve(own, inputs, state, iterations=30)
        if found and own is not system:
            found = solve(system, inputs, found.nodes, iterations=2)
        if found:
            yield found


def _same_densities(first: Regime, second: Regime) -> bool:
    """A group with empty populations upstream may be described with or without them."""
    species = [[group.species for group in regime.system.groups] for regime in (first, second)]
    alike = first.system is not second.system and species[0] == species[1] and first.kind == second.kind
    return alike and np.allclose(first.densities[1], second.densities[1], 1e-6, 1e-12 * first.densities.max())


def _is_neutral(regime: Regime) -> bool:
    """Of an equilibrium, to within the accuracy of Newton's method."""
    return regime.period is None and bool((np.abs(regime.spectrum) <= 1e5 * regime.resolution).any())


def _is_faded(regime: Regime) -> bool:
    """Whether Newton's method merely ran off towards a zero or infinite density."""
    if regime.period is not None:
        return False
    jacobian = regime.system.equations.linearise(regime.nodes[0], regime.inputs)[1]
    typical = np.log([regime.system.mean_field.typical_density(group) for group in regime.system.groups])
    far = np.abs(regime.nodes[0, regime.system.logs] - typical) > 20
    return bool((far & (np.abs(jacobian[:, regime.system.logs]).max(axis=0, initial=0) < 1e-12)).any())


def _starts(system: System, count: int) -> Iterator[Array]:
    """States spread evenly on a log scale round the model's starting densities, a few of them far off."""
    if not system.dimension:
        yield np.empty(0)
        return
    typical = np.log([system.mean_field.typical_density(group) for group in system.groups])
    for k, spread in enumerate(qmc.Halton(system.dimension, scramble=False).random(count + 1)[1:]):
        state = np.zeros(system.dimension)
        for first, group in zip(system.logs, system.groups, strict=True):
            weights = 0.5 + np.append(0.5, spread[first + 1 : first + len(group.populations)])
            state[first + 1 : first + len(weights)] = weights[1:] / weights.sum()
        state[system.logs] = typical + (spread[system.logs] - 0.65) * (30 if k % 5 == 4 else 8)
        yield state


def _cycles_round(focus: Regime, eigenvalue: complex) -> Iterator[Regime | None]:
    """Shift the focus's eigenvalues to make a Hopf point, and follow its cycles to where the shift is zero.

    This finds unstable and saddle cycles, to which no integration leads. Other steps give None.
    """
    system, inputs = focus.system, focus.inputs
    scale = abs(eigenvalue)
    line = Line(system.unfolded(focus.nodes[0]), np.append(inputs, 0), np.append(0 * inputs, scale))
    if (born := small_cycle(line, focus, -eigenvalue.real / scale, 2e-3, eigenvalue)) is None:
        return
    here = point_from(born[:3], born[3])
    branch = Branch(line, here, (-1.5, 1.5), lambda _, p: {("unshifted", None): p}, 0.1, stability=False)
    for there in itertools.islice(branch, 80):
        yield solve(system, inputs, there.regime.nodes, there.regime.period) if there.kind == "unshifted" else None
        if there.regime.amplitude > 12:
            return
