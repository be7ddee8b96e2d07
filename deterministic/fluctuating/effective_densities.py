"""How readily mutants establish in a fluctuating community: `fitness.establishment` averaged over a long run.

That needs reproductive values, which depend on the future. So the offspring, and the pairs that each event leaves,
are instead carried forwards like any other descendants, and counted as they are slowly drained off.
"""

import itertools
from collections import defaultdict

from deterministic.ecology.mutant_growth import Mutant
from deterministic.fluctuating.communities import Community
from deterministic.fluctuating.convoys import Convoy
from deterministic.fluctuating.rare_growth import Lineage, carry_mutant

Tensor = dict[tuple[int, ...], int]  # nodes, by a rising tuple of populations; it is symmetric


def effective_density(community: Community, k: int) -> float:
    """Mutants of type `k` with a small advantage s establish at s * this * size * mutation probability."""
    convoy, place = community.convoy(), community.system.places[k]
    g, mean = convoy.graph, float(community.slot_means[place].sum())
    lineage = carry_mutant(convoy, k, community.traits(k), community.slot_means)
    births, pairs = _sources(convoy, lineage, k, community)
    # A trough below one individual is no worse than that.
    density = g("max", g.total(convoy.densities[place]), g.number(min(1 / community.system.model.size, mean)))
    pairs = {key: g("div", g("mul", g.number(mean), x), density) for key, x in pairs.items()}
    columns = [_valued(convoy, lineage, own, order) for order, own in ((1, births), (2, pairs))]
    born, paired = convoy.run(community.block).tallies[:, columns].mean(axis=0)
    return float(mean * born / paired) if born > 0 and paired > 0 else 0.0


def _sources(convoy: Convoy, lineage: Lineage, k: int, community: Community) -> tuple[Tensor, Tensor]:
    """The offspring and the pairs that the type leaves, per individual and time."""
    g, copied = convoy.graph, convoy.of_mutant(community.traits(k))
    mutant = Mutant.of(convoy.system, convoy.system.groups[k])
    place, half = {population: i for i, population in enumerate(mutant.populations)}, g.number(0.5)
    terms = defaultdict[tuple[int, ...], list[int]](list)
    for event in mutant.experiences:
        flow = g("mul", lineage.shares[place[event.origin]], copied([event.hazard])[0])
        litters = [(place[p], copied([litter])[0]) for p, litter in event.offspring if p in place]
        left = [(i, litter, j, g("mul", half, other)) for i, litter in litters for j, other in litters]
        for i, litter in litters:
            terms[(i,)].append(g("mul", flow, litter))
            # Rounding a litter at random adds variance; an individual is no pair with itself.
            part = g("mod", litter, g.one)
            left.append((i, g("sub", g("mul", part, g("sub", g.one, part)), litter), i, half))
            left += [(i, litter, place[event.becomes], g.one)] if event.becomes in place else []
        for i, first, j, second in left:
            terms[min(i, j), max(i, j)].append(g.product(flow, first, second, g.one if i == j else half))
    births, pairs = ({key: g.total(own) for key, own in terms.items() if len(key) == order} for order in (1, 2))
    return births, pairs


def _valued(convoy: Convoy, lineage: Lineage, source: Tensor, order: int) -> int:
    """The column whose average is that of the source, weighed along each axis by the reproductive values."""
    g, count = convoy.graph, len(lineage.shares)
    if count == 1:
        return convoy.tally(source.get((0,) * order, g.zero))
    carried = {key: convoy.variable(0.0) for key in itertools.combinations_with_replacement(range(count), order)}
    whole = g.total(carried[tuple(sorted(key))] for key in itertools.product(range(count), repeat=order))
    drain = g("mul", g.number(convoy.world.field.pace), whole)
    rows = [[(j, rate) for (row, j), rate in lineage.matrix.items() if row == i] for i in range(count)]
    for key, variable in carried.items():
        moves = (
            g("mul", rate, carried[tuple(sorted((*key[:axis], j, *key[axis + 1 :])))])
            for axis, i in enumerate(key)
            for j, rate in rows[i]
        )
        gains = g("add", source.get(key, g.zero), g.total(moves))
        slope = g("sub", gains, g.product(drain, *(lineage.shares[i] for i in key)))
        convoy.equation(variable, slope, [g.product(variable, *(kept[i] for i in key)) for kept in lineage.kept])
    return convoy.tally(drain)
