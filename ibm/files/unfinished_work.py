"""Work in progress, saved as it is done.

A journal is an SQLite file of named sets of arrays. Its transactions survive a kill or a full disk,
which a netCDF file would not.
"""

import json
import os
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from ibm.errors import InputError, ModelWarning
from ibm.files.journal_table import JournalTable, Record
from ibm.files.packing import pack, unpack
from ibm.files.storage import FilePath, check_result_path, journal_path, replacing, unused_path
from ibm.version import FORMAT_VERSION, VERSION

COMMIT_EVERY = 1.0  # seconds
HEADERS = ("header", "header again")  # without it nothing else can be used, so it is there twice


class Journal:
    """Held in memory, for work that has no output file."""

    is_on_disk = False

    def __init__(self, kind: str) -> None:
        self.kind, self._entries = kind, dict[str, Any]()
        self.header: dict[str, Any] | None = None  # what the work is, if it had begun before
        self.is_worth_keeping = True  # if it is left unfinished

    def begin(self, header: Mapping[str, Any]) -> None:
        for key in HEADERS:
            self.put(key, json.dumps({**header, "kind": self.kind, "format_version": FORMAT_VERSION}).encode())
        self.commit(now=True)
        self.is_worth_keeping = True

    def release_of(self, key: str) -> str:
        """Which made the entry."""
        return VERSION

    def keys(self, prefix: str) -> list[str]:
        return [key for key in self._entries if key.startswith(prefix)]

    def put(self, key: str, value: Any, release: str = VERSION) -> None:
        self._entries[key] = value

    def get(self, key: str) -> Any:
        return self._entries[key]

    def delete(self, key: str) -> None:
        self._entries.pop(key, None)

    def commit(self, now: bool = False) -> None:
        """Make what was put so far last, unless that was done a moment ago."""


class FileJournal(Journal):
    """Values are bytes, or arrays by name. Only one process can have it open."""

    is_on_disk = True

    def __init__(self, kind: str, output: FilePath) -> None:
        super().__init__(kind)
        self.path, self._committed, self._has_begun = journal_path(output), time.monotonic(), False
        self._table = _sound_table(self.path)

    def read_header(self) -> None:
        key = next(iter(self.keys(HEADERS[0])), None)
        if key is None:
            self.is_worth_keeping = False
            return
        self.header = header = json.loads(self.get(key)) | {"release": self.release_of(key)}
        if header["format_version"] != FORMAT_VERSION:
            raise InputError(f"{self.path}: has format {header['format_version']}, which needs a newer traitleap")
        if header.get("kind") != self.kind:
            raise InputError(f"{self.path}: is an unfinished {header.get('kind')}, not a {self.kind}")

    def begin(self, header: Mapping[str, Any]) -> None:
        super().begin(header)
        self._has_begun = True

    def release_of(self, key: str) -> str:
        return self._table.release_of(key)

    def keys(self, prefix: str) -> list[str]:
        return self._table.keys(prefix)

    def put(self, key: str, value: Any, release: str = VERSION) -> None:
        packed = not isinstance(value, bytes)
        self._table.put(Record(key, release, packed, pack(value) if packed else value))

    def get(self, key: str) -> Any:
        record = self._table.get(key)
        return unpack(record.data) if record.packed else record.data

    def delete(self, key: str) -> None:
        self._table.delete(key)

    def commit(self, now: bool = False) -> None:
        if now or time.monotonic() > self._committed + COMMIT_EVERY:
            self._table.commit()
            self._committed = time.monotonic()

    def close(self) -> None:
        if self._has_begun:
            with suppress(InputError):
                self._table.commit()
        self._table.close()
        if not self.is_worth_keeping:
            self.path.unlink(missing_ok=True)


def _sound_table(path: Path) -> JournalTable:
    """A damaged file is replaced by what is whole in it."""
    if (table := _prepared(path)) is None:
        _repair(path)
        if (table := _prepared(path)) is None:
            raise InputError(f"{path}: is damaged again as soon as it is written; use another disk")
    return table


def _prepared(path: Path) -> JournalTable | None:
    with ExitStack() as unless_sound:
        table = unless_sound.enter_context(closing(JournalTable(path)))
        if not table.prepare() or (not table.keys(HEADERS[0]) and table.keys("")):
            return None
        unless_sound.pop_all()
        return table


def _repair(path: Path) -> None:
    with closing(JournalTable(path)) as damaged:
        has_header = any(record.key in HEADERS for record in damaged.salvage())
    if has_header:
        with replacing(path) as draft, closing(JournalTable(path)) as damaged, closing(JournalTable(draft)) as new:
            new.prepare()
            for record in damaged.salvage():
                new.put(record)
            new.commit()
        warn_of_damage(f"{path} was damaged")
        return
    _rename(path, aside := unused_path(path.with_suffix(".damaged")))
    message = f"{path} is too damaged to tell what work it holds, and is now {aside.name}; that work must start again"
    warnings.warn(message, ModelWarning, stacklevel=2)


def warn_of_damage(what: str) -> None:
    warnings.warn(f"{what}; what is whole is kept, and the rest is computed again", ModelWarning, stacklevel=2)


def _rename(path: Path, new: Path) -> None:
    try:
        os.replace(path, new)
    except OSError as error:
        raise InputError(f"cannot move {path} aside: {error.strerror}") from None


@contextmanager
def open_journal(output: FilePath | None, resume: bool, kind: str) -> Iterator[Journal]:
    """It is removed if the work ends well. Work that is not to be resumed is set aside, and so not lost."""
    if output is None:
        if resume:
            raise InputError("to resume, give the output file of the unfinished work")
        yield Journal(kind)
        return
    check_result_path(output)
    if not resume and journal_path(output).exists():
        JournalTable(journal_path(output)).close()  # which fails if it is in use
        _rename(journal_path(output), journal_path(aside := unused_path(output)))
        warnings.warn(f"unfinished work on {output} was set aside; resume it as {aside}", ModelWarning, stacklevel=4)
    with closing(FileJournal(kind, output)) as journal:
        journal.read_header()
        yield journal
        journal.is_worth_keeping = False


def refuse_differences(before: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    """The descriptions must agree, in their order too, since a seed's paths depend on it."""
    old, new = dict(_flat(before)), dict(_flat(now))
    lines = [
        f"  {key}: was {old.get(key, 'absent')}, is now {new.get(key, 'absent')}"
        for key in old | new
        if key not in old or key not in new or old[key] != new[key]
    ]
    for section in () if lines else ("species", "events", "patches", "corridors", "interventions"):
        if list(before.get(section, {})) != list(now.get(section, {})):
            lines.append(f"  {section}: the order has changed")
    if lines:
        more = ["  ..."] * (len(lines) > 20)
        raise InputError("\n".join(["cannot resume, since this is not the same work:", *lines[:20], *more]))


def _flat(tables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tables.items():
        if isinstance(value, Mapping) and value:
            yield from _flat(value, f"{prefix}{key}.")
        elif prefix or value != {}:
            yield prefix + key, value
