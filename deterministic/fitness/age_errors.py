"""How much a result owes to the discretisation of age."""

from collections.abc import Iterable

import numpy as np

from deterministic.ecology.limit_sets import Regime, solve
from deterministic.fitness.gradients import selection
from deterministic.fitness.trait_scales import input_scales

TOO_ROUGH = 2e-3  # an error at which no verdict is given


def age_error(regime: Regime) -> float:
    """The largest change when every piece of the age axis is halved.

    It is that of a log density; or, over the model's pace, of the leading exponent or a gradient times its scale.
    """
    if not regime.system.count:
        return 0.0
    finer = solve(regime.system.with_finer_ages(regime.stationary), regime.inputs, regime.nodes)
    if finer is None:  # as on a fold, which has moved by a hair
        system = regime.system.with_finer_ages(regime.stationary)
        return float(np.abs(system.equations.field(regime.nodes, regime.inputs)).max() / system.mean_field.pace)
    rates = [
        *(finer.exponents - regime.exponents)[:1],
        *((selection(finer) - selection(regime)) * input_scales(regime)),
    ]
    changes = np.append(finer.nodes - regime.nodes, np.divide(rates, regime.system.mean_field.pace))
    return float(np.nanmax(np.abs(changes)))


def age_note(errors: Iterable[float]) -> str:
    error = max(errors, default=0.0)
    return f"the error from discretising age is about {error:.0e}" + ", which is too large to rely on" * (
        error > TOO_ROUGH
    )
