"""From `[events]` and the corridors to channels."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ibm.errors import InputError, place
from ibm.language.beginnings import check_age
from ibm.language.constants import Constants
from ibm.language.effects import Effect
from ibm.language.formula import AGE
from ibm.language.landscape import Corridor, Entry, Landscape
from ibm.language.life_keys import LIFE_KEYS, LifeKeys
from ibm.language.parts import Channel
from ibm.language.scope import Roles, Scope
from ibm.language.tables import expression, table, text

EVENT_KEYS = ("effect", "rate", *LIFE_KEYS)
MAX_LITTER, MAX_CHANNELS = 1e6, 100_000
CHOICE_RULE = "a choice must be finite and not negative"
RATE_RULE = "a rate must be finite and not negative"


def read_channels(
    events: Mapping[str, Any], scope: Scope, constants: Constants, landscape: Landscape
) -> tuple[Channel, ...]:
    scopes = {name: scope.within(name, constants.local_names[name]) for name in landscape.patches}
    channels: list[Channel] = []
    for where, local in {f" in {name}": local for name, local in scopes.items()}.items() or [("", scope)]:
        for name, entry in events.items():
            with place(f"events.{name}"):
                entry = table(entry, EVENT_KEYS, required=("effect",))
                if AGE in entry and "rate" in entry:
                    raise InputError("give either a rate, or the age at which it happens; a rate may read `age`")
                table(entry, required=() if AGE in entry else ("rate",))
            with place(f"events.{name}.effect"):
                effect = Effect(text(entry["effect"]), local, AGE in entry)
            with place(f"events.{name}.rate"):
                rate = local.bind(expression(entry.get("rate", 0)), effect.roles)
            keys = LifeKeys(entry, effect, f"events.{name}", where)
            kinds = math.prod(len(local.group(term.label)) for term in effect.left)
            if max(len(channels) + kinds, len(events) * len(scopes)) > MAX_CHANNELS:
                raise InputError(f"the events, counted for each state and patch, are more than {MAX_CHANNELS:,}")
            channels += map(keys.given_to, effect.channels(name + where, f"events.{name}.rate{where}", rate))
    landscape.check_migrants(list(scope.unplaced))
    for population, kind in enumerate(scope.populations):
        if kind.place in landscape.corridors:
            channels += _crossings(landscape.corridors[kind.place], population, scope, scopes)
    check_constants(channels, constants)
    return tuple(channels)


def check_constants(channels: Sequence[Channel], constants: Constants) -> None:
    """The numbers that the parameters alone decide."""
    for channel in channels:
        if channel.rate.is_constant and not 0 <= (value := constants.value(channel.rate)) < math.inf:
            raise InputError(f"{channel.source}: the rate is {value:g} at any time and in any state; {RATE_RULE}")
        if channel.age is not None:
            check_age(channel.age, channel.source_of(AGE), constants)
        choice = channel.choice
        if choice is not None and choice.is_constant and not 0 <= (value := constants.value(choice)) < math.inf:
            raise InputError(f"{channel.source_of('choice')} is {value:g} for every partner; {CHOICE_RULE}")
        for birth in channel.births:
            if not 0 <= (mean := constants.value(birth.litter)) <= MAX_LITTER:
                source = channel.source_of("effect")
                raise InputError(f"{source}: the number of new individuals is {mean:g}, not from 0 to {MAX_LITTER:g}")


def _crossings(corridor: Corridor, inside: int, scope: Scope, scopes: Mapping[str, Scope]) -> Iterator[Channel]:
    """The ways into and out of one population of a corridor."""
    species, state = scope.species_of(inside), scope.populations[inside].state
    label = species.name if state is None else f"{species.name}.{state}"
    rates, between = corridor.rates(species.name, state) or {}, scope.within(corridor.name, None)
    if missing := [key for key in ("leave", "return") if key not in rates]:
        raise InputError(f"corridors.{corridor.name}: the migration of {label} has no '{missing[0]}' rate")

    def channel(name: str, entry: Entry, where: Scope, origin: int, destination: int | None) -> Channel:
        with place(entry.source):
            rate = where.bind(expression(entry.value), Roles(species))
        source = f"{entry.source} in {corridor.name}"
        return Channel(f"{label} {name}", source, rate, origin, None, range(0), destination, None, ())

    for end in corridor.ends:
        (outside,) = scopes[end].group(label)
        leave, back = (corridor.towards(rates[key], end) for key in ("leave", "return"))
        yield channel(f"leaving {end} for {corridor.name}", leave, scopes[end], outside, inside)
        yield channel(f"leaving {corridor.name} for {end}", back, between, inside, outside)
    if "mortality" in rates:
        yield channel(f"dying in {corridor.name}", rates["mortality"], between, inside, None)
