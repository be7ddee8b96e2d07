"""The function that the direct way calls after each event: it works out every channel's total rate, and picks one.

Counts, kept sums and drivers are taken as they are. Traits and the time vary within bounds, so a rate that reads them
gets a lower and an upper bound. Its *parts* that read no count are bounded now and then, by the engine's interval
arithmetic. Only the operators that join them to the counts are bounded here. A bound that is not known is NaN.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import reduce
from typing import Annotated, Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ibm.engine.intervals import INSTRUCTION, OPCODES
from ibm.engine.lowering import address_of
from ibm.engine.machine_code import FLOAT, FLOATS, WHOLE, Function
from ibm.engine.plan import CLONE, COUNTS, DEATH, ONLY_COUNTS, SIZE, TIME, Plan
from ibm.engine.structs import Struct, record_type, table_of
from ibm.language.formula import ROLES

GREATEST_RATE = FLOAT(1e300)
PART = record_type("tape_start tape_stop result focal partner other")  # the last three are populations

_RISING = ("exp", "log", "log2", "log10", "sqrt", "tanh", "atan", "erf", "floor")
_BINARY = ("add", "sub", "mul", "div", "pow", "min", "max", "mod", "lt", "le", "eq", "and", "or")
_SIGNATURE = ir.LiteralStructType([WHOLE, FLOAT, WHOLE]), *[FLOATS] * 4, *[FLOAT] * 3
_ZERO, _UNKNOWN, _TRUE = FLOAT(0), FLOAT(np.nan), ir.IntType(1)(1)

Interval = tuple[Any, Any]  # the two are one object if the value is known
Populations = tuple[int, int, int]  # of the individuals in each role


class DirectCode(Struct):
    address: int  # 0 if the model has no direct way
    parts: Annotated[Any, table_of("Part", PART)]
    tape: Annotated[Any, table_of("Instruction", INSTRUCTION)]

    def __init__(self, plan: Plan | None) -> None:
        self.parts, self.tape = np.empty(0, PART), np.empty(0, INSTRUCTION)
        if plan is not None:
            try:
                writer = _Writer(plan)
            except _Unbounded:
                return
            self.address = writer.code.compile()
            self.parts, self.tape = np.array(writer.parts, PART), np.array(writer.tape, INSTRUCTION)


class _Unbounded(Exception):
    """A rate joins traits or the time to the counts in a way that only the brackets can bound."""


class _Writer:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.code = plan, Function(*_SIGNATURE)
        self.parts: list[tuple[int, ...]] = []
        self.tape: list[tuple[int, ...]] = []
        self._steps = {step[-1]: step for step in plan.tape.tolist()}  # by the register of their result
        self._sums = {int(term["register"]): term for term in plan.sums if term["column"] < 0}  # those not kept
        self._known: dict[tuple[int, Populations | None], Interval] = {}
        first_trait = COUNTS + len(plan.populations)
        self._loose = {TIME, *range(first_trait, first_trait + len(ROLES) * plan.most_traits), *self._sums}
        self._counted = {*range(COUNTS, first_trait), *plan.sums["register"].tolist()}
        for registers in (self._loose, self._counted):
            for result in self._steps:
                if registers.intersection(self._arguments(result)):
                    registers.add(result)
        self._pick([self._total_rate(channel) for channel in plan.channels])

    def _pick(self, rates: list[Interval]) -> None:
        """Without a branch, since the next event waits for this one, and no processor can predict it."""
        code, (_, _, least, most, fraction, clock, room) = self.code, self.code.arguments
        edges, total, lowest = [], FLOAT(-0.0), _ZERO  # where each owner's share of the total ends
        for k, (low, high) in enumerate(rates):
            code.store(low, code.item(least, k))
            code.store(high, code.item(most, k))
            # A NaN in the upper bound shows in the total.
            lowest = code.operate("min", lowest, low) if low is not high else _in_order(code, low, lowest)[0]
            edges += [code.fadd(total, low), code.fadd(total, high)]
            total = edges[-1]
        target = code.fmul(fraction, total)
        reached = [_TRUE, *(code.fcmp_ordered("<=", edge, target) for edge in edges[:-1])]
        owner = reduce(code.add, [code.zext(x, WHOLE) for x in reached[1:]])
        is_valid = code.and_(code.fcmp_ordered(">=", lowest, _ZERO), code.fcmp_ordered("<", total, GREATEST_RATE))
        total = code.select(is_valid, total, _UNKNOWN)
        shares = {k: x for k, x in enumerate(reached) if k % 2 == 0 or len(_ends(rates[k // 2])) == 2}  # not empty
        with code.if_then(code.fcmp_ordered("<", clock, code.fmul(room, total)), likely=True):
            self._change_counts(shares)
        channels = self.plan.channels
        focal = {k: int(channels["focal"][k // 2]) for k in shares if channels["work"][k // 2] in (DEATH, CLONE)}
        code.ret(cgutils.make_anonymous_struct(code, [owner, total, self._by_owner(shares, focal or {0: 0}, WHOLE)]))

    def _change_counts(self, shares: dict[int, Any]) -> None:
        code, plan = self.code, self.plan
        amounts: dict[int, dict[int, float]] = defaultdict(lambda: dict.fromkeys(shares, 0.0))
        for k in np.flatnonzero(plan.channels["work"] == ONLY_COUNTS).tolist():
            channel = plan.channels[k]
            for population, amount in plan.changes[channel["changes_start"] : channel["changes_stop"]].tolist():
                amounts[COUNTS + population][2 * k] = amount
        for register, own in amounts.items():
            count = self._value(register)
            changed = self._by_owner(shares, own, lambda amount, n=count: code.fadd(n, FLOAT(amount)))
            code.store(changed, code.item(code.arguments[0], register))

    def _by_owner(self, shares: dict[int, Any], numbers: dict[int, Any], write: Callable[..., Any]) -> Any:
        """What is written for the number of the owner that was picked. It is any if that has none."""
        result = last = None
        for owner, number in numbers.items():
            if number != last:
                result = write(number) if result is None else self.code.select(shares[owner], write(number), result)
            last = number
        return result

    def _total_rate(self, channel: Any) -> Interval:
        """The actors are those of `thinning.actors`."""
        code, focal, partner = self.code, int(channel["focal"]), int(channel["partner"])
        actors = self._value(SIZE if focal < 0 else COUNTS + focal)
        if partner >= 0:
            pool = range(channel["pool_start"], channel["pool_stop"])
            others = {k: code.fsub(self._value(COUNTS + k), FLOAT(k == focal)) for k in pool}
            if len(pool) > 1:
                actors = code.fdiv(code.fmul(actors, others[partner]), reduce(code.fadd, others.values()))
            actors = code.select(code.fcmp_ordered(">", others[partner], _ZERO), actors, _ZERO)
        return self._times(actors, self._of_formula(channel["formula"], (focal, partner, -1)))

    def _times(self, count: Any, each: Interval) -> Interval:
        """Where there is nobody, a rate need not be a number."""
        code, is_some = self.code, self.code.fcmp_ordered(">", count, _ZERO)
        return _each(each, lambda x: code.select(is_some, code.fmul(count, x), _ZERO))

    def _value(self, register: int) -> Any:
        return self._bounds(register, (-1, -1, -1))[0]

    def _of_formula(self, formula: int, populations: Populations) -> Interval:
        return self._bounds(int(self.plan.formulas["result"][formula]), populations)

    def _arguments(self, register: int) -> tuple[int, ...]:
        opcode, *args, _ = self._steps[register]
        return tuple(args[: 3 if OPCODES[opcode] == "where" else 2 if OPCODES[opcode] in _BINARY else 1])

    def _bounds(self, register: int, populations: Populations) -> Interval:
        key = register, populations if register in self._loose else None
        if key not in self._known:
            self._known[key] = self._write(register, populations)
        return self._known[key]

    def _write(self, register: int, populations: Populations) -> Interval:
        code, (values, part_bounds, *_) = self.code, self.code.arguments
        if register in self._sums:
            term = self._sums[register]
            summand = self._of_formula(term["formula"], (*populations[:2], int(term["population"])))
            return self._times(self._value(COUNTS + int(term["population"])), summand)
        if register in self._loose and register not in self._counted:
            low, start = 2 * len(self.parts), len(self.tape)
            self._extend_tape(register, set())
            self.parts.append((start, len(self.tape), register, *populations))
            return code.load(code.item(part_bounds, low)), code.load(code.item(part_bounds, low + 1))
        if register not in self._steps:
            return _exactly(code.load(code.item(values, register)))
        op, args = OPCODES[self._steps[register][0]], [self._bounds(k, populations) for k in self._arguments(register)]
        if register in self._loose:
            return _enclose(code, op, *args)
        return _exactly(code.operate(op, *(low for low, _ in args)))

    def _extend_tape(self, register: int, done: set[int]) -> None:
        if register in self._steps and register not in done:
            done.add(register)
            for argument in self._arguments(register):
                self._extend_tape(argument, done)
            self.tape.append(self._steps[register])


def _exactly(value: Any) -> Interval:
    return value, value


def _ends(interval: Interval) -> tuple[Any, ...]:
    return interval[:1] if interval[0] is interval[1] else interval


def _each(interval: Interval, rising: Any) -> Interval:
    results = [rising(x) for x in _ends(interval)]
    return results[0], results[-1]


def _enclose(code: Function, op: str, a: Interval, *rest: Interval) -> Interval:
    operate = code.operate
    if op in _RISING:
        return _each(a, lambda x: operate(op, x))
    if op == "neg":
        return operate(op, a[1]), operate(op, a[0])
    if op in ("abs", "square"):
        low = operate("max", operate("max", a[0], operate("neg", a[1])), _ZERO)
        return _each((low, operate("max", a[1], operate("neg", a[0]))), lambda x: operate(op, x))
    if op in ("add", "min", "max"):
        return operate(op, a[0], rest[0][0]), operate(op, a[1], rest[0][1])
    if op == "sub":
        return operate(op, a[0], rest[0][1]), operate(op, a[1], rest[0][0])
    if op in ("mul", "div", "pow"):
        return _by_corners(code, op, a, *rest)
    if op == "where":
        is_surely = _excludes_zero(code, a)
        is_never = code.and_(*(code.fcmp_ordered("==", x, _ZERO) for x in a))
        low, high = (
            code.select(is_surely, yes, code.select(is_never, no, operate(either, yes, no)))
            for either, yes, no in zip(("min", "max"), *rest, strict=True)
        )
        return low, high
    raise _Unbounded


def _excludes_zero(code: Function, a: Interval) -> Any:
    return code.or_(code.fcmp_ordered(">", a[0], _ZERO), code.fcmp_ordered("<", a[1], _ZERO))


def _by_corners(code: Function, op: str, a: Interval, b: Interval) -> Interval:
    corners = [code.operate(op, x, y) for x in _ends(a) for y in _ends(b)]
    low, high = _in_order(code, corners[0], corners[-1])
    if len(corners) == 4:
        second_low, second_high = _in_order(code, *corners[1:3])
        low, high = code.operate("min", low, second_low), code.operate("max", high, second_high)
    if op == "div" and b[0] is not b[1]:
        low = code.select(_excludes_zero(code, b), low, _UNKNOWN)
        high = code.select(_excludes_zero(code, b), high, _UNKNOWN)
    elif op == "pow":
        is_monotone = code.fcmp_ordered(">=", a[0], _ZERO)
        low, high = code.select(is_monotone, low, _UNKNOWN), code.select(is_monotone, high, _UNKNOWN)
    return low, high


def _in_order(code: Function, x: Any, y: Any) -> Interval:
    """A NaN ends up as one of the two."""
    is_less = code.fcmp_ordered("<", x, y)
    return code.select(is_less, x, y), code.select(is_less, y, x)


@intrinsic
def call_direct(typing: Any, address: Any, arrays: Any, numbers: Any) -> Any:
    """The arrays are `values`, `part_bounds`, `least` and `most`; the numbers are `pick`, `clock`, and the time left.

    It returns an owner, as of a slot; the total, which is NaN if some rate is in doubt; and the population of a plain
    birth or death. An event that is sure, comes in time and changes only counts has by then been carried out.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        passed = [address_of(builder, x) for x in cgutils.unpack_tuple(builder, args[1])]
        passed += cgutils.unpack_tuple(builder, args[2])
        function = ir.FunctionType(_SIGNATURE[0], [x.type for x in passed])
        return builder.call(builder.inttoptr(args[0], function.as_pointer()), passed)

    return types.Tuple([types.int64, types.float64, types.int64])(types.int64, arrays, numbers), build
