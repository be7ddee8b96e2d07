"""What an ensemble needs of a method, and the two engines in that form."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from ibm.engine.state import TOO_MANY
from ibm.files.packing import pack, unpack
from ibm.files.substitutions import Substitutions
from ibm.language.model import Model
from ibm.replicate import checkpoints, engine_driver
from ibm.replicate.ancestry import Ancestry
from ibm.replicate.intervention_schedule import Schedule

# A replicate that took less is run again, rather than kept, when a run is extended.
DEAR_EVENTS, DEAR_LEAPS = 5e6, 50_000


class Runner(Protocol):
    """Runs replicates of one model, one after another, in one thread."""

    can_pause: bool
    time: float  # how far the present replicate has come; another thread reads it

    def run(self, seed: np.random.SeedSequence, go_on: Callable[[], bool], checkpoint: bytes | None = None) -> Any:
        """An object with what `Results.store` reads, or None if `go_on` said no."""

    def checkpoint(self) -> bytes | None:
        """After `run`: from where it was stopped, or from its end if that is worth keeping."""


class _Outcome:
    """The engine's arrays. Samples before `first_sample` belong to the run that is being extended."""

    def __init__(self, engine: Any, ancestry: Ancestry, first_sample: int) -> None:
        self._engine, self._ancestry, self.first_sample = engine, ancestry, first_sample

    @property
    def substitutions(self) -> Substitutions:
        """It takes a last census, so a checkpoint must come first."""
        return self._ancestry.substitutions()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._engine, name)


class EngineRunner:
    can_pause = True

    def __init__(self, model: Model) -> None:
        self._model, self._schedule = model, Schedule(model)
        self._engine = engine_driver.new_engine(model, self._schedule.plans[0])
        self._engine.advance(0)  # compiles
        self.time, self._ended = 0.0, False

    def run(self, seed: np.random.SeedSequence, go_on: Callable[[], bool], checkpoint: bytes | None = None) -> Any:
        engine, saved = self._engine, None if checkpoint is None else unpack(checkpoint)
        if saved is None or saved["layout"] != checkpoints.layout():
            self._schedule.start(engine, seed)
            saved = None
        else:
            checkpoints.restore(engine, self._schedule, saved)
        self._ancestry = ancestry = Ancestry(self._model, engine, saved)
        self._first_sample = int(saved["sampled"] - len(saved["counts"])) if saved else 0

        def between_calls() -> bool:
            ancestry.keep_up()
            self.time = engine.time
            return go_on()

        self._ended, self.time = engine_driver.finish(engine, self._schedule, between_calls), 0.0
        return _Outcome(engine, ancestry, self._first_sample) if self._ended else None

    def checkpoint(self) -> bytes | None:
        engine = self._engine
        dear = engine.steps >= DEAR_LEAPS if engine.counts_types else engine.events >= DEAR_EVENTS
        if self._ended and (not dear or engine.status == TOO_MANY):
            return None
        arrays = checkpoints.saved(engine, with_samples=not self._ended)
        for name in () if self._ended else checkpoints.SAMPLES:
            arrays[name] = arrays[name][self._first_sample :]
        return pack(arrays | self._ancestry.saved())
