"""Expressions as Python functions, by way of Python's own parser.

A function takes `(w, me, partner)`: the world, which has the time, densities, sums, drivers, ages and random
numbers, and two dictionaries of traits.
"""

import ast
import functools
import math

import numpy as np
from scipy import special

SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**", ast.USub: "-", ast.UAdd: "+"}
SIGNS |= {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
SIGNS |= {ast.And: "&", ast.Or: "|"}
PLAIN = ("exp", "log", "sqrt", "tanh", "sin", "cos", "tan", "log10", "log2", "floor", "ceil")
ON_BOTH = {
    "round": lambda x: (x + 0.5) // 1,
    "mod": lambda x, y: x % y,
    "sign": lambda x: 1.0 * (x > 0) - (x < 0),
}
ON_NUMBERS = ON_BOTH | {name: getattr(math, name) for name in (*PLAIN, "atan", "erf")}
ON_NUMBERS |= {"where": lambda test, a, b: a() if test else b()}
ON_ARRAYS = ON_BOTH | {name: getattr(np, name) for name in PLAIN}
ON_ARRAYS |= {
    "atan": np.arctan,
    "erf": special.erf,
    "where": lambda test, a, b: np.where(test, a(), b()),
    "min": lambda *args: functools.reduce(np.minimum, args),
    "max": lambda *args: functools.reduce(np.maximum, args),
}
RANDOM = ("normal", "uniform", "exponential", "lognormal")  # as numpy's generator has them


def tree(text):
    return ast.parse(str(text).replace("^", "**").strip(), mode="eval").body


def source(node, name_means, members_of):
    """`name_means(name)` gives Python for a name, and `members_of(label)` the populations that a sum is over."""

    def of(part):
        return source(part, name_means, members_of)

    match node:
        case ast.Constant(value):
            return repr(float(value))
        case ast.Name() | ast.Attribute():
            return name_means(ast.unparse(node))
        case ast.UnaryOp(ast.Not(), operand):
            return f"(1.0 * ({of(operand)} == 0))"
        case ast.UnaryOp(sign, operand):
            return f"({SIGNS[type(sign)]}{of(operand)})"
        case ast.BinOp(left, sign, right):
            return f"({of(left)} {SIGNS[type(sign)]} {of(right)})"
        case ast.BoolOp(sign, tests):
            return f"(1.0 * ({SIGNS[type(sign)].join(f'({of(test)} != 0)' for test in tests)}))"
        case ast.Compare(first, signs, others):
            links = zip([first, *others], signs, others, strict=False)
            return f"(1.0 * ({'&'.join(f'({of(a)} {SIGNS[type(sign)]} {of(b)})' for a, sign, b in links)}))"
        case ast.Call(ast.Name("where"), [test, a, b]):
            return f"where({of(test)}, lambda: {of(a)}, lambda: {of(b)})"
        case ast.Call(ast.Name("sum" | "mean" as kind), [label, summand]):
            members = members_of(ast.unparse(label))
            total, density = f"w.sum({members}, lambda other: {of(summand)})", of(label)
            return total if kind == "sum" else f"where({density}, lambda: {total} / {density}, lambda: 0.0)"
        case ast.Call(ast.Name("bernoulli"), [chance]):
            return f"(1.0 * (w.draw('uniform', 0, 1) < {of(chance)}))"
        case ast.Call(ast.Name(name), args) if name in RANDOM:
            return f"w.draw({name!r}, {', '.join(map(of, args))})"
        case ast.Call(ast.Name(name), args):
            return f"{name}({', '.join(map(of, args))})"
    raise NotImplementedError(ast.dump(node))


@functools.lru_cache(4096)
def function(python, on_arrays=False):
    return eval(f"lambda w=None, me=None, partner=None: {python}", dict(ON_ARRAYS if on_arrays else ON_NUMBERS))
