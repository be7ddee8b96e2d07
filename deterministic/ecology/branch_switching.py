"""Stepping onto the branch on which an invader is present."""

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.ecology.continuation import Point, point_from
from deterministic.ecology.invasion import profile
from deterministic.ecology.limit_sets import Line, Regime, correct, unknowns
from deterministic.equations.groups import Group
from deterministic.equations.system import System


def with_invader(
    regime: Regime, group: Group, traits: Array, density: float, place: int
) -> tuple[System, Array, Array]:
    """The system, nodes and inputs with one more type at index `place`, which peaks at this density."""
    old = regime.system
    system = System.of(old.mean_field, (*old.groups[:place], group, *old.groups[place:]))
    shares, logs = profile(regime, group, traits)
    columns = np.column_stack([logs - logs.max() + np.log(density), shares[:, 1:]])
    times = np.arange(len(regime.nodes)) * (regime.period or 0) / len(regime.nodes)
    own = np.array([np.interp(times, regime.orbit.times, column) for column in columns.T]).T
    first = system.logs[place]
    nodes = np.hstack([regime.nodes[:, :first], own, regime.nodes[:, first:]])
    return system, nodes, np.insert(regime.inputs, system.trait_inputs[place].start, traits)


def enter(regime: Regime, group: Group, origin: Array, direction: Array, p: float) -> tuple[Line, Point] | None:
    """From the transcritical point at `p`, on the line of named values `origin + p * direction`."""
    field = regime.system.mean_field
    if not {group, *regime.system.groups} <= set(field.all_groups):
        return None
    place = sum(field.all_groups.index(other) < field.all_groups.index(group) for other in regime.system.groups)
    traits = (origin + p * direction)[field.trait_columns(group.species)]
    system, nodes, _ = with_invader(regime, group, traits, 1e-5 * field.typical_density(group), place)
    if field.closure(system.groups) != system.groups:
        return None
    line = Line(system, field.inputs(system.groups, origin), field.inputs(system.groups, direction))
    rise = np.zeros(nodes.shape)
    rise[:, system.logs[place]] = 1
    heading = unknowns(rise, regime.period and 1.0, 0.0)
    found = correct(line, unknowns(nodes, regime.period, p), heading, 20)
    return found and (line, point_from(found, heading))
