"""The substitutions of a run, as a table."""

from typing import Any

import numpy as np
import xarray as xr

from ibm import InputError, cells
from ibm.files import FilePath


def substitutions(run: FilePath | xr.Dataset) -> Any:
    """List who took over from whom, and when.

    Args:
        run: A run, or the path of its file.

    Returns:
        A pandas `DataFrame` with a row for each substitution and trait of its species, after any swept names.

    Example:
        >>> table = tl.substitutions(tl.simulate("fixed-predator", method="tss", until=2e4, replicates=1, seed=1))
        >>> bool((table.value < table.ancestor_value).all())
        True
    """
    tables = []
    for values, cell in cells(run):
        if "substitution_time" not in cell:
            raise InputError("the run holds no substitutions; repeat it with --record all")
        cell = cell if "replicate" in cell.dims else cell.expand_dims("replicate")
        r, s, t = np.nonzero(np.isfinite(cell.substitution_traits.values))
        columns = {
            "replicate": cell.replicate.values[r],
            "substitution": s,
            "species": cell.species.values[cell.substitution_species.values[r, s]],
            **{key: cell[f"substitution_{key}"].values[r, s] for key in ("time", "origin_time", "ancestor")},
            "trait": cell.trait.values[t],
            "value": cell.substitution_traits.values[r, s, t],
            "ancestor_value": cell.substitution_ancestor_traits.values[r, s, t],
        }
        swept = {f"swept_{name}" if name in columns else name: np.full(len(r), x) for name, x in values.items()}
        tables.append(xr.Dataset({key: ("row", column) for key, column in (swept | columns).items()}))
    return xr.concat(tables, "row").to_dataframe().reset_index(drop=True)
