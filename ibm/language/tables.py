"""Checks on the shape of a description: its tables, keys, names and values."""

import math
import numbers
import re
import reprlib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ibm.errors import InputError, unknown
from ibm.language.formula import DRAWS, Formula, number
from ibm.language.syntax import NAME, RESERVED, parse


def bare(value: Any) -> Any:
    """The number, text or list that an array of numpy, pandas or xarray holds. Anything else stays as it is."""
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value


def shown(value: Any) -> str:
    """For a message, in which an array must not fill the screen."""
    return reprlib.repr(bare(value))


def table(value: Any, allowed: Collection[str] | None = None, required: Collection[str] = ()) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"expected a table of keys and values, but found {shown(value)}")
    for key in value:
        if not isinstance(key, str):
            raise InputError(f"keys must be text, but found {key!r}")
        if allowed is not None and key not in allowed:
            raise unknown("key", key, allowed)
    for key in required:
        if key not in value:
            raise InputError(f"the key '{key}' is missing")
    return dict(value)


def declarations(value: Any) -> dict[str, Any]:
    """A table whose keys become names in expressions."""
    entries = table(value)
    for name in entries:
        if not re.fullmatch(NAME, name):
            raise InputError(f"'{name}' cannot be a name: use letters, digits and '_', and start with a letter")
        if name in RESERVED:
            raise InputError(f"'{name}' is a word of the language, and cannot be a name")
    return entries


def dotted(value: Any) -> dict[str, Any]:
    """A table by labels such as "prey.hiding", which TOML nests unless they are in quotes."""
    entries: dict[str, Any] = {}
    for key, item in table(value).items():
        inner = {f"{key}.{k}": x for k, x in dotted(item).items()} if isinstance(item, Mapping) else {key: item}
        if twice := inner.keys() & entries.keys():
            raise InputError(f"'{min(twice)}' is given twice")
        entries |= inner
    return entries


def text(value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"expected text in quotes, but found {shown(value)}")
    return value


def expression(value: Any, random: bool = False) -> Formula:
    """`random` allows the random functions."""
    if isinstance(value := bare(value), str):
        tree = parse(value)
        if "random" in tree.reads and not random:
            name = next(node.op for node in tree.walk() if node.op in DRAWS)
            raise InputError(
                f"{name}(...) is random, and cannot be used here; for a rate that varies at random, read a driver, "
                'or a trait with inheritance = "none"'
            )
        return tree
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"expected a number, or an expression in quotes, but found {shown(value)}")
    if isinstance(value, int) and value.bit_length() > 1000:
        raise InputError("the number is too large")
    if math.isnan(value):
        raise InputError("expected a number, but found nan")
    return number(float(value))


def plain(value: Any) -> Any:
    """A deep copy in TOML's own types, so that numpy's numbers can be used in a description."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value := bare(value), list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return value
    return int(value) if isinstance(value, numbers.Integral) else float(value)
