"""Dividing a species into morphs: the clusters of its individuals in trait space.

Along each trait and each principal axis, the smoothed density is cut at its valleys, and neighbouring pieces are
joined again unless they are both far apart and divided by a deep valley. Each cluster is then divided in its turn.
"""

import math
import operator
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ibm.language.parts import Trait

SEPARATION = 2.0  # between two means, in sums of their standard deviations. The halves of a flat cloud have 1.73
DOUBT = 2.0  # those count for more by this share, over the square root of the smaller count
CLONE_COUNT = 4  # the most that one clone adds to that count, since clones make a cloud lumpy
VALLEY = 1 / 3  # of the lower peak
LEAST_STEPS = 5.0  # mutation_sd between morphs, so that a clone and its recent mutants are one
LEAST_FOUNDER_SDS = 0.5  # between morphs, so that the clones of one cloud of founders are one
WIDEST = 0.2  # of a trait's range; neither of those counts for more
RESOLUTION = 1 / 40  # of the standard deviation of all that is being divided
FEWEST, LEAST_SHARE = 5, 1e-3  # a morph has at least these, and the square root of the species' count
FARTHEST = 50.0  # standard deviations; the few beyond are counted there


def find_morphs(traits: Sequence[Trait], values: Any, counts: Any, bin_widths: Any = 0.0) -> tuple[Any, Any]:
    """The mean traits and the count of each morph, in rising order. Strays count for the nearest.

    `values` has a row for each individual or type, or for the middle of each bin of a histogram.
    """
    values, counts = values[counts > 0], counts[counts > 0].astype(float)
    if not len(counts):
        return values, counts
    values, counts = _clones(values, counts)
    total, owners = counts.sum(), np.zeros(len(counts), int)
    blur = np.maximum([_blur(trait) for trait in traits], bin_widths)
    fewest, is_discrete = max(FEWEST, total**0.5, LEAST_SHARE * total), [bool(trait.values) for trait in traits]
    classes = np.unique(values[:, is_discrete], axis=0, return_inverse=True)[1].ravel() if any(is_discrete) else owners
    sizes = np.bincount(classes, counts)
    common = (np.flatnonzero(classes == k) for k in np.flatnonzero(sizes >= min(fewest, sizes.max())))
    clusters = [cluster for members in common for cluster in _divide(values, counts, members, blur, fewest)]
    if len(clusters) > 1:
        scale, nearest = np.ptp(values[np.concatenate(clusters)], axis=0), np.full(len(counts), np.inf)
        for k, own in enumerate(clusters):
            centre = counts[own] @ values[own] / counts[own].sum()
            distance = (((values - centre) / np.where(scale > 0, scale, 1)) ** 2).sum(axis=1)
            distance[own] = -1
            owners[distance < nearest], nearest = k, np.minimum(distance, nearest)
    sizes = np.bincount(owners, counts)
    # From a member's own value, so that a morph without variance has exactly that.
    origins = values[[own[0] for own in clusters]]
    means = origins + np.transpose([np.bincount(owners, counts * x) / sizes for x in (values - origins[owners]).T])
    means[:, is_discrete] = origins[:, is_discrete]
    order = np.lexsort(means.T[::-1])
    return means[order], sizes[order]


def _clones(values: Any, counts: Any) -> tuple[Any, Any]:
    order = np.lexsort(values.T) if values.shape[1] > 1 else np.argsort(values[:, 0])
    starts = np.flatnonzero(np.append(True, np.diff(values[order], axis=0).any(axis=1)))
    return values[order[starts]], np.add.reduceat(counts[order], starts)


def _blur(trait: Trait) -> float:
    """The least standard deviation that a cluster is taken to have."""
    steps = LEAST_STEPS * trait.mutation_sd if trait.mutates else 0.0
    least = max(steps, LEAST_FOUNDER_SDS * math.sqrt(trait.variance))
    return min(least, WIDEST * (trait.max - trait.min)) / (2 * SEPARATION)


def _divide(values: Any, counts: Any, members: Any, blur: Any, fewest: float) -> Iterator[Any]:
    """The members of each cluster, without the strays."""
    own, pieces = counts[members], [members]
    for places, least_sd in _directions(values[members], own, blur) if own.sum() >= 2 * fewest else ():
        if len(cuts := _cuts(places, own, max(least_sd, RESOLUTION))):
            sides = np.searchsorted(cuts, places)
            found = [members[sides == k] for k in np.flatnonzero(np.bincount(sides, own) >= fewest)]
            if len(found) > 1 or (found and len(found[0]) < len(pieces[0])):
                pieces = found
            if len(found) > 1:
                break
    if len(pieces[0]) == len(members):
        yield members
    else:  # also if only strays were shed, which may have hidden a finer division
        for piece in pieces:
            yield from _divide(values, counts, piece, blur, fewest)


def _directions(values: Any, counts: Any, blur: Any) -> Iterator[tuple[Any, float]]:
    """The members' places along a line, and the blur along it, both in standard deviations."""
    shares, varied = counts / counts.sum(), np.ptp(values, axis=0) > 0
    values = values[:, varied] - values[0, varied]
    values = values - shares @ values
    values /= (reach := np.abs(values).max(axis=0))  # lest the squares underflow
    values /= (sd := np.sqrt(shares @ values**2))
    blur = blur[varied] / reach / sd
    yield from zip(values.T, blur.tolist(), strict=True)
    if len(blur) > 1:
        variances, axes = np.linalg.eigh((values.T * shares) @ values)
        for variance, axis in zip(variances[::-1], axes.T[::-1], strict=True):
            if variance > 1e-12:
                yield values @ axis / math.sqrt(variance), float(np.linalg.norm(axis * blur)) / math.sqrt(variance)


class _Piece(NamedTuple):
    size: float
    total: float
    squares: float
    evidence: float  # the size, with no clone above CLONE_COUNT

    @property
    def mean(self) -> float:
        return self.total / self.size

    @property
    def sd(self) -> float:
        return math.sqrt(max(self.squares / self.size - self.mean**2, 0))


def _cuts(places: Any, counts: Any, blur: float) -> Any:
    """Where the clusters along one line meet."""
    places = np.clip(places, -FARTHEST, FARTHEST)
    if np.ptp(places) < 2 * SEPARATION * blur:
        return []
    low, width = places.min(), blur / 2
    bins = ((places - low) / width).astype(int)
    sums = [
        np.bincount(bins, x) for x in (counts, counts * places, counts * places**2, np.minimum(counts, CLONE_COUNT))
    ]
    smooth = np.convolve(sums[0], np.exp(-(np.arange(-8, 9) ** 2) / 8))[8:-8]
    valleys = (1 + np.flatnonzero((smooth[1:-1] < smooth[:-2]) & (smooth[1:-1] <= smooth[2:]))).tolist()
    pieces = [_Piece(*row) for row in np.add.reduceat(np.transpose(sums), [0, *valleys]).tolist()]

    def distinctness(k: int) -> float:
        """At least 1 if the neighbours of a valley are to stay apart."""
        left, right = pair = pieces[k : k + 2]
        if not (evidence := min(left.evidence, right.evidence)):
            return 0.0
        spread = sum(max(piece.sd * (1 + DOUBT / math.sqrt(evidence)), blur) for piece in pair)
        if (apart := (right.mean - left.mean) / (SEPARATION * spread)) < 1:
            return apart
        # Densities are taken on the pieces' own scale, since a finer one would find valleys in the noise of a tail.
        peak = min(piece.size / (math.sqrt(2 * math.pi) * max(piece.sd, blur)) for piece in pair)
        reach = int(min(left.sd, right.sd) / (2 * width))
        floor = sums[0][max(valleys[k] - reach, 0) : valleys[k] + reach + 1].mean() / width
        return apart if floor <= VALLEY * peak else apart / (1 + apart)

    marks = [distinctness(k) for k in range(len(valleys))]
    while marks and min(marks) < 1:
        # The shallowest goes first, so that of the valleys between two clusters the deepest is left.
        k = min((j for j, mark in enumerate(marks) if mark < 1), key=lambda j: (-smooth[valleys[j]], marks[j]))
        pieces[k : k + 2] = [_Piece(*map(operator.add, *pieces[k : k + 2]))]
        del marks[k], valleys[k]
        for j in range(max(k - 1, 0), min(k + 1, len(marks))):
            marks[j] = distinctness(j)
    return low + width * np.array(valleys)
