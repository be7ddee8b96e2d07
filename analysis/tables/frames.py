"""From arrays with named dimensions to a data frame."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

Columns = dict[str, xr.Variable]
COUNTS = ("count", "cumulative_count")  # in which a file has -1 for a missing value


def index_of(data: xr.Dataset, dimension: str) -> xr.Variable:
    """Its labels, or else 0, 1, 2 and so on."""
    return data[dimension].variable.to_base_variable()


def frame(rows: Sequence[str], columns: Columns, keep: xr.Variable | None = None) -> pd.DataFrame:
    """A row for each combination along the dimensions `rows` for which `keep` holds; the last varies fastest."""
    sizes = {name: size for column in columns.values() for name, size in column.sizes.items()}
    shape = {name: sizes[name] for name in rows}

    def on_grid(column: xr.Variable) -> Any:
        own = column.squeeze([name for name in column.dims if name not in shape])
        return own.set_dims(shape).values

    kept = None if keep is None else on_grid(keep)
    flat = {name: on_grid(x).ravel() if kept is None else on_grid(x)[kept] for name, x in columns.items()}
    return pd.DataFrame({name: _typed(name, values) for name, values in flat.items()})


def _typed(name: str, values: Any) -> Any:
    if name in COUNTS and values.dtype.kind == "i":
        return pd.arrays.IntegerArray(values.astype(np.int64), values < 0)
    return values.astype(object) if values.dtype.kind in "UT" else values


def beside(columns: Columns, more: Mapping[str, xr.Variable], prefix: str) -> Columns:
    """With columns that the model names, each of which gets the prefix if the table has a use for its name."""
    return columns | {free_name(name, columns, prefix): values for name, values in more.items()}


def free_name(name: str, taken: Any, prefix: str) -> str:
    while name in taken:
        name = prefix + name
    return name
