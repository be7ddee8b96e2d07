"""How far a mean trait is from the value that would do best at that moment."""

import numpy as np
from scipy.optimize import minimize

from deterministic.compiled.programs import Array, evaluate
from deterministic.equations.flows import Flows, Resident
from deterministic.equations.graph import Graph
from ibm import Model

FOUND = 1e-7  # in a trait's scale
FARTHEST = 1e3  # scales, beyond which there is taken to be no optimum


def lags(model: Model, time: float, densities: Array, traits: Array, scales: Array) -> Array:
    """By trait, the optimum less the mean, among residents who all have the mean. NaN where there is none.

    Only the traits that have a scale are varied.
    """
    found, start = np.full(len(traits), np.nan), 0
    for index, species in enumerate(model.species):
        own = np.arange(start, start := start + len(species.traits))
        if (scales[own] > 0).any() and densities[species.populations].any():
            found[own] = _lag(model, index, time, densities, traits, scales[own])
    return found


def _lag(model: Model, index: int, time: float, densities: Array, traits: Array, scales: Array) -> Array:
    species = model.species[index]
    g, means = Graph(1 + len(scales)), dict(zip(model.traits, traits.tolist(), strict=True))
    residents = [
        Resident(
            g.one,
            {k: g.number(densities[k]) for k in kind.populations if densities[k] > 0},
            tuple(g.number(means[trait]) for trait in kind.traits),
        )
        for kind in model.species
    ]
    places = list(residents[index].shares)
    variant = Resident(g.one, dict.fromkeys(places, g.one), tuple(range(1, 1 + len(scales))))
    matrix = Flows(g, model, residents, {}).matrix(variant)
    program = g.program([matrix.get((target, origin), g.zero) for target in places for origin in places])
    mean, low, high = np.transpose([(means[trait], trait.min, trait.max) for trait in species.traits])
    varied = np.eye(len(scales))[scales > 0] * scales

    def decline(shift: Array) -> float:
        if ((values := mean + shift @ varied) < low).any() or (values > high).any() or np.abs(shift).max() > FARTHEST:
            return np.inf
        rates = evaluate(*program, values[None], np.empty((1, 0)), np.array([time])).reshape(len(places), -1)
        return -float(np.linalg.eigvals(rates).real.max()) if np.isfinite(rates).all() else np.inf

    options = {"initial_simplex": np.eye(len(varied) + 1, len(varied), -1), "xatol": FOUND, "fatol": np.inf}
    best = minimize(decline, np.zeros(len(varied)), method="Nelder-Mead", options=options)
    return np.asarray(best.x @ varied) if best.success and np.abs(best.x).max() < FARTHEST / 2 else np.nan * mean
