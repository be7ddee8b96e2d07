"""A result in the format that a file's name asks for."""

import os
from functools import partial
from pathlib import Path
from typing import Any

from ibm import InputError, save
from ibm.files import FilePath, check_writable, checked_kind, replacing

from . import figures
from .genealogies import Genealogy, genealogy
from .tables.catalogue import chosen_table, dataset_of, pieces
from .tables.writing import write_csv, write_parquet


def export(result: Any, path: FilePath, *, table: str | None = None) -> None:
    """Write a result in the format that the file's name asks for. An existing file is replaced only by a whole one.

    Args:
        result: A run, the result of another function, or the netCDF file that holds it.
        path: It ends in .csv or .parquet for a table; .png, .pdf, .svg, .eps or .jpg for the figure; .nwk or .trees
            for the genealogy; or .nc for netCDF.
        table: Which table, as for `table`; by default the main one.

    Returns:
        Nothing.

    Example:
        >>> tl.export(tl.trajectory("allee", until=5), "allee.csv")
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the name of a file to write, but found {type(path).__name__}")
    kind = checked_kind(path, ("table", "figure", "genealogy")) if isinstance(result, Genealogy) else checked_kind(path)
    if table is not None and kind != "table":
        raise InputError(f"cannot write the table '{table}' to {path}: the name must end in .csv or .parquet")
    check_writable(path)
    ending = Path(path).suffix.lower()
    if kind == "figure":
        figures.plot(result, path)
    elif kind == "netCDF":
        save(dataset_of(result), path)
    elif kind == "genealogy":
        tree = result if isinstance(result, Genealogy) else genealogy(result)
        with replacing(path) as draft:
            if ending == ".nwk":
                draft.write_text(tree.to_newick())
            else:
                tree.to_tskit().dump(draft)
    else:
        data = result if isinstance(result, Genealogy) else dataset_of(result)
        write, name = write_csv if ending == ".csv" else write_parquet, chosen_table(data, table)
        with replacing(path) as draft:
            write(partial(pieces, data, name), draft)
