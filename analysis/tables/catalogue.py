"""Which tables a result has."""

import os
from collections.abc import Iterator
from typing import Any

import pandas as pd
import xarray as xr

from ibm import InputError
from ibm.errors import unknown
from ibm.files import open_result

from ..genealogies import Genealogy
from . import runs, theory


def dataset_of(result: Any) -> xr.Dataset:
    if hasattr(result, "to_dataset") and not isinstance(result, xr.DataArray):
        result = result.to_dataset()
    if not isinstance(result, str | os.PathLike | xr.Dataset):
        raise InputError(f"expected a run, a result or the path of its file, but found {type(result).__name__}")
    return open_result(result)


def _is_over_time(data: xr.Dataset) -> bool:
    return data.attrs.get("kind") in ("run", "trajectory")


def table_names(result: Any) -> list[str]:
    """The main one comes first."""
    if isinstance(result, Genealogy):
        return ["leaves"]
    data = dataset_of(result)
    return runs.table_names(data) if _is_over_time(data) else list(theory.layouts(data))


def chosen_table(result: xr.Dataset | Genealogy, name: str | None) -> str:
    names = table_names(result)
    if name is None or name in names:
        return name or names[0]
    if isinstance(result, xr.Dataset) and "record" in result.attrs:
        recorded = str(result.attrs["record"]).split()
        if name in runs.RECORDED and name not in recorded:
            raise InputError(f"the run did not record its {name}; repeat it with --record all,{name}")
    if name in (*runs.LAYOUTS, *runs.RECORDED):
        raise InputError(f"this result has no table '{name}'; choose from {', '.join(names)}")
    raise unknown("table", name, names)


def pieces(result: xr.Dataset | Genealogy, name: str) -> Iterator[pd.DataFrame]:
    """The table, some rows at a time. There is at least one piece."""
    if isinstance(result, Genealogy):
        yield result.leaves.reset_index()
    elif _is_over_time(result):
        yield from runs.pieces(result, name)
    else:
        yield theory.table(result, name)


def table(result: Any, name: str | None = None) -> pd.DataFrame:
    """Give a result as a tidy table: the one that `traitleap export` writes.

    Args:
        result: A run or a selection from it, the result of another function, or the netCDF file that holds it.
        name: Which table; by default the main one. For a run that is "densities", with the means of the traits. Others
            are "traits", "fates", "substitutions", "individuals" and "events"; a wrong name lists all.

    Returns:
        A pandas `DataFrame`. Each swept name is a column.

    Example:
        >>> run = tl.simulate("fixed-predator", size=100, until=5, samples=3, replicates=2, seed=1)
        >>> tl.table(run).columns.tolist()
        ['replicate', 'time', 'population', 'species', 'count', 'density', 'c_mean', 'c_variance']
        >>> len(tl.table(run, "fates"))
        2
    """
    data = result if isinstance(result, Genealogy) else dataset_of(result)
    parts = list(pieces(data, chosen_table(data, name)))
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
