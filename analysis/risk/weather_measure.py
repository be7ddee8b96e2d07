"""The usual measure of progress where the world is random."""

import numpy as np

from deterministic.compiled import Array
from ibm import Model
from ibm.language import Formula, OrnsteinUhlenbeck, number, total
from ibm.replicate import Weather, growth_in_weather

from .starts import noises_of

EXTREME = 4.0  # standard deviations of a noise


def mean_drivers(model: Model) -> Array:
    if not model.drivers:
        return np.empty(0)
    means = Weather(model, 0).at(np.linspace(0, model.settings.until or 0.0, 1000)).mean(axis=0)
    return np.array([x.mean if isinstance(x, OrnsteinUhlenbeck) else means[k] for k, x in enumerate(model.drivers)])


def weather_measure(model: Model, populations: list[int], counts: Array) -> tuple[Formula, float]:
    """It has up to three parts of equal weight. Also returns how far the last lowers it, in extreme weather.

    Chance among individuals acts on the count, and the weather on its logarithm. A noise that has strayed will take
    its time to come back, so what that costs the logarithm is counted at once.
    """
    individuals = float(counts[populations].sum())
    count = Formula("mul", total([Formula("density", value=k) for k in populations]), Formula("size"))
    logarithm, depth = Formula("log", Formula("add", count, number(1))), float(np.log1p(individuals))
    losses = _coming_losses(model, populations, counts)
    worst = float(np.linalg.norm([max(*sides.values(), 0) for sides in losses.values()]))
    scale = depth / max(worst, depth)
    terms = [logarithm]
    for k, noise in noises_of(model).items():
        anomaly = Formula("sub", Formula("driver", value=k), number(noise.mean))
        for side, loss in losses[k].items():
            strayed = Formula("max", Formula("mul", anomaly, number(side / (EXTREME * noise.sd))), number(0))
            terms.append(Formula("mul", strayed, number(-scale * max(loss, -worst))))
    weight = individuals / depth
    return Formula("add", count, Formula("mul", total(terms), number(weight))), weight * scale * worst


def _coming_losses(model: Model, populations: list[int], counts: Array) -> dict[int, dict[int, float]]:
    """By noise and side: the growth per head that is lost while it comes back from an extreme."""
    usual, growth, losses = mean_drivers(model), growth_in_weather(model, populations, counts), {}
    for k, noise in noises_of(model).items():
        extreme = EXTREME * noise.sd * (np.arange(len(usual)) == k)
        lasts = min(noise.correlation_time, model.settings.until or 0.0)
        losses[k] = {side: lasts * (growth(usual) - growth(usual + side * extreme)) for side in (-1, 1)}
    return losses
