"""Parameters, and the numbers that are expressions of them."""

from __future__ import annotations

import copy
import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from ibm.errors import InputError, place, unknown
from ibm.language.formula import Formula, evaluate, number
from ibm.language.scope import Roles, Scope, check_not_circular
from ibm.language.settings import checked_density
from ibm.language.syntax import plain_signs
from ibm.language.tables import expression


class Constants:
    """The parameters' definitions and values at one size.

    A patch has its own copy, such as "north.k", of each that it overrides and of those that depend on them.
    """

    def __init__(
        self,
        entries: dict[str, Any],
        size: float,
        overrides: Mapping[str, Mapping[str, Any]],
        set_later: Collection[str],
    ) -> None:
        self.size = size
        self.definitions: dict[str, Formula] = {}
        self._sources = {name: f"parameters.{name}" for name in entries}
        self.scope = Scope(list(entries))
        for name, entry in entries.items():
            with place(self._sources[name]):
                self.definitions[name] = self.scope.bind(expression(entry), Roles())
        self._evaluate()
        self.local_names = {patch: self._override(patch, own, entries, set_later) for patch, own in overrides.items()}
        self.scope = Scope(list(self.definitions))
        self._evaluate()

    def changed(self, values: Mapping[str, float]) -> Constants:
        other = copy.copy(self)
        other.definitions = self.definitions | {name: number(value) for name, value in values.items()}
        other._evaluate()
        return other

    def value(self, formula: Formula) -> float:
        if formula.op == "number":
            return float(formula.value)
        return evaluate(formula, lambda leaf: self.size if leaf.op == "size" else self._parameter(leaf.value))

    def bound(self, entry: Any, patch: str | None = None, random: bool = False) -> Formula:
        scope = self.scope if patch is None else self.scope.within(patch, self.local_names[patch])
        return scope.bind(expression(entry, random), Roles())

    def read(
        self,
        entry: Any,
        least: float = -math.inf,
        most: float = math.inf,
        finite: bool = True,
        patch: str | None = None,
    ) -> float:
        """The value of a number or expression from the description."""
        if (
            isinstance(entry, str)
            and plain_signs(entry).strip() in ("inf", "+inf", "-inf")
            and "inf" not in self.values
        ):
            entry = float(plain_signs(entry))
        value = self.value(self.bound(entry, patch))
        shown = f"{value:g}" if not isinstance(entry, str) else f'"{entry}" = {value:g}'
        if math.isnan(value) or (finite and math.isinf(value)):
            raise InputError(f"must be a finite number, but is {shown}")
        if value < least:
            raise InputError(f"must be at least {least:g}, but is {shown}")
        if value > most:
            raise InputError(f"must be at most {most:g}, but is {shown}")
        return value

    def read_density(self, entry: Any, patch: str | None = None) -> float:
        return checked_density(self.read(entry, 0, patch=patch), self.size)

    def read_positive(self, entry: Any) -> float:
        if (value := self.read(entry)) <= 0:
            raise InputError(f"must be above 0, but is {value:g}")
        return value

    def parameters_behind(self, expressions: Iterable[str | Formula]) -> set[str]:
        """Those that they read, also through other parameters."""
        found: set[str] = set()
        waiting = [expression(x, random=True) if isinstance(x, str) else x for x in expressions]
        while waiting:
            names = {node.value for node in waiting.pop().walk() if node.op in ("name", "parameter")}
            new = names & self.definitions.keys() - found
            found |= new
            waiting += [self.definitions[name] for name in new]
        return found

    def _override(
        self, patch: str, own: Mapping[str, Any], entries: dict[str, Any], set_later: Collection[str]
    ) -> dict[str, str]:
        for name in own:
            if name not in entries:
                with place(f"patches.{patch}.parameters"):
                    raise unknown("parameter", name, entries)
        local = dict.fromkeys(own)
        for name in (name for name in self._values if name in entries):  # each comes after those that it reads
            if any(node.op == "parameter" and node.value in local for node in self.definitions[name].walk()):
                local[name] = None
            elif f"{patch}.{name}" in set_later and name not in own:
                local[name], own = None, {**own, name: name}
        names = {name: f"{patch}.{name}" for name in local}
        for name, full in names.items():
            self._sources[full] = f"patches.{patch}.parameters.{name}"
            # In an override, its own name is the value elsewhere.
            scope = self.scope.within(patch, {key: value for key, value in names.items() if key != name})
            with place(self._sources[full]):
                self.definitions[full] = scope.bind(expression(own.get(name, entries[name])), Roles())
        return names

    def _evaluate(self) -> None:
        self._values: dict[str, float] = {}
        self._open: list[str] = []
        self.values = {name: self._parameter(name) for name in self.definitions}

    def _parameter(self, name: str) -> float:
        if name not in self._values:
            check_not_circular(name, self._open)
            self._open.append(name)
            with place(self._sources[name]):
                value = self.value(self.definitions[name])
                if not math.isfinite(value):
                    raise InputError(f"must be a finite number, but is {value}")
            self._values[self._open.pop()] = value
        return self._values[name]
