"""Comparisons of densities, made gradual.

Where both sides of a switch point at it, individuals flip it to and fro, and the rate is a mixture of both sides'.
A narrow band in which the rate passes from one to the other has that mixture as its limit.
"""

import math

from ibm.language.formula import ROLES, Formula, number

MOST_SWITCHES = 4  # in one rate, since each doubles it. Any others stay sharp


def gradual(rate: Formula, band: float, most: int = MOST_SWITCHES) -> Formula:
    """`band` is relative to the terms that are compared."""
    tests = (node for node in rate.walk() if node.op in ("lt", "le") and "density" in node.reads)
    if not most or (test := next((node for node in tests if node.reads.isdisjoint(ROLES)), None)) is None:
        return rate
    gap = Formula("sub", *test.args[::-1])
    width = Formula("mul", number(band), _magnitude(gap))
    # It is exactly 0 or 1 outside the band, so that a switch which is off lets nobody through.
    within = Formula("min", Formula("max", Formula("div", gap, width), number(-math.pi / 2)), number(math.pi / 2))
    rising = Formula("div", Formula("add", number(1), Formula("sin", within)), number(2))
    share = Formula("where", Formula("lt", width, number(math.inf)), Formula("where", width, rising, test), test)
    sides = [gradual(_replaced(rate, test, number(x)), band, most - 1) for x in (1, 0)]
    shares = [share, Formula("sub", number(1), share)]
    parts = (
        Formula("where", own, Formula("mul", own, side), number(0)) for own, side in zip(shares, sides, strict=True)
    )
    return Formula("add", *parts)


def _magnitude(formula: Formula) -> Formula:
    """Its size if nothing cancelled."""
    if formula.op in ("add", "sub", "mul"):
        return Formula("mul" if formula.op == "mul" else "add", *map(_magnitude, formula.args))
    return Formula("abs", formula)


def _replaced(formula: Formula, old: Formula, new: Formula) -> Formula:
    made = {old: new}
    for node in formula.walk(lambda node: node is not old):
        if node is not old:
            made[node] = Formula(node.op, *(made[x] for x in node.args), value=node.value)
    return made[formula]
