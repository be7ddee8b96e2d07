"""What the mean field makes of an established mutant: replacement, coexistence or collapse."""

import itertools
from collections.abc import Iterator

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.ecology.hopf import SPIRAL_KICK, critical_mode
from deterministic.ecology.limit_sets import Regime, moved, solve
from deterministic.ecology.long_run import Landing, settle
from deterministic.ecology.motion import NEW
from deterministic.ecology.mutant_growth import fitness
from deterministic.equations.system import System
from deterministic.errors import Undecided, numerical

SHARES = (0.5, 0.05, 0.95)  # of the mutant, from which a mixture with its parent is sought
FIRST_SHARE = 1e-3  # from which a sweep is integrated
LEAST_SHARE = 0.02  # in a guess
SAME_ECOLOGY = 0.5  # the relative change of densities within which an attractor is the old one


@numerical
def after_invasion(regime: Regime, parent: int, mutant: Array, may_return: bool = True) -> Landing:
    """The new attractor. Among its `survivors`, the mutant has the index after the residents'.

    A sweep is far too slow to integrate each time, so the Tube Theorem's outcomes are tried first.
    """
    system, group, count = regime.system, regime.system.groups[parent], len(regime.system.groups)
    resident, swapped = regime.inputs[system.trait_inputs[parent]], regime.inputs.copy()
    swapped[system.trait_inputs[parent]] = mutant
    order = [*(count if k == parent else k for k in range(count)), NEW]
    replaced = moved(regime, swapped)
    if replaced is not None and replaced.stable and not fitness(replaced, group, resident[None])[0] > 0:
        return Landing(replaced, order[:-1])

    both, inputs = System.of(system.mean_field, (*system.groups, group)), np.append(regime.inputs, mutant)

    def mixed(share: float) -> Array:
        nodes = np.hstack([regime.nodes, regime.nodes[:, system.places[parent]] + np.log(share)])
        nodes[:, system.places[parent]] += np.log1p(-share)
        return nodes

    for share in SHARES:
        shared = solve(both, inputs, mixed(share), regime.period, 20)
        if shared is not None and shared.stable and np.allclose(shared.densities, regime.densities, SAME_ECOLOGY, 0):
            return Landing(shared, list(range(count + 1)))

    if sum(other == group for other in system.groups) == 1 and (replaced is None or not replaced.stable):
        # The attractor ends on the way to the mutant's traits, so the community leaves it during the sweep.
        spirals = replaced is not None and replaced.period is None and replaced.spectrum.imag.any()
        start = (
            replaced.nodes[0] + SPIRAL_KICK * critical_mode(replaced)[1].real
            if replaced and spirals
            else regime.nodes[0]
        )
        landing = settle(system, start, swapped)
        kin = landing.regime.system.groups[landing.survivors.index(parent)] if parent in landing.survivors else None
        if kin is None or not fitness(landing.regime, kin, resident[None])[0] > 0:
            return Landing(landing.regime, [order[k] for k in landing.survivors])
        if may_return:  # on the new attractor, the old resident sweeps back
            back = after_invasion(landing.regime, landing.survivors.index(parent), resident, False)
            origins = [*(order[k] for k in landing.survivors), parent, NEW]
            return Landing(back.regime, [origins[k] for k in back.survivors])
    try:
        return settle(both, mixed(FIRST_SHARE)[0], inputs)
    except Undecided:
        # Among near relatives, who is ousted shows too slowly for integration.
        landings = list(_ousting_kin(regime, both, inputs, mixed(0.5)))
        if len(landings) != 1:
            raise
        return landings[0]


def _ousting_kin(regime: Regime, both: System, inputs: Array, nodes: Array) -> Iterator[Landing]:
    """Attractors near the old one, in which the mutant has ousted up to two types that cannot come back."""
    *residents, group = both.groups
    kin = [k for k, other in enumerate(residents) if other == group]
    logs = np.column_stack([np.logaddexp.reduce(regime.nodes[:, both.places[k]], axis=1) for k in kin])
    shares = np.exp(logs - np.logaddexp.reduce(logs, axis=1, keepdims=True)).mean(axis=0)
    totals = np.logaddexp.reduce([regime.nodes[:, both.places[k]] for k in kin])  # by node and population
    traits = {k: inputs[both.trait_inputs[k]] for k in (*kin, len(residents))}
    mean = shares @ np.array([traits[k] for k in kin])
    for lost in itertools.chain(*(itertools.combinations(kin, size) for size in range(3))):
        survivors, left = ([k for k in ks if k not in lost] for ks in (range(len(both.groups)), traits))
        system, variables, kept, _ = both.restricted(both.slots_of(survivors))
        # The shares that keep the mean traits, and so the ecology, as they were.
        offsets = np.array([traits[k] - mean for k in left]).T
        rows = np.vstack([offsets / (np.abs(offsets).max() or 1), np.ones(len(left))])
        guess = nodes.copy()
        for k, share in zip(left, np.linalg.lstsq(rows, np.eye(len(rows))[-1], rcond=None)[0], strict=True):
            guess[:, both.places[k]] = totals + np.log(max(share, LEAST_SHARE))
        found = solve(system, inputs[kept], guess[:, variables], regime.period, 20)
        is_near = found is not None and found.stable and np.allclose(found.densities, regime.densities, SAME_ECOLOGY, 0)
        if found and is_near and all(fitness(found, group, traits[k][None])[0] <= 0 for k in lost):
            yield Landing(found, survivors)
