"""Which values of a discrete trait can invade which."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from deterministic.compiled.programs import Array
from deterministic.ecology.invasion import invasion_rates
from deterministic.ecology.search import Search
from deterministic.equations.groups import Group
from deterministic.equations.mean_field import MeanField
from deterministic.errors import Undecided
from deterministic.fitness.distant_mutants import possible_fitness
from deterministic.fitness.gradients import OWN_SWITCH, meets_own_switch
from ibm.files.attributes import labels


def invasion_table(
    field: MeanField, groups: Sequence[Group], species: int, label: str, values: Sequence[float]
) -> tuple[xr.DataArray, list[str]]:
    """Fitness by attractor, resident and mutant, and notes. No branch joins the values, so each is searched alone."""
    starts = np.tile(field.start, (len(values), 1))
    starts[:, field.names.index(label)] = values
    mutants = starts[:, field.trait_columns(species)]
    layers, kinds, notes = list[Array](), list[set[str]](), list[str]()
    for row, start in enumerate(starts):
        search, layer = Search(field, start, groups), 0
        notes += [f"at {label} = {values[row]:g}, {note}" for note in search.notes]
        for regime in (regime for regime in search.regimes if regime.stable):
            k = next((k for k, group in enumerate(regime.system.groups) if group.species == species), None)
            if k is None or any(rate > field.neutral for rate in invasion_rates(regime, start, groups).values()):
                continue
            if meets_own_switch(regime, regime.system.groups[k], mutants[row]):
                raise Undecided(OWN_SWITCH)
            if layer == len(layers):
                layers.append(np.full((len(values), len(values)), np.nan))
                kinds.append(set())
            layers[layer][row] = possible_fitness(regime, k, mutants)
            layers[layer][row, row] = 0.0  # as it is but for rounding
            kinds[layer].add(regime.kind)
            layer += 1
    words = labels([" and ".join(sorted(own, reverse=True)) for own in kinds])
    coords = {"resident": list(values), "mutant": list(values), "attractor_kind": ("attractor", words)}
    table = np.reshape(layers, (len(layers), len(values), len(values)))
    return xr.DataArray(table, coords, ("attractor", "resident", "mutant")), notes
