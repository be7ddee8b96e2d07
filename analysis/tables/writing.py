"""Tables as CSV and Parquet files."""

import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd

from ibm.progress import tick

Pieces = Callable[[], Iterator[pd.DataFrame]]

# A spreadsheet runs what begins so. Depending on its language, a semicolon or a tab begins a new cell too.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])""")
_MONTHS = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?"
)
_CONVERTED = re.compile(
    rf"\s*(true|false|[.($]?[0-9][0-9.,:/%) -]*(e[+-]?[0-9]+)?|({_MONTHS})[ -]?[0-9]+|[0-9]+[ -]?({_MONTHS}))\s*", re.I
)


def as_text(text: str) -> str:
    """With an apostrophe before what a spreadsheet would take for a formula, a number, a date or a truth value."""
    return f"'{text}" if _CONVERTED.fullmatch(text) else _FORMULA.sub(r"\1'", text)


def write_csv(pieces: Pieces, path: Path) -> None:
    """Excel reads letters beyond ASCII only after a byte-order mark, which some other programs stumble over."""
    try:
        _write_csv(pieces(), path, "ascii")
    except UnicodeEncodeError:
        _write_csv(pieces(), path, "utf-8-sig")


def _write_csv(pieces: Iterator[pd.DataFrame], path: Path, encoding: str) -> None:
    with path.open("w", encoding=encoding, newline="") as file:
        for k, piece in enumerate(_counted(pieces)):
            _for_spreadsheets(piece).to_csv(file, header=k == 0, index=False, lineterminator="\r\n")


def _for_spreadsheets(piece: pd.DataFrame) -> pd.DataFrame:
    safe = {}
    for name, column in piece.items():
        if pd.api.types.is_bool_dtype(column):
            column = column.map({True: "TRUE", False: "FALSE"})  # which R, pandas and spreadsheets all know
        elif not pd.api.types.is_numeric_dtype(column):
            column = column.map({text: as_text(text) for text in column.unique()})
        safe[as_text(str(name))] = column
    return pd.DataFrame(safe)


def write_parquet(pieces: Pieces, path: Path) -> None:
    import pyarrow as pa  # optional
    import pyarrow.parquet as pq

    parts = _counted(pieces())
    first = next(parts)
    if not len(first):  # it may not show the types of its columns
        first = next((part for part in parts if len(part)), first)
    schema = pa.Schema.from_pandas(first, preserve_index=False)
    with pq.ParquetWriter(path, schema) as writer:
        for part in itertools.chain([first], parts):
            writer.write_table(pa.Table.from_pandas(part, schema, preserve_index=False))


def _counted(pieces: Iterator[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    rows = 0
    for piece in pieces:
        yield piece
        rows += len(piece)
        tick(f"{rows:,} rows")
