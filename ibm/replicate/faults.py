"""Why an engine could not go on, in the model's own words."""

import numpy as np

from ibm.engine import state as codes
from ibm.engine.plan import COUNTS, TIME
from ibm.engine.state import State
from ibm.errors import SimulationError
from ibm.language.beginnings import AGE_RULE
from ibm.language.events import CHOICE_RULE, RATE_RULE
from ibm.language.model import Model
from ibm.replicate.intervention_schedule import drivers_now

VALUE_RULE = "a trait must be a finite number, and a discrete one must be one of its values"
_PARTS = {
    codes.BAD_RATE_ITSELF: ("rate", RATE_RULE),
    codes.BAD_CHOICE: ("choice", CHOICE_RULE),
    codes.BAD_DATE: ("age", AGE_RULE),
}


def raise_fault(engine: State, model: Model) -> None:
    if engine.status == codes.BAD_RATE:
        raise SimulationError(_bad_number(engine, model))
    if engine.status == codes.BROKEN_BOUND:
        event = model.channels[engine.faulty_channel].event
        raise RuntimeError(f"a bug in traitleap: {event} exceeded its bound {situation(engine, model)}")


def why_stuck(engine: State, model: Model, events: float) -> str:
    """`events` have happened since the clock last moved."""
    cause = "some rate is far too large, or grows without limit"
    if not events and not engine.counts_types:
        cause = (
            "some rate could be far larger than it is, as one that rises steeply with a sum over neighbours, so all "
            "proposals are rejected. Cap it above any value that it takes, as in min(RATE, 100)"
        )
    until = engine.sample_times[-1]
    return f"the steps are too small to advance the clock towards {until:g} {situation(engine, model)}; {cause}"


def situation(engine: State, model: Model) -> str:
    counts = engine.values[COUNTS : COUNTS + len(model.populations)]
    shown = [f"{p.label} = {n / model.size:.6g}" for p, n in zip(model.populations, counts, strict=True)]
    drivers = [f"{driver.name} = {x:.6g}" for driver, x in zip(model.drivers, drivers_now(engine), strict=True)]
    weather = f", and {', '.join(drivers[:20])}" if drivers else ""
    return f"at t = {engine.values[TIME]:.6g}, with densities {', '.join(shown[:20])}{weather}"


def _bad_number(engine: State, model: Model) -> str:
    value = engine.faulty_rate
    cause = "not a number" if np.isnan(value) else f"{'negative' if value < 0 else 'too large'} ({value:.6g})"
    if engine.faulty_part in _PARTS:
        key, rule = _PARTS[engine.faulty_part]
        source = model.channels[engine.faulty_channel].source_of(key)
        return f"{source} is {cause} {situation(engine, model)}{_individuals(engine, model)}; {rule}"
    index, lives = engine.faulty_part - codes.BAD_ASSIGNMENT, engine.plan.lives
    is_age = lives.assignments["trait"][index] < 0
    cause = f"{value:.6g}" if np.isfinite(value) and not is_age else cause
    return f"{lives.sources[index]} is {cause} {situation(engine, model)}; {AGE_RULE if is_age else VALUE_RULE}"


def _individuals(engine: State, model: Model) -> str:
    channel, shown = model.channels[engine.faulty_channel], []
    partner = None if engine.faulty_part == codes.BAD_DATE else channel.partner
    for prefix, population, member in (("", channel.focal, engine.focal), ("partner.", partner, engine.partner)):
        if population is not None and member < engine.rows.shape[1]:
            row, own = engine.rows[engine.stores[population], member], model.scope.species_of(population).traits
            shown += [f"{prefix}{trait.name} = {x:.6g}" for trait, x in zip(own, row, strict=False)]
            if model.populations[population].species in model.lives.aging:
                shown.append(f"{prefix}age = {engine.time - row[len(own)]:.6g}")
    return f", for an individual with {', '.join(shown)}" if shown else ""
