"""From a node of written flows to a sympy expression."""

from collections.abc import Callable, Mapping
from typing import Any

import sympy

from deterministic.equations.written_flows import WrittenFlows

MOST_TERMS = 3000
TOO_LONG = "too long to show"
Forms = Mapping[str, Callable[..., Any]]

_ARITHMETIC: Forms = {
    "add": lambda a, b: a + b,
    "sub": lambda a, b: a - b,
    "mul": lambda a, b: a * b,
    "div": lambda a, b: a / b,
    "pow": lambda a, b: a**b,
    "neg": lambda a: -a,
    "square": lambda a: a**2,
    "exp": sympy.exp,
    "sqrt": sympy.sqrt,
    "choose": lambda pool, rate, nothing: rate,
}


def symbolic(flows: WrittenFlows, root: int, forms: Forms) -> Any | None:
    """None if it is too long. An operator that is neither arithmetic nor among `forms` is a function of its name."""
    graph, forms = flows.graph, {**_ARITHMETIC, **forms}
    built: dict[int, Any] = {}
    terms: dict[int, int] = {}
    for node in graph.needed([root]):
        op, args = graph.nodes[node]
        terms[node] = 1 + sum(terms[arg] for arg in args)
        if terms[node] > MOST_TERMS:
            return None
        if op == "variable":
            built[node] = sympy.Symbol(flows.names[node])
        elif op == "number":
            value = graph.numbers[node]
            built[node] = sympy.Integer(int(value)) if abs(value) < 100 and value.is_integer() else sympy.Float(value)
        else:
            built[node] = forms.get(op, sympy.Function(op))(*(built[arg] for arg in args))
    return built[root]
