"""How far chance would take one replicate from the theory, if the theory held.

A few replicates cannot show their own scatter, so it is taken from the model instead.
"""

import numpy as np
from numpy.typing import NDArray

from ibm.language import Timing, with_calendar

from .paths import Array, Theory
from .rates import Rates

Rows = NDArray[np.intp]
MOST_STEPS = 1000  # of the covariance; a longer run is thinned to these
MOST_POPULATIONS = 200  # since each step costs the cube of their number
# Noise that has been amplified to a large part of a number, as in growth from a few founders, is far from normal.
WIDEST = 1 / 3  # the standard deviation over the number
AMPLIFIED = 3.0  # the variance over that of a Poisson number
LOOKS_IN_A_PERIOD = 8  # of the seasons, with fewer of which their noise is unknown
WALK_STEPS = 20  # into which a trait's path is cut; shorter ones would mostly show mutants that come and go
MEAN_STEP = 1.6  # mutation_sd: the mean square of the steps that establish over their mean, for a normal mutation


def density_covariances(theory: Theory, windows: list[Rows]) -> list[Array]:
    """Of one replicate's mean densities in each window, by the linear noise approximation. NaN if it is unknown."""
    model, path = theory.model, theory.sampled
    count = len(model.populations)
    if theory.averages_a_cycle or count > MOST_POPULATIONS or _changes_unseen(theory):
        return [np.full((count, count), np.nan) for _ in windows]
    rates, times, densities, traits = Rates(model), path.time.values, path.density.values, path.traits.values
    stride = -(-len(times) // MOST_STEPS)
    covariance, last, found = np.zeros((count, count)), 0, []
    with np.errstate(all="ignore"):
        for window in windows:
            rows = np.array([last, *window[::-stride][::-1]])
            middle = [(x[rows[1:]] + x[rows[:-1]]) / 2 for x in (times, densities, traits)]
            present = middle[1] > 0
            with_sum, of_sum = np.zeros((2, count, count))
            steps = zip(np.diff(times[rows]), rates.jacobians(*middle), rates.noise(*middle), present, strict=True)
            for k, (duration, jacobian, noise, here) in enumerate(steps):
                both = np.outer(here, here)  # an absent species stays so, however fast it could invade
                growth, added = _step(np.where(both, jacobian, 0), np.where(both, noise, 0), duration)
                covariance, carried = growth @ covariance @ growth.T + added, growth @ with_sum
                if any(times[rows[k]] < i.time <= times[rows[k + 1]] and i.actions for i in model.interventions):
                    # Those who are left were drawn at random, so they are at most as variable as a Poisson number.
                    covariance = covariance + np.diag(densities[rows[k + 1]]) / model.size
                counts, variances = model.size * densities[rows[k + 1]], model.size**2 * np.diag(covariance)
                if ((variances > (WIDEST * counts) ** 2) & (variances > AMPLIFIED * np.maximum(counts, 1))).any():
                    covariance = covariance * np.nan
                with_sum, of_sum = carried + covariance, of_sum + carried + carried.T + covariance
            found.append(of_sum / (len(rows) - 1) ** 2)
            last = rows[-1]
    return found


def _changes_unseen(theory: Theory) -> bool:
    """Whether the rules change between the samples, which alone are looked at here."""
    timing, times = Timing(with_calendar(theory.model)), theory.sampled.time.values
    step = np.diff(times).max(initial=0) * -(-len(times) // MOST_STEPS)
    return bool(timing.model.recurring) or any(timing.value(x) < LOOKS_IN_A_PERIOD * step for x in timing.periods)


def _step(jacobian: Array, noise: Array, duration: float) -> tuple[Array, Array]:
    """What becomes of a deviation, and the covariance that is added. Doubling a short step is safe however stiff."""
    size = np.abs(jacobian).sum(axis=1).max() * duration
    doublings = int(np.ceil(np.log2(max(size, 1)))) + 4 if np.isfinite(size) else 0
    short = duration / 2**doublings
    half = np.eye(len(jacobian)) + jacobian * short / 2 + (jacobian * short) @ (jacobian * short) / 8
    growth, added = half @ half, half @ noise @ half.T * short
    for _ in range(doublings):
        growth, added = growth @ growth, added + growth @ added @ growth.T
    return growth, added


def trait_scatter(observed: Array, predicted: Array, mutation_sd: float) -> tuple[float, float]:
    """The standard deviation of a replicate's mean trait at the end of these samples, and its degrees of freedom.

    By chance the gap would move like a random walk, whose steps show its variance. Selection towards an optimum makes
    it less. Substitutions that were due add their variance even if none came.
    """
    marks = np.unique(np.linspace(0, len(predicted) - 1, WALK_STEPS + 1).round().astype(int))
    steps = np.nan_to_num(np.diff((observed - predicted)[:, marks], axis=1))
    due = MEAN_STEP * mutation_sd * np.nansum(np.abs(np.diff(predicted)))
    if steps.size < 2:
        return np.nan, np.nan
    squares = (steps - steps.mean()) ** 2
    if not squares.any():
        return float(np.sqrt(due)), np.inf
    # Satterthwaite's degrees of freedom, which are few if a few jumps make the whole variance.
    unevenness = (squares**2).sum() / squares.sum() ** 2 - 1 / steps.size
    freedom = 2 / max(unevenness, 2 / (steps.size - 1))
    return float(np.sqrt(max(steps.var(ddof=1) * steps.shape[1], due))), float(freedom)
