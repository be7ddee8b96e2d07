"""Whether small things grow: a disturbance, a rare group or a mutant. `period` is None at an equilibrium."""

import numpy as np

from tests.generated.oracle.equations import Equations, Unchecked, integrate

RARE = 1e-12
NUDGE = 1e-5  # relative, for differences
SETTLED = 1e-8  # the change in a rare group's growth rate from one stretch of time to the next
DEEPEST = -600.0  # a log share, short of underflow
STRETCH, MOST_STRETCHES = 30.0, 20


def disturbance_rates(field, state, period):
    """The growth rates of disturbances to the populations that are present."""
    present = np.flatnonzero(state)

    def image(log_shift):
        start = state * np.exp(log_shift)
        end = field(start) if period is None else integrate(field, start, [0, period], 1e-10, 1e-30 + 1e-14 * state)[-1]
        return end[present] / state[present]

    shifts = NUDGE * np.eye(len(state))[present]
    slopes = np.reshape([(image(x) - image(-x)) / (2 * NUDGE) for x in shifts], (len(present), len(present)))
    values = np.linalg.eigvals(slopes)
    return values.real if period is None else np.log(np.abs(values) + 1e-300) / period


def growth_rates(field, state, period, rare):
    """Of a group in the cells `rare`, with the other empty cells held empty.

    There is one rate, unless the members affect one another however few they are, as when they pass on a disease.
    Then it may depend on where they start, and each start gives one.
    """

    def slopes(residents, shares):
        both = residents.copy()
        both[rare] = RARE * shares
        slope = field(both)
        return np.where(state > 0, slope, 0), slope[rare] / RARE

    alone, mixed = np.eye(len(rare)), np.full(len(rare), 1 / len(rare))
    matrix = np.transpose([slopes(state, shares)[1] for shares in alone])
    is_linear = np.allclose(matrix @ mixed, slopes(state, mixed)[1], atol=1e-6, rtol=0)
    if is_linear and period is None:
        return [np.linalg.eigvals(matrix).real.max()]

    def reached(shares):
        for _ in rare:
            shares = np.maximum(shares, slopes(state, shares)[1] > 0)
        return shares > 0

    def together(y, _, occupied):
        y = np.concatenate([y[: len(state)], y[len(state) : -1] * occupied, y[-1:]])  # or rounding brings a disease
        residents, own = slopes(y[: len(state)], y[len(state) : -1] / y[len(state) : -1].sum())
        return [
            *(residents * bool(period)),
            *(own - own.sum() * y[len(state) : -1] / y[len(state) : -1].sum()),
            own.sum(),
        ]

    def settled(shares):
        span, last, occupied = period or STRETCH, np.inf, True if period else reached(shares)
        floors = [*(1e-30 + 1e-14 * state), *[1e-13] * (len(rare) + 1)]
        for _ in range(MOST_STRETCHES):
            end = integrate(together, [*state, *shares, 0], [0, span], 1e-10, floors, args=(occupied,))[-1]
            shares, rate = end[len(state) : -1], end[-1] / span
            if len(rare) == 1 or abs(rate - last) < SETTLED:
                return rate
            last = rate
        raise Unchecked("the shares of a rare group do not settle")

    return [settled(shares) for shares in ([mixed] if is_linear else [mixed, *alone])]


def growth_in_company(field, state, period, rare, company):
    """Of the cells `rare`, when others arrive with them. Their shares matter if rates read a mean or a partner."""
    if period:
        raise Unchecked("the oracle follows mixed arrivals only at an equilibrium")
    cells = [*rare, *company]

    def slopes(logs, _):
        both = state.copy()
        both[cells] = RARE * np.exp(np.maximum(logs - logs.max(), DEEPEST))
        return field(both)[cells] / both[cells]

    logs = integrate(slopes, np.zeros(len(cells)), STRETCH * np.arange(MOST_STRETCHES))[:, : len(rare)]
    *_, before, last = np.diff(np.logaddexp.reduce(logs, axis=1)) / STRETCH
    if abs(last - before) > NUDGE:
        raise Unchecked("the shares of mixed arrivals do not settle")
    return last


def fitness(field, state, period, parent, steps):
    """Of a real mutant, whose traits differ by `steps` from those of the first type with the name `parent`."""
    species, resident = field.types[own := field.names.index(parent)]
    mutant = (species, {name: x + steps.get(name, 0) for name, x in resident.items()})
    both = Equations(field.rules, [*field.types, mutant])
    occupied = {home for (i, home), x in zip(field.cells, state, strict=True) if i == own and x > 0}
    rare = [c for c in range(len(state), len(both.cells)) if both.homes[c] in occupied]
    return growth_rates(both, np.pad(state, (0, len(both.cells) - len(state))), period, rare)[0]
