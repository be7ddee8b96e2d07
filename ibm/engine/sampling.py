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
    for population in range(s.local_means.shape[1]):
        for k in range(s.plan.populations[population].traits):
            total = 0.0
            for member in range(members(s, population)):
                total += weight(s, population, member) * s.rows[s.stores[population], member, k]
            s.local_means[s.sampled, population, k] = total / s.values[COUNTS + population]
    s.sampled += 1


@kernel
def _summarise(s: State, start: int, stop: int, column: int, trait: int) -> None:
    statistics, histogram = s.statistics[s.sampled, trait], s.histograms[s.sampled, trait]
    total = headcount(s, start, stop)
    least, greatest = np.inf, -np.inf
    for population in range(start, stop):
        for member in range(members(s, population)):
            if weight(s, population, member) > 0:
                x = s.rows[s.stores[population], member, column]
                least, greatest = min(least, x), max(greatest, x)
    if total == 0:
        least = greatest = np.nan

    excess = squares = 0.0
    for k in range(HISTOGRAM_BINS):
        s.scratch[k] = 0
    scale = HISTOGRAM_BINS / (greatest - least) if greatest - least > 1e-300 else 0.0
    for population in range(start, stop):
        for member in range(members(s, population)):
            n, x = weight(s, population, member), s.rows[s.stores[population], member, column] - least
            if n > 0:
                excess += n * x
                s.scratch[max(0, min(int(x * scale), HISTOGRAM_BINS - 1))] += n
    mean = least + excess / total
    for population in range(start, stop):
        for member in range(members(s, population)):
            squares += weight(s, population, member) * (s.rows[s.stores[population], member, column] - mean) ** 2

    statistics[MEAN], statistics[VARIANCE] = mean, squares / total
    statistics[LEAST], statistics[GREATEST] = least, greatest
    for k in range(HISTOGRAM_BINS):
        histogram[k] = s.scratch[k] / total
