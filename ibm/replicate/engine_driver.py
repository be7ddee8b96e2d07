"""Driving one engine through one replicate."""

from collections.abc import Callable

import numpy as np

from ibm.engine import state as codes
from ibm.engine.plan import COUNTS, TIME, Plan
from ibm.engine.state import State
from ibm.errors import SimulationError
from ibm.language.events import RATE_RULE
from ibm.language.model import Model
from ibm.language.settings import MAX_COUNT
from ibm.replicate.intervention_schedule import Schedule, drivers_now
from ibm.replicate.recorder import Recorder

WORK = 1_000_000  # between returns to Python: some tens of milliseconds
STUCK_RETURNS = 100


def new_engine(model: Model, plan: Plan, method: str | None = None) -> State:
    """An engine for `method`, or for the model's settings, in which the method is no longer "auto"."""
    settings = model.settings
    times = np.array(settings.times())
    engine: State
    if (method or settings.method) == "exact":
        from ibm.engine.exact.loop import Exact

        engine = Exact(plan, times)
        engine.most_individuals = max(1e8, 100 * model.size, 10 * sum(model.starting_counts()))
    else:
        from ibm.engine.leap.loop import Leap

        engine = Leap(plan, times, settings.tolerance)
        engine.most_individuals = 8 * MAX_COUNT
    return engine


def finish(
    engine: State, schedule: Schedule, go_on: Callable[[], bool] = lambda: True, recorder: Recorder | None = None
) -> bool:
    """Run to the end, unless `go_on`, which is asked now and then, says no. Returns whether it ended."""
    model, until, stuck, time = schedule.model, engine.sample_times[-1], 0, 0.0
    work = int(min(WORK, recorder.most_work)) if recorder else WORK
    while True:
        engine.advance(work)
        if recorder:
            recorder.keep_up(engine)
        status = engine.status
        if status >= codes.REACHED_END:
            return True
        raise_fault(engine, model)
        if status == codes.NEEDS_ROOM:
            engine.make_room()
        elif status == codes.INTERVENTION:
            schedule.intervene(engine, recorder)
        elif status != codes.SAMPLED:
            stuck = stuck + 1 if engine.time - time <= 1e-12 * until else 0
            time = engine.time
            if stuck * work >= STUCK_RETURNS * WORK:
                raise SimulationError(
                    f"the steps are too small to advance the clock towards {until:g} {_state(engine, model)}; "
                    "some rate is far too large, or grows without limit"
                )
        if not go_on():
            return False


def raise_fault(engine: State, model: Model) -> None:
    if engine.status == codes.BAD_RATE:
        raise SimulationError(_bad_rate(engine, model))
    if engine.status == codes.BROKEN_BOUND:
        event = model.channels[engine.faulty_channel].event
        raise RuntimeError(f"a bug in traitleap: {event} exceeded its bound {_state(engine, model)}")


def _state(engine: State, model: Model) -> str:
    counts = engine.values[COUNTS : COUNTS + len(model.populations)]
    shown = [f"{p.label} = {n / model.size:.6g}" for p, n in zip(model.populations, counts, strict=True)]
    drivers = [f"{driver.name} = {x:.6g}" for driver, x in zip(model.drivers, drivers_now(engine), strict=True)]
    weather = f", and {', '.join(drivers[:20])}" if drivers else ""
    return f"at t = {engine.values[TIME]:.6g}, with densities {', '.join(shown[:20])}{weather}"


def _bad_rate(engine: State, model: Model) -> str:
    channel, rate = model.channels[engine.faulty_channel], engine.faulty_rate
    traits = []
    for prefix, population, member in (
        ("", channel.focal, engine.focal),
        ("partner.", channel.partner, engine.partner),
    ):
        if population is not None and member < engine.rows.shape[1]:
            row = engine.rows[engine.stores[population], member]
            own = model.scope.species_of(population).traits
            traits += [f"{prefix}{trait.name} = {x:.6g}" for trait, x in zip(own, row, strict=False)]
    cause = "not a number" if np.isnan(rate) else f"negative ({rate:.6g})" if rate < 0 else f"too large ({rate:.6g})"
    who = f", for an individual with {', '.join(traits)}" if traits else ""
    return f"{channel.source} is {cause} {_state(engine, model)}{who}; {RATE_RULE}"
