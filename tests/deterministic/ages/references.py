"""Models with ages, and slow obvious solutions that share nothing with the theory."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from tests.support import model, with_traits

MUTATION = {"mutation_probability": 1e-3, "mutation_sd": 0.1}


def blowflies(second=1.0, fly=1.0, delay=6.0):
    """In other units: one of the bundled model's times is `second` of these, and one of its densities `fly`."""
    return model(
        {"fly": {"initial": {"larva": 0, "adult": 3 * fly}}},
        ("fly.adult -> fly.adult + new fly.larva", f"{8 / second} * exp(-fly.adult / {fly})"),
        ("fly.larva -> fly.adult", None, {"age": "delay"}),
        ("fly.adult ->", 0.2 / second),
        parameters={"delay": delay * second},
    )


def adult_blowflies(times, delay=6.0):
    """The delay equation, by the method of steps."""
    pieces, start = [lambda t: 0 * np.atleast_1d(t)], [3.0]
    for k in range(int(times[-1] // delay) + 1):

        def slope(t, n, before=pieces[-1]):
            then = np.ravel(before(t - delay))[0]
            return 8 * then * np.exp(-then) - 0.2 * n

        found = solve_ivp(
            slope, (k * delay, (k + 1) * delay), start, "DOP853", dense_output=True, rtol=1e-9, atol=1e-12
        )
        pieces.append(found.sol)
        start = found.y[:, -1]
    return np.array([pieces[1 + int(t // delay)](t)[0] for t in times])


def maturing(year=1.0, fish=1.0, start=2.0):
    """The bundled maturation, with a step in a rate in place of the states."""
    trait = {"initial": start * year, "min": 0.1 * year, **MUTATION, "mutation_sd": 0.1 * year}
    return model(
        {"fish": with_traits(fish, maturity=trait)},
        ("fish -> fish + new fish", f"(age > maturity) * (maturity / {year})^2 / (1 + fish / {fish}) / {year}"),
        ("fish ->", 0.5 / year),
    )


def maturation_fitness(resident, mutant):
    """Euler and Lotka's equation, where 1 + density = 2 resident^2 exp(-resident / 2)."""
    births = mutant**2 / (2 * resident**2 * np.exp(-resident / 2))
    return brentq(lambda s: births * np.exp(-s * mutant) - s, 0, 100, xtol=1e-14) - 0.5
