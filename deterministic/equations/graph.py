"""Expression graphs with exact derivatives.

sympy works on trees, which grow steeply under differentiation; here equal subexpressions stay one node.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from deterministic.compiled.programs import LOOKUPS, Array, Program
from ibm.engine.intervals import OPCODES
from ibm.language.formula import OPERATORS

TESTS = ("lt", "le", "eq", "and", "or", "not")
STEPS = ("lt", "le", "eq", "floor")  # what makes a value jump
KINKS = ("min", "max", "abs")
# For choosing between two ways to compute the same value. These names keep that from passing for a kink or a switch.
SEAMLESS = {"choose": "where", "below": "lt", "magnitude": "abs"}


class Graph:
    """Nodes are numbers, and come after their arguments. The first `variables` nodes are the variables."""

    def __init__(self, variables: int) -> None:
        self.variables = variables
        self.nodes: list[tuple[str, tuple[int, ...]]] = [("variable", ())] * variables
        self.numbers: dict[int, float] = {}
        self.tables: dict[int, Array] = {}
        self._known: dict[object, int] = {}
        self.zero, self.one = self.number(0), self.number(1)

    def number(self, value: float) -> int:
        node = self._node(float(value), "number", ())
        self.numbers[node] = float(value)
        return node

    def table(self, numbers: Array) -> int:
        """The first argument of the `LOOKUPS`."""
        node = self._node(numbers.tobytes(), "table", ())
        self.tables[node] = numbers
        return node

    def __call__(self, op: str, *args: int) -> int:
        """The node for an operation, simplified where an argument is a constant."""
        a, b = args[0], args[-1]
        if all(arg in self.numbers for arg in args):
            with np.errstate(all="ignore"):
                return self.number(float(OPERATORS[SEAMLESS.get(op, op)](*(self.numbers[arg] for arg in args))))
        if op == "mod":
            return self("sub", a, self("mul", b, self("floor", self("div", a, b))))
        if op in ("where", "choose") and (a in self.numbers or args[1] == b):
            return b if a == self.zero else args[1]
        if (op in ("mul", "div") and a == self.zero) or (op == "mul" and b == self.zero) or (op == "sub" and a == b):
            return self.zero
        if (op in ("add", "sub") and b == self.zero) or (op in ("mul", "div", "pow") and b == self.one):
            return a
        if (op == "add" and a == self.zero) or (op == "mul" and a == self.one):
            return b
        if op == "div" and a == b:
            return self.one
        if op == "sub" and a == self.zero:
            return self("neg", b)
        return self._node((op, args), op, args)

    def total(self, terms: Iterable[int]) -> int:
        result = self.zero
        for term in terms:
            result = self("add", result, term)
        return result

    def product(self, *factors: int) -> int:
        result = self.one
        for factor in factors:
            result = self("mul", result, factor)
        return result

    def times(self, matrix: Mapping[tuple[int, int], int], vector: Mapping[int, int]) -> dict[int, int]:
        result = dict.fromkeys(vector, self.zero)
        for (row, column), entry in matrix.items():
            result[row] = self("add", result.get(row, self.zero), self("mul", entry, vector[column]))
        return result

    def needed(self, outputs: Iterable[int]) -> list[int]:
        found, pending = set(), list(outputs)
        while pending:
            if (node := pending.pop()) not in found:
                found.add(node)
                pending += self.nodes[node][1]
        return sorted(found)

    def reading(self, outputs: Iterable[int], nodes: Iterable[int], ops: Collection[str] | None = None) -> list[int]:
        """The operations, of these kinds, on the way from `nodes` to `outputs`."""
        reached, found = set(nodes), []
        for node in self.needed(outputs):
            op, args = self.nodes[node]
            if not reached.isdisjoint(args):
                reached.add(node)
                found += [node] * (ops is None or op in ops)
        return found

    def gaps(self, steps: Iterable[int]) -> list[int]:
        """For each, a node that changes its sign where it jumps."""
        return [
            self("sin", self("mul", self.number(np.pi), *args)) if op == "floor" else self("sub", *args)
            for op, args in (self.nodes[node] for node in steps)
        ]

    def placeholder(self) -> int:
        """A node that must be substituted before a program is made."""
        return self._node(object(), "placeholder", ())

    def substitute(self, output: int, replacements: Mapping[int, int]) -> int:
        new = dict(replacements)
        for node in self.needed([output]):
            op, args = self.nodes[node]
            if node not in new and any(arg in new for arg in args):
                new[node] = self(op, *(new.get(arg, arg) for arg in args))
        return new.get(output, output)

    def derivatives(self, outputs: Sequence[int], variables: Sequence[int]) -> list[list[int]]:
        """A row for each output and a column for each variable, which may be any node."""
        slopes: dict[int, dict[int, int]] = {variable: {variable: self.one} for variable in variables}
        for node in self.needed(outputs):
            op, args = self.nodes[node]
            if args and op not in (*TESTS, *LOOKUPS, "floor", "below", "magnitude") and node not in slopes:
                of = [slopes.get(arg, {}) for arg in args]
                slopes[node] = {
                    v: self._chain(node, [slope.get(v, self.zero) for slope in of]) for v in sorted(set().union(*of))
                }
        return [[slopes.get(node, {}).get(variable, self.zero) for variable in variables] for node in outputs]

    def program(self, outputs: Sequence[int]) -> Program:
        places = {variable: variable for variable in range(self.variables)}
        code = []
        for node in self.needed(outputs):
            places.setdefault(node, len(places))
            op, args = self.nodes[node]
            if args:
                opcode = (*OPCODES, *LOOKUPS).index(SEAMLESS.get(op, op))
                code.append([opcode, *(places[arg] for arg in (*args, args[0], args[0])[:3]), places[node]])
        registers = [np.array([self.numbers.get(node, 0.0) for node in places])]
        for node in (node for node in self.tables if node in places):
            registers[0][places[node]] = sum(map(len, registers))
            registers.append(np.append(len(self.tables[node]), self.tables[node]))
        return Program(
            np.array(code, np.uint32).reshape(-1, 5),
            np.concatenate(registers),
            np.array([places[node] for node in outputs], np.uint32),
        )

    def _node(self, key: object, op: str, args: tuple[int, ...]) -> int:
        if key not in self._known:
            self._known[key] = len(self.nodes)
            self.nodes.append((op, args))
        return self._known[key]

    def _chain(self, node: int, slopes: list[int]) -> int:
        g, (op, args) = self, self.nodes[node]
        a, b, da, db = args[0], args[-1], slopes[0], slopes[-1]
        match op:
            case "add" | "sub" | "neg":
                return g(op, *slopes)
            case "mul":
                return g("add", g("mul", da, b), g("mul", a, db))
            case "div":
                return g("div", g("sub", da, g("mul", node, db)), b)
            case "pow":
                by_base = g.product(da, b, g("pow", a, g("sub", b, g.one)))
                return g("add", by_base, g.product(db, g("where", a, g("mul", node, g("log", a)), g.zero)))
            case "where" | "choose":
                return g(op, a, slopes[1], db)
            case "min" | "max":
                # The mean at a tie, so that max(r, 0) - max(-r, 0) keeps the slope of r at an equilibrium.
                below, above = (da, db) if op == "min" else (db, da)
                tied = g("mul", g.number(0.5), g("add", da, db))
                return g("where", g("lt", a, b), below, g("where", g("lt", b, a), above, tied))
            case "abs":
                return g("mul", da, g("sub", g("lt", g.zero, a), g("lt", a, g.zero)))
            case "square":
                return g.product(g.number(2), a, da)
            case "exp":
                return g("mul", node, da)
            case "log":
                return g("div", da, a)
            case "sqrt":
                return g("div", da, g("add", node, node))
            case "tanh":
                return g("mul", da, g("sub", g.one, g("square", node)))
            case "log10" | "log2":
                return g("div", da, g("mul", a, g.number(np.log(10 if op == "log10" else 2))))
            case "tan":
                return g("mul", da, g("add", g.one, g("square", node)))
            case "atan":
                return g("div", da, g("add", g.one, g("square", a)))
            case "erf":
                return g.product(g.number(2 / np.sqrt(np.pi)), da, g("exp", g("neg", g("square", a))))
            case "sin":
                return g("mul", da, g("cos", a))
        assert op == "cos"
        return g("neg", g("mul", da, g("sin", a)))
