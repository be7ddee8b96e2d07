"""Carrying out a model's interventions on an engine, which pauses for each."""

import numpy as np

from ibm.engine.plan import COUNTS
from ibm.engine.planning import make_plan
from ibm.engine.state import State
from ibm.engine.variates import drawn_without_replacement
from ibm.errors import place
from ibm.language.model import Model
from ibm.replicate.recorder import Recorder


def intervention_times(model: Model) -> list[float]:
    """A time that misses a sample only by rounding is moved onto it, since the sample shows the state after."""
    samples = np.array(model.settings.times() if model.interventions else [])
    nearest = (float(samples[np.abs(samples - x.time).argmin()]) for x in model.interventions)
    return [t if abs(t - x.time) <= 1e-12 * t else x.time for t, x in zip(nearest, model.interventions, strict=True)]


class Schedule:
    """Holds no state of a replicate, so an engine can be saved and restored without it."""

    def __init__(self, model: Model) -> None:
        self.model, self.times = model, [*intervention_times(model), np.inf]
        plans = {key: make_plan(stage) for key, stage in {id(stage): stage for stage in model.stages}.items()}
        self.plans = [plans[id(stage)] for stage in model.stages]
        largest_gain = max(plan.largest_gain for plan in plans.values())
        for plan in plans.values():
            plan.largest_gain = largest_gain

    def start(self, engine: State, seed: np.random.SeedSequence) -> None:
        engine.seed(seed)
        engine.started, engine.time = False, 0
        if self.model.interventions:
            self.enter(engine, 0)

    def enter(self, engine: State, stage: int) -> None:
        engine.interventions, engine.next_intervention = stage, self.times[stage]
        engine.adopt(self.plans[stage])

    def intervene(self, engine: State, recorder: Recorder | None = None) -> None:
        model, stage = self.model, engine.interventions
        intervention, own = model.interventions[stage], slice(COUNTS, COUNTS + len(model.populations))
        amounts = intervention.amounts(model.stages[stage].constants, engine.values[own] / model.size)
        for action, amount in zip(intervention.actions, amounts, strict=True):
            counts, count = engine.values[own][action.populations], round(model.size * amount)
            present, species = int(counts.sum()), model.populations[action.populations[0]].species
            change = count - present if action.kind == "set" else count if action.kind == "add" else -count
            if change > 0:
                with place(action.source):
                    engine.add(action.populations[0], change, intervention.traits_of(model.species[species]))
                if recorder:
                    recorder.note_arrivals(engine, action.populations[0])
            elif change < 0 and present:
                self._remember_traits(engine, species)
                with engine.generator() as random:
                    losses = drawn_without_replacement(counts, min(-change, present), random)
                    for population, loss in zip(action.populations, losses, strict=True):
                        gone = engine.remove(population, int(loss), random)
                        if recorder:
                            recorder.note_removal(engine, population, int(loss), gone)
        self.enter(engine, stage + 1)
        engine.disturbed = True

    def _remember_traits(self, engine: State, species: int) -> None:
        """For a species that goes from plenty to nobody at one stroke."""
        kind = engine.plan.species[species]
        if not engine.is_scarce[species] and (width := kind["traits_stop"] - kind["traits_start"]):
            living = [engine.living(population) for population in self.model.species[species].populations]
            mean = sum(weights @ rows[:, :width] for rows, weights in living) / sum(w.sum() for _, w in living)
            engine.collapse_traits[kind["traits_start"] : kind["traits_stop"]] = mean
