"""Where the pieces of the age axis are too wide."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from deterministic.ages.collocation import ORDER, TO_LEGENDRE, Life, interpolation
from deterministic.ages.crowd import Crowd, Individuals
from deterministic.compiled.programs import Array

ROUGH, RARE_ROUGH = 5e-5, 5e-4  # the `roughness` that is let pass among residents, and among rare ones
MOST_PIECES = 48
LEFT_OVER = 1e-4  # of the tolerance: what the last cell may hold, since its error is not squared as the others' are
FELT = 1e-6  # the relative error that a piece may bring into a sum over others
WAVES = 4.0  # the most that a well filled piece spans, times the pace
WELL_FILLED, FOR_WAVES = 1e-2, 10  # a share of the individuals; and the pieces that are enough in any case
_points, _weights = legendre.leggauss(3 * ORDER)
DENSE, DENSE_WEIGHTS = (_points + 1) / 2, _weights / 2
PROBES = np.concatenate([[1e-7], DENSE, [1 - 1e-7]])  # the ends show a narrow peak that a piece ends on
_TO_PROBES = interpolation(PROBES)


def roughness(life: Life, densities: Array) -> Array:
    """By row and piece: what the polynomials miss, as a share of all individuals, all births or all other events.

    For smooth rates, the error of a result is about its square.
    """
    mesh, table = life.mesh, life.spread(densities)
    shape, widths = (len(table), mesh.pieces, ORDER, life.count), mesh.widths[..., None]
    found = np.zeros((len(table), mesh.pieces + 1))

    def add(missed: Array, values: Array) -> None:
        masses = np.abs(values) * mesh.weights[..., None]
        shares = np.concatenate([missed * widths, masses[:, -1:] * (not mesh.is_closed) / LEFT_OVER], axis=1)
        np.maximum(found, np.nan_to_num(shares.sum(axis=2) / masses.sum(axis=(1, 2))[:, None]), out=found)

    def highest(values: Array) -> Array:
        return np.asarray(np.abs(TO_LEGENDRE[-2:] @ values[:, :-1].reshape(shape)).max(axis=2))

    for own in np.eye(life.count)[np.unique(life.population)]:  # each counts, however rare
        add(highest(table * own), table * own)
    # However few live through a piece, their number counts in full if it is they who go on to breed.
    births = np.zeros(found.shape)
    np.add.at(births.T, life.layout.piece, (np.abs(life.offspring).sum(axis=1) * np.abs(densities)).T)
    later = np.cumsum(births[:, ::-1], axis=1)[:, :0:-1] / births.sum(axis=1, keepdims=True)
    alive = np.abs(table[:, :-1]).reshape(shape).sum(axis=3).mean(axis=2)
    found[:, :-1] = np.maximum(found[:, :-1], np.nan_to_num(highest(table).sum(axis=2) / alive * later))
    if mesh.is_closed or not mesh.pieces:
        return found
    probed = life.crowd.vital(Individuals(mesh.species, mesh.traits, mesh.at(PROBES)))
    between = (_TO_PROBES @ table[:, :-1].reshape(shape)).reshape(len(table), -1, life.count)
    for coarse, fine in zip(life.vital[:2], probed[:2], strict=True):
        flows, exact = (np.abs(rates).sum(axis=2) * n for rates, n in ((coarse, table), (fine, between)))
        missed = exact.reshape(*shape[:2], -1, life.count) - _TO_PROBES @ flows[:, :-1].reshape(shape)
        add(np.abs(missed).max(axis=2) / ORDER, flows)
    return found


def finer(life: Life, rough: Array, tolerance: float) -> Array | None:
    """The base with more ages where `rough` exceeds the tolerance; None if none are needed or there is no room."""
    mesh, more = life.mesh, list[float]()
    for piece in np.flatnonzero((rough > tolerance).any(axis=0)):
        low, *high = mesh.edges[np.argmax(rough[:, piece]), piece : piece + 2]
        if not high:
            more.append(2 * low or 1 / mesh.rules.pace)
        else:
            more.append(min((low + high[0]) / 2, 2 * low or high[0] / 2, max(2 * low, 2 / mesh.rules.pace)))
    return np.unique(np.append(mesh.base, more)) if more and mesh.pieces + len(more) <= MOST_PIECES else None


def finer_for_others(lives: Sequence[Life], densities: Sequence[Array]) -> list[Array | None]:
    """For each of the crowd's members, since its ages may matter to others in finer detail than to itself."""
    crowd, bases = lives[0].crowd, list[Array | None]()
    masses = [np.abs(life.spread(own * life.weights[0])) for life, own in zip(lives, densities, strict=True)]
    for k, life in enumerate(lives):
        mesh, members = life.mesh, list(crowd.members)
        if mesh.is_closed:
            bases.append(None)
            continue
        table = life.spread(densities[k])
        dense = (
            _TO_PROBES[1:-1]
            @ table[:-1].reshape(-1, ORDER, life.count)
            * np.outer(mesh.widths, DENSE_WEIGHTS)[..., None]
        )
        ages = np.hstack([mesh.at(DENSE), mesh.ages[:, -1:]])
        members[k] = Individuals(mesh.species, mesh.traits, ages, np.vstack([*dense, table[-1:]])[None])
        closer = Crowd(crowd.rules, members)
        changes = [np.abs(closer.newcomers() - crowd.newcomers()) / crowd.newcomers()]
        for other, member, own in zip(lives, crowd.members, masses, strict=True):
            for old, new in zip(other.vital[:2], closer.vital(member)[:2], strict=True):
                changes.append(np.divide(*((np.abs(x[0]).sum(axis=1) * own).sum(axis=0) for x in (new - old, old))))
        shares = np.add.reduceat(masses[k].sum(axis=1), np.arange(mesh.pieces + 1) * ORDER) / masses[k].sum()
        bases.append(finer(life, shares[None] * max(np.nan_to_num(x).max() for x in changes), FELT))
    return bases


def finer_for_waves(life: Life, densities: Array) -> Array | None:
    """A disturbance may swing within a stretch of ages that is quite flat at rest, as in a larval stage."""
    mesh = life.mesh
    shares = np.bincount(life.layout.piece, densities * life.weights[0], mesh.pieces + 1)
    filled = np.flatnonzero(shares[:-1] > WELL_FILLED * shares.sum())
    widest = max(WAVES / mesh.rules.pace, mesh.widths[0, filled].sum() / FOR_WAVES)
    middles = mesh.at(np.array([0.5]))[0, filled[mesh.widths[0, filled] > widest]]
    return np.unique(np.append(mesh.base, middles)) if 0 < len(middles) <= MOST_PIECES - mesh.pieces else None
