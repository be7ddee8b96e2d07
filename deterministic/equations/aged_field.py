"""What stands in for the vector field where age matters: equations in the log densities that hold at equilibria."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NoReturn

import numpy as np

from deterministic.ages.rules import Rules
from deterministic.ages.stability import AgeEquations
from deterministic.ages.stationary import Stationary, StationaryAges, Type
from deterministic.compiled.programs import Array, evaluate
from deterministic.equations.graph import Graph
from deterministic.equations.groups import Group
from deterministic.equations.variables import Variables
from deterministic.equations.vector_field import VectorField
from deterministic.errors import Undecided

NUDGE = 1e-5  # of a log density
NUDGE_ALONG = 1e-6  # of a direction of the inputs
ACCURACY, LONGEST_STEP = 1e-10, 2.0  # of Newton's method
KEPT_JACOBIAN = 1e-4  # a step so short that the next one can use the same derivatives
ROUNDING = 1e-13  # of the pace: an imbalance that is as good as none
RETREATS = 3  # from a step to where no ages go with the densities
PATIENCE, STUCK = 4, 0.9  # long steps that leave this much of the imbalance lead nowhere
LOST = 80.0  # a log density from a typical one
MODES_BY_AGE = 5  # eigenvalues that are kept, beyond one for each population


class AgedField(VectorField):
    """The graph's `slopes` only show what depends on what. `pulls` are those towards the conserved totals, by slot."""

    def __init__(
        self,
        variables: Variables,
        graph: Graph,
        slopes: list[int],
        pulls: list[int],
        bases: Sequence[Array] | None = None,
    ) -> None:
        super().__init__(graph, slopes, variables.input_count)
        self.variables, self.mean_field, self.pulls = variables, variables.mean_field, pulls
        species = [group.species for group in variables.groups]
        rules = self.rules(self.mean_field.start)
        self.ages = StationaryAges.first(rules, species) if bases is None else StationaryAges(bases)
        self._pulls = graph.program(pulls)
        self._fitted = lru_cache(maxsize=4)(self._fit)

    def rules(self, inputs: Array) -> Rules:
        return self.mean_field.ageing.rules(tuple(inputs[: len(self.mean_field.free)].tolist()))

    def type_of(self, group: Group, traits: Array) -> Type:
        first = self.mean_field.model.species[group.species].populations.start
        return Type(group.species, tuple(p - first for p in group.populations), traits)

    def stationary(self, state: Array, inputs: Array) -> Stationary | None:
        """Near an equilibrium, on pieces of the age axis that are fitted to it."""
        return self._fitted(tuple(state.tolist()), tuple(inputs.tolist()))

    def finer(self, state: Stationary) -> "AgedField":
        """With every piece cut in two."""
        return AgedField(self.variables, self.graph, self.slopes, self.pulls, [x.mesh.halved() for x in state.lives])

    def field(self, states: Array, inputs: Array, times: Array | None = None) -> Array:
        rows = [self._imbalance(self.ages.at(*self.arguments(x, inputs)), x, inputs) for x in np.atleast_2d(states)]
        return np.reshape(rows, np.shape(states))

    def linearise(self, state: Array, inputs: Array, times: Array | None = None) -> tuple[Array, Array, Array]:
        """Without the derivatives by the inputs, which have no scale; see `along`."""
        here = self._imbalance(self.stationary(state, inputs), state, inputs)
        if not np.isfinite(here).all() or not self.dimension:
            return here, np.outer(here, here), np.empty((self.dimension, 0))
        nudged = self.field(state + NUDGE * np.eye(self.dimension), inputs)
        return here, (nudged - here).T / NUDGE, np.empty((self.dimension, 0))

    def along(self, state: Array, inputs: Array, direction: Array) -> tuple[Array, Array]:
        """The imbalance, and its derivatives by the state and, in a last column, along a direction of the inputs."""
        here, jacobian, _ = self.linearise(state, inputs)
        slope = 0 * here
        for step in (NUDGE_ALONG, -NUDGE_ALONG) if direction.any() else ():  # one side may make no sense
            if np.isfinite(slope := (self.field(state, inputs + step * direction) - here) / step).all():
                break
        return here, np.column_stack([jacobian, slope])

    def equilibrium_near(
        self, state: Array, inputs: Array, iterations: int, time: float = 0.0
    ) -> tuple[Array, Array] | None:
        step: Any = np.zeros(self.dimension)
        retreats, size, pace = 0, np.inf, self.mean_field.pace
        imbalances = list[float]()
        for _ in range(iterations):
            if size > KEPT_JACOBIAN:
                here, jacobian, _ = self.linearise(state, inputs)
            else:
                here = self._imbalance(self.stationary(state, inputs), state, inputs)
            if not (np.isfinite(here).all() and np.isfinite(jacobian).all()):
                if (retreats := retreats + 1) > RETREATS or not step.any():
                    return None
                state, step, size = state - step / 2, step / 2, np.inf
                continue
            try:
                step = -np.linalg.solve(jacobian, here)
            except np.linalg.LinAlgError:
                return None
            size = np.abs(step).max(initial=0)
            state = state + (step := step * LONGEST_STEP / max(size, LONGEST_STEP))
            if size < ACCURACY or (size < KEPT_JACOBIAN and np.abs(here).max() < ROUNDING * pace):
                return state, jacobian
            imbalances.append(np.abs(here).max())
            is_stuck = (
                size > LONGEST_STEP
                and len(imbalances) > PATIENCE
                and imbalances[-1] > STUCK * min(imbalances[:-PATIENCE])
            )
            if is_stuck or not np.abs(state - np.log(self.variables.typical)).max() < LOST:
                return None
        return None

    def spectrum(self, state: Array, inputs: Array) -> Any:
        """The leading eigenvalues of the equations with ages, and always as many; none for a conserved total."""
        model, found = self.mean_field.model, self.stationary(state, inputs)
        aging = any(group.species in model.lives.age_matters for group in self.variables.groups)
        count = self.variables.tangent_space(state).shape[1] + MODES_BY_AGE * aging
        if found is None or not count:
            return np.full(count, np.nan)
        values = AgeEquations.at(found).modes()[0]
        totals = np.argsort(np.abs(values))[: self.dimension + MODES_BY_AGE * aging - count]
        values = np.delete(values, totals)[:count]
        return np.pad(values, (0, count - len(values)), "edge")

    def zeros_within(self, box: Array, inputs: Array, budget: float) -> tuple[Array, bool]:
        return np.empty((0, self.dimension)), False

    def shoot(self, *arguments: Any, **keywords: Any) -> None:
        """Cycles are only found by following cohorts."""

    def integrate(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise Undecided("this needs a path, and with ages only `trajectory` follows one")

    def arguments(self, state: Array, inputs: Array) -> tuple[Rules, list[Type], list[Array]]:
        own, model = self.variables, self.mean_field.model
        types = [
            self.type_of(group, inputs[traits]) for group, traits in zip(own.groups, own.trait_inputs, strict=True)
        ]
        totals = [np.zeros(len(model.species[group.species].populations)) for group in own.groups]
        for kind, total, place in zip(types, totals, own.places, strict=True):
            total[list(kind.populations)] = own.slot_densities(state)[place]
        return self.rules(inputs), types, totals

    def _fit(self, state: tuple[float, ...], inputs: tuple[float, ...]) -> Stationary | None:
        return self.ages.fitted(*self.arguments(np.array(state), np.array(inputs)))

    def _imbalance(self, found: Stationary | None, state: Array, inputs: Array) -> Array:
        if found is None:
            return np.full(self.dimension, np.nan)
        if not self.mean_field.conserved:
            return found.imbalance
        return np.asarray(found.imbalance - evaluate(*self._pulls, np.array([state]), inputs[None])[0, 0])
