"""Whether a species survives from a given start, with and without evolution."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from deterministic.distribution.refinement import QUICK, level_path
from deterministic.ecology.limit_sets import Regime
from deterministic.ecology.long_run import settle
from deterministic.ecology.trajectories import mean_path
from deterministic.equations.mean_field import MeanField
from deterministic.equations.system import System
from deterministic.errors import Undecided
from deterministic.evolution.changing_course import fates_of, is_changing
from deterministic.evolution.distribution_endings import LongRun, dormant
from deterministic.evolution.fates import Source
from deterministic.evolution.lande import history
from deterministic.evolution.prediction import predict
from ibm import Model
from ibm.language.features import require

SAMPLES = 5  # of each stretch of a distribution's path, which need only show whether it swings


class Persistence:
    """`names` are the traits, populations or parameters whose starting values vary."""

    def __init__(self, model: Model, species: int, names: Sequence[str]) -> None:
        self.model, self.species, self.names = model, species, names
        self._is_changing = {x: is_changing(model, x) for x in ("lande", "distribution")}
        self.labels = [population.label for population in model.populations]
        varied = [k for k, label in enumerate(self.labels) if label in names]
        self.field = MeanField(model, [name for name in names if name in model.parameters], varied)
        require("basin", model, error=Undecided)
        self.field.check_regular()
        self._known: dict[tuple[float, ...], float] = {}

    def dies(self, point: Sequence[float], dynamics: str | None) -> float:
        """1 or 0, or NaN if that cannot be decided. `dynamics` is None, "lande" or "canonical"."""
        if self._is_changing["lande"]:
            if dynamics == "canonical":
                raise Undecided("under the canonical equation, a basin needs fixed rules; use --dynamics distribution")
            model = self._started_at(point)
            return self._is_lost(model, dynamics, partial(mean_path, model, evolves=dynamics is not None))
        field, densities = self.field, np.array([population.initial for population in self.field.model.populations])
        values = field.start.copy()
        for name, x in zip(self.names, point, strict=True):
            if name in self.labels:
                densities[self.labels.index(name)] = x
            else:
                values[field.names.index(name)] = x
        start = System.at_start(field, values, dynamics == "lande", densities)
        try:
            if dynamics == "lande":
                return float(any(self.species not in stretch.species for stretch in history(*start)))
            regime = settle(*start, values=values, is_start=True).regime
            if dynamics is None or self._is_gone(regime.system):
                return float(self._is_gone(regime.system))
            key = (*values, *np.round(np.log(np.abs(regime.densities) + 1e-300), 2).ravel())
            if key not in self._known:  # many starts share an attractor
                self._known[key] = self._after_canonical(regime, point)
            return self._known[key]
        except Undecided:
            return np.nan

    def distribution_dies(self, point: Sequence[float], level: int) -> float:
        """The same for the whole distribution, on the grids of this level."""
        model = self._started_at(point)
        if self._is_changing["distribution"]:
            source = partial(level_path, model, level=level, budget=QUICK, dormant=dormant(model))
            return self._is_lost(model, "distribution", source)
        occupied = self.field.reached(k for k, population in enumerate(model.populations) if population.initial > 0)
        if occupied.isdisjoint(model.species[self.species].populations):
            return 1.0
        ending = LongRun(model, self.field, [self.species], SAMPLES).follow(level, QUICK).ending
        return float(ending.kind == "loss") if ending else np.nan

    def _started_at(self, point: Sequence[float]) -> Model:
        return self.model.with_changes(dict(zip(self.names, point, strict=True)))

    def _is_lost(self, model: Model, dynamics: str | None, source: Source) -> float:
        try:
            kind = fates_of(model, {self.species}, dynamics).of(source).kind
        except Undecided:
            return np.nan
        return np.nan if kind == "declining" else float(kind == "lost")

    def _is_gone(self, system: System) -> bool:
        return all(group.species != self.species for group in system.groups)

    def _after_canonical(self, regime: Regime, point: Sequence[float]) -> float:
        changes = {name: x for name, x in zip(self.names, point, strict=True) if name not in self.labels}
        model = self.field.model
        starts = dict(zip(self.labels, regime.system.densities(regime.nodes[0]).tolist(), strict=True))
        course = predict(model, changes | starts, dynamics="canonical")
        name = model.species[self.species].name
        if any(event["kind"] in ("suicide", "extinction") and event["species"] == name for event in course.events):
            return 1.0
        return np.nan if course.outcome in ("undecided", "suicide", "branching") else 0.0
