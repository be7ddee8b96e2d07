"""The settings of a run, from `[run]`, flags or arguments."""

import math
import numbers
import re
from dataclasses import dataclass, fields
from decimal import Decimal
from fractions import Fraction
from typing import Any

from ibm.errors import InputError, place, unknown
from ibm.language.formula import evaluate
from ibm.language.syntax import NUMBER, parse, plain_signs
from ibm.language.tables import table

METHODS = ("auto", "exact", "leap", "tss")
MAX_COUNT = 1e15  # whole numbers are exact in floating point up to 9e15
MOST = {"samples": 10_000_000, "replicates": 100_000_000, "workers": 4096}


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

    def times(self) -> list[float]:
        """Each is rounded once from its exact value, so a longer run with the same spacing shares them."""
        spacing = Fraction(repr(self.until or 0.0)) / max(self.samples - 1, 1)
        return [k * spacing.numerator / spacing.denominator for k in range(self.samples)]


def read_settings(entries: Any, prefix: str = "") -> Settings:
    checked = {}
    for key, value in table(entries, [field.name for field in fields(Settings)]).items():
        with place(prefix + key):
            checked[key] = _check(key, value)
    return Settings(**checked)


def real(value: Any) -> float:
    """A finite number, which may be given as text, such as "1e4" or "10^4"."""
    if isinstance(value, str):
        value = _arithmetic(value)
    elif isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"expected a number, but found {value!r}")
    result = float(str(value)) if isinstance(value, int) else float(value)
    if not math.isfinite(result):
        raise InputError(f"expected a finite number, but found {result}")
    return result


def whole(value: Any, least: int) -> int:
    number, text = real(value), plain_signs(str(value)).strip()
    exact = Decimal(text if re.fullmatch(rf"[+-]?{NUMBER}", text) else number)  # a long seed is no float
    if exact != exact.to_integral_value() or exact < least:
        raise InputError(f"must be a whole number, at least {least}, but is {value}")
    return int(exact)


def _arithmetic(text: str) -> float:
    try:
        formula = parse(text)
        if formula.reads <= {"number"}:
            return evaluate(formula, lambda _: math.nan)
    except InputError:
        pass
    hint = "; write decimals with a point, and no thousands separator" if re.search(r"[0-9][, '][0-9]", text) else ""
    raise InputError(f"expected a number, but found '{text.strip()}'{hint}")


def _check(key: str, value: Any) -> Any:
    if key == "method":
        if value not in METHODS:
            raise unknown("method", value, METHODS)
        return value
    if key in ("samples", "replicates", "workers", "seed"):
        if (count := whole(value, 0 if key == "seed" else 1)) > MOST.get(key, math.inf):
            raise InputError(f"can be at most {MOST[key]:,}, but is {count:,}")
        return count
    value = real(value)
    if key == "until" and value < 0:
        raise InputError(f"cannot be negative, but is {value:g}")
    if key == "size" and not 0 < value <= MAX_COUNT:
        raise InputError(f"must be above 0 and at most {MAX_COUNT:g}, but is {value:g}")
    if key == "tolerance" and not 0 < value <= 0.5:
        raise InputError(f"must be above 0 and at most 0.5, but is {value:g}")
    return value
