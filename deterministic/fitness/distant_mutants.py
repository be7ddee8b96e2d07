"""The mutant that does best anywhere in a trait's range, not only near a resident."""

from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

from deterministic.compiled.programs import Array
from deterministic.ecology.confirmation import growth_of_a_mutant
from deterministic.ecology.limit_sets import Regime
from deterministic.ecology.mutant_growth import Mutant, along, best_part, fitness
from deterministic.errors import Undecided
from deterministic.fitness.trait_scales import trait_scales
from ibm.results import named

REACH = 25  # scales beyond the outermost residents, where a trait has no bound
TRIALS, TRIALS_ON_A_CYCLE = 2048, 256  # the latter with ages too
POLISHED = 3  # of the best trials, which are taken on to their peaks
LEAST_GAIN = 1e-7  # of the model's pace; a resident's own fitness on a cycle is zero no more exactly


def best_invader(regime: Regime) -> dict[str, Any] | None:
    """Its `species`, `traits` and `fitness`, if any mutant of a resident can invade."""
    system = regime.system
    best: dict[str, Any] | None = None
    for species in sorted({group.species for group in system.groups}):
        kin = [k for k, group in enumerate(system.groups) if group.species == species]
        if any(trait.mutates for trait in system.traits[kin[0]]):
            rate, traits = _best_of(regime, kin)
            traits = best_part(regime, kin[0], traits)
            if rate > (best["fitness"] if best else LEAST_GAIN * system.mean_field.pace):
                values = {trait.label: float(x) for trait, x in zip(system.traits[kin[0]], traits, strict=True)}
                best = {"species": system.model.species[species].name, "traits": values, "fitness": rate}
                if (seen := growth_of_a_mutant(regime, kin[0], traits, rate)) is not None and seen < 0:
                    raise Undecided(
                        f"the mutant {named(values)} has the fitness {rate:.3g}, "
                        f"but in the plain equations it grows at {seen:.3g}"
                    )
    return best


def possible_fitness(regime: Regime, k: int, mutants: Array) -> Array:
    """NaN for a mutant of type `k` that would stop a run, with a rate that is negative or no number."""
    group = regime.system.groups[k]
    if regime.system.ages:
        return fitness(regime, group, mutants)
    hazards = along(regime, Mutant.of(regime.system, group).hazards, mutants, at_nodes=not regime.is_forced)
    possible, rates = (np.isfinite(hazards) & (hazards >= 0)).all(axis=(1, 2)), np.full(len(mutants), np.nan)
    if possible.any():
        rates[possible] = fitness(regime, group, mutants[possible])
    return rates


def _best_of(regime: Regime, kin: list[int]) -> tuple[float, Array]:
    system, k = regime.system, kin[0]
    residents = np.array([regime.inputs[system.trait_inputs[own]] for own in kin])
    free = [j for j, trait in enumerate(system.traits[k]) if trait.mutates]
    low, high = np.array([(trait.min, trait.max) for trait in system.traits[k]])[free].T
    centre, span = residents.mean(axis=0)[free], np.ptp(residents, axis=0)[free] / 2
    unit = trait_scales(regime, system.groups[k], residents[0])[free] + span
    ends = np.arcsinh(np.where(np.isfinite([low, high]), ([low, high] - centre) / unit, [[-REACH], [REACH]]))

    def mutants(places: Array) -> Array:
        """Places from 0 to 1 lie closest together near the residents."""
        rows = np.tile(residents[0], (len(places), 1))
        rows[:, free] = np.clip(centre + unit * np.sinh(ends[0] + places * (ends[1] - ends[0])), low, high)
        return rows

    def losses(places: Array) -> Array:
        return (
            -np.nan_to_num(possible_fitness(regime, k, mutants(np.atleast_2d(places))), nan=-1e100)
            / system.mean_field.pace
        )

    places = qmc.Sobol(len(free), scramble=False).random(TRIALS_ON_A_CYCLE if regime.period or system.ages else TRIALS)
    places = np.vstack([places, np.ones(len(free))])
    found = losses(places)
    # Each resident is a peak of height 0, which would crowd out the others.
    apart = np.linalg.norm((mutants(places)[:, None] - residents)[..., free] / unit, axis=2).min(axis=1) > 1 / REACH
    best, spacing = places[np.argmin(found)], len(places) ** (-1 / len(free))
    for start in places[apart][np.argsort(found[apart])[:POLISHED]]:
        simplex = np.vstack([start, start + spacing * np.diag(np.where(start < 0.5, 1, -1))])
        options = {"initial_simplex": simplex, "xatol": 1e-3 * spacing, "fatol": LEAST_GAIN, "maxfev": 40 * len(free)}
        peak = minimize(
            lambda x: losses(x)[0], start, method="Nelder-Mead", bounds=[(0, 1)] * len(free), options=options
        )
        best = peak.x if peak.fun < losses(best)[0] else best
    return float(-losses(best)[0] * system.mean_field.pace), mutants(best[None])[0]
