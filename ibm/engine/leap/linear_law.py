"""What a linear birth-death process makes of the counts of sixteen types, in unit time."""

from ibm.engine.compiling import inlined
from ibm.engine.leap.lane_variates import MOST_INVERTED, by_inversion, normals, skewed_counts, uniforms
from ibm.engine.leap.lanes import Lanes, Mask, bits_of, where
from ibm.engine.leap.series import MODERATE, mean_exp_series, power
from ibm.engine.variates import Stream

# Three cumulants give the distribution function to within this over the variance, and to 2e-4 from SMOOTH_VARIANCE on.
ROUGHNESS, SMOOTH_VARIANCE = 0.04, 200.0
LEAST_VARIANCE = 4.0  # below it, rounding would bias the mean
CLEARANCE = 8.0  # standard deviations between a smooth count and 0
MOST_POWER = 2.0**18  # it multiplies the error of rounding a chance
BOTH_WAYS = 0.5  # expected events of the rarer kind; with fewer, a smooth count might move the way that it cannot


@inlined
def smooth_variance(tolerance: float) -> float:
    """From which on a count may be drawn by three cumulants."""
    return min(max(ROUGHNESS / tolerance**2, LEAST_VARIANCE), SMOOTH_VARIANCE)


@inlined
def third_cumulant(birth: Lanes, death: Lanes, exposure: Lanes, mean: Lanes) -> Lanes:
    """Of what one individual becomes. For single numbers too."""
    return mean * exposure * (birth - death + 2 * exposure * (birth * birth + birth * death + death * death))


@inlined
def draw_counts(s: Stream, n: Lanes, birth: Lanes, death: Lanes, least: float) -> tuple[Lanes, Lanes, Lanes, Mask]:
    """Returns the new counts, their births and deaths, and which lanes it has left for the caller to draw.

    Those with a variance above `least` are smooth. The events that a count does not show are expected numbers.
    """
    growth = birth - death
    exposure = mean_exp_series(growth)  # of one and its descendants
    mean, odds, risk = 1 + growth * exposure, birth * exposure, death * exposure
    events, is_gentle = n * (odds + risk), (abs(growth) < MODERATE) & (odds <= 1) & (n > 0)
    is_smooth = is_gentle & (events * mean > where(n * min(odds, risk) > BOTH_WAYS, least, SMOOTH_VARIANCE))
    is_smooth = is_smooth & (n * mean > CLEARANCE**2 * (odds + risk))
    is_few = is_gentle & ~is_smooth & (events < MOST_INVERTED) & (n < MOST_POWER)
    first, second = uniforms(s), uniforms(s)
    counts, born, died = n, where(is_smooth, n * odds, 0.0), where(is_smooth, n * risk, 0.0)
    if bits_of(is_smooth):
        third = n * third_cumulant(birth, death, exposure, mean)
        counts = where(is_smooth, skewed_counts(normals(first, second), n * mean, events * mean, third), n)
    if bits_of(is_few):
        # Some lines die out, and each of the others has a geometric number of further members.
        few, last = where(is_few, n, 0.0), 1 / (1 + odds)
        against, further = where(is_few, risk / mean, 0.0), where(is_few, odds * last, 0.0)
        lost = min(by_inversion(first, power(1 - risk * last, few), few * against, -against), few)
        gained = by_inversion(second, power(last, few - lost), (few - lost) * further, further)
        unseen = where(is_few, n * risk * further, 0.0)
        counts, born, died = counts + (gained - lost), born + (gained + unseen), died + (lost + unseen)
    return counts, born, died, (n > 0) & ~(is_smooth | is_few)
