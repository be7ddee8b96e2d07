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


@numba.njit(error_model="numpy")
def size_and_age(size: float, until: float, random: np.random.Generator) -> int:
    """Individuals in an array, linked in order of birth for the deaths at age 2. Contests are thinned pair by pair."""
    n = round(3 * size)
    trait, born = np.full(4 * n, 1.06), np.empty(4 * n)
    born[:n] = -np.sort(2 * random.random(n))[::-1]
    end = len(born)  # the link that closes the ring
    younger, older = np.arange(1, end + 2), np.arange(-1, end)
    younger[n - 1], younger[end], older[0], older[end] = end, 0, end, n - 1
    time, events = 0.0, 0
    while n > 0:
        bound = 4 + 2 * n / size
        time += random.standard_exponential() / (n * bound)
        i = younger[end]
        if min(time, born[i] + 2) > until:
            break
        if time >= born[i] + 2:
            time = born[i] + 2
        else:
            i, draw = int(random.random() * n), random.random() * bound
            if draw < 4:
                if draw < 4 - trait[i]:
                    x = trait[i]
                    if random.random() < 0.03:
                        x = 4 - abs(4 - abs(x + 0.1 * random.standard_normal()))
                    trait[n], born[n], older[n], younger[n] = x, time, older[end], end
                    younger[older[end]] = older[end] = n
                    n += 1
                    events += 1
                continue
            j = int(random.random() * n)
            odds = 1.2 * np.exp(-4 * (trait[i] - born[i] - trait[j] + born[j]))
            if (draw - 4) * (1 + odds) >= (bound - 4) * odds:
                continue
        younger[older[i]], older[younger[i]] = younger[i], older[i]
        n -= 1
        if i < n:
            trait[i], born[i], older[i], younger[i] = trait[n], born[n], older[n], younger[n]
            younger[older[i]] = older[younger[i]] = i
        events += 1
    return events


@numba.njit(error_model="numpy")
def mate_choice(size: float, until: float, random: np.random.Generator) -> int:
    """Individuals in an array. Mates are found by rejection, and contests are thinned pair by pair."""
    n = round(0.8 * size)
    trait = np.empty(8 * n)
    trait[:n] = np.sqrt(0.005) * random.standard_normal(n)
    time, events, most = 0.0, 0, (trait[:n] ** 2).max()
    while n > 1:
        bound = 1 + most + n / size
        time += random.standard_exponential() / (n * bound)
        if time > until:
            break
        i, draw = int(random.random() * n), random.random() * bound
        x = trait[i]
        if draw < 1:
            for _ in range(n // 2):
                j = int(random.random() * n)
                if j != i and random.standard_exponential() > 200 * (x - trait[j]) ** 2:
                    break
            else:  # a loner weighs everybody
                weights = np.exp(-200 * (x - trait[:n]) ** 2)
                weights[i] = 0
                weights = np.cumsum(weights)
                j = int(np.searchsorted(weights, random.random() * weights[-1]))
            trait[n] = (x + trait[j]) / 2 + 0.05 * random.standard_normal()
            most = max(most, trait[n] ** 2)
            n += 1
        elif draw - 1 < x * x + n / size * np.exp(-2 * (x - trait[int(random.random() * n)]) ** 2):
            n -= 1
            trait[i] = trait[n]
        else:
            continue
        events += 1
        if events % 8192 == 0:
            most = (trait[:n] ** 2).max()
    return events
