"""Channels split by outcome, so that each part changes the counts by fixed whole numbers."""

import itertools
import math
from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibm.engine.plan import CHANGE, FOCAL, PARTNER, Plan
from ibm.engine.structs import record_type
from ibm.language.features import MOST_RANDOM_LITTERS

# In the order of a leap. The first three make each type a linear birth-death process with immigration.
# The last two may make new types. PAIRED have a choice, a catch or two parents.
PLAIN_BIRTH, PLAIN_DEATH, ARRIVAL, COUPLED, PAIRED, MUTATING = range(6)

REACTION = record_type(
    "kind channel "
    "population "  # that a plain reaction changes
    "rounded_up "  # bit k is set if the channel's k-th litter is rounded up
    "changes_start changes_stop",  # in `reaction_changes`
    "share "  # of the channel's rate
    "focal_change partner_change "  # in the count of the individual's own type; if PAIRED, only how large it may be
    "focal_gain partner_gain "  # besides, from the other individual, if that is of its type and in another population
    "mutation_hazard",  # of all the offspring together
)

# What step control needs to know of a channel, per unit of its per-capita rate.
EFFECT = record_type(
    "mutating_species "
    "chooses catches recombines is_paired "  # the last, whether it does any of the three
    "fixed_register",  # that holds the rate, if it is one number for everybody throughout a step; or -1
    "growth "  # by plain births and deaths
    "focal_turnover partner_turnover "  # by coupled reactions
    "catch_hazard "  # of a mutation in any trait that is caught
    "mutants",
)


def reactions(plan: Plan) -> tuple[NDArray[Any], NDArray[Any]]:
    """In the order of a leap, with the plain ones grouped by population; and what they do to the counts."""
    rows = np.array([row for index in range(len(plan.channels)) for row in _split(plan, index)], REACTION)
    rows = rows[rows["share"] > 0]
    rows = rows[np.lexsort((rows["population"], np.maximum(rows["kind"], ARRIVAL)))]
    changes: list[tuple[int, float]] = []
    for row in rows:
        row["changes_start"] = len(changes)
        changes += _changes(plan, row).items()
        row["changes_stop"] = len(changes)
    return rows, np.array(changes, CHANGE)


def most_reactions(plan: Plan) -> int:
    """Whatever values an intervention may give to the litters and the mutation probabilities."""
    litters = plan.channels["births_stop"] - plan.channels["births_start"]
    return int(np.sum(2 ** (1 + np.minimum(litters, MOST_RANDOM_LITTERS))))


def effects(plan: Plan, reactions: NDArray[Any]) -> NDArray[Any]:
    table, formulas = np.zeros(len(plan.channels), EFFECT), plan.formulas[plan.channels["formula"]]
    is_fixed = (formulas["tape_start"] == formulas["tape_stop"]) & (plan.channels["partner"] < 0)
    is_fixed &= (plan.channels["focal"] >= 0) & (plan.channels["focal_traits"] == 0) & (plan.channels["timed"] == 0)
    table["fixed_register"] = np.where(is_fixed, formulas["result"], -1)
    for index, effect in enumerate(table):
        effect["chooses"], effect["catches"], effect["recombines"] = keys = _pairing(plan, index)
        effect["is_paired"], effect["catch_hazard"] = any(keys), _catch_hazard(plan, index) if effect["catches"] else 0
    for reaction in reactions:
        effect, channel, share = (table[reaction["channel"]], plan.channels[reaction["channel"]], reaction["share"])
        if reaction["kind"] < COUPLED:
            effect["growth"] += share * reaction["focal_change"]
            continue
        for role in ("focal", "partner"):
            effect[f"{role}_turnover"] += share * abs(reaction[f"{role}_change"])
        if reaction["kind"] == MUTATING:
            changed = [*_births(plan, channel)["population"], *[channel["focal"]] * effect["catches"]]
            species = plan.populations["species"][changed]
            effect["mutating_species"] = species[np.argmax(plan.species["mutation_hazard"][species])]
            effect["mutants"] += share
    return table


def coupled_populations(plan: Plan, reactions: NDArray[Any]) -> NDArray[np.int64]:
    """By population: whether a coupled reaction or arrival changes its count, or one type's at another's cost."""
    flags = np.zeros(len(plan.populations), np.int64)
    for reaction in reactions[np.isin(reactions["kind"], (ARRIVAL, COUPLED, PAIRED))]:
        channel = plan.channels[reaction["channel"]]
        flags[plan.changes["population"][channel["changes_start"] : channel["changes_stop"]]] = 1
        flags[[channel[role] for role in ("focal", "partner") if reaction[f"{role}_change"]]] = 1
    return flags


def mixed_species(plan: Plan) -> NDArray[np.int64]:
    """By species: whether an individual may have traits from two others."""
    flags = np.zeros(len(plan.species), np.int64)
    for index, channel in enumerate(plan.channels):
        if any(_pairing(plan, index)[1:]):
            flags[plan.populations["species"][channel["focal"]]] = 1
    return flags


def any_choice(plan: Plan) -> bool:
    return bool(np.any(plan.lives.keys["choice"] >= 0))


def _pairing(plan: Plan, index: int) -> tuple[bool, bool, bool]:
    """Whether a channel has a choice, a catch, and two parents who have traits to pass on."""
    if not plan.lives.are_used:
        return False, False, False
    channel, keys = plan.channels[index], plan.lives.keys[index]
    has_two_parents = plan.lives.litters["two_parents"][channel["births_start"] : channel["births_stop"]].any()
    recombines = has_two_parents and plan.populations["traits"][channel["focal"]] > 0
    return bool(keys["choice"] >= 0), bool(keys["catches_stop"] > keys["catches_start"]), bool(recombines)


def _catch_hazard(plan: Plan, index: int) -> float:
    """Of a mutation in any trait that is caught."""
    keys = plan.lives.keys[index]
    caught = plan.lives.catches["trait"][keys["catches_start"] : keys["catches_stop"]]
    return float(plan.traits["mutation_hazard"][caught].sum())


def _births(plan: Plan, channel: Any) -> NDArray[Any]:
    return np.asarray(plan.births[channel["births_start"] : channel["births_stop"]])


def _changes(plan: Plan, reaction: Any) -> dict[int, float]:
    """By population. One in which an individual replaces another is listed too, with 0."""
    channel, changes = plan.channels[reaction["channel"]], defaultdict[int, float](float)
    for k, birth in enumerate(_births(plan, channel)):
        if litter := birth["whole"] + (reaction["rounded_up"] >> k & 1):
            changes[birth["population"]] += litter
    for role in ("focal", "partner"):
        own, becomes = channel[role], channel[f"{role}_becomes"]
        if own != becomes:
            changes[own] -= 1
            if becomes >= 0:
                changes[becomes] += 1
    return changes


def _gain(channel: Any, births: NDArray[Any], litters: NDArray[Any], role: int, population: int) -> int:
    """How many of an individual and its young are in a population afterwards."""
    becomes = channel["focal_becomes" if role == FOCAL else "partner_becomes"]
    young = litters[(births["parent"] == role) & (births["population"] == population)].sum()
    return int(young + (becomes == population >= 0))


def _split(plan: Plan, index: int) -> list[tuple[Any, ...]]:
    channel = plan.channels[index]
    births = _births(plan, channel)
    hazards = plan.species["mutation_hazard"][plan.populations["species"][births["population"]]]
    rows, (chooses, catches, recombines) = [], _pairing(plan, index)
    for ups in itertools.product(*([0, 1] if fraction else [0] for fraction in births["fraction"])):
        share = float(np.prod(np.where(ups, births["fraction"], 1 - births["fraction"])))
        litters = births["whole"] + np.array(ups, int)
        hazard = float(np.sum(litters * hazards * (births["parent"] >= 0)))
        changes = [
            _gain(channel, births, litters, role, channel[name]) - (channel[name] >= 0)
            for role, name in ((FOCAL, "focal"), (PARTNER, "partner"))
        ]
        for giver, name in ((PARTNER, "focal"), (FOCAL, "partner")):
            is_apart = channel["focal"] != channel["partner"]
            changes.append(is_apart * _gain(channel, births, litters, giver, channel[name]))
        if recombines:  # the partner's type may gain as much as the focal one's
            changes[1] = abs(changes[1]) + int(litters[births["population"] == channel["partner"]].sum())
        if catches:  # the focal one's type loses it, and the partner's may gain it
            hazard += _catch_hazard(plan, index)
            changes[0] = abs(changes[0]) or 1
            changes[1] = abs(changes[1]) or int(channel["focal_becomes"] == channel["partner"])
        kind, population = PAIRED if chooses or catches or recombines else COUPLED, channel["focal"]
        if channel["focal"] < 0 and litters.sum() == 1:
            kind, population = ARRIVAL, births["population"][litters.argmax()]
        elif channel["focal"] >= 0 and channel["partner"] < 0:
            if channel["focal_becomes"] < 0 and litters.sum() == 0:
                kind = PLAIN_DEATH
            elif litters.sum() == changes[0] == 1:
                kind = PLAIN_BIRTH
        mask = sum(up << k for k, up in enumerate(ups))
        rows.append((kind, index, population, mask, 0, 0, share * math.exp(-hazard), *changes, 0.0))
        rows.append((MUTATING, index, population, mask, 0, 0, -share * math.expm1(-hazard), *changes, hazard))
    return rows
