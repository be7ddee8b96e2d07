"""Models in worlds that never repeat, with what is known of them exactly."""

import numpy as np
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

from deterministic.ecology.motion import Motion
from deterministic.equations.mean_field import MeanField
from deterministic.equations.system import System
from deterministic.fluctuating.communities import Community
from deterministic.fluctuating.weather_field import with_weather
from deterministic.fluctuating.worlds import World
from tests.support import model, with_traits

MUTATION = {"mutation_probability": 1e-3, "mutation_sd": 0.02}
SURE = 2.4  # margins, which Student's t with 19 degrees of freedom exceeds once in 10,000 times


def covers(low, high, value):
    """At the tests' rate of false alarms."""
    return bool(np.all(np.abs((np.add(low, high)) / 2 - value) <= SURE * np.subtract(high, low) / 2))


def community_of(described, seed=0):
    field = with_weather(MeanField(described.revised({}, {"seed": seed})))
    return Community.reached(World(field), Motion.of(*System.at_start(field)))


def noise(sd, correlation_time=1, mean=0):
    return {"kind": "ou", "mean": mean, "sd": sd, "correlation_time": correlation_time}


def spells(up, down, values=(0, 1)):
    return {"kind": "markov", "values": list(values), "rates": [[0, up], [down, 0]]}


def hedging_growth(q, flip):
    """Of the cells of `bet-hedging` without crowding, from the stationary law of the wet form's share p.

    In each weather p moves by a quadratic f(p). No probability flows, so the two densities are h / |f|, where
    h' / h = -flip (1 / f_wet + 1 / f_dry), which makes h a product of powers.
    """
    wet, dry = np.sort(np.roots([-2, 2 - 2 * q, q])), np.sort(np.roots([1.8, -1.8 - 2 * q, q]))
    a, b = flip / (2 * np.ptp(wet)), flip / (1.8 * np.ptp(dry))

    def integral(of, in_dry):
        def smooth(p):
            return of(p) * (p - wet[0]) ** (-a - (not in_dry)) * (dry[1] - p) ** (-b - in_dry) / (1.8 if in_dry else 2)

        return quad(smooth, dry[0], wet[1], weight="alg", wvar=(b - in_dry, a - (not in_dry)), epsabs=0, limit=200)[0]

    growth = integral(lambda p: 2 * p, False) + integral(lambda p: 1.8 * (1 - p), True)
    return growth / (integral(lambda p: 1, False) + integral(lambda p: 1, True))


def best_hedge(flip):
    return minimize_scalar(lambda q: -hedging_growth(q, flip), bounds=(flip / 10, flip), options={"xatol": 1e-9}).x


def lottery(sd, advantage=0.0, correlation_time=1):
    """Sites fall vacant at the rate 0.2. The rare species grows at 0.2 (exp(sd^2 +- advantage) - 1)."""
    events = [(f"{x} -> {x} + new {x}", f"0.2 * seeds_{x} / (seeds_a * a + seeds_b * b)") for x in "ab"]
    return model(
        {"a": 0.5, "b": 0.5},
        *events,
        *((f"{x} ->", 0.2) for x in "ab"),
        environment={"seeds_a": f"exp(year_a + {advantage})", "seeds_b": "exp(year_b)"},
        drivers={f"year_{x}": noise(sd, correlation_time) for x in "ab"},
    )


def dormancy(good=0.6, crop=5, survival=0.8):
    """Cohen's annual plant, its yearly factor spread out. g tends to (good crop - survival) / (crop - survival)."""
    return model(
        {"seed": with_traits(1, g={"initial": 0.2, "min": 0, "max": 0.99, **MUTATION})},
        ("seed -> seed + new seed", f"6 + log((1 - g) * {survival} + g * {crop} * rain)"),
        ("seed ->", "6 + 0.1 * log(1 + seed)"),
        drivers={"rain": {"kind": "draws", "every": 1, "value": f"bernoulli({good})"}},
    )


def wandering_optimum(width, trait=1.0, density=1.0, time=1.0):
    """x tends to the optimum's mean, 0.5, where it branches if the width is below sqrt(1 / 2); each in its units."""
    x = {"initial": 0.2 * trait, "mutation_probability": 1e-3, "mutation_sd": 0.02 * trait}
    crowding = f"sum(a, exp(-((x - other.x) / {width * trait})^2 / 2)) / {density}"
    return model(
        {"a": with_traits(density, x=x)},
        ("a -> a + new a", 1.04 / time),
        ("a ->", f"(((x - best) / {trait})^2 + {crowding}) / {time}"),
        drivers={"best": noise(0.2 * trait, time, 0.5 * trait)},
        run={"size": 1e4 / density},
    )


def predator_and_prey(prey="prey", predator="predator", pace=1.0, growth="1"):
    """The species and events of a pair that cycles."""
    return {prey: 0.5, predator: 0.2}, [
        (f"{prey} -> {prey} + new {prey}", f"{pace} * ({growth})"),
        (f"{prey} ->", f"{pace} * {prey}"),
        (f"{predator} + {prey} -> {predator} + new {predator}", f"{pace} * 2 * {prey} / (0.3 + {prey})"),
        (f"{predator} ->", pace),
    ]
