"""Numbered trials on all cores. Each depends on the seed, its stage and its number alone."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from analysis.risk.measure import Measure
from analysis.risk.trials import LEVELS, Trial, pursue
from deterministic.compiled.programs import Array
from ibm import Model, replicates
from ibm.engine.state import INTERVENTION, NEEDS_ROOM, State
from ibm.engine.structs import zeros
from ibm.schedule import Schedule
from ibm.workers import Crew, available_cores

PLAIN = np.ones(LEVELS)
_TABLES = (
    "stores",
    "sample_times",
    "counts",
    "statistics",
    "histograms",
    "local_means",
    "scratch",
)  # no part of a path's state


class Outcome(NamedTuple):
    score: float
    hits: int
    explosions: int
    entries: Array
    flow: Array


@dataclass
class _Worker:
    engine: State
    trial: Trial
    registers: Array


class Sampler:
    """`stopped` is set once the budget is spent or Ctrl-C is pressed; batches then come back short."""

    def __init__(self, model: Model, species: int, threshold: int, measure: Measure, workers: int | None) -> None:
        self.model, self.measure = model, measure
        self.stopped: str | None = None
        self.deadline = np.inf
        self.explosions = 0
        self.tick: Callable[[], None] = lambda: None
        self._schedule = Schedule(model)
        self._workers = []
        for _ in range(workers or available_cores()):
            engine, trial = replicates.new_engine(model, self._schedule.plans[0]), Trial()
            engine.watched, engine.threshold = species, threshold
            trial.engine = engine.compiled_address()
            trial.top, trial.spacing, trial.reads_traits = measure.top, measure.spacing, measure.reads_traits
            trial.frames, trial.clones = zeros((LEVELS + 1, 2), np.int64), zeros((LEVELS + 1, LEVELS), np.int64)
            trial.entries, trial.flow, trial.weights = zeros(LEVELS, np.int64), zeros(LEVELS), PLAIN
            self._workers.append(worker := _Worker(engine, trial, measure.program.registers.copy()))
            self._lay_out(worker)
        self._pursue(self._workers[0], 0)  # compiles

    def batch(self, stage: int, first: int, count: int, weights: Array = PLAIN) -> list[Outcome]:
        """Trials from `first` on, up to the first that was not finished."""
        crew, outcomes = Crew(count, len(self._workers)), dict[int, Outcome]()

        def go_on() -> bool:
            if time.monotonic() > self.deadline:
                self.stopped = self.stopped or "budget"
            return crew.go_on() and not self.stopped

        def work(number: int) -> None:
            while (k := crew.next_task()) is not None and go_on():
                seed = np.random.SeedSequence(self.model.settings.seed, spawn_key=(stage, first + k))
                if (outcome := self._trial(self._workers[number], seed, weights, go_on)) is not None:
                    outcomes[k] = outcome

        try:
            crew.run(work, self.tick)
        except KeyboardInterrupt:
            self.stopped = "interrupted"
        finished = [outcomes[k] for k in range(next(k for k in range(count + 1) if k not in outcomes))]
        self.explosions += sum(outcome.explosions for outcome in finished)
        return finished

    def _lay_out(self, worker: _Worker) -> None:
        """Everything that the engine writes, found afresh because more room moves it."""
        arrays = [x for name, x in vars(worker.engine).items() if isinstance(x, np.ndarray) and name not in _TABLES]
        regions = np.array([(x.ctypes.data, x.nbytes) for x in arrays if x.dtype.names is None and x.size])
        worker.trial.regions = regions
        worker.trial.snapshots = np.empty((LEVELS + 1, regions[:, 1].sum() // 8 + 1))  # pages cost nothing until used

    def _pursue(self, worker: _Worker, looks: int) -> None:
        program = self.measure.program
        pursue(worker.engine, worker.trial, program.code, worker.registers, int(program.outputs[0]), looks)

    def _trial(
        self, worker: _Worker, seed: np.random.SeedSequence, weights: Array, go_on: Callable[[], bool]
    ) -> Outcome | None:
        engine, trial = worker.engine, worker.trial
        # A look should come before the count has moved by a fraction of its usual spread.
        fine = max(8, int(self.measure.individuals / 16)) if self.model.settings.method == "exact" else 1
        trial.weights, trial.work = weights, 4096 if weights is PLAIN else min(fine, replicates.WORK)
        while True:
            self._schedule.start(engine, seed)
            rows = engine.rows
            trial.depth = trial.level = trial.lowest = trial.hits = trial.explosions = 0
            trial.score = trial.entries[:] = trial.flow[:] = trial.clones[:] = 0
            while True:
                self._pursue(worker, replicates.WORK // (trial.work + 200) + 1)
                if trial.depth < 0:
                    return Outcome(
                        trial.score, trial.hits, trial.explosions, trial.entries.astype(float), trial.flow.copy()
                    )
                replicates.raise_fault(engine, self.model)
                if engine.status == INTERVENTION:
                    self._schedule.intervene(engine)
                elif engine.status == NEEDS_ROOM:
                    engine.make_room()
                if engine.rows is not rows:
                    break
                if not go_on():
                    return None
            # The snapshots no longer fit, so the trial starts again. It takes the same course.
            self._lay_out(worker)
