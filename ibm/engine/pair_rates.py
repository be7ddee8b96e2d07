"""The rate of an event with a partner, as a kernel in the traits of the two, times a rest."""

from collections.abc import Iterator

from ibm.language.formula import Formula, number

_OF_A_KERNEL = {"focal", "partner", "number", "parameter", "size"}


def split_pair_rate(rate: Formula) -> tuple[Formula, Formula] | None:
    """None unless the kernel reads both, and the rest does not read the partner."""
    kernel = rest = number(1)
    for op, factor in _factors(rate, "mul"):
        if "partner" in factor.reads:
            kernel = Formula(op, kernel, factor)
        else:
            rest = Formula(op, rest, factor)
    return (kernel, rest) if {"focal", "partner"} <= kernel.reads <= _OF_A_KERNEL else None


def _factors(formula: Formula, op: str) -> Iterator[tuple[str, Formula]]:
    """Each with whether it multiplies or divides."""
    if formula.op in ("mul", "div") and "partner" in formula.reads and not formula.reads <= _OF_A_KERNEL:
        yield from _factors(formula.args[0], op)
        yield from _factors(formula.args[1], "mul" if formula.op == op else "div")
    else:
        yield op, formula
