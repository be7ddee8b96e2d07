"""The second route: real mutants and invaders, as further types in the plain equations, and in other weather.

Each check returns an objection with both findings, or None. Distances are in the traits' scales.
"""

from collections.abc import Sequence

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.ecology.motion import Motion
from deterministic.ecology.mutant_growth import Mutant
from deterministic.equations.groups import Group
from deterministic.fluctuating.averages import BLOCKS, average
from deterministic.fluctuating.communities import Community
from deterministic.fluctuating.convoys import Convoy
from deterministic.fluctuating.rare_growth import ways_to_arrive, with_everybody
from deterministic.fluctuating.selection import owner, trait_of
from deterministic.fluctuating.worlds import SECOND_ROUTE
from ibm.results import named

RARE = -140.0  # the log density over a typical one, to which they are set back after each block
FEW = -7.0  # the same for invaders that are let in
MOST_GAIN = 120.0  # in a block; with more, they did not stay rare
FOR_A_SLOPE, FOR_A_CURVE = 0.005, 0.02


def objection_to_direction(community: Community, index: int, scale: float, sign: float, block: float) -> str | None:
    """To the claim that selection moves this input with this sign."""
    step, trait = FOR_A_SLOPE * scale * np.eye(len(community.inputs))[index], trait_of(community.system, index)
    steps = [side * step * (trait.min <= community.inputs[index] + side * step[index] <= trait.max) for side in (-1, 1)]
    series = _of_mutants(community, owner(community.system, index), steps, block)
    if (seen := _contradiction(community, series @ [-1, 1], sign)) is None:
        return None
    claimed, found = ("larger", "smaller") if sign > 0 else ("smaller", "larger")
    return (
        f"the gradient favours a {claimed} {trait.label}, but in the plain equations {found} mutants do better, "
        f"by {abs(seen):.3g}"
    )


def objection_to_invadability(community: Community, direction: Array, invadable: bool, block: float) -> str | None:
    """`direction` is by input, one scale long, and where mutants are claimed to do best."""
    system, moving = community.system, np.flatnonzero(direction).tolist()
    room = (
        min(community.inputs[i] - trait_of(system, i).min, trait_of(system, i).max - community.inputs[i])
        / abs(direction[i])
        for i in moving
    )
    step = min(FOR_A_CURVE, *room) * direction
    series = _of_mutants(community, owner(system, moving[0]), [-step, 0 * step, step], block)
    if (seen := _contradiction(community, series @ [0.5, -1, 0.5], 1 if invadable else -1)) is None:
        return None
    claim = "minimum" if invadable else "maximum"
    return f"fitness seems to have a {claim}, but in the plain equations mutants on its two sides grow at {seen:.3g}"


def objection_to_mutant(community: Community, k: int, traits: Array, block: float) -> str | None:
    """To the claim that this mutant of type `k` can invade."""
    step = np.zeros(len(community.inputs))
    step[community.system.trait_inputs[k]] = traits - community.traits(k)
    if (seen := _contradiction(community, _of_mutants(community, k, [0 * step, step], block) @ [-1, 1], 1)) is None:
        return None
    mutant = named({trait.label: x for trait, x in zip(community.system.traits[k], traits, strict=True)})
    return f"the mutant {mutant} seems able to invade, but in the plain equations it grows at {seen:.3g}"


def objection_to_invasion(community: Community, group: Group, sign: float) -> str | None:
    """To the claim that an absent group's growth rate has this sign."""
    best = np.full(BLOCKS, -np.inf)
    for slots in ways_to_arrive(community.system, group):
        series = _growth(community, _with_arrivals(community, slots, RARE), [slots], community.block)[:, 0]
        best = best if series.mean() < best.mean() else series
    if (seen := _contradiction(community, best, sign)) is None:
        return None
    label, claim = group.label(community.system.model), "can" if sign > 0 else "cannot"
    return f"in the limit of low density {label} {claim} invade, but in the plain equations it grows at {seen:.3g}"


def entered(community: Community, group: Group) -> Community:
    """Once a few of the absent group have come."""
    slots = max(ways_to_arrive(community.system, group), key=len)
    return Community.reached(community.world, _with_arrivals(community, slots, FEW), community.values)


def _with_arrivals(community: Community, slots: Sequence[int], depth: float) -> Motion:
    """In the layout of `with_everybody`, whose `slots` get this log density over a typical one."""
    system, field = community.system, community.world.field
    whole = with_everybody(system)
    logs = np.full(whole.count, -np.inf)
    logs[[whole.slots.index(slot) for slot in system.slots]] = system.to_logs(community.state)
    logs[list(slots)] = np.log(whole.typical[list(slots)]) + depth
    others = field.inputs(whole.groups[len(system.groups) :], community.values)[len(field.free) :]
    return Motion(field, whole.groups, logs, np.append(community.inputs, others), False)


def _contradiction(community: Community, series: Array, sign: float) -> float | None:
    found = average(series, community.resolution)
    return float(found.mean) if found.sure_sign * sign < 0 else None


def _of_mutants(community: Community, k: int, steps: Sequence[Array], block: float) -> Array:
    """The series of mutants of type `k` that differ from it by these changes of the inputs."""
    system, own = community.system, community.system.trait_inputs[k]
    group = system.groups[k]._replace(populations=tuple(Mutant.of(system, system.groups[k]).populations))
    means = community.slot_means[system.places[k]]
    with np.errstate(divide="ignore"):
        start = np.log(np.pad(means, (0, len(group.populations) - len(means)))) + RARE
    logs = np.append(system.to_logs(community.state), np.tile(start, len(steps)))
    inputs = np.concatenate([community.inputs, *(community.inputs[own] + step[own] for step in steps)])
    motion = Motion(community.world.field, [*system.groups, *[group] * len(steps)], logs, inputs, False)
    rare = [motion.system.slots_of([len(system.groups) + i]) for i in range(len(steps))]
    return _growth(community, motion, rare, block)


def _growth(community: Community, motion: Motion, rare: Sequence[Sequence[int]], block: float) -> Array:
    """A series for each set of slots; NaN if it did not stay rare, or was lost."""
    system, gains = motion.system, []
    sizes = [np.logaddexp.reduce(motion.logs[list(slots)]) for slots in rare]

    def set_back(state: Array) -> None:
        logs = np.array(system.to_logs(state))
        gains.append([np.logaddexp.reduce(logs[list(x)]) - size for x, size in zip(rare, sizes, strict=True)])
        for slots, gain in zip(map(list, rare), gains[-1], strict=True):
            logs[slots] = logs[slots] - gain if np.isfinite(gain) else motion.logs[slots]
        state[:] = system.from_logs(logs)

    Convoy(community.world, system, motion.state, motion.inputs).run(block, SECOND_ROUTE, set_back)
    series = np.array(gains[-BLOCKS:])
    return np.where((np.isfinite(series) & (series < MOST_GAIN)).all(axis=0), series / block, np.nan)
