"""The path of a community with ages, with ever shorter steps until their error is small."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from deterministic.ages.cohorts import THINNED_EVERY, Community, Kind
from deterministic.ages.starts import founded, with_entrants
from deterministic.ages.stationary import Type
from deterministic.compiled.programs import Array
from deterministic.ecology.invasion import everybody
from deterministic.ecology.types_apart import lasting_types
from deterministic.equations.mean_field import MeanField
from deterministic.equations.pulses import stops_within
from deterministic.errors import Undecided
from ibm import Model, ModelWarning
from ibm.files.attributes import coordinates
from ibm.language.interventions import Intervention
from ibm.progress import tick

TOLERANCE, ROUGH = 1e-3, 5e-3  # of each population's peak: the error that is aimed at, and that is warned of
MOST_STEPS = 60_000  # on the last way through
FEWEST_STEPS = 16  # on the first
AT_REST = 1e-5  # the most by which a log density would still move until the end, at its present speed
ROUNDING = 1e-10  # of a log density
FADED, STEADY = 1e-12, 1e-4  # of its peak; and the relative change of its rate of decline in a generation
MINOR = 1e-3  # of its species' peak: the least scale of a state's or a place's density


def aged_path(model: Model, times: Array) -> xr.Dataset:
    """As `trajectory` gives it. The `age_error` is the largest, relative to the peak of its population.

    It is Richardson's extrapolation from two lengths of step, and is judged by that from the two before.
    """
    journey, levels, best, error = _Journey(model, times), list[Array](), list[Array](), np.inf
    while len(levels) < 3 or (error > TOLERANCE and 2 * journey.steps <= MOST_STEPS):
        levels.append(journey.follow(2 ** len(levels)))
        with np.errstate(all="ignore"):
            # In logarithms, so that no density turns negative. Rough ones are left as they are.
            ratios = levels[-1] / levels[max(len(levels) - 2, 0)]
            best.append(levels[-1] * np.where((ratios > 0.5) & (ratios < 2), np.cbrt(ratios), 1))
        error = journey.overall(*best[-2:]) if len(best) > 2 else error
    slots = np.where(np.isnan(best[-2]), np.nan, best[-1])
    if np.isnan(slots[1:]).all() and len(times) > 1:
        raise Undecided(journey.failure)
    if error > ROUGH:
        warnings.warn(f"the error from discretising age is about {error:.1%} of a peak", ModelWarning, stacklevel=4)
    (traits, frequencies), failure = journey.traits(slots), journey.failure * bool(np.isnan(slots).any())
    variables: dict[str, Any] = {
        "density": (("time", "population"), journey.by_population(slots)),
        "density_error": (("time", "population"), np.abs(journey.by_population(best[-1] - best[-2]))),
        "traits": (("time", "trait"), traits),
    }
    if frequencies.size:
        variables["trait_frequency"] = (("time", "trait", "value"), frequencies)
    attributes = {"complete": int(not failure), "reason": failure, "age_error": error}
    return xr.Dataset(variables, {"time": times, **coordinates(model)}, attributes)


class _Journey:
    """Its rows are the densities by slot at `times`."""

    def __init__(self, model: Model, times: Array) -> None:
        self.model, self.times, self.failure, self.steps = model, times, "", 0
        self.types, self.totals = list[Type](), list[Array]()
        for k, species in enumerate(model.species):
            released = (x for x in model.interventions if set(x.arrivals) & set(species.populations))
            founders = lasting_types(model, species)
            for own in released:
                founders.setdefault(tuple(own.traits_of(species)), {})
            for traits, densities in founders.items():
                self.types.append(Type(k, tuple(range(len(species.populations))), np.array(traits, float)))
                self.totals.append(np.array([densities.get(p, 0.0) for p in species.populations]))
        self.owners = np.array([k for k, own in enumerate(self.types) for _ in own.populations])
        self.populations = np.array([p for own in self.types for p in model.species[own.species].populations])
        fields = [MeanField(stage, long_run=False) for stage in model.stages]
        self.rules = [field.ageing.rules(()) for field in fields]
        self.ends = [min(x, times[-1]) for x in (*(x.time for x in model.interventions), np.inf)]
        self.marks = [np.empty(0)] * len(fields)  # between which no rate changes abruptly with the time
        for k, field in enumerate(fields if model.timed_event else ()):
            system = everybody(field)
            inputs = field.inputs(system.groups, field.start)
            self.marks[k] = stops_within(system.equations, inputs, ([0.0, *self.ends])[k], self.ends[k])[0]
        self.first_step = min(founded(rules, self.types, self.totals, 1).step for rules in self.rules)
        self.first_step /= np.ceil(FEWEST_STEPS * self.first_step / times[-1]) if times[-1] else 1

    def by_population(self, slots: Array) -> Array:
        return np.asarray(slots @ np.equal.outer(self.populations, range(len(self.model.populations))))

    def traits(self, slots: Array) -> tuple[Array, Array]:
        """Their means, and the frequencies of the discrete ones' values."""
        totals, model = slots @ np.equal.outer(self.owners, range(len(self.types))), self.model
        means = np.empty((len(slots), len(model.traits)))
        frequencies = np.full((*means.shape, max((len(trait.values) for trait in model.traits), default=0)), np.nan)
        for column, trait in enumerate(model.traits):
            own = [k for k, kind in enumerate(self.types) if trait in model.species[kind.species].traits]
            values = np.array(
                [self.types[k].traits[model.species[self.types[k].species].traits.index(trait)] for k in own]
            )
            with np.errstate(invalid="ignore"):
                shares = totals[:, own] / totals[:, own].sum(axis=1, keepdims=True)
            means[:, column] = values[0] + shares @ (values - values[0])
            frequencies[:, column, : len(trait.values)] = shares @ np.equal.outer(values, trait.values)
        return means, frequencies

    def overall(self, coarse: Array, fine: Array) -> float:
        if np.isnan(coarse).sum() > np.isnan(fine).sum():  # it may have failed for its long steps
            return (
                np.inf
                if 2 * self.steps <= MOST_STEPS
                else self.overall(coarse, np.where(np.isnan(coarse), np.nan, fine))
            )
        peaks = np.nan_to_num(self.by_population(fine)).max(axis=0)
        for species in self.model.species:
            peaks[species.populations] = np.maximum(
                peaks[species.populations], MINOR * peaks[species.populations].max()
            )
        return float((np.nan_to_num(np.abs(fine - coarse)) / np.where(peaks > 0, peaks, 1)[self.populations]).max())

    def follow(self, finer: int) -> Array:
        """With NaN from where it fails."""
        rows, self.steps = np.full((len(self.times), len(self.owners)), np.nan), 0
        community = founded(self.rules[0], self.types, self.totals, step=self.first_step / finer)
        self._time = 0.0
        self._budget = MOST_STEPS * min(finer / 4, 1)  # so that the first three ways reach equally far
        try:
            with np.errstate(all="ignore"):
                for stage, end in enumerate(self.ends):
                    is_last = stage == len(self.model.interventions) or self.model.interventions[stage].time > end
                    pending = np.flatnonzero((self.times >= community.time) & ((self.times < end) | is_last)).tolist()
                    community = self._through(community, stage, finer, rows, pending)
                    if is_last:
                        break
                    community = self._after(community, self.model.interventions[stage], stage)
        except Undecided as reason:
            self.failure = f"the mean field cannot be followed beyond t = {self._time:.4g}: {reason}"
        return rows

    def _through(self, community: Community, stage: int, finer: int, rows: Array, pending: list[int]) -> Community:
        """To the stage's end. A sample is a side step, so that the samples do not change the path."""
        start, end, marks, history = community.time, self.ends[stage], self.marks[stage], list[Array]()
        cuts = np.linspace(marks[:-1], marks[1:], finer + 1).T
        is_brief = np.diff(marks) < self.first_step
        cuts = np.union1d(marks, cuts[is_brief]).tolist()[::-1]
        count, peaks = 0, community.densities
        while True:
            while cuts and cuts[-1] <= community.time:
                cuts.pop()
            target = min(start + (count + 1) * community.step, end, *cuts[-1:])
            while pending and (self.times[pending[0]] < target or community.time == end):
                rows[pending[0]] = community.advanced(self.times[pending[0]]).densities
                pending.pop(0)
            if community.time == end:
                return community
            if (steps := self.steps + 1) > self._budget:
                raise Undecided(f"that would take more than {MOST_STEPS:,} steps")
            community, self.steps = community.advanced(target), steps
            if target == start + (count + 1) * community.step and (count := count + 1) % THINNED_EVERY == 0:
                community = community.thinned()
                history.append(community.densities)
                if not np.isfinite(peaks := np.maximum(peaks, history[-1])).all():
                    raise Undecided("a population grows without limit")
                if not self.model.timed_event and (rates := _lasting_rates(community, history, peaks, end)) is not None:
                    rows[pending] = history[-1] * np.exp(np.outer(self.times[pending] - community.time, rates))
                    community, pending = _later(community, rates, end), []
            self._time = community.time
            tick(f"t = {community.time:.4g} of {self.times[-1]:.4g}")

    def _after(self, community: Community, intervention: Intervention, stage: int) -> Community:
        before, rules = self.by_population(community.densities), self.rules[stage + 1]
        after, added = intervention.mean_effect(self.model.stages[stage].constants, before)
        community = community.scaled(((after - added) / np.where(before > 0, before, 1))[self.populations])
        community = replace(community, rules=rules, kinds=Kind.of_types(rules, self.types))
        for p in map(int, np.flatnonzero(added)):
            species, traits = self.model.populations[p].species, intervention.traits_of(self.model.scope.species_of(p))
            k = next(k for k, own in enumerate(self.types) if own.species == species and own.traits.tolist() == traits)
            community = with_entrants(community, k, p, np.zeros(1), added[[p]])
        return community


def _later(community: Community, rates: Array, time: float) -> Community:
    """If the ages stay as they are, and each slot grows at its rate."""
    wait = time - community.time
    recent = [x._replace(time=x.time + wait) for x in community.recent]
    return replace(community, recent=recent, time=time).scaled(np.exp(rates * wait))


def _lasting_rates(community: Community, history: list[Array], peaks: Array, end: float) -> Array | None:
    """By slot, if each has been still for two generations, or has faded and falls at a steady rate."""
    spacing = THINNED_EVERY * community.step
    if len(history) <= 2 * (count := max(int(np.ceil(community.generation / spacing)), 2)):
        return None
    logs, span = np.log(history[-2 * count - 1 :]), count * spacing
    is_empty, (earlier, later) = (logs[count:] == -np.inf).all(axis=0), np.diff(logs[::count], axis=0) / span
    is_still = np.ptp(logs, axis=0) < max(AT_REST * span / max(end - community.time, span), ROUNDING)
    is_fading = (history[-1] < FADED * peaks) & (later < 0) & (np.abs(later - earlier) < STEADY * np.abs(later))
    return np.where(is_fading, later, 0) if (is_empty | is_still | is_fading).all() else None
