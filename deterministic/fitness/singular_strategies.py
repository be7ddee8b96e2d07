"""Singular strategies: where they lie exactly, and their type."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.ecology.invasion import fitness
from deterministic.ecology.limit_sets import Regime, moved
from deterministic.fitness.gradients import curvature, selection


def at_fitness_minimum(regime: Regime) -> list[int]:
    """The inputs that have no gradient, though nearby mutants can invade. A bound does not hold these."""
    system, slopes, found = regime.system, selection(regime), []
    for group, own in zip(system.groups, system.trait_inputs, strict=True):
        for j in np.flatnonzero(slopes[own] == 0):
            trait, mutants = system.model.species[group.species].traits[j], np.tile(regime.inputs[own], (3, 1))
            step = 1e-3 * min(trait.max - trait.min, max(abs(mutants[0, j]), 1))
            mutants[:, j] = np.clip(mutants[:, j] + [0, -step, step], trait.min, trait.max)
            resident, *others = fitness(regime, group, mutants)
            if max(others) > resident + 1e-12:
                found.append(own.start + int(j))
    return found


def selection_jacobian(regime: Regime, traits: Sequence[int]) -> Array | None:
    """How the gradient on these inputs changes as the residents do."""
    columns = []
    for k in traits:
        step = np.eye(len(regime.inputs))[k] * 1e-5 * max(abs(regime.inputs[k]), 0.1)
        up, down = moved(regime, regime.inputs + step), moved(regime, regime.inputs - step)
        if up is None or down is None:
            return None
        columns.append((selection(up) - selection(down))[traits] / (2 * step[k]))
    return np.array(columns).T


def singular_type(regime: Regime, traits: Sequence[int], speeds: Array) -> dict[str, Any]:
    """`speeds` weighs the gradients, which matters for convergence when there are several traits."""
    system, jacobian = regime.system, selection_jacobian(regime, traits)
    if jacobian is None:
        return {"type": "degenerate", "convergence_stable": None, "evolutionarily_stable": None, "curvature": None}
    largest, branches = -np.inf, False
    for group, own in zip(system.groups, system.trait_inputs, strict=True):
        if places := [i for i, k in enumerate(traits) if own.start <= k < own.stop]:
            local = [traits[i] - own.start for i in places]
            hessian = curvature(regime, group, regime.inputs[own])[np.ix_(local, local)]
            values, vectors = np.linalg.eigh(hessian)
            # Two types on either side must also be able to invade one another.
            mixed = vectors[:, -1] @ (jacobian[np.ix_(places, places)] - hessian) @ vectors[:, -1]
            largest, branches = max(largest, values[-1]), branches or (values[-1] > 0 and mixed < 0)
    weighted = np.linalg.eigvals(speeds[:, None] * jacobian)
    converges = bool(weighted.real.max() < -1e-7 * np.abs(weighted).max())
    flat = abs(largest) <= 1e-6 * np.abs(jacobian).max()
    if not converges:
        name = "repellor" if weighted.real.max() > 1e-7 * np.abs(weighted).max() else "degenerate"
    else:
        name = "degenerate" if flat else "CSS" if largest < 0 else "branching point" if branches else "invadable"
    return {
        "type": name,
        "convergence_stable": converges,
        "evolutionarily_stable": None if flat else bool(largest < 0),
        "curvature": float(largest),
    }
