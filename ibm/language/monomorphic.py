"""Rates without compiling, for a community in which everybody has the founders' traits, and the age 0."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibm.language.formula import AGE, OPERATORS, ROLES, Formula
from ibm.language.model import Model


class MonomorphicRates:
    """Operations of one kind and depth are done together, which keeps a large landscape cheap."""

    def __init__(self, model: Model, formulas: Sequence[Formula] = ()) -> None:
        """Any `formulas`, which have no focal individual, are evaluated in place of the rates."""
        self._model = model
        self._values = [0.0] * (1 + len(model.populations) + len(model.drivers))  # time, densities and drivers first
        self._depths = [0] * len(self._values)
        self._known: dict[tuple[Any, ...], int] = {}
        self._operations: dict[tuple[int, str], list[list[int]]] = defaultdict(list)
        rates = (self._node(c.rate, {"focal": c.focal, "partner": c.partner}) for c in model.channels)
        self._rates = [self._node(formula, {}) for formula in formulas] or list(rates)
        self._steps = [(OPERATORS[op], np.array(rows).T) for (_, op), rows in sorted(self._operations.items())]
        self._registers = np.array(self._values)

    def __call__(self, counts: Any, time: float, drivers: Any = ()) -> NDArray[np.float64]:
        """By channel."""
        registers = self._registers
        registers[0], registers[1 : 1 + len(counts)] = time, np.divide(counts, self._model.size)
        registers[1 + len(counts) :][: len(self._model.drivers)] = drivers
        with np.errstate(all="ignore"):
            for operator, (results, *args) in self._steps:
                registers[results] = operator(*(registers[arg] for arg in args))
        return registers[self._rates]

    def _node(self, formula: Formula, roles: dict[str, int | None]) -> int:
        key = (formula, *(roles[role] for role in ROLES if role in formula.reads))
        if key not in self._known:
            self._known[key] = self._build(formula, roles)
        return self._known[key]

    def _build(self, formula: Formula, roles: dict[str, int | None]) -> int:
        if formula.op in ("time", "density"):
            return 0 if formula.op == "time" else int(1 + formula.value)
        if formula.op == "driver":
            return int(1 + len(self._model.populations) + formula.value)
        if formula.is_constant:
            return self._register(self._model.constants.value(formula), 0)
        if formula.op in ROLES and formula.value == AGE:
            return self._register(0.0, 0)
        if (population := roles.get(formula.op)) is not None:
            return self._register(self._model.populations[population].founder_traits[formula.value], 0)
        if formula.op == "sum":
            summand, density = self._node(formula.args[0], roles | {"other": formula.value}), 1 + formula.value
            return self._operation("where", [density, self._operation("mul", [density, summand]), density])
        return self._operation(formula.op, [self._node(arg, roles) for arg in formula.args])

    def _operation(self, op: str, args: list[int]) -> int:
        result = self._register(0.0, depth := 1 + max(self._depths[arg] for arg in args))
        self._operations[depth, op].append([result, *args])
        return result

    def _register(self, value: float, depth: int) -> int:
        self._values.append(value)
        self._depths.append(depth)
        return len(self._values) - 1
