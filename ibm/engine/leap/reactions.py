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
PLAIN_BIRTH, PLAIN_DEATH, ARRIVAL, COUPLED, MUTATING = range(5)

REACTION = record_type(
    "kind channel "
    "population "  # that a plain reaction changes
    "rounded_up "  # bit k is set if the channel's k-th litter is rounded up
    "changes_start changes_stop",  # in `reaction_changes`
    "share "  # of the channel's rate
    "focal_change partner_change "  # in the count of the individual's own type
    "focal_gain partner_gain "  # besides, from the other individual, if that is of its type and in another population
    "mutation_hazard",  # of all the offspring together
)

# What step control needs to know of a channel, per unit of its per-capita rate.
EFFECT = record_type(
    "mutating_species "
    "fixed_register",  # that holds the rate, if it is one number for everybody throughout a step; or -1
    "growth "  # by plain births and deaths
    "focal_turnover partner_turnover "  # by coupled reactions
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
    for reaction in reactions:
        effect, channel, share = (table[reaction["channel"]], plan.channels[reaction["channel"]], reaction["share"])
        if reaction["kind"] < COUPLED:
            effect["growth"] += share * reaction["focal_change"]
            continue
        for role in ("focal", "partner"):
            effect[f"{role}_turnover"] += share * abs(reaction[f"{role}_change"])
        if reaction["kind"] == MUTATING:
            species = plan.populations["species"][_births(plan, channel)["population"]]
            effect["mutating_species"] = species[np.argmax(plan.species["mutation_hazard"][species])]
            effect["mutants"] += share
    return table


def coupled_populations(plan: Plan, reactions: NDArray[Any]) -> NDArray[np.int64]:
    """By population: whether a coupled reaction or arrival changes its count, or one type's at another's cost."""
    flags = np.zeros(len(plan.populations), np.int64)
    for reaction in reactions[np.isin(reactions["kind"], (ARRIVAL, COUPLED))]:
        channel = plan.channels[reaction["channel"]]
        flags[plan.changes["population"][channel["changes_start"] : channel["changes_stop"]]] = 1
        flags[[channel[role] for role in ("focal", "partner") if reaction[f"{role}_change"]]] = 1
    return flags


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
    rows = []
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
        kind, population = COUPLED, channel["focal"]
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
