"""What an ensemble needs of a method, and the two engines in that form."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from ibm import replicates
from ibm.ancestry import Ancestry, Substitutions
from ibm.language.model import Model
from ibm.schedule import Schedule


class Runner(Protocol):
    """Runs replicates of one model, one after another, in one thread."""

    @property
    def time(self) -> float:
        """How far the present replicate has come. Another thread reads it."""

    def run(self, seed: np.random.SeedSequence, go_on: Callable[[], bool]) -> Any:
        """An object with what `Results.store` reads, or None if `go_on` said no."""


class _Outcome:
    """The engine's arrays, and the substitutions."""

    def __init__(self, engine: Any, substitutions: Substitutions) -> None:
        self._engine, self.substitutions = engine, substitutions

    def __getattr__(self, name: str) -> Any:
        return getattr(self._engine, name)


class EngineRunner:
    def __init__(self, model: Model) -> None:
        self._model, self._schedule = model, Schedule(model)
        self._engine = replicates.new_engine(model, self._schedule.plans[0])
        self._engine.advance(0)  # compiles

    @property
    def time(self) -> float:
        return float(self._engine.time)

    def run(self, seed: np.random.SeedSequence, go_on: Callable[[], bool]) -> Any:
        engine = self._engine
        self._schedule.start(engine, seed)
        ancestry = Ancestry(self._model, engine)

        def between_calls() -> bool:
            ancestry.keep_up()
            return go_on()

        ended = replicates.finish(engine, self._schedule, between_calls)
        return _Outcome(engine, ancestry.substitutions()) if ended else None
