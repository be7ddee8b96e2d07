"""Sixteen numbers side by side, which compiled code works on with vector instructions.

The compiler's own vectoriser would add up in an order that depends on the processor, or not at all. Here the order is
fixed and each operation is rounded by IEEE 754, so a narrower processor takes more instructions to get the same bits.
A plain number stands for sixteen equal ones, and comparing gives a `Mask`.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_builtin, lower_cast
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, models, register_model

LANES = 16  # two of the widest registers, so that the processor has work while it waits for a result
Lanes: TypeAlias = Any
Mask: TypeAlias = Any

FLOATS, WORDS, BITS = (ir.VectorType(item, LANES) for item in (ir.DoubleType(), ir.IntType(64), ir.IntType(1)))
_WORD, _PLACE = ir.IntType(64), ir.IntType(32)
_MANTISSA_BITS, _BITS_OF_ONE = 52, 1023 << 52


class _LanesType(types.Type):
    def can_convert_from(self, typing: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Number) else None


class _MaskType(types.Type):
    pass


lanes_type, mask_type = _LanesType("Lanes"), _MaskType("Mask")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, FLOATS))
register_model(_MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, BITS))


def _shuffled(builder: Any, vector: Any, places: Sequence[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_PLACE, len(places)), list(places)))


def repeated(builder: Any, value: Any) -> Any:
    vector = ir.VectorType(value.type, LANES)(ir.Undefined)
    return _shuffled(builder, builder.insert_element(vector, value, _PLACE(0)), [0] * LANES)


def folded(builder: Any, combine: Callable[[Any, Any, Any], Any], vector: Any) -> Any:
    """Combine the lower half with the upper one, until one number is left."""
    while half := vector.type.count // 2:
        vector = combine(builder, *(_shuffled(builder, vector, range(k, k + half)) for k in (0, half)))
    return builder.extract_element(vector, _PLACE(0))


def added(builder: Any, first: Any, second: Any) -> Any:
    return builder.fadd(first, second)


def larger(builder: Any, first: Any, second: Any) -> Any:
    """As Python's `max`, which keeps the first where either is NaN."""
    return builder.select(builder.fcmp_ordered(">", second, first), second, first)


def _smaller(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", second, first), second, first)


@lower_cast(types.Number, _LanesType)
def _from_number(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return repeated(builder, context.cast(builder, value, source, types.float64))


def _define(functions: Sequence[Any], signature: Any, build: Callable[..., Any]) -> None:
    """Give these functions a meaning where the first or the last argument is a vector."""

    class Typing(AbstractTemplate):
        def generic(self, args: Any, kws: Any) -> Any:
            return signature if len(args) == len(signature.args) and signature.args[0] in (args[0], args[-1]) else None

    for function in functions:
        infer_global(function)(Typing)
        lower_builtin(function, *signature.args)(lambda context, builder, _, args: build(builder, *args))


def _instruction(name: str, *leading: str) -> Callable[..., Any]:
    return lambda builder, *args: getattr(builder, name)(*leading, *args)


def _builtin(name: str) -> Callable[[Any, Any], Any]:
    """One of LLVM's that every processor rounds alike."""

    def build(builder: Any, x: Any) -> Any:
        kind = ir.FunctionType(FLOATS, [FLOATS])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), [x])

    return build


def _define_operators() -> None:
    unary, binary = lanes_type(lanes_type), lanes_type(lanes_type, lanes_type)
    for name, instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        _define([getattr(operator, name), getattr(operator, f"i{name}")], binary, _instruction(instruction))
    for name, sign in {"lt": "<", "le": "<=", "eq": "==", "ge": ">=", "gt": ">"}.items():
        _define([getattr(operator, name)], mask_type(lanes_type, lanes_type), _instruction("fcmp_ordered", sign))
    _define([max], binary, larger)
    _define([min], binary, _smaller)
    _define([abs], unary, _builtin("fabs"))
    _define([operator.neg], unary, _instruction("fneg"))
    _define([operator.and_], mask_type(mask_type, mask_type), _instruction("and_"))
    _define([operator.or_], mask_type(mask_type, mask_type), _instruction("or_"))
    _define([operator.invert], mask_type(mask_type), _instruction("not_"))


_define_operators()


def _compiled(signature: Any, build: Callable[..., Any]) -> Any:
    """What an `intrinsic` returns."""
    return signature, lambda context, builder, _, args: build(builder, *args)


@intrinsic
def where(typing: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """For single numbers too."""
    kind, test = (lanes_type, mask_type) if condition == mask_type else (types.float64, types.boolean)
    return _compiled(kind(test, kind, kind), _instruction("select"))


@intrinsic
def sqrt(typing: Any, x: Any) -> Any:
    return _compiled(lanes_type(lanes_type), _builtin("sqrt"))


@intrinsic
def floor(typing: Any, x: Any) -> Any:
    return _compiled(lanes_type(lanes_type), _builtin("floor"))


@intrinsic
def lane_of(typing: Any, x: Any, lane: Any) -> Any:
    return _compiled(types.float64(lanes_type, types.int64), _instruction("extract_element"))


@intrinsic
def sum_of(typing: Any, x: Any) -> Any:
    return _compiled(types.float64(lanes_type), lambda builder, x: folded(builder, added, x))


@intrinsic
def greatest_of(typing: Any, x: Any) -> Any:
    return _compiled(types.float64(lanes_type), lambda builder, x: folded(builder, larger, x))


@intrinsic
def bits_of(typing: Any, mask: Any) -> Any:
    """Bit k is set where lane k is, so it is 0 if none is."""

    def build(builder: Any, mask: Any) -> Any:
        return builder.zext(builder.bitcast(mask, ir.IntType(LANES)), _WORD)

    return _compiled(types.int64(mask_type), build)


@intrinsic
def take_last(typing: Any, bits: Any) -> Any:
    """The last lane that is set in `bits`, and the others."""

    def build(builder: Any, bits: Any) -> Any:
        lane = builder.sub(_WORD(63), builder.ctlz(bits, cgutils.true_bit))
        return cgutils.pack_array(builder, [lane, builder.xor(bits, builder.shl(_WORD(1), lane))])

    return _compiled(types.UniTuple(types.int64, 2)(types.int64), build)


@intrinsic
def power_of_two(typing: Any, whole: Any) -> Any:
    """Of whole numbers from -1022 to 1023."""

    def build(builder: Any, whole: Any) -> Any:
        biased = builder.fadd(whole, FLOATS(2.0**_MANTISSA_BITS + 1023))  # which puts them into the lowest bits
        return builder.bitcast(builder.shl(builder.bitcast(biased, WORDS), WORDS(_MANTISSA_BITS)), FLOATS)

    return _compiled(lanes_type(lanes_type), build)


@intrinsic
def has_bit(typing: Any, whole: Any, bit: Any) -> Any:
    """Of whole numbers from 0 to 2^52."""

    def build(builder: Any, whole: Any, bit: Any) -> Any:
        digits = builder.bitcast(builder.fadd(whole, FLOATS(2.0**_MANTISSA_BITS)), WORDS)
        return builder.icmp_unsigned(
            "!=", builder.and_(digits, repeated(builder, builder.shl(_WORD(1), bit))), WORDS(0)
        )

    return _compiled(mask_type(lanes_type, types.int64), build)


@intrinsic
def exponent_of(typing: Any, x: Any) -> Any:
    """floor(log2(x)), for positive numbers."""

    def build(builder: Any, x: Any) -> Any:
        biased = builder.lshr(builder.bitcast(x, WORDS), WORDS(_MANTISSA_BITS))
        shifted = builder.or_(biased, builder.bitcast(FLOATS(2.0**_MANTISSA_BITS), WORDS))
        return builder.fsub(builder.bitcast(shifted, FLOATS), FLOATS(2.0**_MANTISSA_BITS + 1023))

    return _compiled(lanes_type(lanes_type), build)


@intrinsic
def fractions_from(typing: Any, seed: Any) -> Any:
    """The first outputs of the generator SplitMix64 (Steele, Lea and Flood 2014), as numbers in [0, 1)."""

    def build(builder: Any, seed: Any) -> Any:
        x = builder.add(repeated(builder, seed), WORDS([(k + 1) * 0x9E3779B97F4A7C15 % 2**64 for k in range(LANES)]))
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            x = builder.mul(builder.xor(x, builder.lshr(x, WORDS(shift))), WORDS(factor))
        from_one = builder.or_(builder.lshr(x, WORDS(64 - _MANTISSA_BITS)), WORDS(_BITS_OF_ONE))
        return builder.fsub(builder.bitcast(from_one, FLOATS), FLOATS(1.0))

    return _compiled(lanes_type(types.uint64), build)


def polynomial(coefficients: Sequence[float]) -> Any:
    """A function of lanes, from its constant term on. Terms are taken in pairs, which the processor overlaps."""

    def build(builder: Any, x: Any) -> Any:
        terms = [FLOATS(float(c)) for c in coefficients]
        while len(terms) > 1:
            pairs = [builder.fadd(a, builder.fmul(b, x)) for a, b in zip(terms[::2], terms[1::2], strict=False)]
            terms, x = pairs + terms[2 * len(pairs) :], builder.fmul(x, x)
        return terms[0]

    return intrinsic(lambda typing, x: _compiled(lanes_type(lanes_type), build))
