"""Bounds on a channel's total rate, which hold for as long as the brackets do."""

import math

import numpy as np

from ibm.engine.compiling import inlined, kernel
from ibm.engine.exact.bins import bracket_bins, lay_bins, unbracket_bins
from ibm.engine.exact.cell_review import asks_for_cells
from ibm.engine.exact.cells.peaks import bound_by_cells
from ibm.engine.exact.choice import chooses, note_least_rate
from ibm.engine.exact.cohort_bounds import admit_newborn, bound_by_cohort, drop_cohort_bounds, find_oldest
from ibm.engine.exact.enclosures import COARSE, EACH_MEMBER, WHOLE_RANGE, bound_range, bound_state, enclose_rate
from ibm.engine.exact.individuals import settle_sums, survey
from ibm.engine.exact.state import MOST_BOXES, ExactState
from ibm.engine.exact.thinning import check_rate, rate_now
from ibm.engine.intervals import HIGH, LOW, put
from ibm.engine.plan import COUNTS, FOCAL, PARTNER, SIZE, TIME
from ibm.engine.state import BAD_RATE, bound_traits, is_valid, members, report_bad_rate, trait_registers


@kernel
def set_bracket(s: ExactState, population: int, margin: float) -> None:
    """Bracket a count and its kept sums. Emptying a population, or entering an empty one, leaves it."""
    kind, n = s.plan.populations[population], s.values[COUNTS + population]
    margin = np.floor(min(margin, n / 2 + 1)) if n > 0 else 0.0
    s.floor[COUNTS + population], s.ceiling[COUNTS + population] = max(n - margin, min(n, 1.0)), n + margin
    for k in range(kind.kept_start, kind.kept_stop):
        if not math.isfinite(s.values[s.plan.sums[s.plan.kept_sums[k]].register]):
            survey(s, population)
    settle_sums(s, population)
    for k in range(kind.kept_start, kind.kept_stop):
        kept = s.plan.sums[s.plan.kept_sums[k]]
        largest = max(-s.ranges[population, kept.column, 0], s.ranges[population, kept.column, 1])
        reach = margin * largest if margin > 0 else 0.0
        s.floor[kept.register] = s.values[kept.register] - reach
        s.ceiling[kept.register] = s.values[kept.register] + reach
    if s.bin_levels[population]:
        unbracket_bins(s, population)
    admit_newborn(s, population)


@kernel
def bound_channel(s: ExactState, channel: int, thorough: bool) -> None:
    """Set `least` and `most`, narrowing the brackets until they are finite. `thorough` narrows them fully."""
    if bound_by_cells(s, channel):
        drop_cohort_bounds(s, channel)
        return
    entry = s.plan.channels[channel]
    simple = not (entry.focal_traits or entry.partner_traits or entry.timed or entry.sums_stop > entry.sums_start)
    narrowest = False
    while True:
        fewest, most = _bracket_actors(s, channel)
        low, high, doubt = 0.0, 0.0, False
        s.by_one_member[channel] = False
        if most > 0:
            bound_state(s, channel, True)
            low, high, doubt = _each_individual(s, channel) if narrowest else _all_living_traits(s, channel)
        s.doubtful[channel] = doubt or low < 0
        s.least[channel] = 0.0 if s.doubtful[channel] else fewest * low
        note_least_rate(s, channel, 0.0 if s.doubtful[channel] else low)
        s.most[channel] = most * max(high, -low)  # a negative rate must be proposed, to be found out
        drop_cohort_bounds(s, channel)
        if most > 0 and not narrowest and high > 2 * low:
            bound_by_cohort(s, channel, max(high, -low), most)
        if s.doubtful[channel] and s.status != BAD_RATE:
            check_rate(s, channel, 1)
        finite = s.most[channel] < 1e300
        if s.status == BAD_RATE or (finite and (narrowest or not (thorough or (simple and low < 0)))):
            return
        if not finite and find_oldest(s, channel):
            continue
        shortened = entry.timed and not finite and _shorten_window(s)
        if not narrow_brackets(s, entry.reads_start, entry.reads_stop):
            if narrowest and not shortened:
                report_bad_rate(s, channel, high)
                return
            if not finite and asks_for_cells(s, channel):
                return
            narrowest = True


@kernel
def narrow_brackets(s: ExactState, reads_start: int, reads_stop: int) -> bool:
    """Halve the brackets that a channel or condition reads, within the old ones, on which others rely."""
    narrowed = False
    for k in range(reads_start, reads_stop):
        population = s.plan.channel_reads[k]
        narrowed |= s.floor[COUNTS + population] < s.ceiling[COUNTS + population]
        _halve(s, COUNTS + population, True)
        kind = s.plan.populations[population]
        for j in range(kind.kept_start, kind.kept_stop):
            _halve(s, s.plan.sums[s.plan.kept_sums[j]].register, False)
            if s.floor[COUNTS + population] == s.ceiling[COUNTS + population]:
                register = s.plan.sums[s.plan.kept_sums[j]].register
                s.floor[register] = s.ceiling[register] = s.values[register]
    return narrowed


@inlined
def _halve(s: ExactState, register: int, whole: bool) -> None:
    value = s.values[register]
    down, up = (value - s.floor[register]) / 2, (s.ceiling[register] - value) / 2
    s.floor[register] = value - (np.floor(down) if whole else down)
    s.ceiling[register] = value + (np.floor(up) if whole else up)


@inlined
def shortest_window(s: ExactState) -> float:
    return 1e-14 * max(s.time, 1e-200)


@kernel
def _shorten_window(s: ExactState) -> bool:
    """Over the shortest window, the time counts as constant."""
    if s.ceiling[TIME] == s.time:
        return False
    s.span = max((s.horizon - s.time) / 4, shortest_window(s))
    s.horizon = min(s.horizon, s.time + s.span)
    s.ceiling[TIME] = s.horizon if s.span > shortest_window(s) else s.time
    return True


@kernel
def _bracket_actors(s: ExactState, channel: int) -> tuple[float, float]:
    """Bounds on `actors`."""
    entry = s.plan.channels[channel]
    if entry.focal < 0:
        return s.values[SIZE], s.values[SIZE]
    fewest, most = s.floor[COUNTS + entry.focal], s.ceiling[COUNTS + entry.focal]
    if entry.partner < 0:
        return fewest, most
    if chooses(s, channel):
        return 0.0, most if s.ceiling[COUNTS + entry.partner] > (entry.partner == entry.focal) else 0.0
    rest_low = rest_high = 0.0
    for population in range(entry.pool_start, entry.pool_stop):
        if population != entry.partner:
            rest_low += max(s.floor[COUNTS + population] - (population == entry.focal), 0.0)
            rest_high += max(s.ceiling[COUNTS + population] - (population == entry.focal), 0.0)
    low = s.floor[COUNTS + entry.partner] - (entry.partner == entry.focal)
    high = s.ceiling[COUNTS + entry.partner] - (entry.partner == entry.focal)
    return fewest * low / (low + rest_high) if low > 0 else 0.0, most * high / (high + rest_low) if high > 0 else 0.0


@kernel
def _all_living_traits(s: ExactState, channel: int) -> tuple[float, float, bool]:
    entry = s.plan.channels[channel]
    _bound_ranges(s, channel)
    low, high, doubt = _split_boxes(s, channel, WHOLE_RANGE)
    if entry.sums_stop == entry.sums_start:
        return low, high, doubt
    if entry.linear and low >= 0 and high < np.inf and not doubt:
        s.by_one_member[channel] = True
        return low, high, doubt
    loose = not high <= 2 * low
    for k in range(entry.sums_start, entry.sums_stop):
        population = s.plan.sums[s.plan.channel_sums[k]].population
        if not s.bin_levels[population]:
            lay_bins(s, population)
        if loose:
            bracket_bins(s, population, s.ceiling[COUNTS + population] - s.values[COUNTS + population])
    if loose:
        _bound_ranges(s, channel)
        binned_low, binned_high, binned_doubt = _split_boxes(s, channel, COARSE)
        return max(low, binned_low), min(high, binned_high), doubt and binned_doubt
    return low, high, doubt


@inlined
def _bound_ranges(s: ExactState, channel: int) -> None:
    entry = s.plan.channels[channel]
    if entry.focal >= 0:
        bound_range(s, FOCAL, entry.focal)
    if entry.partner >= 0:
        bound_range(s, PARTNER, entry.partner)


@kernel
def _split_boxes(s: ExactState, channel: int, detail: int) -> tuple[float, float, bool]:
    """Branch and bound. Interval arithmetic overshoots on a wide box of traits, less so on its halves."""
    entry = s.plan.channels[channel]
    low, high, doubt = enclose_rate(s, channel, detail, True)
    if not (entry.focal_traits or entry.partner_traits) or high <= 1.25 * low:
        return low, high, doubt
    boxes, results = s.boxes, s.box_bounds
    first = trait_registers(s, FOCAL)  # the partner's follow
    for k in range(boxes.shape[1]):
        boxes[0, k, LOW], boxes[0, k, HIGH] = s.bounds[first + k, LOW], s.bounds[first + k, HIGH]
    results[0, 0], results[0, 1], results[0, 2] = low, high, doubt
    whole = boxes[MOST_BOXES]
    _copy_box(boxes[0], whole)
    affordable = min(4 + members(s, entry.focal) // 32, MOST_BOXES)
    used, top, attained = 1, 0, 0.0
    while used < affordable or (used < MOST_BOXES and results[top, 1] == np.inf):
        axis, widest = -1, 0.0
        for k in range(boxes.shape[1]):
            role, trait = divmod(k, s.plan.most_traits)
            if ((entry.partner_traits if role else entry.focal_traits) >> min(trait, 62)) & 1:
                width = (boxes[top, k, HIGH] - boxes[top, k, LOW]) / (whole[k, HIGH] - whole[k, LOW])
                if width > widest:
                    axis, widest = k, width
            centre = (boxes[top, k, LOW] + boxes[top, k, HIGH]) / 2
            put(s.bounds, first + k, centre, centre)
        if axis < 0:
            break
        attained = max(attained, enclose_rate(s, channel, detail, True)[1])
        if results[top, 1] <= 1.25 * attained:
            break
        _copy_box(boxes[top], boxes[used])
        boxes[top, axis, HIGH] = boxes[used, axis, LOW] = s.bounds[first + axis, LOW]
        for box in (top, used):
            for k in range(boxes.shape[1]):
                put(s.bounds, first + k, boxes[box, k, LOW], boxes[box, k, HIGH])
            results[box, 0], results[box, 1], results[box, 2] = enclose_rate(s, channel, detail, True)
        used += 1
        low, doubt = np.inf, False
        for box in range(used):
            low, doubt = min(low, results[box, 0]), doubt or results[box, 2] > 0
            if results[box, 1] > results[top, 1]:
                top = box
    return low, results[top, 1], doubt


@inlined
def _copy_box(source: np.ndarray, target: np.ndarray) -> None:
    for k in range(len(source)):
        target[k, LOW], target[k, HIGH] = source[k, LOW], source[k, HIGH]


@kernel
def _each_individual(s: ExactState, channel: int) -> tuple[float, float, bool]:
    """The last resort, valid until any individual comes or goes."""
    entry = s.plan.channels[channel]
    low, high, doubt = np.inf, -np.inf, False
    distinct = entry.focal_traits and entry.partner_traits and entry.focal == entry.partner
    for focal in range(members(s, entry.focal) if entry.focal_traits else 1):
        for partner in range(members(s, entry.partner) if entry.partner_traits else 1):
            if distinct and focal == partner:
                continue
            s.focal, s.partner = focal, partner
            if entry.focal >= 0:
                bound_traits(s, FOCAL, entry.focal, focal)
            if entry.partner >= 0:
                bound_traits(s, PARTNER, entry.partner, partner)
            a, b, unsafe = enclose_rate(s, channel, EACH_MEMBER, True)
            if unsafe or not (is_valid(a) and is_valid(b)):
                rate = rate_now(s, channel, False)
                if not is_valid(rate):
                    report_bad_rate(s, channel, rate)
                    return rate, rate, True
                if not entry.timed or s.ceiling[TIME] == s.time:
                    a, b, unsafe = rate, rate, False
            low, high, doubt = min(low, a), max(high, b), doubt or unsafe
    return low, high, doubt
