"""Each kind of driver as a run of straight pieces from t = 0 on. A piece is its end, its first value and its slope."""

import bisect
import csv
import itertools
import math
from types import SimpleNamespace

import numpy as np

from tests.generated.oracle.expressions import function

NOISE_STEPS = 50  # in a correlation time; the noise is held in between
JUST_AFTER = 1 + 1e-12  # so that an intervention at the time of a jump reads the new value, however the two are rounded


def rows_of(keys):
    """A table's times and values, as written."""
    if "file" not in keys:
        return keys["times"], keys["values"]
    with open(keys["file"]) as file:
        rows = list(csv.DictReader(file))
    return [[float(row[keys[key]]) for row in rows] for key in ("time", "column")]


def table(keys, rules, random):
    rows = list(zip(*(map(rules.constant, column) for column in rows_of(keys)), strict=True))
    knots = rows
    if "period" in keys:
        period = rules.constant(keys["period"])
        knots = ((t + k * period, x) for k in itertools.count(math.floor(-rows[0][0] / period)) for t, x in rows)
    for (start, first), (end, last) in itertools.pairwise(knots):
        if end > max(start, 0):
            slope = 0 if keys.get("interpolation") == "step" else (last - first) / (end - start)
            yield end, first + slope * max(-start, 0), slope


class Series:
    """A table's value at any time."""

    def __init__(self, keys, rules):
        self.coming, self.starts, self.pieces = table(keys, rules, None), [0.0], []

    def at(self, time):
        while self.starts[-1] <= time and (piece := next(self.coming, None)):
            self.starts.append(piece[0])
            self.pieces.append(piece)
        k = min(bisect.bisect(self.starts, time), len(self.pieces)) - 1
        return self.pieces[k][1] + self.pieces[k][2] * (time - self.starts[k])


def markov(keys, rules, random):
    time, state = 0.0, 0
    while True:
        rates = [rules.constant(x) * (k != state) for k, x in enumerate(keys["rates"][state])]
        waits = [random.exponential(1 / rate) if rate else math.inf for rate in rates]
        time += min(waits)
        yield time, rules.constant(keys["values"][state]), 0
        state = waits.index(min(waits))


def ou(keys, rules, random):
    mean, sd, memory = (rules.constant(keys[key]) for key in ("mean", "sd", "correlation_time"))
    deviation, kept = random.normal(), math.exp(-1 / NOISE_STEPS)
    for k in itertools.count(1):
        yield k * memory / NOISE_STEPS, mean + sd * deviation, 0
        deviation = kept * deviation + math.sqrt(1 - kept**2) * random.normal()


def draws(keys, rules, random):
    value, every = function(rules.python(keys["value"])), rules.constant(keys["every"])
    dice = SimpleNamespace(draw=lambda name, *arguments: getattr(random, name)(*arguments))
    for k in itertools.count(1):
        yield k * every, value(dice), 0


KINDS = {kind.__name__: kind for kind in (table, markov, ou, draws)}


class Driver:
    """Its present piece in each replicate."""

    def __init__(self, pieces):
        self.pieces = pieces
        self.start, self.end, self.first, self.slope = np.zeros((4, len(pieces)))
        self.move_on(self.start)

    def move_on(self, times):
        for row in np.flatnonzero(self.end <= times * JUST_AFTER):
            self.start[row] = self.end[row]
            self.end[row], self.first[row], self.slope[row] = next(self.pieces[row])

    def at(self, rows, times):
        return self.first[rows] + self.slope[rows] * (times - self.start[rows])


def weather(rules, replicates, random):
    """By name. A parameter that differs between replicates is one endless piece, until an intervention sets it."""
    found = {
        name: Driver([KINDS[keys["kind"]](keys, rules, random) for _ in range(replicates)])
        for name, keys in rules.tables.get("drivers", {}).items()
    }
    for name in rules.varying:
        piece = math.inf, rules.constant(rules.tables["parameters"][name]), 0
        found[name] = Driver([itertools.repeat(piece)] * replicates)
    return found
