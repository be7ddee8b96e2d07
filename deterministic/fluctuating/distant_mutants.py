"""Whether any mutant at all could invade a fluctuating community, not only one near a resident."""

from typing import Any

import numpy as np
from scipy.stats import qmc

from deterministic.errors import Undecided
from deterministic.fitness.distant_mutants import REACH
from deterministic.fluctuating.communities import Community
from deterministic.fluctuating.real_invaders import objection_to_mutant
from deterministic.fluctuating.selection import fitness, input_scales
from deterministic.fluctuating.worlds import SECOND

TRIALS = 32  # for each trait, up to two
APART = 0.25  # scales; nearer to a resident, its curvature speaks for a mutant
BUDGET = 2 * SECOND


def best_invader(community: Community) -> tuple[bool | None, dict[str, Any] | None]:
    """Whether none of a sample can invade, or None if the intervals do not settle that; and the best that can."""
    system, scales = community.system, input_scales(community)
    best: dict[str, Any] | None = None
    is_settled = True
    for k, (group, traits) in enumerate(zip(system.groups, system.traits, strict=True)):
        if not (free := [j for j, trait in enumerate(traits) if trait.mutates]):
            continue
        centre, unit = community.traits(k)[free], scales[system.trait_inputs[k]][free]
        bounds = np.array([(traits[j].min, traits[j].max) for j in free]).T
        ends = np.arcsinh(np.clip((bounds - centre) / unit, -REACH, REACH))
        places = np.vstack(
            [qmc.Sobol(len(free), scramble=False).random(TRIALS * min(len(free), 2)), np.ones(len(free))]
        )
        mutants = np.tile(community.traits(k), (len(places), 1))
        mutants[:, free] = np.clip(centre + unit * np.sinh(ends[0] + places * (ends[1] - ends[0])), *bounds)
        kin = np.array(
            [community.traits(i)[free] for i, own in enumerate(system.groups) if own.species == group.species]
        )
        mutants = mutants[np.linalg.norm((mutants[:, None, free] - kin) / unit, axis=2).min(axis=1) > APART]
        rates = fitness(community, k, mutants, BUDGET)
        is_settled = is_settled and not (rates.high > 0).any()
        if len(able := np.flatnonzero(rates.sure_sign > 0)):
            rate = rates.at(row := able[np.argmax(rates.mean[able])])
            if objection := objection_to_mutant(community, k, mutants[row], community.block):
                raise Undecided(objection)
            if best is None or rate.mean > best["fitness"]:
                values = dict(zip((trait.label for trait in traits), mutants[row].tolist(), strict=True))
                best = {"species": system.model.species[group.species].name, "traits": values}
                best |= {"fitness": float(rate.mean), "low": float(rate.low), "high": float(rate.high)}
    return False if best else True if is_settled else None, best
