"""Lande's dynamics: mean traits and densities on one time scale."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.ecology.limit_sets import Regime, solve
from deterministic.ecology.long_run import recognise, stretches
from deterministic.equations.mean_field import MeanField
from deterministic.equations.system import System
from deterministic.errors import Undecided
from deterministic.evolution.canonical_equation import RUNAWAY, trait_scale
from deterministic.evolution.outcomes import Prediction
from deterministic.fitness.singular_strategies import at_fitness_minimum, singular_type

# Relative to the start. So low that no cycle's trough reaches it, and a fade like 1 / t gets there too.
GONE = 1e-30
COLLAPSED = 1e-3  # relative to the peak; where the traits at a collapse are read
MOST_ROWS = 400  # kept of one stretch


def mean_traits(system: System, states: Array, values: Array) -> Array:
    """By row and trait. Traits without variance, or of absent species, keep their `values`."""
    field = system.mean_field
    totals, weights = np.zeros((2, len(states), len(values)))
    for (k, j), variable in system.means.items():
        column, density = (
            field.trait_columns(system.groups[k].species)[j],
            np.exp(np.maximum(states[:, system.logs[k]], -700)),
        )
        totals[:, column] += density * states[:, variable]
        weights[:, column] += density
    return np.where(weights > 0, totals / np.where(weights > 0, weights, 1), values)


def history(system: System, state: Array, inputs: Array) -> Iterator[tuple[System, Array, Regime | None]]:
    """Stretches of the path, from which groups drop out as they die. The last comes with the regime reached."""
    start = 0.0
    while system.groups:
        floors = np.log([GONE * system.mean_field.typical_density(group) for group in system.groups])
        for path in stretches(system, state, inputs, 300_000):
            path = path + np.eye(path.shape[1])[0] * start
            gone = (path[1:, 1 + system.logs] < floors) & (np.diff(path[:, 1 + system.logs], axis=0) < 0)
            if gone.any():
                last = int(np.argmax(gone.any(axis=1)))
                yield system, path[: last + 2], None
                system, variables, kept = system.restricted(list(map(int, np.flatnonzero(~gone[last]))))
                start, state, inputs = path[last + 1, 0], path[last + 1, 1:][variables], inputs[kept]
                break
            late = path[len(path) // 2 :, 1 + system.logs]
            fading = (np.diff(late, axis=0) < 0).all(axis=0) & (late[0] - late[-1] > 0.5)
            regime = None if fading.any() else recognise(system, inputs, path)
            yield system, path, regime
            if regime is not None:
                return
        else:
            raise Undecided("traits and densities settle on no stable equilibrium or cycle")
    yield system, np.array([[start]]), Regime(system, inputs, np.empty((1, 0)), None, np.empty(0))


def follow_lande(course: Prediction, field: MeanField) -> None:
    model, values = field.model, field.start
    system = System.at_start(field, lande=True)[0]
    evolving = {system.groups[k].species for k, _ in system.means}
    evolving = evolving or {group.species for group in system.groups if model.species[group.species].traits}
    rows: list[tuple[float, Array, Array]] = []
    regime = None
    try:
        for system, path, reached in history(*System.at_start(field, lande=True)):
            regime = reached
            if lost := evolving - {group.species for group in system.groups}:
                _collapse(course, field, rows, min(lost))
                return
            path = path[np.unique(np.linspace(0, len(path) - 1, min(len(path), MOST_ROWS)).astype(int))]
            rows += zip(
                path[:, 0], mean_traits(system, path[:, 1:], values), system.densities(path[:, 1:]), strict=True
            )
    except Undecided:
        scales = np.array([trait_scale(trait, x) for trait, x in zip(model.traits, values, strict=True)])
        far = [k for k, (_, traits, _) in enumerate(rows) if (np.abs(traits - values) > RUNAWAY * scales).any()]
        if not far or far[-1] < len(rows) - 1:
            _write(course, rows)
            raise
        _write(course, rows[: far[0] + 1])
        course.conclude("runaway", "the mean traits keep moving, far beyond their starting scale")
        return
    assert regime is not None
    _write(course, rows)
    traits = mean_traits(system, regime.orbit.states, values)
    course.record(rows[-1][0], regime.orbit.weights @ traits, regime.densities, regime.period)
    if not regime.system.means:
        course.conclude("static", "no species that is present has heritable variance, so the traits stay as they are")
    elif regime.period is not None:
        ends = {
            key: dict(zip(field.names, f(traits, axis=0).tolist(), strict=True))
            for key, f in (("min", np.min), ("max", np.max))
        }
        course.conclude("cycle", "traits and densities cycle together", cycle={"period": regime.period, **ends})
    else:
        _at_rest(course, regime, traits[0])


def _write(course: Prediction, rows: list[tuple[float, Array, Array]]) -> None:
    for time, traits, densities in rows:
        course.record(time, traits, np.tile(densities, (3, 1)))


def _collapse(course: Prediction, field: MeanField, rows: list[tuple[float, Array, Array]], species: int) -> None:
    """The path ends where the species becomes negligible, since its traits mean little after that."""
    kind = field.model.species[species]
    density = np.array([row[2][kind.populations].sum() for row in rows])
    _write(course, rows[: np.flatnonzero(density >= COLLAPSED * density.max())[-1] + 2])
    *_, (survivors, _, _) = history(*System.at_start(field))
    if any(group.species == species for group in survivors.groups):
        course.note("suicide", species=kind.name)
        course.conclude("suicide", f"{kind.name} dies out, and would not without evolution")
    else:
        course.note("extinction", species=kind.name)
        course.conclude("extinct", f"{kind.name} dies out, as it would without evolution")


def _at_rest(course: Prediction, regime: Regime, traits: Array) -> None:
    system, field = regime.system, regime.system.mean_field
    fixed = System.of(field, system.groups)
    ecology = solve(fixed, field.inputs(system.groups, traits), regime.nodes[:, : fixed.dimension])
    at_bound = any(
        t.variance > 0 and min(x - t.min, t.max - x) < 1e-9 for t, x in zip(field.model.traits, traits, strict=True)
    )
    free = [system.trait_inputs[k].start + j for k, j in system.means]
    if at_bound and (ecology is None or set(free).isdisjoint(at_fitness_minimum(ecology))):
        course.conclude("boundary", "selection holds a mean trait at its bound")
        return
    found: dict[str, Any] = {"type": "degenerate"}
    if ecology is not None:
        variances = [system.model.species[system.groups[k].species].traits[j].variance for k, j in system.means]
        found = singular_type(ecology, free, np.array(variances))
    course.note("singular", **found)
    course.conclude("singular", f"the mean traits come to a singular strategy: {found['type']}", singular=found)
