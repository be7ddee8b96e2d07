"""Where a noise starts, for splitting. Clones share it, so its extremes have to be drawn more often instead."""

import math

import numpy as np

from ibm import Model
from ibm.engine import VALUE, State
from ibm.language import OrnsteinUhlenbeck

REACH = 5.0  # standard deviations


def noises_of(model: Model) -> dict[int, OrnsteinUhlenbeck]:
    drivers = {k: model.drivers[k] for k in model.drivers_read}
    return {k: x for k, x in drivers.items() if isinstance(x, OrnsteinUhlenbeck) and x.sd > 0}


def spread_start(engine: State, noises: dict[int, OrnsteinUhlenbeck]) -> float:
    """Half of the time, one noise starts anywhere within `REACH`. Returns the weight that makes up for it."""
    engine.advance(0)  # starts the weather
    with engine.generator() as random:
        if random.random() < 0.5:
            k = list(noises)[random.integers(len(noises))]
            engine.weather[k, VALUE] = noises[k].mean + noises[k].sd * random.uniform(-REACH, REACH)
            engine.disturbed = True
    z = np.array([(engine.weather[k, VALUE] - noise.mean) / noise.sd for k, noise in noises.items()])
    odds = (abs(z) <= REACH) * np.exp(z**2 / 2) * math.sqrt(2 * math.pi) / (2 * REACH)
    return float(2 / (1 + odds.mean()))
