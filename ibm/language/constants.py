"""Parameters, and the numbers that are expressions of them."""

import math
from typing import Any

from ibm.errors import InputError, place
from ibm.language.formula import Formula, evaluate
from ibm.language.scope import Roles, Scope, check_not_circular
from ibm.language.tables import expression


class Constants:
    """The parameters' definitions and values at one size."""

    def __init__(self, entries: dict[str, Any], size: float) -> None:
        self.size = size
        self._scope = Scope(list(entries))
        self.definitions: dict[str, Formula] = {}
        for name, entry in entries.items():
            with place(f"parameters.{name}"):
                self.definitions[name] = self._scope.bind(expression(entry), Roles())
        self._values: dict[str, float] = {}
        self._open: list[str] = []
        self.values = {name: self._parameter(name) for name in entries}

    def value(self, formula: Formula) -> float:
        return evaluate(formula, lambda leaf: self.size if leaf.op == "size" else self._parameter(leaf.value))

    def read(self, entry: Any, least: float = -math.inf, most: float = math.inf, finite: bool = True) -> float:
        """The value of a number or expression from the description."""
        value = self.value(self._scope.bind(expression(entry), Roles()))
        shown = f"{value:g}" if not isinstance(entry, str) else f'"{entry}" = {value:g}'
        if math.isnan(value) or (finite and math.isinf(value)):
            raise InputError(f"must be a finite number, but is {shown}")
        if value < least:
            raise InputError(f"must be at least {least:g}, but is {shown}")
        if value > most:
            raise InputError(f"must be at most {most:g}, but is {shown}")
        return value

    def _parameter(self, name: str) -> float:
        if name not in self._values:
            check_not_circular(name, self._open)
            self._open.append(name)
            with place(f"parameters.{name}"):
                value = self.value(self.definitions[name])
                if not math.isfinite(value):
                    raise InputError(f"must be a finite number, but is {value}")
            self._values[self._open.pop()] = value
        return self._values[name]
