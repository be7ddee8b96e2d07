"""Allowing for the bias of leaps, which a small probability magnifies and more trials do not reduce."""

import math
from collections.abc import Callable
from typing import Any

Attempt = dict[str, Any]  # an estimate, with its `stopped_by` and `warnings`
MOST_HALVINGS = 6
FIRST_SHARE = 1 / 3  # of the budget; the next estimate takes twice the steps
MOST_CHECKING_ERROR = 2  # times that of the estimate which it is to confirm
ADVICE = "so the interval does not allow for the bias of leaps; give a larger budget, or use the exact method"


def refined(estimate: Callable[[float, float], Attempt], tolerance: float) -> Attempt:
    """Halve the tolerance until two intervals overlap. `estimate` takes it, and a share of the time that is left."""
    coarse = estimate(tolerance, FIRST_SHARE) | {"tolerance": tolerance}
    for _ in range(MOST_HALVINGS):
        if coarse["stopped_by"] == "interrupted":
            break
        tolerance /= 2
        fine = estimate(tolerance, 1.0) | {"tolerance": tolerance}
        overlap = max(coarse["low"], fine["low"]) <= min(coarse["high"], fine["high"])
        if overlap and coarse["probability"] and fine["probability"]:
            return _widened(fine, coarse)
        if fine["stopped_by"] != "rel_error":
            if not overlap:
                return _doubted(fine, f"the estimate changed with the tolerance, and has not settled, {ADVICE}")
            coarse = (coarse if coarse["probability"] else fine) | {"stopped_by": fine["stopped_by"]}
            break
        coarse = fine
    return _doubted(coarse, f"no estimate at another tolerance confirms this one, {ADVICE}")


def _widened(fine: Attempt, coarse: Attempt) -> Attempt:
    """The bias is of second order, so the finer estimate's is a third of their difference."""
    factor = math.exp(abs(math.log(coarse["probability"] / fine["probability"])) / 3)
    wider = fine | {"low": fine["low"] / factor, "high": min(fine["high"] * factor, 1.0)}
    if coarse["rel_error"] > MOST_CHECKING_ERROR * fine["rel_error"] and coarse["stopped_by"] != "rel_error":
        return _doubted(wider, f"the estimate at twice the tolerance is too rough to confirm this one, {ADVICE}")
    return wider


def _doubted(found: Attempt, doubt: str) -> Attempt:
    return found | {"warnings": [*found["warnings"], doubt]}
