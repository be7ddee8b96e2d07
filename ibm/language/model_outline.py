"""What `check` reports of a model."""

import math
from typing import Any

import numpy as np

from ibm.errors import InputError
from ibm.language.doubts import warn_of_doubts
from ibm.language.drivers import Draws, Driver, Markov, OrnsteinUhlenbeck, Table
from ibm.language.event_words import in_words
from ibm.language.events import RATE_RULE
from ibm.language.formula import evaluate
from ibm.language.interventions import Intervention
from ibm.language.model import Model
from ibm.language.monomorphic import MonomorphicRates
from ibm.language.parts import Trait
from ibm.language.traits import TRAIT_KEYS

MOST_SHOWN = 20  # types of founders in a population


def outline(model: Model) -> dict[str, Any]:
    """The model's resolved values. Fails if a rate is bad already at the start."""
    warn_of_doubts(model)
    model.check_tables_cover(model.settings.until or 0.0)
    counts = model.starting_counts()
    # Where founders vary, the rates of one type alone need not be anybody's.
    varied = any(t.variance or t.is_random for t in model.traits) or any(own.mixture for own in model.populations)
    varied |= bool(model.lives.ages_read)
    for channel, rate in zip(model.channels, MonomorphicRates(model)(counts, 0.0, _first_values(model)), strict=True):
        focals = 1 if channel.focal is None else counts[channel.focal]
        partners = 1 if channel.partner is None else counts[channel.partner] - (channel.partner == channel.focal)
        if focals > 0 and partners > 0 and not 0 <= rate < math.inf and not varied:
            raise InputError(f"{channel.source} is {rate:g} at the start, t = 0; {RATE_RULE}")
    events = model.to_dict().get("events", {})
    return {
        "name": model.name,
        "size": model.size,
        "parameters": model.parameters,
        "populations": {
            population.label: {"density": population.initial, "count": count}
            for population, count in zip(model.populations, counts, strict=True)
        },
        "traits": {trait.label: _trait(trait, model) for trait in model.traits},
        "founders": _founders(model),
        "events": events,
        "events_in_words": {name: in_words(entry, model) for name, entry in events.items()},
        "patches": list(model.landscape.patches),
        "corridors": {name: list(corridor.ends) for name, corridor in model.landscape.corridors.items()},
        "interventions": [{"name": x.name, "time": x.time} for x in model.interventions],
        "recurring_interventions": [_recurring(x, model) for x in model.recurring],
        "drivers": {driver.name: _driver(driver, model) for driver in model.drivers},
    }


def _first_values(model: Model) -> list[float]:
    """One that each driver can have at the start."""

    def first(driver: Driver) -> float:
        if isinstance(driver, Draws):
            return evaluate(driver.value, model.constants.value, np.random.default_rng(0))
        if isinstance(driver, OrnsteinUhlenbeck):
            return driver.mean
        return float(driver.at(0.0) if isinstance(driver, Table) else driver.values[0])

    return [first(driver) for driver in model.drivers]


def _recurring(intervention: Intervention, model: Model) -> dict[str, Any]:
    found = {"name": intervention.name, "stop": intervention.stops}
    if intervention.when:
        entry = model.to_dict()["interventions"][intervention.name]
        return found | {"when": entry.get("when") or f"t >= {intervention.when.args[0].value:g}"}
    if intervention.every:
        return found | {"every": intervention.every, "time": intervention.time}
    return found | {"rate": intervention.rate}


def _driver(driver: Driver, model: Model) -> dict[str, Any]:
    found: dict[str, Any]
    if isinstance(driver, Table):
        found = {
            "rows": len(driver.times),
            "time_span": driver.times[[0, -1]].tolist(),
            "range": [float(driver.values.min()), float(driver.values.max())],
            "interpolation": "linear" if driver.is_linear else "step",
        } | ({"period": driver.period} if driver.period else {})
    elif isinstance(driver, Markov):
        found = {"values": driver.values.tolist(), "rates": driver.rates.tolist()}
    elif isinstance(driver, Draws):
        found = {"every": driver.every, "value": model.to_dict()["drivers"][driver.name]["value"]}
    else:
        found = {key: getattr(driver, key) for key in ("mean", "sd", "correlation_time", "step")}
    return {"kind": driver.kind} | found


def _trait(trait: Trait, model: Model) -> dict[str, Any]:
    if trait.inheritance == "none":
        written = model.to_dict()["species"][trait.label.partition(".")[0]]["traits"][trait.name]["initial"]
        limits = {"values": [*trait.values]} if trait.values else {"min": trait.min, "max": trait.max}
        return {"initial": written if trait.is_random else trait.initial, **limits, "inheritance": "none"}
    if trait.values:
        return {"initial": trait.initial, "values": [*trait.values], "mutation_probability": trait.mutation_probability}
    return {key: getattr(trait, key) for key in TRAIT_KEYS}


def _founders(model: Model) -> dict[str, Any]:
    """By population, for the species that list them: the number of types, their mean, and the first few."""
    found = {}
    for own in (own for own in model.populations if own.initial > 0 and model.species[own.species].lists_founders):
        names = [trait.name for trait in model.species[own.species].traits]
        means = {x: sum(y.density * y.traits[k] for y in own.founders) / own.initial for k, x in enumerate(names)}
        first = [
            {"density": density, "count": round(model.size * density), "traits": dict(zip(names, traits, strict=True))}
            for density, traits in own.founders[:MOST_SHOWN]
        ]
        found[own.label] = {"types": len(own.founders), "mean": means, "first": first}
    return found
