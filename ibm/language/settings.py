"""The settings of a run, from `[run]`, flags or arguments."""

import math
import numbers
import re
from dataclasses import dataclass, fields
from decimal import Decimal
from typing import Any

from ibm.errors import InputError, place, unknown
from ibm.language.syntax import NUMBER, plain_signs
from ibm.language.tables import table

METHODS = ("auto", "exact", "leap", "tss")
MAX_COUNT = 1e15  # whole numbers are exact in floating point up to 9e15


@dataclass(frozen=True)
class Settings:
    size: float = 1.0
    until: float | None = None
    samples: int = 201
    method: str = "auto"
    replicates: int = 1
    seed: int | None = None
    workers: int | None = None
    tolerance: float = 0.1


def read_settings(entries: Any, prefix: str = "") -> Settings:
    checked = {}
    for key, value in table(entries, [field.name for field in fields(Settings)]).items():
        with place(prefix + key):
            checked[key] = _check(key, value)
    return Settings(**checked)


def real(value: Any) -> float:
    """A finite number, which may be given as text."""
    if isinstance(value, str):
        value = plain_signs(value).strip()
        if not re.fullmatch(rf"[+-]?{NUMBER}", value):
            hint = "; write decimals with a point, and no thousands separator" if "," in value else ""
            raise InputError(f"expected a number, but found '{value}'{hint}")
    elif isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"expected a number, but found {value!r}")
    result = float(str(value)) if isinstance(value, int) else float(value)
    if not math.isfinite(result):
        raise InputError(f"expected a finite number, but found {result}")
    return result


def whole(value: Any, least: int) -> int:
    real(value)
    exact = Decimal(plain_signs(str(value)).strip())  # a long seed must not pass through a float
    if exact != exact.to_integral_value() or exact < least:
        raise InputError(f"must be a whole number, at least {least}, but is {value}")
    return int(exact)


def _check(key: str, value: Any) -> Any:
    if key == "method":
        if value not in METHODS:
            raise unknown("method", value, METHODS)
        return value
    if key in ("samples", "replicates", "workers", "seed"):
        return whole(value, 0 if key == "seed" else 1)
    value = real(value)
    if key == "until" and value < 0:
        raise InputError(f"cannot be negative, but is {value:g}")
    if key == "size" and not 0 < value <= MAX_COUNT:
        raise InputError(f"must be above 0 and at most {MAX_COUNT:g}, but is {value:g}")
    if key == "tolerance" and not 0 < value <= 0.5:
        raise InputError(f"must be above 0 and at most 0.5, but is {value:g}")
    return value
