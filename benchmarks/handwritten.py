"""Gillespie loops written by hand for one model each: the speed that a general engine aims at."""

import numba
import numpy as np


@numba.njit(error_model="numpy")
def fixed_predator(size: float, until: float, mutation: float, spread: float, random: np.random.Generator) -> int:
    """Individuals in an array, thinned against the largest effort. Returns the number of events."""
    n = round(1.8 * size)
    effort = np.empty(4 * n)
    effort[:n] = np.abs(3.0 + spread * random.standard_normal(n))
    total, most = effort[:n].sum(), effort[:n].max()
    time, events = 0.0, 0
    while n > 0:
        birth = most / (1 + most)
        death = 0.1 + 0.25 * n / size
        searching = 0.45 / (1 + total / size)
        bound = birth + death + most * searching
        time += random.standard_exponential() / (n * bound)
        if time > until:
            break
        i = int(random.random() * n)
        c, draw = effort[i], random.random() * bound
        if draw < death + c * searching:
            n -= 1
            effort[i] = effort[n]
            total -= c
            events += 1
        elif (bound - draw) * (1 + c) < c:
            if random.random() < mutation:
                c = abs(c + 0.03 * random.standard_normal())
                most = max(most, c)
            effort[n] = c
            n += 1
            total += c
            events += 1
    return events


@numba.njit(error_model="numpy")
def predator_prey(size: float, until: float, random: np.random.Generator) -> int:
    """W1, by the direct method."""
    n = p = float(round(0.3 * size))
    time, events = 0.0, 0
    while n + p > 0:
        meetings = n * p / (size + 2 * n)
        prey = n + 0.1 * n + 0.9 * n * n / size + 2 * meetings
        total = prey + 1.5 * meetings + 0.3 * p
        time += random.standard_exponential() / total
        if time > until:
            break
        draw = random.random() * total
        if draw < prey:
            n += 1 if draw < n else -1
        else:
            p += 1 if draw < prey + 1.5 * meetings else -1
        events += 1
    return events
