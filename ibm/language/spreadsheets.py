"""CSV files as people save them: from text to columns, whatever the spreadsheet, or a plain reason why not."""

import csv
import io
import itertools
import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from ibm.errors import InputError, unknown
from ibm.language.files import UNKNOWN_LETTER, plain_text
from ibm.language.syntax import plain_signs

MAX_BYTES = 30_000_000
HEADER_WITHIN = 100  # lines
SEPARATORS = ";\t,| "  # the first wins where they do equally well, so that one column may have decimal commas
PASSED_OVER = ("id", "individual", "name", "label", "note", "notes", "comment", "comments", "remark", "remarks")
_TOTALS = ("total", "sum", "mean", "average")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_UNIT = re.compile(r"\s*(\(.*\)|\[.*\])$")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,'\u2019\s])[0-9]{3}(\1[0-9]{3})*(?!\1)([.,][0-9]*)?")
_only_folder: ContextVar[Path | None] = ContextVar("only_folder", default=None)


@dataclass(frozen=True)
class Sheet:
    lines: list[int]  # of each row, in the file
    columns: dict[str, list[str]]
    separator: str

    def numbers(self, names: Collection[str], whole: Collection[str]) -> dict[str, list[float]]:
        """These columns, which share one decimal mark. In `whole` numbers the other one may mark thousands."""
        cells = {name: {cell: plain_signs(cell) for cell in self.columns[name]} for name in names}
        marks = {_decimal_mark(text) for own in cells.values() for text in own.values()} - {None}
        mark = "." if "." in marks else "," if marks else None
        # Semicolons are the separator where commas are the decimal mark, so a point may then mark thousands.
        is_english = self.separator != ";" or len(self.columns) == 1
        found = {}
        for name, own in cells.items():
            values, usual = {}, "." if is_english and name not in whole else None
            for cell, text in own.items():
                try:
                    values[cell] = _number(text, mark or usual, bool(mark) and name in whole)
                except InputError as error:
                    line = self.lines[self.columns[name].index(cell)]
                    raise InputError(f"line {line}, column {name}: {error}") from None
            found[name] = [values[cell] for cell in self.columns[name]]
        return found


@contextmanager
def files_only_from(folder: Path) -> Iterator[None]:
    """Every file that a model names is read by `read_text`, so this holds for all its keys."""
    token = _only_folder.set(Path(os.path.realpath(folder)))
    try:
        yield
    finally:
        _only_folder.reset(token)


def _allowed(path: Path) -> Path:
    """The refusal does not tell whether a file outside exists."""
    if (folder := _only_folder.get()) is None:
        return path
    # By name first, so that a network path is not even looked up.
    named = Path(os.path.abspath(path))
    if not (named.is_relative_to(folder) and (real := Path(os.path.realpath(named))).is_relative_to(folder)):
        raise ValueError(f"it lies outside {folder}, the only folder that this model may read")
    if real.exists() and not real.is_file():
        raise ValueError("it is no ordinary file")
    return real


def read_text(path: Path) -> str:
    try:
        with _allowed(path).open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES:,} bytes; give equal individuals one row, with a count")
    if content.startswith(_WORKBOOKS):
        raise InputError(f"{path} is a workbook or an archive; save the sheet as CSV")
    return plain_text(content)


def read_sheet(text: str, names: Mapping[str, str], is_selection: bool = False) -> Sheet:
    """`names` gives the column that each heading stands for. A selection needs them all, and ignores any others."""
    lines = text.split("\n")
    first, separator = _find_header(lines[:HEADER_WITHIN], names)
    rows = _rows("\n".join(lines[first:]), separator, first)
    line, headings = next(rows)
    if is_selection:
        headings = _selected(line, headings, names)
    columns = _columns(line, headings, names)
    sheet = Sheet([], {name: [] for name in columns if name}, separator)
    for line, row in rows:
        if not any(row) or row[0] == "#" or row[0].startswith("# "):
            continue
        for name, cell in itertools.zip_longest(columns, row):
            if name and not cell:
                raise InputError(f"line {line} has no value for {name}; fill it in, or delete the row")
            if name:
                _check_letters(cell, line)
                sheet.columns[name].append(cell)
            elif cell and name is None:
                hint = "; with commas between cells, write decimals with a point" if separator == "," else ""
                raise InputError(f"line {line} has '{cell}' under no heading{hint}")
        if row[0].casefold() in _TOTALS and not columns[0]:
            kind = "measurement" if is_selection else "individual"
            raise InputError(f"line {line} is headed '{row[0]}', so it is no {kind}; delete it")
        sheet.lines.append(line)
    if not sheet.lines:
        raise InputError("there are no rows below the headings")
    return sheet


def _rows(text: str, separator: str, offset: int) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        text = re.sub(r"(?m)^ +", "", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            if sum(cell.count("\n") for cell in row) and text.count('"') % 2:
                raise InputError(f"a quotation mark before line {offset + reader.line_num} is never closed")
            yield offset + reader.line_num, [cell.strip().strip("\u200b\ufeff") for cell in row]
    except csv.Error as error:
        raise InputError(f"line {offset + reader.line_num}: {error}") from None


def _column(heading: str, names: Mapping[str, str]) -> str | None:
    """Letter case counts only where it tells two names apart."""
    bare = _UNIT.sub("", heading)
    alike = {name for written, name in names.items() if written.casefold() == bare.casefold()}
    return names.get(heading) or names.get(bare) or (alike.pop() if len(alike) == 1 else None)


def _find_header(lines: list[str], names: Mapping[str, str]) -> tuple[int, str]:
    """The line and separator that give the most known headings, and then the fewest others. A title may come first."""

    def merit(choice: tuple[int, str]) -> tuple[int, int]:
        cells = next(_rows(lines[choice[0]], choice[1], choice[0]), (0, []))[1]
        found = [_column(cell, names) for cell in cells if cell]
        known = len(set(found) - {None})
        return known, known - len(found)

    best = max(itertools.product(range(len(lines)), SEPARATORS), key=merit)
    if not merit(best)[0]:
        raise InputError(f"no line has headings; name the columns, from {', '.join(dict.fromkeys(names.values()))}")
    return best


def _selected(line: int, headings: list[str], names: Mapping[str, str]) -> list[str]:
    """The headings, with those that are not wanted marked to be passed over."""
    found = [_column(heading, names) for heading in headings]
    for name in names.values():
        if name not in found:
            raise InputError(f"line {line}: {unknown('column', name, filter(None, headings))}")
    return [heading if name or not heading else "#" for heading, name in zip(headings, found, strict=True)]


def _columns(line: int, headings: list[str], names: Mapping[str, str]) -> list[str | None]:
    """Empty for one that is passed over, and None for one that must stay empty."""
    columns: list[str | None] = []
    for heading in headings:
        if name := _column(heading, names):
            if name in columns:
                raise InputError(f"line {line} has two columns for {name}")
            columns.append(name)
        elif not heading:
            columns.append(None if any(columns) else "")  # R and pandas put the rows' numbers first
        elif heading.startswith("#") or heading.casefold() in PASSED_OVER:
            columns.append("")
        else:
            _check_letters(heading, line)
            problem = unknown("column", heading, names.values())
            raise InputError(f"line {line}: {problem} (a column whose heading starts with # is passed over)")
    return columns


def _check_letters(cell: str, line: int) -> None:
    if UNKNOWN_LETTER in cell:
        raise InputError(f"line {line} is not UTF-8 text, and its code page cannot be known; save the file as UTF-8")


def _decimal_mark(text: str) -> str | None:
    """The one that this number proves, if any."""
    if _EITHER_WAY.fullmatch(text):
        return None
    if grouped := _THOUSANDS.fullmatch(text):
        return grouped[3][0] if grouped[3] else {".": ",", ",": "."}.get(grouped[1])
    return next((mark for mark in ".," if mark in text and _NUMBER.fullmatch(text.replace(mark, "."))), None)


def _number(text: str, mark: str | None, may_be_thousands: bool) -> float:
    bare = text
    if _EITHER_WAY.fullmatch(text) and text[-4] != mark and not may_be_thousands:
        meanings = text.replace(",", "."), text.replace(text[-4], "")
        raise InputError(f"'{text}' may be {meanings[0]} or {meanings[1]}; write {text}0 or {meanings[1]}")
    if (grouped := _THOUSANDS.fullmatch(text)) and grouped[1] != mark:
        bare = text.replace(grouped[1], "")
    if not _NUMBER.fullmatch(bare.replace(",", ".")):
        raise InputError(f"expected a number, but found '{text}'")
    if "," in bare and mark != ",":
        raise InputError(f"'{text}' has a decimal comma, and other numbers have a point; use one of them")
    return float(bare.replace(",", "."))
