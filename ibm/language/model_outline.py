"""What `check` reports of a model."""

import math
from typing import Any

from ibm.errors import InputError
from ibm.language.events import RATE_RULE
from ibm.language.model import Model
from ibm.language.monomorphic import MonomorphicRates
from ibm.language.parts import Trait
from ibm.language.traits import TRAIT_KEYS

MOST_SHOWN = 20  # types of founders in a population


def outline(model: Model) -> dict[str, Any]:
    """The model's resolved values. Fails if a rate is bad already at the start."""
    model.warn_of_empty_starts()
    counts = model.starting_counts()
    # Where founders vary, the rates of one type alone need not be anybody's.
    varied = any(t.variance for t in model.traits) or any(own.mixture for own in model.populations)
    for channel, rate in zip(model.channels, MonomorphicRates(model)(counts, 0.0), strict=True):
        focals = 1 if channel.focal is None else counts[channel.focal]
        partners = 1 if channel.partner is None else counts[channel.partner] - (channel.partner == channel.focal)
        if focals > 0 and partners > 0 and not 0 <= rate < math.inf and not varied:
            raise InputError(f"{channel.source} is {rate:g} at the start, t = 0; {RATE_RULE}")
    return {
        "name": model.name,
        "size": model.size,
        "parameters": model.parameters,
        "populations": {
            population.label: {"density": population.initial, "count": count}
            for population, count in zip(model.populations, counts, strict=True)
        },
        "traits": {trait.label: _trait(trait) for trait in model.traits},
        "founders": _founders(model),
        "events": model.to_dict().get("events", {}),
        "patches": list(model.landscape.patches),
        "corridors": {name: list(corridor.ends) for name, corridor in model.landscape.corridors.items()},
        "interventions": [{"name": x.name, "time": x.time} for x in model.interventions],
    }


def _trait(trait: Trait) -> dict[str, Any]:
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
