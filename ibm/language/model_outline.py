"""What `check` reports of a model."""

import math
from typing import Any

from ibm.errors import InputError
from ibm.language.events import RATE_RULE
from ibm.language.model import Model
from ibm.language.monomorphic import MonomorphicRates
from ibm.language.species import TRAIT_KEYS


def outline(model: Model) -> dict[str, Any]:
    """The model's resolved values. Fails if a rate is bad already at the start."""
    model.warn_of_empty_starts()
    counts = model.starting_counts()
    for channel, rate in zip(model.channels, MonomorphicRates(model)(counts, 0.0), strict=True):
        focals = 1 if channel.focal is None else counts[channel.focal]
        partners = 1 if channel.partner is None else counts[channel.partner] - (channel.partner == channel.focal)
        # Founders that vary need not include anybody with the initial traits.
        if focals > 0 and partners > 0 and not 0 <= rate < math.inf and not any(t.variance for t in model.traits):
            raise InputError(f"{channel.source} is {rate:g} at the start, t = 0; {RATE_RULE}")
    return {
        "name": model.name,
        "size": model.size,
        "parameters": model.parameters,
        "populations": {
            population.label: {"density": population.initial, "count": count}
            for population, count in zip(model.populations, counts, strict=True)
        },
        "traits": {trait.label: {key: getattr(trait, key) for key in TRAIT_KEYS} for trait in model.traits},
        "events": model.to_dict().get("events", {}),
        "patches": list(model.landscape.patches),
        "corridors": {name: list(corridor.ends) for name, corridor in model.landscape.corridors.items()},
        "interventions": [{"name": x.name, "time": x.time} for x in model.interventions],
    }
