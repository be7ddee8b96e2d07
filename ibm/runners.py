"""What an ensemble needs of a method, and the two engines in that form."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from ibm import replicates
from ibm.engine.planning import make_plan
from ibm.language.model import Model


class Runner(Protocol):
    """Runs replicates of one model, one after another, in one thread."""

    @property
    def time(self) -> float:
        """How far the present replicate has come. Another thread reads it."""

    def run(self, seed: np.random.SeedSequence, go_on: Callable[[], bool]) -> Any:
        """An object with what `Results.store` reads, or None if `go_on` said no."""


class EngineRunner:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._engine = replicates.new_engine(model, make_plan(model))
        self._engine.advance(0)  # compiles

    @property
    def time(self) -> float:
        return float(self._engine.time)

    def run(self, seed: np.random.SeedSequence, go_on: Callable[[], bool]) -> Any:
        engine = self._engine
        engine.seed(seed)
        engine.started, engine.time = False, 0
        return engine if replicates.finish(engine, self._model, go_on) else None
