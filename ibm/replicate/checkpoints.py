"""A replicate in progress, as arrays, from which it goes on exactly as it would have."""

import functools
import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from ibm.engine.exact.life_state import FROM_THE_ROWS
from ibm.engine.plan import COUNTS
from ibm.engine.state import PAUSED, State
from ibm.engine.structs import zeros
from ibm.files.packing import Arrays
from ibm.replicate.intervention_schedule import Schedule

SAMPLES = ("counts", "statistics", "histograms", "local_means", "ages")
_FROM_THE_MODEL = (
    "plan",
    "climate",
    "direct",
    "cell_plan",
    "reactions",
    "reaction_changes",
    "effects",
    "work",
    "is_coupled",
    "sample_times",
)
# A recorder sets these up, and takes what they hold whenever the engine returns.
_OF_THE_RECORDER = ("pauses_at_samples", "firings", "early_firings", "plain_events", "event_log", "log_length")
_STATEFUL = ("ancestry.py", "lineages.py", "method_change.py", "recorder.py", "clusters.py")  # they add arrays


@functools.cache
def layout() -> str:
    """A checkpoint suits only the engine that wrote it. With another, the replicate starts again."""
    here = Path(__file__)
    paths = [*sorted(here.parents[1].glob("engine/**/*.py")), here, *map(here.with_name, _STATEFUL)]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:16]


def fields(engine: State) -> list[str]:
    """Those that a checkpoint holds."""
    return [
        name for name in engine._numba_type_.fields if name not in _FROM_THE_MODEL + _OF_THE_RECORDER + FROM_THE_ROWS
    ]


def method_of(arrays: Arrays) -> str:
    """Under `auto` it need not be the method with which the replicate started."""
    return "leap" if {"tolerance", "shares"} & set(arrays) else "exact"


def saved(engine: State, with_samples: bool) -> Arrays:
    arrays: Arrays = {name: getattr(engine, name) for name in fields(engine)}
    arrays |= {name: arrays[name][: engine.sampled * with_samples] for name in SAMPLES}
    arrays |= {"mutations": engine.mutations[: engine.logged], "layout": layout()}
    if not engine.counts_types:  # most of the rows are unused
        arrays["rows"] = np.concatenate([engine.living(k)[0] for k in _with_traits(engine)] or [np.empty(0)])
    return arrays


def restore(engine: Any, schedule: Schedule, arrays: Arrays) -> None:
    engine.parameters[:] = arrays["parameters"]
    schedule.enter(engine, int(arrays["interventions"]))
    for name in fields(engine):
        value: Any = arrays[name]
        if name in SAMPLES:
            getattr(engine, name)[arrays["sampled"] - len(value) : arrays["sampled"]] = value
        elif not value.ndim:
            setattr(engine, name, value.item())
        elif name != "rows" or arrays["weights"].shape[1]:
            setattr(engine, name, zeros(value.shape, value.dtype))
            getattr(engine, name)[...] = value
    if not engine.counts_types:
        capacity = int(arrays["rows_needed"]) + engine.plan.largest_gain
        engine.rows = np.empty((len(engine.rows), capacity, engine.rows.shape[2]))
        start = 0
        for k in _with_traits(engine):
            living = int(engine.values[COUNTS + k])
            engine.rows[k, :living], start = arrays["rows"][start : start + living], start + living
        engine.index_rows()
    engine.status = PAUSED


def _with_traits(engine: State) -> Any:
    return np.flatnonzero(engine.plan.populations["traits"])
