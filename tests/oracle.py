"""Gillespie's direct method, slow and obvious. It shares no code with the product, not even the model language."""

import numpy as np


def gillespie(individuals, possible_events, until, random):
    """`possible_events(individuals)` lists each (rate, action); an action changes the list of individuals."""
    time = 0.0
    while True:
        events = possible_events(individuals)
        rates = np.array([rate for rate, _ in events])
        if not rates.sum():
            return individuals
        time += random.exponential(1 / rates.sum())
        if time > until:
            return individuals
        events[random.choice(len(events), p=rates / rates.sum())][1]()


def reflected(x, low, high):
    while not low <= x <= high:
        x = 2 * low - x if x < low else 2 * high - x
    return x
