"""Building a plan's tables."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Row = dict[str, Any]


class Lists(dict[str, list[Any]]):
    """By name. A row of one table refers to a stretch of another."""

    def __init__(self, names: Iterable[str]) -> None:
        super().__init__({name: [] for name in names})

    def extend(self, target: str, column: str, items: Iterable[Any]) -> Row:
        """Returns the columns that say where the items are."""
        start = len(self[target])
        self[target].extend(items)
        return {f"{column}_start": start, f"{column}_stop": len(self[target])}


def table(row_type: np.dtype[Any], rows: Iterable[Row]) -> NDArray[Any]:
    return np.array([tuple(row[column] for column in row_type.names or ()) for row in rows], row_type)
