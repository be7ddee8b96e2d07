"""Recording the state at a sample time."""

import numpy as np

from ibm.engine.compiling import kernel
from ibm.engine.plan import COUNTS
from ibm.engine.state import GREATEST, HISTOGRAM_BINS, LEAST, MEAN, VARIANCE, State, headcount, members, weight


@kernel
def take_sample(s: State) -> None:
    for population in range(len(s.plan.populations)):
        s.counts[s.sampled, population] = s.values[COUNTS + population]
    for species in range(len(s.plan.species)):
        kind = s.plan.species[species]
        for trait in range(kind.traits_start, kind.traits_stop):
            _summarise(s, kind.populations_start, kind.populations_stop, trait - kind.traits_start, trait)
            if 0 < s.plan.traits[trait].values_stop - s.plan.traits[trait].values_start <= HISTOGRAM_BINS:
                _count_values(s, kind.populations_start, kind.populations_stop, trait - kind.traits_start, trait)
    for population in range(s.local_means.shape[1]):
        for k in range(s.plan.populations[population].traits):
            total = 0.0
            for member in range(members(s, population)):
                total += weight(s, population, member) * s.rows[s.stores[population], member, k]
            s.local_means[s.sampled, population, k] = total / s.values[COUNTS + population]
    s.sampled += 1


@kernel
def _count_values(s: State, start: int, stop: int, column: int, trait: int) -> None:
    """A discrete trait's histogram has a bin for each value."""
    values, bins = s.plan.trait_values[s.plan.traits[trait].values_start :], s.scratch
    for k in range(HISTOGRAM_BINS):
        bins[k] = 0
    last = s.plan.traits[trait].values_stop - s.plan.traits[trait].values_start - 1
    for population in range(start, stop):
        for member in range(members(s, population)):
            k = 0
            while k < last and values[k] != s.rows[s.stores[population], member, column]:
                k += 1
            bins[k] += weight(s, population, member)
    for k in range(HISTOGRAM_BINS):
        s.histograms[s.sampled, trait, k] = bins[k] / headcount(s, start, stop)


@kernel
def _summarise(s: State, start: int, stop: int, column: int, trait: int) -> None:
    statistics, histogram = s.statistics[s.sampled, trait], s.histograms[s.sampled, trait]
    total, least, greatest = headcount(s, start, stop), np.inf, -np.inf
    for population in range(start, stop):
        rows = s.rows[s.stores[population]]
        for member in range(members(s, population)):
            if weight(s, population, member) > 0:
                x = rows[member, column]
                least, greatest = x if x < least else least, x if x > greatest else greatest

    statistics[LEAST], statistics[GREATEST] = (least, greatest) if total else (np.nan, np.nan)
    if not greatest - least > 1e-300:
        nothing = 0.0 if total else np.nan
        statistics[MEAN], statistics[VARIANCE], histogram[0] = least + nothing, nothing, 1 + nothing
        for k in range(1, HISTOGRAM_BINS):
            histogram[k] = nothing
        return

    # Four histograms in turn, lest each member wait for the last one's addition to the same bin.
    bins, scale, centre = s.scratch, HISTOGRAM_BINS / (greatest - least), least
    for k in range(4 * HISTOGRAM_BINS):
        bins[k] = 0
    excess = squares = 0.0
    for attempt in range(2):
        centre, excess, squares = centre + excess / total, 0.0, 0.0
        for population in range(start, stop):
            rows = s.rows[s.stores[population]]
            for member in range(members(s, population)):
                n, x = weight(s, population, member), rows[member, column]
                if n > 0:
                    excess += n * (x - centre)
                    squares += n * (x - centre) * (x - centre)
                    if attempt == 0:
                        bins[4 * min(int((x - least) * scale), HISTOGRAM_BINS - 1) + (member & 3)] += n
        if excess * excess < (1 - 1e-4) * squares * total:  # else cancellation would spoil the variance
            break

    statistics[MEAN] = centre + excess / total
    statistics[VARIANCE] = squares / total - (excess / total) ** 2
    for k in range(HISTOGRAM_BINS):
        histogram[k] = (bins[4 * k] + bins[4 * k + 1] + bins[4 * k + 2] + bins[4 * k + 3]) / total
